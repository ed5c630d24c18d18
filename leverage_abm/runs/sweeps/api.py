"""`sweep` and `load_sweep`."""

import json
import math
import os
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from leverage_abm.common import migrations
from leverage_abm.common.errors import InputError, SweepError, describe_os_error
from leverage_abm.common.installation import installation
from leverage_abm.common.progress import progress_bar
from leverage_abm.common.saving.output import write_atomically
from leverage_abm.models.base import CycleModel
from leverage_abm.models.measures.built_in import CRASH
from leverage_abm.models.measures.paths import needs_runs
from leverage_abm.models.parameters import SETTINGS
from leverage_abm.models.parameters.shocks import Shocks
from leverage_abm.runs.audit import Auditor
from leverage_abm.runs.scenario import BURN_IN, Changes
from leverage_abm.runs.sweeps import cluster, growth
from leverage_abm.runs.sweeps.blocks import Block, Layout, plan_layout, schema_with, seconds_per_run
from leverage_abm.runs.sweeps.description import class_labels, describe, stored_columns
from leverage_abm.runs.sweeps.design import Design
from leverage_abm.runs.sweeps.identity import as_stored, check_same, swept_columns
from leverage_abm.runs.sweeps.processes import run_in_processes
from leverage_abm.runs.sweeps.recheck import check_rows
from leverage_abm.runs.sweeps.store import Store, find_store, open_store, read_store
from leverage_abm.runs.sweeps.study import Study
from leverage_abm.runs.sweeps.table import assemble, warn_of_idle_parameters

_READINGS = "readings.json"  # how the tables of banks and markets were read
_PROCESS_START_SECONDS = 2.0
_MOST_ON_WINDOWS = 60  # a pool there can wait on no more


def sweep(
    model: str | type[CycleModel],
    grid: Mapping[str, Any] | pd.DataFrame,
    seeds: int | Iterable[int] = 1,
    steps: int | None = None,
    *,
    engine: str = "auto",
    workers: int | None = None,
    out: str | Path | None = None,
    scheduler: Any = None,
    preset: str | None = None,
    burn_in: float = BURN_IN,
    changes: Changes | None = None,
    shocks: Shocks | None = None,
    measures: Any = None,
    crash_size: float = CRASH,
    progress: bool = True,
    **fixed: Any,
) -> pd.DataFrame:
    """Run a model at every parameter set with every seed.

    Args:
        model, steps, preset, burn_in, changes, shocks: as for `simulate`.
        grid: values by parameter, for every combination; or a DataFrame with a set in each row.
            The DataFrame may have a column `seed`.
        seeds: a count, for 0 up to it, or a list.
        engine: "auto" is "compiled", or "mesa" for a subclass of yours or a rule that does not
            compile.
        workers: processes, or threads for the compiled engine. By default one a core.
        out: a folder that keeps each finished block, so that the same call resumes, and one with
            more seeds or values runs only those.
        scheduler: a Dask scheduler's address, or a Dask cluster or client.
        measures: further columns: names such as "crash_rate", and functions of a Run.
        crash_size: the fall from a peak that crash_rate and crash_depth count.
        progress: show a progress bar with the time left.
        **fixed: parameters that all runs share.

    Returns:
        A row for each run: the swept parameters, `seed`, the summary, the measures, `error`
        and `engine`. If a table was read, `attrs["readings"]` says how.
    """
    study = Study.checked(
        model,
        grid,
        seeds,
        preset,
        fixed,
        steps=steps,
        burn_in=burn_in,
        engine=engine,
        changes=changes,
        shocks=shocks,
        measures=measures,
        crash_size=crash_size,
    )
    table = run_study(study, workers, out, scheduler, progress, Auditor())
    swept = [name for name in study.design.columns if name != "seed"]
    results = [name for name in table if name not in (*swept, "seed")]
    warn_of_idle_parameters(
        table, [name for name in swept if table[name].nunique(dropna=False) > 1], results
    )
    if readings := study.readings:
        table.attrs["readings"] = readings
        if out is not None:
            write_atomically(Path(out).expanduser() / _READINGS, json.dumps(readings).encode())
    return table


