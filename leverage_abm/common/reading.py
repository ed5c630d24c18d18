"""The record of how a table was read, and the questions that stop the work until they are met."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypedDict

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import choose
from leverage_abm.common.wording import listed

# Each word confirms one kind of input that is more likely a slip. With it, what it confirms.
WORDS = {
    "jump": "the move is real",
    "stale": "the price really stood still",
    "prices": "they are prices",
    "units": "the numbers are right",
    "unused": "it has no part here",
    "blank": "that is what you mean",
    "totals": "it is no total",
}


class Reading(TypedDict):
    """Plain values, so that JSON and a Series' `attrs` can hold them."""

    what: str  # such as "banks" or "prices"
    source: str  # the file's name, and the sheet's
    checksum: int  # which tells two tables of one name apart
    rows: int
    used: list[str]  # the columns
    left_out: list[str]
    units: str
    dates: list[str]  # the first and the last, if there are any
    remarks: list[str]  # what the reader did where the right reading was clear
    questions: dict[str, str]  # each with its word. Those of a result have been accepted.


class Questions(InputError):
    """The questions on some tables. `asked` has each one's source, text and word."""

    def __init__(self, asked: list[tuple[str, str, str]]) -> None:
        super().__init__(asked)
        self.asked = asked

    def __str__(self) -> str:
        lines = [
            f"{name}: {text} If {WORDS[word]}, add --accept {word}."
            for name, text, word in self.asked
        ]
        words = list(dict.fromkeys(word for _, _, word in self.asked))
        return "\n".join([*lines, f"In Python or in a file, that is accept = {words}."])


def source_name(source: Any, what: str, sheet: str = "", folder_too: bool = True) -> str:
    if not isinstance(source, str | Path):
        return f"The {type(source).__name__} of {what}"
    name = str(source) if folder_too else Path(source).name
    return f"{name}, sheet '{sheet}'" if sheet else name


def new_record(what: str, source: Any, sheet: str = "") -> Reading:
    name = source_name(source, what, sheet, folder_too=False)
    lists: Any = {key: [] for key in ("used", "left_out", "dates", "remarks")}
    return Reading(what=what, source=name, checksum=0, rows=0, units="", questions={}, **lists)  # type: ignore[typeddict-item]


@contextmanager
def recording(what: str, source: Any, sheet: str = "") -> Iterator[Reading]:
    """Open the record of one table. An error within names the table."""
    with blaming(source_name(source, what, sheet)):
        yield new_record(what, source, sheet)


def ask(record: Reading, word: str, text: str) -> None:
    """Note a question: its evidence, and the likely fix. `settle` puts it to the user."""
    record["questions"][text] = word


def accepted_words(accept: Any) -> list[str]:
    given = accept.replace(",", " ").split() if isinstance(accept, str) else accept or ()
    if not isinstance(given, Iterable):
        raise InputError(f'accept must list words, like ["jump"]. They are: {", ".join(WORDS)}.')
    return [choose(word, WORDS, "word to accept") for word in given]


def settle(records: Iterable[Reading], accept: Any) -> None:
    """Stop with all the questions on these tables that the user has not accepted."""
    words = accepted_words(accept)
    pairs = ((one["source"], *pair) for one in records for pair in one["questions"].items())
    if asked := list(dict.fromkeys(one for one in pairs if one[-1] not in words)):
        raise Questions(asked)


def words_in(records: Iterable[Reading]) -> list[str]:
    """Return the words that were accepted for these tables."""
    return list(dict.fromkeys(word for one in records for word in one["questions"].values()))


def distinct(readings: Iterable[Reading]) -> list[Reading]:
    """Return each record once, since a table may be read for several models."""
    return list({repr(one): one for one in readings}.values())


def on_accepted(readings: Iterable[Reading]) -> list[str]:
    """Return a note that says what the user has confirmed, if anything."""
    parts = [
        f"{listed(words)} in {one['source']}" for one in readings if (words := words_in([one]))
    ]
    return [f"You accepted: {'; '.join(parts)}."] if parts else []


def in_words(record: Reading) -> str:
    period = ", from {} to {}".format(*record["dates"]) if record["dates"] else ""
    parts = {
        record["source"]: f"{record['rows']:,} {'row' if record['rows'] == 1 else 'rows'}{period}",
        "Columns used": ", ".join(record["used"]),
        "Left out": ", ".join(record["left_out"]),
        "Units": record["units"],
    }
    facts = [f"{name}: {text}." for name, text in parts.items() if text]
    accepted = [f"Accepted as {word}: {text}" for text, word in record["questions"].items()]
    return " ".join([*facts, *record["remarks"], *accepted])
