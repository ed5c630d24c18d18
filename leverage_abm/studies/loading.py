"""`load`: whatever a folder holds."""

import math
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from leverage_abm.common import migrations
from leverage_abm.common.documents import check_format_version
from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.result import FORMAT_VERSION, INDEX_BESIDE_COLUMN, Result
from leverage_abm.common.saving.records import MANIFEST, RUN_RECORD, STUDY_RECORD
from leverage_abm.common.saving.reopening import Saved
from leverage_abm.runs.loading import load_run
from leverage_abm.runs.sweeps.api import load_sweep
from leverage_abm.studies import results


def load(folder: str | Path) -> Any:
    """A Run, a sweep's table or a study's result, whichever the folder holds."""
    folder = Path(folder).expanduser()
    if (folder / MANIFEST).is_file():
        return load_sweep(folder)
    with blaming(folder):
        if saved := Saved.find(folder, (STUDY_RECORD, RUN_RECORD)):
            return _rebuild(saved)
    problem = "holds no run, sweep or study" if folder.is_dir() else "is not a folder"
    raise InputError(f"{folder} {problem}. Give a folder that `save`, `out` or `--out` wrote.")


def _rebuild(saved: Saved) -> Any:
    try:
        return load_study(saved) if saved.name == STUDY_RECORD else load_run(saved)
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{saved.name} or a table is damaged or was edited. Restore it.") from None


def load_study(saved: Saved) -> Result:
    record = saved.record
    check_format_version(record["format_version"], FORMAT_VERSION)
    result = results()[record["study"]]
    names = [*result.printed, *result.stored]
    names += [name for name in result.optional if saved.lists(f"{name}.csv")]
    tables = {name: _table(saved, result, name) for name in names}
    tables = migrations.tables_of_study(result.kind, tables)
    parts = result._restored(tables, record, saved.table)
    for field in fields(result):
        is_newer = field.kw_only and field.name not in record  # than the folder
        if field.name not in parts and field.name not in result.optional and not is_newer:
            value = record[field.name]
            parts[field.name] = math.nan if value is None else value  # JSON has no NaN
    return result(**parts | {"readings": migrations.readings_of(record.get("readings", []))})


def _table(saved: Saved, result: type[Result], name: str) -> pd.DataFrame:
    index = result.index_of.get(name)
    text = ["policy", *result.text_in.get(name, ())]
    if index and index not in ("seed", "step", "day"):
        text.append(index)
    table = saved.table(f"{name}.csv", text)
    if index is None:
        return table
    if (title := INDEX_BESIDE_COLUMN.format(index)) in table:
        return table.set_index(title).rename_axis(index)
    return table.set_index(list(table.columns[: table.columns.get_loc(index) + 1]))