def run_study(
    study: Study,
    workers: int | None,
    out: str | Path | None,
    scheduler: Any,
    progress: Any,
    auditor: Auditor,
) -> pd.DataFrame:
    """The table of a checked sweep. All sweeps of a study share their `auditor`."""
    workers = SETTINGS["workers"].check(workers)
    if scheduler is not None and workers is not None:
        raise InputError("With a scheduler, the cluster decides the workers. Leave workers out.")
    if study.first.engine == "compiled":
        auditor.guarded += len(study) * seconds_per_run(study) / math.prod(_share(study, workers))
    study = study.on_working_engine(auditor)
    folder = None if out is None else Path(out).expanduser()
    table = assemble(*_run_study(study, workers, folder, scheduler, progress))
    if study.first.engine == "compiled":
        auditor.used.update(study.classes)
    return table


def _run_study(
    study: Study, workers: int | None, out: Path | None, scheduler: Any, progress: bool
) -> tuple[Design, list[int], str, list[pa.Table]]:
    description = None
    if out is not None and (found := find_store(out)):
        study, description = as_stored(study, found), found.study

        def run_again(part: Study) -> pa.Table:
            return pa.concat_tables(_run_piece(part, None, workers, None, scheduler, False))

        for piece in growth.pieces_of(found):
            doubt = check_same(study, piece, found)
            if study.has_own_code:
                check_rows(study, piece, out, doubt, run_again)
        wanted = growth.extent_of(describe(study))
        if wanted != growth.extent_of(description) or (found.folder / growth.ADDED).exists():
            return _labelled(study, _grow(study, found, wanted, workers, scheduler, progress))
    return _labelled(study, _run_piece(study, description, workers, out, scheduler, progress))


def _labelled(study: Study, parts: list[pa.Table]) -> tuple[Design, list[int], str, list[pa.Table]]:
    design = replace(study.design, columns=study.design.labels(class_labels(study)))
    return design, study.seeds, study.first.engine, parts


def _grow(
    study: Study, first: Store, wanted: growth.Extent, workers: Any, scheduler: Any, progress: bool
) -> list[pa.Table]:
    """Run what no piece of the folder has."""
    with open_store(first.folder, first.study, first.layout):
        parts, missing = growth.gather(first, wanted)
        if not missing.any():
            return parts
        growth.note_request(first, wanted)
        first.worked_on_with(installation())
        for part in growth.missing_pieces(study, missing):
            # Its classes keep the labels that they have in the whole study.
            swept = part.design.labels(class_labels(study))
            description = describe(part) | {"classes": describe(study)["classes"]}
            description["swept"] = stored_columns(swept)
            folder = growth.next_piece(first.folder)
            _run_piece(part, description, workers, folder, scheduler, progress, first.folder)
        return growth.gather(first, wanted)[0]


def _run_piece(
    study: Study,
    description: dict[str, Any] | None,
    workers: int | None,
    out: str | Path | None,
    scheduler: Any,
    progress: bool,
    part_of: Path | None = None,
) -> list[pa.Table]:
    with ExitStack() as stack:
        kept = f"Finished blocks are kept in {part_of or out}, and the same command resumes."
        kept = kept if out else ""
        try:
            cluster_workers = None
            if scheduler is not None:
                client = stack.enter_context(cluster.connect(scheduler))
                cluster_workers = cluster.DaskWorkers(client, has_own_code=study.has_own_code)
            processes, threads = (
                (max(cluster_workers.slots, 8), 1) if cluster_workers else _share(study, workers)
            )
            layout, store = plan_layout(study, processes, threads), None
            if out is not None:
                description = describe(study) if description is None else description
                columns = tuple(schema_with(study.measures).names)
                versions = cluster_workers.versions[0] if cluster_workers else None
                opened = open_store(Path(out), description, layout, columns, versions)
                store = stack.enter_context(opened)
                layout = store.layout
            return _run_missing(study, layout, store, cluster_workers, processes, threads, progress)
        except (OSError, SweepError) as error:
            problem = describe_os_error(error) if isinstance(error, OSError) else str(error)
            raise SweepError(f"{problem} {kept}".strip()) from None
        except KeyboardInterrupt as stop:
            stop.add_note(kept)
            raise


