"""The files that a user has brought to the page, and the banks and markets that they give."""

import base64
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.reading import Reading
from leverage_abm.dashboard.packing import pack
from leverage_abm.empirical.readers.advice import ON_A_PAGE
from leverage_abm.empirical.readers.banks import read_tables_in

KINDS = BANKS, MARKETS, SCENARIO = "banks", "markets", "scenario"
HOLDING = "holding"
MOST_BYTES = 2_000_000


@dataclass(frozen=True, eq=False)
class File:
    """An uploaded file.

    Attributes:
        content: its bytes; a list, for a table inside a study file; or None if it is too large.
        answers: to the reader's questions: a sheet, the decimal mark, `columns` by title, and
            the words to `accept`.
    """

    name: str
    content: bytes | list[dict[str, Any]] | None
    answers: dict[str, Any] = field(default_factory=dict)

    @contextmanager
    def opened(self) -> Iterator[Any]:
        """Give what a reader takes. An error names the file, and never the server's folder."""
        if isinstance(self.content, list):
            yield self.content
            return
        if self.content is None or len(self.content) > MOST_BYTES:
            raise InputError(
                f"{self.name} is over this page's limit of {MOST_BYTES // 10**6} MB. "
                "Run it from the command line."
            )
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, re.sub(r"[^\w .-]|^\.*$", "_", self.name, flags=re.ASCII))
            path.write_bytes(self.content)
            try:
                yield path
            except InputError as error:
                raise InputError(str(error).replace(os.fspath(path), self.name)) from None

    def keywords(self, kind: str) -> dict[str, Any]:
        """The answers, as the keywords that the command would give the reader."""
        meanings = self.answers.get("columns", {}) if kind == BANKS else {}
        keywords = {
            f"{kind}_sheet": self.answers.get(f"{kind}_sheet"),
            f"{kind}_decimal": self.answers.get("decimal"),
            "banks_columns": {title: one for title, one in meanings.items() if one != HOLDING},
            "holdings": [title for title, one in meanings.items() if one == HOLDING],
        }
        return {name: value for name, value in keywords.items() if value}


@dataclass(frozen=True, eq=False)
class Tables:
    """Two places for files. Whenever one changes, both are read again."""

    banks: File | None = None
    markets: File | None = None

    def files(self) -> dict[str, File]:
        return {kind: file for kind in (BANKS, MARKETS) if (file := getattr(self, kind))}

    def read(self) -> tuple[dict[str, Any], list[Reading]]:
        """The lists of banks and markets, as the command reads them, and their records."""
        with ExitStack() as stack:
            given: dict[str, Any] = {}
            for kind, file in self.files().items():
                given |= {kind: stack.enter_context(file.opened())} | file.keywords(kind)
            return read_tables_in(given, advice=ON_A_PAGE)

    @cached_property
    def _read_once(self) -> tuple[dict[str, Any], list[Reading]]:
        return self.read()

    @property
    def accept(self) -> list[str]:
        return [word for file in self.files().values() for word in file.answers.get("accept", ())]

    @property
    def lists(self) -> dict[str, Any]:
        return self._read_once[0]

    @property
    def readings(self) -> list[Reading]:
        return self._read_once[1]

    @cached_property
    def packed(self) -> str:
        """What stands for these files in the page's address."""
        places = [
            [kind, file.name, _as_text(file.content), file.answers]
            for kind, file in self.files().items()
        ]
        return pack(places, is_private=True)

    @classmethod
    def unpacked(cls, places: list[Any]) -> "Tables":
        try:
            return cls(
                **{
                    kind: File(str(name), _from_text(content), dict(answers))
                    for kind, name, content, answers in places
                }
            )
        except (TypeError, ValueError):
            raise InputError("Its tables are damaged. Upload them again.") from None


def _as_text(content: Any) -> Any:
    return base64.b64encode(content).decode() if isinstance(content, bytes) else content


def _from_text(content: Any) -> Any:
    return content if isinstance(content, list) else base64.b64decode(content)
