"""The units that people write in a column's title, as in "Equity (EUR m)"."""

import re
from typing import NamedTuple

from leverage_abm.files.tables import words

_SCALES = {
    1e3: "k thousand thousands 000 000s tsd th",
    1e6: "m mn mm mio mln mill million millions",
    1e9: "bn bln billion billions mrd mld",
    1e12: "tn trn trillion trillions",
}
_SCALE_OF = {word: scale for scale, listed in _SCALES.items() for word in listed.split()}
_SIGNS = {"€": "eur", "$": "usd", "£": "gbp", "¥": "jpy", "%": "percent"}
_CURRENCIES = "eur usd gbp jpy chf cad aud cny sek nok dkk pln czk huf brl inr"
_PERCENT = ("percent", "pct")
_PLAIN = ("times", "x", "multiple", "in", "of")


class Unit(NamedTuple):
    """A scale of 0 and an empty currency are not stated."""

    scale: float = 0.0
    currency: str = ""
    percent: bool = False


def _words(text: str) -> list[str]:
    for sign, word in _SIGNS.items():
        text = text.replace(sign, f" {word} ")
    currency = _CURRENCIES.replace(" ", "|")
    spaced = re.sub(rf"\b(m|k|bn|mn)({currency})\b", r"\1 \2", words(text))  # MEUR
    return re.sub(rf"\b({currency})(m|k|bn|mn)\b", r"\1 \2", spaced).split()


def _is_unit_word(word: str) -> bool:
    return word in (*_SCALE_OF, *_CURRENCIES.split(), *_PERCENT, *_PLAIN)


def is_unit(text: str) -> bool:
    found = _words(text)
    return bool(found) and all(map(_is_unit_word, found))


def split_title(title: str) -> tuple[str, Unit]:
    """The title's words without its unit or a date at its end, and that unit."""
    name, tail = _words(title), list[str]()
    while len(name) > 1 and (_is_unit_word(name[-1]) or re.fullmatch(r"(19|20)\d\d", name[-1])):
        tail.append(name.pop())
    unit = Unit(
        next((_SCALE_OF[word] for word in tail if word in _SCALE_OF), 0.0),
        next((word for word in tail if word in _CURRENCIES.split()), ""),
        any(word in _PERCENT for word in tail),
    )
    return " ".join(name), unit
