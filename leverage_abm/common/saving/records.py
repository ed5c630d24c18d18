"""A result's record, such as summary.json, which lists its other files with their checksums.

A file is ours only while it matches that list.
"""

import hashlib
import json
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

RUN_RECORD, STUDY_RECORD, PAPER_RECORD = "summary.json", "study.json", "claims.json"
MANIFEST = "manifest.json"  # a sweep's
# Each record has a key that shows it to be ours.
RECORDS = {RUN_RECORD: "summary", STUDY_RECORD: "study", PAPER_RECORD: "claims"}

# Records of releases up to 0.2 list no files. Each name has the text that our file starts with.
_MOMENTS = 10  # seconds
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


def read_record(folder: Path, name: str, prefix: str = "") -> dict[str, Any] | None:
    """The record of that name, or None if there is none of ours."""
    try:
        record = json.loads((folder / (prefix + name)).read_bytes())
    except (OSError, ValueError, RecursionError):
        return None
    signs = {"format_version", "versions", RECORDS[name]}
    return record if isinstance(record, dict) and signs <= record.keys() else None


def files_of(folder: Path, name: str, record: Mapping[str, Any]) -> set[str]:
    """The files that a record owns, with itself. One that was edited since is the user's."""
    present = {path.name: path for path in folder.iterdir() if path.is_file()}
    if isinstance(listed := record.get("files"), dict):
        kept = (
            n for n in listed if n in present and checksum(present[n].read_bytes()) == listed[n]
        )
    else:
        starts = _unlisted_files(name, record)
        kept = (
            n
            for n in starts
            if n in present and _seems_untouched(present[n], starts[n], name, record)
        )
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


def _seems_untouched(
    path: Path, starts: tuple[bytes, ...], name: str, record: Mapping[str, Any]
) -> bool:
    """Whether a file with no checksum was written within moments of its record."""
    if path.stat().st_mtime > path.with_name(name).stat().st_mtime + _MOMENTS:
        return False
    if path.name == "scenario.toml":
        return _is_scenario_of(path, record)
    with path.open("rb") as file:
        return file.read(100).startswith(starts)


def _is_scenario_of(path: Path, record: Mapping[str, Any]) -> bool:
    try:
        scenario = tomllib.loads(text := path.read_text(encoding="utf-8"))
    except ValueError:
        return False
    if tomli_w.dumps(scenario) != text:  # as with a comment
        return False
    found = {name: "none" if one is None else one for name, one in record["parameters"].items()}
    expected = record["settings"] | {"parameters": found}
    own = scenario.keys() - {"format_version", "found_by"}
    return all(scenario[key] == expected.get(key) for key in own)


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
