"""Rows and columns of a table that are no bank or market, but sum or average the others."""

import re
from collections.abc import Callable

import numpy as np

from leverage_abm.empirical.readers.listings import Entry, Listing
from leverage_abm.empirical.readers.tables import is_total, words

_OF_MANY = re.compile(
    r"\b((sub)?totals?|sum|summe|gesamt|insgesamt|totale|somme|average|avg|mean|median|aggregate"
    r"|overall|all( \w+)? (banks|institutions|markets)|^all$|^(whole )?system$|^min(imum)?$"
    r"|^max(imum)?$|^std$|^(std?|standard) ?dev(iation)?$|^count$)\b"
)
_PART = re.compile(r"(of which|o w|thereof|davon|darunter|dont|di cui)\b")
_AT_AN_END = re.compile(r"^(sub)?total\b(?! return)|\b((sub)?total|average|median|aggregate)$")
_OF_ONE = re.compile(r"\b(bank|banca|banco|banque|group|holdings?|plc|ag|sa|nv|ltd|inc|spa)\b")
_ROUNDING = 0.005


def drop_totals(
    listing: Listing, entries: dict[str, Entry], amounts_of: Callable[[Entry], list[float]]
) -> None:
    """Leave them out, or ask. `amounts_of` gives what adds up in a row, or NaN."""
    drop_by_name(listing, entries, _is_just_a_total, "a total")
    drop_by_name(listing, entries, _is_called_a_part, "part of another row")
    rows, amounts = list(entries), np.array([amounts_of(entry) for entry in entries.values()])
    amounts = amounts[:, np.isfinite(amounts).all(axis=0)] if rows else amounts
    are_named = any("name" in entry for entry in entries.values())
    sums = dict(_totals_in(amounts)) if len(rows) > 2 and amounts.size else {}
    for place, at in enumerate(rows):
        name = entries[at].get("name", "")
        if place not in sums:
            if _AT_AN_END.search(words(name)) and is_called_a_total(name):
                listing.ask(
                    "totals",
                    f"{at} is called {name!r}, but is not the sum of other rows. If it is a total, "
                    f"remove it.",
                )
        elif (
            _is_telling(amounts[sums[place]])
            or (are_named and not name)
            or _OF_MANY.search(words(name))
        ):
            del entries[at]
            listing.remark(f"{at} sums or averages other rows, and is left out: {name!r}.")
        elif are_named:
            listing.ask(
                "totals",
                f"{at} ({name}) is the sum or the mean of other rows. If it is a total, remove it.",
            )


def _is_telling(parts: np.ndarray) -> bool:
    """With a single amount, or with parts that are all in proportion, a sum may be chance."""
    return np.linalg.matrix_rank(parts, rtol=_ROUNDING) > 1


def drop_by_name(
    listing: Listing, entries: dict[str, Entry], is_such: Callable[[str], bool], what: str
) -> None:
    """Leave out the rows whose names show them to be `what`."""
    for at in [at for at, entry in entries.items() if is_such(entry.get("name", ""))]:
        listing.remark(f"{at} is {what}, and is left out: {entries.pop(at)['name']!r}.")


def drop_columns_of_sums(listing: Listing, holdings: list[dict[str, float]]) -> None:
    """Leave out a market in which every bank holds just what it holds in some others, or ask."""
    names = [name for name in holdings[0] if any(one[name] for one in holdings)]
    money = np.array([[one[name] for one in holdings] for name in names])
    for place, others in (
        _totals_in(money, means_too=False) if len(names) > 2 and len(holdings) > 1 else ()
    ):
        if _is_telling(money[others]):
            listing.remark(f"The column {names[place]!r} sums other holdings, and is left out.")
            for one in holdings:
                one[names[place]] = 0.0
        else:
            listing.ask(
                "totals",
                f"the holding {names[place]!r} is the sum of others. If it is a total, remove it.",
            )


def _is_just_a_total(name: str) -> bool:
    return is_total(name) or bool(_OF_MANY.fullmatch(words(str(name))))


def _is_called_a_part(name: str) -> bool:
    return bool(_PART.match(words(name)))


def is_called_a_total(name: str) -> bool:
    label = words(str(name))
    return is_total(label) or bool(_OF_MANY.search(label) and not _OF_ONE.search(label))


def _totals_in(amounts: np.ndarray, means_too: bool = True) -> list[tuple[int, list[int]]]:
    """Find the rows that are subtotals, the sum of all others, or at either end their mean."""

    def equal(row: int, value: np.ndarray) -> bool:
        return bool((np.abs(amounts[row] - value) <= _ROUNDING * np.abs(value)).all())

    found, start, running = [], 0, np.zeros(amounts.shape[1])
    for row in range(len(amounts)):
        if row - start > 1 and equal(row, running):
            found.append((row, list(range(start, row))))
            start, running = row + 1, np.zeros_like(running)
        else:
            running = running + amounts[row]

    subtotals = {row for row, _ in found}
    for end in {0, len(amounts) - 1, int(amounts[:, 0].argmax())} - subtotals:
        others = [row for row in range(len(amounts)) if row != end and row not in subtotals]
        parts = amounts[others]
        differ = means_too and len(others) > 1 and np.ptp(parts, axis=0).any()
        if (len(others) > 1 and equal(end, parts.sum(axis=0))) or (
            differ and equal(end, parts.mean(axis=0))
        ):
            found.append((end, others))
    return found