def load_sweep(folder: str | Path) -> pd.DataFrame:
    """The table that `sweep` stored. If blocks are missing it warns, and `attrs` says so too."""
    store = read_store(Path(folder).expanduser())
    requests = growth.requests_of(store)
    whole = dict(growth.widest(requests))
    if (store.folder / growth.ADDED).exists():
        parts = growth.gather(store, whole)[0]
    else:  # which needs no second copy of the rows
        found = (store.parts.read(block) for block in range(len(store.layout)))
        parts = [store.parts.schema.empty_table(), *(part for part in found if part is not None)]
    design = Design(whole["design"] == "grid", swept_columns(whole))
    table = assemble(design, whole["seeds"], store.study["engine"], parts)
    if len(requests) > 1:
        runs = max(len(table), growth.count_runs(whole, requests))
        table.attrs = {"runs": runs, "partial": len(table) < runs}
    with suppress(OSError, ValueError):
        table.attrs["readings"] = migrations.readings_of(
            json.loads((store.folder / _READINGS).read_bytes())
        )
    if table.attrs["partial"]:
        warnings.warn(
            f"The sweep in {folder} is partial: {len(table):,} of {table.attrs['runs']:,} runs. "
            "Run it again to finish it.",
            stacklevel=2,
        )
    return table


def count_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _is_mostly_numpy(study: Study) -> bool:
    return study.first.engine == "compiled" and study.has_bank_array


def _share(study: Study, workers: int | None) -> tuple[int, int]:
    """How many processes, and how many threads in each."""
    seconds = len(study) * seconds_per_run(study)
    if _is_mostly_numpy(study):  # in threads, its Python would take turns
        workers = workers if seconds > 2 * _PROCESS_START_SECONDS else 1
    elif study.first.engine == "compiled" and not needs_runs(study.measures):
        return 1, workers or count_cores()
    is_brief = seconds < _PROCESS_START_SECONDS and not study.classes
    processes = workers or (1 if is_brief else count_cores())
    return min(processes, _MOST_ON_WINDOWS) if os.name == "nt" else processes, 1


def _run_missing(
    study: Study,
    layout: Layout,
    store: Store | None,
    cluster_workers: cluster.DaskWorkers | None,
    processes: int,
    threads: int,
    progress: bool,
) -> list[pa.Table]:
    found = {block: store.parts.read(block) if store else None for block in range(len(layout))}
    missing = [block for block, part in found.items() if part is None]
    if store and missing:
        for block in missing:
            store.parts.set_aside(block)
        for versions in cluster_workers.versions if cluster_workers else [installation()]:
            store = store.worked_on_with(versions)
    done = sum(len(part) for part in found.values() if part is not None)
    blocks = (Block.of(study, layout, block) for block in missing)
    bar: Any = progress
    if is_shared := hasattr(bar, "update"):  # a study's bar, which spans its sweeps
        bar.update(done)
    else:
        bar = progress_bar(total=len(study), initial=done, unit=" runs", smoothing=0, show=progress)

    def deliver(block: int, part: pa.Table) -> None:
        if store:
            store.parts.write(block, part)
        found[block] = part.select(list(store.parts.columns)) if store else part
        bar.update(len(part))

    def note_latecomer(versions: dict[str, str]) -> None:
        nonlocal store
        store = store and store.worked_on_with(versions)

    with nullcontext() if is_shared else bar:
        if cluster_workers:
            cluster_workers.run(blocks, deliver, note_latecomer)
        elif min(processes, len(missing)) > 1:
            run_in_processes(
                list(blocks), min(processes, len(missing)), deliver, _is_mostly_numpy(study)
            )
        else:
            for one in blocks:
                deliver(one.index, one.run(threads))
    return list(found.values())
