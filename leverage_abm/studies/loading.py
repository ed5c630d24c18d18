"""`load`: whatever a folder holds."""

import math
from collections.abc import Callable, Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

from leverage_abm.files.output import read_own_csv
from leverage_abm.files.saving import RUN_RECORD, STUDY_RECORD, read_record
from leverage_abm.runs.loading import load_run
from leverage_abm.runs.scenario_files import check_format_version
from leverage_abm.studies.result import FORMAT_VERSION, KINDS, Result
from leverage_abm.support.errors import InputError, blaming
from leverage_abm.sweeps.api import load_sweep
from leverage_abm.sweeps.store import MANIFEST


def load(folder: str | Path) -> Any:
    """A Run, a sweep's table or a study's result, whichever the folder holds."""
    folder = Path(folder).expanduser()
    if (folder / MANIFEST).is_file():
        return load_sweep(folder)
    for name, loader in ((STUDY_RECORD, load_study), (RUN_RECORD, load_run)):
        if (folder / name).is_file():
            with blaming(folder):
                return _rebuild(folder, name, loader)
    problem = "holds no run, sweep or study" if folder.is_dir() else "is not a folder"
    raise InputError(f"{folder} {problem}. Give a folder that `save`, `out` or `--out` wrote.")


def _rebuild(folder: Path, name: str, loader: Callable[[Path, Any], Any]) -> Any:
    try:
        return loader(folder, read_record(folder, name) or {})
    except FileNotFoundError as error:
        raise InputError(f"{Path(error.filename).name} is missing. Restore it.") from None
    except InputError:
        raise
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{name} or a table is damaged or was edited. Restore it.") from None


def load_study(folder: Path, record: Mapping[str, Any]) -> Result:
    check_format_version(record["format_version"], FORMAT_VERSION)
    result = KINDS[record["study"]]
    names = [*result.printed, *result.stored]
    names += [name for name in result.optional if f"{name}.csv" in record.get("files", ())]
    tables = {name: _table(folder / f"{name}.csv", result, name) for name in names}
    parts = result._restored(tables, record, lambda name: read_own_csv(folder / name))
    for field in fields(result):
        if field.name not in parts and field.name not in result.optional:
            value = record[field.name]
            parts[field.name] = math.nan if value is None else value  # JSON has no NaN
    return result(**parts)


def _table(path: Path, result: type[Result], name: str) -> pd.DataFrame:
    index = result.index_of.get(name)
    text = ["policy", *result.text_in.get(name, ())]
    if index and index not in ("seed", "step"):
        text.append(index)
    table = read_own_csv(path, text)
    if index is None:
        return table
    return table.set_index(list(table.columns[: table.columns.get_loc(index) + 1]))
