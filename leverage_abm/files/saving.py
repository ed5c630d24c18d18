"""Saving a result in a folder: all of it or none, and over nothing but an earlier result of ours.

A result's record, such as summary.json, lists its other files with their checksums. A file is ours
only while it matches that list.
"""

import hashlib
import json
import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from leverage_abm.files.output import UNFINISHED_SUFFIX, check_is_folder, rename, write_new
from leverage_abm.files.text import is_an_input
from leverage_abm.support.errors import InputError

RUN_RECORD, STUDY_RECORD, PAPER_RECORD = "summary.json", "study.json", "claims.json"
_SIGNS = {RUN_RECORD: "summary", STUDY_RECORD: "study", PAPER_RECORD: "claims"}
_PLAN = "plan.json"

# Records of releases up to 0.2 list no files. Each name has the text that our file starts with.
_PICTURE, _PAGE = (b"\x89PNG",), (b"<!doctype html>",)
_UNLISTED: dict[str, dict[str, tuple[bytes, ...]]] = {
    "run": {"series.csv": (b"step,",), "banks.csv": (b"step,bank,",)},
    "stress": {
        "table.csv": (b"statistic,", b"policy,statistic,"),
        "response.csv": (b"step,",),
        "runs.csv": (b"seed,", b"policy,seed,"),
        "banks.csv": (b"bank,shocked,", b"policy,bank,shocked,"),
    },
    "tune": {"table.csv": (b"measure,",), "trials.csv": (b"",)},
    "optimise": {"table.csv": (b"value,",), "trials.csv": (b"",)},
    "sensitivity": {"indices.csv": (b"parameter,",), "samples.csv": (b"",)},
    "calibrate": {"estimates.csv": (b"parameter,",), "statistics.csv": (b"statistic,",)},
}


def read_record(folder: Path, name: str) -> dict[str, Any] | None:
    """The record of that name, or None if there is none of ours."""
    try:
        record = json.loads((folder / name).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    signs = {"format_version", "versions", _SIGNS[name]}
    return record if isinstance(record, dict) and signs <= record.keys() else None


def files_of(folder: Path, name: str, record: Mapping[str, Any]) -> set[str]:
    """The files that a record owns, with itself. One that was edited since is the user's."""
    present = {path.name: path for path in folder.iterdir() if path.is_file()}
    if isinstance(listed := record.get("files"), dict):
        kept = (
            n for n in listed if n in present and _checksum(present[n].read_bytes()) == listed[n]
        )
    else:
        starts = _unlisted_files(name, record)
        kept = (n for n in starts if n in present and _opening(present[n]).startswith(starts[n]))
    return {name, *kept}


def _unlisted_files(name: str, record: Mapping[str, Any]) -> dict[str, tuple[bytes, ...]]:
    if name == PAPER_RECORD:
        stems = {f"figure-{claim['figure']:02d}" for claim in record["claims"]}
        figures = {f"{stem}.{kind}": (b"",) for stem in stems for kind in ("png", "pdf", "csv")}
        return {"report.html": _PAGE, **figures}
    if name == RUN_RECORD:
        return _UNLISTED["run"] | {"run.png": _PICTURE}
    kind = str(record["study"])
    files = _UNLISTED.get(kind, {}) | {f"{kind}.png": _PICTURE, "report.html": _PAGE}
    if kind in ("tune", "optimise", "calibrate"):
        files["scenario.toml"] = (b"format_version",)
    return files


def _opening(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(100)


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def check_folder(
    folder: Path, names: Iterable[str], overwrite: bool, remedy: str = "overwrite=True"
) -> set[str]:
    """Refuse a folder that the files `names` cannot go into, or give those that must make way."""
    check_is_folder(folder)
    undo_interrupted_save(folder)
    records = {name: read_record(folder, name) for name in _SIGNS}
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

    leaving: set[str] = set()
    for files in results if overwrite else []:
        inputs = sorted(name for name in files if is_an_input(folder / name))
        if not inputs:
            leaving |= files
        elif files & {*in_the_way}:
            raise InputError(
                f"{folder / inputs[0]} is an input of this command, and would be lost with the "
                "earlier result. Choose another folder."
            )
    return leaving


def save_result(
    folder: Path,
    contents: Mapping[str, bytes],
    record_name: str,
    record: Mapping[str, Any],
    overwrite: bool,
) -> list[Path]:
    """Write every file aside, and only then move the earlier result out and this one in."""
    listed = {**record, "files": {name: _checksum(one) for name, one in contents.items()}}
    contents = {**contents, record_name: (json.dumps(listed, indent=2) + "\n").encode()}
    leaving = check_folder(folder, contents, overwrite)

    folder.mkdir(parents=True, exist_ok=True)
    aside = Path(tempfile.mkdtemp(UNFINISHED_SUFFIX, ".", folder))
    try:
        for part in ("new", "old"):
            (aside / part).mkdir()
        for name, content in contents.items():
            write_new(aside / "new" / name, content, shown_as=folder / name)
        write_new(aside / _PLAN, json.dumps(list(contents)).encode(), shown_as=folder)

        # The record leaves first and comes last, so no half of a result looks whole.
        for name in sorted(leaving, key=lambda name: name not in _SIGNS):
            rename(folder / name, aside / "old" / name)
        for name in contents:
            rename(aside / "new" / name, folder / name)
    finally:
        _settle(folder, aside)
    return [folder / name for name in contents]


def undo_interrupted_save(folder: Path) -> None:
    """Put the earlier result back, where a process was killed while it moved files."""
    for plan in folder.glob(f".*{UNFINISHED_SUFFIX}/{_PLAN}"):
        _settle(folder, plan.parent)


def _settle(folder: Path, aside: Path) -> None:
    """Clear a save away. Unless every new file has arrived, the old ones come back."""
    arriving: list[str] = []
    with suppress(OSError, ValueError):  # with no plan, nothing has moved
        arriving = [Path(name).name for name in json.loads((aside / _PLAN).read_bytes())]
    if any((aside / "new" / name).exists() for name in arriving):
        for name in arriving:
            if not (aside / "new" / name).exists():
                rename(folder / name, aside / "new" / name)
        for path in sorted((aside / "old").iterdir(), key=lambda path: path.name in _SIGNS):
            rename(path, folder / path.name)
    (aside / _PLAN).unlink(missing_ok=True)
    shutil.rmtree(aside, ignore_errors=True)
