"""Files from the browser. Each is read, and shown before it is used."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import PureWindowsPath

from leverage_abm.common.errors import InputError, describe_os_error
from leverage_abm.common.reading import Questions
from leverage_abm.dashboard import readings
from leverage_abm.dashboard.packing import forget_all
from leverage_abm.dashboard.session import History, Session
from leverage_abm.dashboard.tables import BANKS, SCENARIO, File
from leverage_abm.empirical.fire_sales.system import MOST_BANKS
from leverage_abm.empirical.readers.bank_columns import Titles
from leverage_abm.empirical.readers.listings import read_listing
from leverage_abm.empirical.readers.tables import read_tables
from leverage_abm.models.parameters import HOLDINGS
from leverage_abm.models.parameters.validation import entry_parameters


@dataclass
class Upload:
    """A file that waits for the user's word.

    Attributes:
        view: the one in which it was uploaded, and whose tables it is for.
        problem: why it cannot be used as it is. Otherwise it has a `reading`.
        asked: the reader's questions, each with its file and its word.
        sheets, titles: what there is to choose from.
    """

    kind: str
    file: File
    view: str
    reading: readings.Reading | None = None
    problem: str = ""
    asked: list[tuple[str, str, str]] = field(default_factory=list)
    sheets: list[str] = field(default_factory=list)
    titles: list[str] = field(default_factory=list)


def receive(session: Session, kind: str, name: str, content: bytes | None) -> None:
    """Put a file in the inbox. Nothing else changes until `use`."""
    file = File(PureWindowsPath(name).name[-100:], content)
    session.inbox[kind] = upload = Upload(kind, file, session.view)
    _read(session, upload)


def answer(session: Session, kind: str, question: str, choice: str) -> None:
    """Take an answer. `question` is a reader's option, "column TITLE" or "accept WORD"."""
    upload = session.inbox[kind]
    answers = dict(upload.file.answers)
    if question.startswith("column "):
        columns = answers.get("columns", {}) | {question.removeprefix("column "): choice}
        answers["columns"] = {title: one for title, one in columns.items() if one}
    elif question.startswith("accept "):
        word, words = question.removeprefix("accept "), answers.get("accept", [])
        answers["accept"] = [one for one in words if one != word] + [word] * bool(choice)
    else:
        answers |= {question: choice} | ({"columns": {}} if question == "banks_sheet" else {})
    upload.file = replace(upload.file, answers={key: one for key, one in answers.items() if one})
    _read(session, upload)


def use(session: Session, kind: str) -> None:
    upload = session.inbox[kind]
    _read(session, upload)  # the page may have changed since
    if upload.reading:
        try:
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
    upload.reading, upload.problem, upload.asked = None, "", []
    kind, file, view = upload.kind, upload.file, upload.view
    try:
        if kind == SCENARIO:
            upload.reading = readings.of_scenario(session, file, view)
        else:
            _note_choices(upload)
            upload.reading = readings.of_table(session, kind, file, view, len(upload.sheets) > 1)
    except Questions as questions:
        upload.asked = questions.asked
        upload.problem = " ".join(f"{source}: {text}" for source, text, _ in questions.asked)
    except InputError as error:
        upload.problem = str(error)


def _note_choices(upload: Upload) -> None:
    with upload.file.opened() as path:
        upload.sheets, upload.titles = [name for name, _ in read_tables(path) if name], []
        if upload.kind != BANKS:
            return
        is_known = Titles(entry_parameters([], HOLDINGS)).is_known
        sheet = upload.file.answers.get("banks_sheet")
        with (
            suppress(InputError),  # reading it says why
            read_listing(BANKS, path, sheet, is_known, MOST_BANKS) as listing,
        ):
            upload.titles = [title for title in dict.fromkeys(listing.titles) if title]


def forget(session: Session) -> None:
    """Delete the kept tables, and start afresh so that this page does not keep them again."""
    try:
        forget_all()
    except OSError as error:
        raise InputError(describe_os_error(error)) from None
    history = History(session.history.place, actions=session.history.actions)
    vars(session).update(vars(Session()), view=session.view, history=history)
    session.messages = ["All kept tables are deleted. Your own files are as they were."]
