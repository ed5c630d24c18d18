"""Sentences from templates, and numbers with no more digits than they deserve."""

import math
import string
from collections.abc import Callable, Iterable, Mapping
from typing import Any

_MOST_NAMED, _LONGEST_NAME = 3, 40
NO_VALUE = "–"


def figure(value: float, digits: int = 3) -> str:
    """Write a number to so many figures, with thousands marked and no exponent if ordinary."""
    if value == 0 or not 1e-5 <= abs(value) < 1e15:
        return f"{value + 0.0:.{digits}g}"
    rounded = float(f"{value:.{digits}g}")
    decimals = digits - 1 - math.floor(math.log10(abs(rounded)))
    return f"{value:,.0f}" if decimals <= 0 else f"{value:,.{decimals}f}"


def share(part: float) -> str:
    """12.0% and 0.50%, for a part that is known exactly."""
    if 0 < abs(part) < 5e-5:
        return "under 0.01%" if part > 0 else "0.00%"
    return f"{part:,.1%}" if abs(part) >= 0.09995 else f"{part + 0.0:.2%}"


def percent(part: float) -> str:
    """A rougher one. It is never 0% for a few, nor 100% for nearly all."""
    if 0 < part < 0.001:
        return "under 0.1%"
    if abs(part) < 0.0995 and round(100 * part, 1) % 1:
        return f"{part:.1%}"
    return f"{min(part, 0.999):.1%}" if 0.99 < part < 1 else f"{part + 0.0:,.0%}"


def times(ratio: float) -> str:
    """A factor to two figures, without an exponent."""
    return f"{float(f'{ratio:.2g}'):,.10g}"


def with_error(mean: float, error: float, as_share: bool = False) -> str:
    """A mean and its standard error, to the error's first figure or two."""
    if not (math.isfinite(mean) and error > (5e-5 if as_share else 1e-9 * abs(mean))):
        return shown(mean, "share" if as_share else "figure")
    scale, sign = (100, "%") if as_share else (1, "")
    decimals = min(max(-math.floor(math.log10(scale * error / 2)), 0), 2 if as_share else 9)
    parts = (round(scale * one, decimals) + 0.0 for one in (mean, error))
    return " ± ".join(f"{part:,.{decimals}f}{sign}" for part in parts)


def short(name: object, most: int = _LONGEST_NAME) -> str:
    text = " ".join(str(name).split())
    return text if len(text) <= most else text[: most - 1] + "…"


def listed(words: Iterable[object]) -> str:
    *first, last = map(str, words)
    return f"{', '.join(first)} and {last}" if first else last


def some_of(names: Iterable[object]) -> str:
    """The first few, and how many more there are."""
    names = list(map(short, names))
    if len(names) > _MOST_NAMED + 1:
        names[_MOST_NAMED:] = [f"{len(names) - _MOST_NAMED:,} more"]
    return listed(names)


FORMS: dict[str, Callable[[Any], str]] = {
    "count": lambda value: f"{int(value):,}",
    "figure": figure,
    "rough": lambda value: figure(value, 2),
    "share": share,
    "percent": percent,
    "given": lambda part: f"{100 * part:.4g}%",  # a part that the user has set
    "times": times,
    "name": short,
    "all": listed,
    "some": some_of,
}


def shown(value: Any, form: str) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return NO_VALUE
    return FORMS[form](value) if form in FORMS else format(value, form)


class _Sentences(string.Formatter):
    def format_field(self, value: Any, form: str) -> str:
        if "|" not in form:
            return shown(value, form)
        one, many = form.replace("#", f"{value:,.0f}").split("|")
        return one if value == 1 else many


def format_sentence(template: str, /, **facts: Any) -> str:
    """Format as `str.format` does, with FORMS and counts like `{n:# bank fails|# banks fail}`."""
    return _Sentences().format(template, **facts)


class Notes:
    """Facts that a study gathers by name. Its `templates` word them last, the gravest first.

    A fact may be `of` a part of the study, such as a policy. Parts of which the same is said share
    one note, and it names none if it holds for all the `parts`. `name` words a list of them.
    """

    def __init__(
        self,
        templates: Mapping[str, str],
        parts: Iterable[Any] = (),
        name: Callable[[Any], str] = listed,
    ) -> None:
        self._templates, self._parts, self._name = templates, set(parts), name
        self.facts: list[tuple[str, Any, dict[str, Any]]] = []

    def add(self, kind: str, /, of: Any = "", **facts: Any) -> None:
        self.facts.append((kind, of, facts))

    def worded(self) -> list[str]:
        order, parts_by_text = list(self._templates), dict[str, list[Any]]()
        for kind, part, facts in sorted(self.facts, key=lambda fact: order.index(fact[0])):
            parts_by_text.setdefault(format_sentence(self._templates[kind], **facts), []).append(
                part
            )
        return [
            text
            if {*parts} in ({""}, self._parts)
            else f"{self._name(dict.fromkeys(parts))}: {text}"
            for text, parts in parts_by_text.items()
        ]
