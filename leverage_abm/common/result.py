"""What every study's result does: print, display, plot and save."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from leverage_abm.common.installation import package_versions
from leverage_abm.common.letters import printable
from leverage_abm.common.parameter import plain
from leverage_abm.common.reading import Reading, distinct, on_accepted
from leverage_abm.common.reports.pages import in_brief, in_full
from leverage_abm.common.reports.parts import Report
from leverage_abm.common.reports.text import as_text
from leverage_abm.common.saving.folders import save_result
from leverage_abm.common.saving.output import csv_bytes
from leverage_abm.common.saving.records import STUDY_RECORD

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
INDEX_BESIDE_COLUMN = "{} (index)"  # its title in a CSV file, where a column has its name


class VerdictWarning(UserWarning):
    """A study did not find what was asked for. Its result says so too."""


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """A study's answer.

    Attributes:
        headline: the answer in a sentence or two.
        notes: what to know before trusting it.
        settings: what was asked.
        command: the command that made it. It is empty for a call in Python.
        readings: how each table was read: its `source`, `rows`, the columns `used` and `left_out`,
            its `units`, its first and last `dates`, the reader's `remarks`, and the
            `questions` that you accepted.
    """

    kind: ClassVar[str]
    verb: ClassVar[str] = ""  # its command, if that is not its kind
    file_keys: ClassVar[tuple[str, ...]]  # those of its study file, beside a scenario's
    printed: ClassVar[tuple[str, ...]]  # the attributes that are short tables
    stored: ClassVar[tuple[str, ...]] = ()  # and long ones, which only `save` writes
    optional: ClassVar[tuple[str, ...]] = ()  # and those that may be None
    index_of: ClassVar[Mapping[str, str]] = {}  # for a table, the last column of its index
    text_in: ClassVar[Mapping[str, tuple[str, ...]]] = {}  # its columns that are never numbers

    headline: str
    notes: list[str]
    settings: dict[str, Any]
    command: str = field(default="", kw_only=True)
    readings: list[Reading] = field(default_factory=list, kw_only=True)

    def __post_init__(self) -> None:
        if not self.headline:  # it is worded from the tables, which come first
            object.__setattr__(self, "headline", " ".join(self._headline_sentences()))

    def with_readings(self, readings: Iterable[Reading], notes: Iterable[str] = ()) -> Self:
        """Return the result with the records of its tables, and with these notes before its own."""
        readings = distinct(readings)
        return replace(
            self,
            notes=list(dict.fromkeys([*on_accepted(readings), *notes, *self.notes])),
            readings=readings,
        )

    def _headline_sentences(self) -> Sequence[str]:
        return self.report().answer

    @classmethod
    def _keywords_from(
        cls, document: dict[str, Any], folder: Path, options: dict[str, Any]
    ) -> dict[str, Any]:
        """Return the keywords of the study's function, from its file in `folder`."""
        raise NotImplementedError

    @classmethod
    def _restored(
        cls, tables: dict[str, Any], record: Mapping[str, Any], read: Callable[[str], pd.DataFrame]
    ) -> dict[str, Any]:
        """The saved tables, with what a CSV file cannot hold put back. `read` opens others."""
        return tables

    def report(self) -> Report:
        """What it says, from its tables and settings alone. So an old folder says it too."""
        raise NotImplementedError

    def _call(self) -> str:
        """How to repeat it, where no command made it."""
        raise NotImplementedError

    def _draw(self) -> "Figure":
        raise NotImplementedError

    def _findings(self) -> dict[str, Any]:
        """Return each attribute that is no table, for study.json."""
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        return {
            name: value
            for name, value in values.items()
            if name not in self.optional and not isinstance(value, pd.DataFrame | pd.Series)
        }

    def _scenario(self) -> str | None:
        """The text of scenario.toml, where the answer is a set of parameters."""
        return None

    def _further_tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables beyond the usual ones, by their files' names."""
        return {}

    def __repr__(self) -> str:
        return printable(as_text(self.report(), self.notes))

    def _repr_html_(self) -> str:
        return in_brief(self.report(), self.notes)

    def plot(self) -> "Figure":
        """The study's picture, as a matplotlib figure."""
        from leverage_abm.common.style import shown

        return shown(self._draw())

    def page(self, picture: bytes | None = None) -> str:
        """The text of report.html. `picture` is the study's, as a PNG file, if it is at hand."""
        from leverage_abm.common.style import render

        picture = picture or render(self._draw(), "png")
        command = self.command or self._call()
        return in_full(self.report(), self.notes, self.readings, picture, command)

    @classmethod
    def _further_files(cls, keywords: Mapping[str, Any]) -> list[str]:
        """Return the names of the optional files that a study with these keywords writes."""
        return []

    @classmethod
    def file_names(cls, keywords: Mapping[str, Any] | None = None) -> list[str]:
        tables = [f"{name}.csv" for name in (*cls.printed, *cls.stored)]
        scenario = [] if cls._scenario is Result._scenario else ["scenario.toml"]
        tables += cls._further_files(keywords) if keywords else []
        return [*tables, f"{cls.kind}.png", "report.html", *scenario, STUDY_RECORD]

    def save(self, folder: str | Path, overwrite: bool = False) -> list[Path]:
        """Write the tables as CSV, the picture, report.html and study.json.

        `overwrite` replaces an earlier result in the folder, and never a file of your own.
        """
        from leverage_abm.common.style import render

        contents = {
            f"{name}.csv": csv_bytes(_flat(getattr(self, name)))
            for name in (*self.printed, *self.stored, *self.optional)
            if getattr(self, name) is not None
        }
        contents |= {name: csv_bytes(table) for name, table in self._further_tables().items()}
        contents[f"{self.kind}.png"] = picture = render(self._draw(), "png")
        contents["report.html"] = self.page(picture).encode()
        if scenario := self._scenario():
            contents["scenario.toml"] = scenario.encode()
        document = {"format_version": FORMAT_VERSION, "study": self.kind, **self._findings()}
        document["versions"] = package_versions()
        return save_result(Path(folder), contents, STUDY_RECORD, _for_json(document), overwrite)


def _flat(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    table = pd.DataFrame(table)
    if isinstance(table.columns, pd.MultiIndex):
        table = table.set_axis([" ".join(map(str, parts)) for parts in table.columns], axis=1)
    if table.index.name in table.columns:  # as with a market that is called day
        table = table.rename_axis(INDEX_BESIDE_COLUMN.format(table.index.name))
    return table.reset_index(drop=not any(table.index.names))


def _for_json(value: Any) -> Any:
    value = plain(value.tolist() if isinstance(value, np.generic | np.ndarray) else value)
    if isinstance(value, Mapping):
        return {key: _for_json(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_for_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)
