"""A result's record, such as summary.json, which lists its other files with their checksums.

A file is ours only while it matches that list.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

RUN_RECORD, STUDY_RECORD, PAPER_RECORD = "summary.json", "study.json", "claims.json"
MANIFEST = "manifest.json"  # a sweep's
# Each record has a key that shows it to be ours.
RECORDS = {RUN_RECORD: "summary", STUDY_RECORD: "study", PAPER_RECORD: "claims"}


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
    listed = record["files"] if isinstance(record.get("files"), dict) else {}
    kept = (n for n in listed if n in present and checksum(present[n].read_bytes()) == listed[n])
    return {name, *kept}


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
