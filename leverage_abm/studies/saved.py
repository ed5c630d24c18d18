"""`load`: whatever a folder holds."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from leverage_abm.files.saving import RUN_RECORD, STUDY_RECORD, read_record
from leverage_abm.runs.loading import load_run
from leverage_abm.studies.loading import load_study
from leverage_abm.support.errors import InputError, blaming
from leverage_abm.sweeps import load_sweep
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
