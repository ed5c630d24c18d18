"""The units that people write in a title, as in "Equity (EUR m)" or "Banks, EUR million"."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from leverage_abm.common.errors import InputError
from leverage_abm.empirical.readers.tables import words

_SCALES = {
    1e3: "k 000 000s tsd th thousand thousands",
    1e6: "m mn mm mio mln mill million millions",
    1e9: "bn bln mrd mld billion billions",
    1e12: "tn trn trillion trillions",
}
_SCALE_OF = {word: scale for scale, listed in _SCALES.items() for word in listed.split()}
_SIGNS = {"€": "eur", "$": "usd", "£": "gbp", "¥": "jpy", "%": "percent"}
_CURRENCIES = "eur usd gbp jpy chf cad aud cny sek nok dkk pln czk huf brl inr"
_PERCENT = ("percent", "pct")
_AMBIGUOUS = ("k", "m", "mm", "th", "tn", "000", "mill")  # scales only beside a currency
_PLAIN = ("times", "x", "multiple", "in", "of")


class Unit(NamedTuple):
    """A scale of 0 and an empty currency are not stated."""

    scale: float = 0.0
    currency: str = ""
    percent: bool = False

    def money(self) -> str:
        """Return the unit of money in words, such as "EUR millions"."""
        scale = _SCALES[self.scale].split()[-1] if self.scale else ""
        return f"{self.currency.upper()} {scale}".strip()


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


def stated_unit(texts: Iterable[str]) -> Unit:
    """Return the unit that a table's titles and notes state for all of it.

    A word that follows a number, as in "banks above 30 billion", states none.
    """
    scales, currencies, percent = set(), set(), False
    for text in texts:
        found = ["", *_words(text), ""]
        for before, word, after in zip(found, found[1:], found[2:], strict=False):
            if before.isdecimal() and word != "000" and not re.fullmatch(r"(19|20)\d\d", before):
                continue
            has_currency = bool({before, after} & {*_CURRENCIES.split()})
            if word in _SCALE_OF and (word not in _AMBIGUOUS or has_currency or is_unit(text)):
                scales.add(_SCALE_OF[word])
            elif word in _CURRENCIES.split() and (not after.isdecimal() or after == "000"):
                currencies.add(word)
            percent |= word in _PERCENT or (before, word) == ("per", "cent")
    if len(scales) > 1:
        named = " and ".join(Unit(scale).money() for scale in sorted(scales))
        raise InputError(
            f"its titles or notes speak of both {named}. Remove them, and give each column its "
            "unit, as in Equity (EUR m)."
        )
    return Unit(min(scales, default=0.0), min(currencies) if len(currencies) == 1 else "", percent)
