"""Finding the files of a saved result, each as it was written. Nothing in the folder changes."""

import io
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.saving.folders import DISPLACED, hidden_results
from leverage_abm.common.saving.output import read_own_csv
from leverage_abm.common.saving.records import checksum, read_record
from leverage_abm.common.text import as_utf8


@dataclass(frozen=True)
class Saved:
    """A saved result. Its `places` are its folder, and any that a killed save has left."""

    places: list[Path]
    name: str
    record: dict[str, Any]

    @classmethod
    def find(cls, folder: Path, names: Iterable[str]) -> "Saved | None":
        """The first of these records that the folder has."""
        places, found = [*hidden_results(folder), folder], []
        for name in names:
            records = (
                read_record(place, name, DISPLACED * moved) for moved in (0, 1) for place in places
            )
            if record := next(filter(None, records), None):
                found.append(cls(places, name, record))
            elif not found and (folder / name).is_file():
                raise InputError(f"{name} is damaged or was edited. Restore it.")
        for other in found[1:]:
            warnings.warn(
                f"{folder} holds two results. This is that of {found[0].name}. To open that of "
                f"{other.name}, move it to a folder of its own, with its files.",
                stacklevel=3,
            )
        return found[0] if found else None

    def lists(self, name: str) -> bool:
        return name in self.record.get("files", ())

    def table(self, name: str, text_columns: Iterable[str] = ()) -> pd.DataFrame:
        paths = [place / (DISPLACED * moved + name) for place in self.places for moved in range(3)]
        if not (paths := [path for path in paths if path.is_file()]):
            raise InputError(f"{name} is missing. Restore it.")
        for path in paths:
            if content := self._as_written(name, path):
                return read_own_csv(io.BytesIO(content), text_columns)
        raise InputError(
            f"{name} is damaged or was edited: it is not as it was saved. Restore it, or run "
            "this again. To work with it as it is, read it with pandas."
        )

    def _as_written(self, name: str, path: Path) -> bytes | None:
        """Git and editors change line ends and encodings, which loses nothing."""
        raw = path.read_bytes()
        if not self.lists(name):  # so it has no checksum
            return raw if raw.endswith(b"\n") else None
        expected = self.record["files"][name]
        if checksum(raw) == expected:
            return raw
        text = as_utf8(raw, path)[0].rstrip(b"\n") + b"\n"
        return text if checksum(text) == expected else None
