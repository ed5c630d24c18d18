"""`sweep` and `load_sweep`."""

import os
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from tqdm import tqdm

from leverage_abm.base import CycleModel
from leverage_abm.errors import InputError, SweepError, describe_os_error
from leverage_abm.parameters import SETTINGS
from leverage_abm.runs.scenario import BURN_IN, Changes
from leverage_abm.sweeps import cluster
from leverage_abm.sweeps.batch import batch_run_blocks
from leverage_abm.sweeps.blocks import SCHEMA, Block, plan_layout, seconds_per_run
from leverage_abm.sweeps.design import Design
from leverage_abm.sweeps.processes import run_in_processes
from leverage_abm.sweeps.store import Store, open_store, read_store
from leverage_abm.sweeps.study import Study, describe_set

_PROCESS_START_SECONDS = 2.0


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
    progress: bool = True,
    **fixed: Any,
) -> pd.DataFrame:
    """Run a model at every parameter set with every seed.

    Args:
        model, steps, preset, burn_in, changes: as for `simulate`.
        grid: values by parameter, for every combination; or a DataFrame with a set in each row.
        seeds: a count, for 0 up to it, or a list.
        engine: "auto" is "compiled" for the two maps and "mesa" otherwise.
        workers: processes, or threads for the compiled engine. By default one a core.
        out: a folder that keeps each finished block, so that the same call resumes.
        scheduler: a Dask scheduler's address, or a Dask cluster or client.
        progress: show a progress bar with the time left.
        **fixed: parameters that all runs share.

    Returns:
        A row for each run: the swept parameters, `seed`, the summary, `error` and `engine`.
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
    )
    workers = SETTINGS["workers"].check(workers)
    if scheduler is not None and workers is not None:
        raise InputError("With a scheduler, the cluster decides the workers. Leave workers out.")

    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(cluster.connect(scheduler))
        processes, threads = (
            (max(cluster.slots(client), 8), 1) if client else _share(study, workers)
        )
        folder = stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out
        kept = f"Finished blocks are kept in {out}, and the same command resumes." if out else ""
        try:
            layout = plan_layout(study, processes, threads)
            store = stack.enter_context(open_store(Path(folder), study.description(), layout))
            parts = _run_missing(study, store, client, processes, threads, progress)
        except (OSError, SweepError) as error:
            problem = describe_os_error(error) if isinstance(error, OSError) else str(error)
            raise SweepError(f"{problem} {kept}".strip()) from None
        except KeyboardInterrupt as stop:
            stop.add_note(kept)
            raise
    return _assemble(store, parts)


def load_sweep(folder: str | Path) -> pd.DataFrame:
    """The table that `sweep` stored. If blocks are missing it warns, and `attrs` says so too."""
    store = read_store(Path(folder))
    parts = [store.parts.read(block) for block in range(len(store.layout))]
    table = _assemble(store, [part for part in parts if part is not None])
    if table.attrs["partial"]:
        warnings.warn(
            f"The sweep in {folder} is partial: {len(table):,} of {table.attrs['runs']:,} runs. "
            "Run it again to finish it.",
            stacklevel=2,
        )
    return table


def _share(study: Study, workers: int | None) -> tuple[int, int]:
    """How many processes, and how many threads in each."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if study.first.engine == "compiled":
        return 1, workers or cores or 1
    is_brief = len(study) * seconds_per_run(study) < _PROCESS_START_SECONDS and not study.classes
    return workers or (1 if is_brief else cores or 1), 1


def _run_missing(
    study: Study, store: Store, client: Any, processes: int, threads: int, progress: bool
) -> list[pa.Table]:
    found = {block: store.parts.read(block) for block in range(len(store.layout))}
    missing = [block for block, part in found.items() if part is None]
    for block in missing:
        store.parts.path(block).unlink(missing_ok=True)  # a damaged part must not pass for done
    done = sum(len(part) for part in found.values() if part is not None)
    blocks = (Block.of(study, store.layout, block) for block in missing)

    with tqdm(
        total=len(study), initial=done, unit=" runs", smoothing=0, disable=not progress
    ) as bar:

        def deliver(block: int, part: pa.Table) -> None:
            store.parts.write(block, part)
            found[block] = part
            bar.update(len(part))

        def collect(block: int) -> None:
            found[block] = part = store.parts.read(block)
            if part is None:
                raise SweepError(f"{store.parts.path(block)} was damaged as it was written.")
            bar.update(len(part))

        if client:
            cluster.run_on_cluster(client, blocks, deliver)
        elif min(processes, len(missing)) > 1:
            run_in_processes(list(blocks), store.parts, min(processes, len(missing)), collect)
        elif missing:
            batch_run_blocks(list(blocks), deliver, threads=threads)
    return list(found.values())


def _assemble(store: Store, parts: list[pa.Table]) -> pd.DataFrame:
    results = pa.concat_tables([SCHEMA.empty_table(), *parts])
    if store.layout.seeds_per_block < store.layout.seeds:
        results = results.sort_by("run")
    study = store.study
    sets, seeds = np.divmod(results["run"].to_numpy(), len(study["seeds"]))
    design = Design(study["design"] == "grid", dict(study["swept"]))
    inputs = pd.DataFrame({**design.at(sets), "seed": np.array(study["seeds"])[seeds]})
    table = pd.concat([inputs, results.drop_columns("run").to_pandas()], axis=1)
    table["engine"] = study["engine"]
    runs = store.layout.sets * store.layout.seeds
    table.attrs = {"runs": runs, "partial": len(table) < runs}

    errors = table[table["error"].notna()]
    if len(errors):
        first = errors.iloc[0]
        warnings.warn(
            f"{len(errors):,} of {len(table):,} runs raised an exception; see the error column. "
            f"The first, at {describe_set(first[inputs.columns].to_dict())}: {first['error']}",
            stacklevel=3,
        )
    return table
