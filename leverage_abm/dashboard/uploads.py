"""Files from the browser. Each is read, and shown before it is used."""

import os
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import Any

from leverage_abm.dashboard import readings
from leverage_abm.dashboard.readings import BANKS, MARKETS, SCENARIO, Reading
from leverage_abm.dashboard.session import Session
from leverage_abm.files.advice import on_a_page
from leverage_abm.support.errors import InputError

MOST_BYTES = 2_000_000
KINDS = (BANKS, MARKETS, SCENARIO)
_READERS = {BANKS: readings.of_banks, MARKETS: readings.of_markets, SCENARIO: readings.of_scenario}


@dataclass
class Upload:
    """A file that waits for the user's word.

    Attributes:
        content: None for a file that is too large.
        answers: to the reader's questions: a sheet, the decimal mark, and `columns` by title.
        problem: why it cannot be used as it is. Otherwise it has a `reading`.
        sheets, titles: what there is to choose from.
    """

    kind: str
    name: str
    content: bytes | None
    answers: dict[str, Any] = field(default_factory=dict)
    reading: Reading | None = None
    problem: str = ""
    warnings: list[str] = field(default_factory=list)
    sheets: list[str] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)

    @contextmanager
    def as_file(self) -> Iterator[Path]:
        """An error names the upload, and never the server's folder."""
        if self.content is None or len(self.content) > MOST_BYTES:
            raise InputError(
                f"{self.name} is over this page's limit of {MOST_BYTES // 10**6} MB. "
                "Run it from the command line."
            )
        suffix = re.sub(r"[^.\w]", "", Path(self.name).suffix, flags=re.ASCII).lower()
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, f"upload{suffix}")).write_bytes(self.content)
            try:
                yield path
            except InputError as error:
                raise InputError(str(error).replace(os.fspath(path), self.name)) from None


def receive(session: Session, kind: str, name: str, content: bytes | None) -> None:
    """Nothing but the inbox changes, until `use`."""
    session.inbox[kind] = upload = Upload(kind, PureWindowsPath(name).name[-100:], content)
    _read(session, upload)


def answer(session: Session, kind: str, question: str, choice: str) -> None:
    """`question` is an option of the readers, or "column " and a title. An empty choice is none."""
    upload = session.inbox[kind]
    answers, key = upload.answers, question
    if question.startswith("column "):
        answers, key = upload.answers.setdefault("columns", {}), question.removeprefix("column ")
    elif question == "banks_sheet":
        upload.answers.pop("columns", None)
    answers[key] = choice
    if not choice:
        del answers[key]
    _read(session, upload)


def use(session: Session, kind: str) -> None:
    upload = session.inbox[kind]
    _read(session, upload)  # the page may have changed since
    if upload.reading:
        try:
            with warnings.catch_warnings(action="ignore"):  # they have been shown
                upload.reading.use()
        except InputError as error:
            upload.reading, upload.problem = None, str(error)
            return
        del session.inbox[kind]
        for other in session.inbox.values():
            _read(session, other)


def discard(session: Session, kind: str) -> None:
    session.inbox.pop(kind, None)


def _read(session: Session, upload: Upload) -> None:
    upload.reading, upload.problem = None, ""
    with on_a_page(), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            upload.reading = _READERS[upload.kind](session, upload)
        except InputError as error:
            upload.problem = str(error)
    said = (str(one.message) for one in caught if one.category is UserWarning)
    upload.warnings = list(dict.fromkeys(said))
