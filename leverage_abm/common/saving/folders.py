"""Saving a result in a folder: all of it or none, and over nothing but an earlier result of ours.

A save holds the folder's lock, and works in a hidden folder inside it. The new files wait in its
`new`, and the earlier ones move to its `old`. The record leaves first and comes last, so no half of
a result looks whole.
"""

import json
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.saving.locking import locked
from leverage_abm.common.saving.output import (
    UNFINISHED_SUFFIX,
    check_is_writable,
    rename,
    write_new,
)
from leverage_abm.common.saving.records import MANIFEST, RECORDS, checksum, files_of, read_record

_PLAN = "plan.json"  # the names of the new files. It is there while they may be on their way.
DISPLACED = "earlier-"  # before the name of an earlier file whose place the user has taken


def check_folder(
    folder: Path, names: Iterable[str], overwrite: bool, inputs: Iterable[Path] = ()
) -> None:
    """Refuse, before a command's work, a folder that the files `names` cannot go into."""
    check_is_writable(folder := folder.expanduser())
    if folder.exists():
        with locked(folder, "save"):
            leaving = _make_way(folder, names, overwrite, "--overwrite")
        for path in inputs:
            if any(path.samefile(folder / name) for name in leaving):
                raise InputError(
                    f"{path} is an input of this command, and would be lost with the earlier "
                    "result. Choose another folder."
                )


def _make_way(folder: Path, names: Iterable[str], overwrite: bool, remedy: str) -> set[str]:
    """The files that must leave. The caller holds the lock."""
    if (folder / MANIFEST).is_file() and (folder / "parts").is_dir():
        raise InputError(
            f"{folder} holds a sweep, which would hide this result. Choose another folder."
        )
    undo_interrupted_save(folder)
    records = {name: read_record(folder, name) for name in RECORDS}
    results = [files_of(folder, name, record) for name, record in records.items() if record]
    in_the_way = sorted(name for name in names if os.path.lexists(folder / name))

    if foreign := [name for name in in_the_way if not any(name in files for files in results)]:
        raise InputError(
            f"{folder} already holds {foreign[0]}, which is not as an earlier result left it, so "
            "it is never replaced. Move it, or choose another folder."
        )
    if in_the_way and not overwrite:
        raise InputError(
            f"{folder} already holds {in_the_way[0]}. Choose another folder, or pass {remedy}."
        )

    return set().union(*results) if overwrite else set()


def save_result(
    folder: Path,
    contents: Mapping[str, bytes],
    record_name: str,
    record: Mapping[str, Any],
    overwrite: bool,
) -> list[Path]:
    """Write every file aside, and only then move the earlier result out and this one in."""
    listed = {**record, "files": {name: checksum(one) for name, one in contents.items()}}
    contents = {**contents, record_name: (json.dumps(listed, indent=2) + "\n").encode()}
    check_is_writable(folder := folder.expanduser())
    folder.mkdir(parents=True, exist_ok=True)
    with locked(folder, "save"):
        leaving = _make_way(folder, contents, overwrite, "overwrite=True")
        aside = Path(tempfile.mkdtemp(UNFINISHED_SUFFIX, ".", folder))
        try:
            for part in ("new", "old"):
                (aside / part).mkdir()
            for name, content in contents.items():
                write_new(aside / "new" / name, content, shown_as=folder / name)
            write_new(aside / _PLAN, json.dumps(list(contents)).encode(), shown_as=folder)
            for name in sorted(leaving, key=lambda name: name not in RECORDS):
                rename(folder / name, aside / "old" / name)
            for name in contents:
                rename(aside / "new" / name, folder / name)
        finally:
            _settle(folder, aside)
    return [folder / name for name in contents]


def _asides(folder: Path) -> list[Path]:
    found = (path for path in folder.glob(f".*{UNFINISHED_SUFFIX}") if path.is_dir())
    return [one for one in found if {*os.listdir(one)} <= {"new", "old", _PLAN}]


def _waiting_record(aside: Path) -> dict[str, Any] | None:
    return next(filter(None, (read_record(aside / "new", name) for name in RECORDS)), None)


def hidden_results(folder: Path) -> list[Path]:
    """The folders in which a killed save has left files of the earlier result."""
    return [aside / "old" for aside in _asides(folder) if _waiting_record(aside)]


def undo_interrupted_save(folder: Path) -> None:
    """Put the earlier result back, where a process was killed while it moved files."""
    for aside in _asides(folder):
        _settle(folder, aside)


def _settle(folder: Path, aside: Path) -> None:
    """Clear a save away. Unless its record has arrived, the earlier files come back.

    It may be killed too, and then starts again.
    """
    if record := _waiting_record(aside):
        if (aside / _PLAN).exists():
            _take_back(folder, aside, record["files"])
            (aside / _PLAN).unlink()
        for path in sorted(aside.glob("old/*"), key=lambda path: path.name in RECORDS):
            _put_back(path, folder)
    shutil.rmtree(aside, ignore_errors=True)


def _take_back(folder: Path, aside: Path, checksums: Mapping[str, str]) -> None:
    """Remove each new file that has arrived. Only its checksum proves that it is still ours."""
    for name, expected in checksums.items():
        path = folder / Path(name).name
        if not (aside / "new" / path.name).exists():
            with suppress(FileNotFoundError, IsADirectoryError):
                if checksum(path.read_bytes()) == expected:
                    path.unlink()


def _put_back(path: Path, folder: Path) -> None:
    place = folder / path.name
    while os.path.lexists(place):
        place = place.with_name(DISPLACED + place.name)
    rename(path, place)
    if place.name != path.name:
        warnings.warn(
            f"A save to {folder} was cut short. The earlier result's {path.name} is back as "
            f"{place.name}, since a file of yours has its name.",
            stacklevel=1,
        )
