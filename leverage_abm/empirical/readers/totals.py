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
_OF_ONE = re.compile(r"\b(bank|banca|banco|banque|group|holdings?|plc|ag|sa|nv|ltd|inc|spa)\b")
_ROUNDING = 0.005


def drop_totals(
    listing: Listing, entries: dict[str, Entry], amounts_of: Callable[[Entry], list[float]]
) -> None:
    """Leave them out, with a doubt. `amounts_of` gives what adds up in a row, or NaN."""
    drop_by_name(listing, entries, is_called_a_total, "a total")
    drop_by_name(listing, entries, _is_called_a_part, "part of another row")
    if len(entries) < 3:
        return

    rows, amounts = list(entries), np.array([amounts_of(entry) for entry in entries.values()])
    amounts = amounts[:, np.isfinite(amounts).all(axis=0)]
    are_named = any("name" in entry for entry in entries.values())
    if amounts.size:
        for place, others in _totals_in(amounts):
            at, name = rows[place], entries[rows[place]].get("name", "")
            # With a single amount, or rows that are all in proportion, it may be chance.
            is_telling = np.linalg.matrix_rank(amounts[others], rtol=_ROUNDING) > 1
            if is_telling or (are_named and not name) or _OF_MANY.search(words(name)):
                del entries[at]
                listing.doubt(f"{at} sums or averages other rows, and is left out: {name!r}")
            elif are_named:
                listing.doubt(
                    f"{at} ({name}) is kept, but is the sum or the mean of other rows. If it is a "
                    "total, remove it."
                )


def drop_by_name(
    listing: Listing, entries: dict[str, Entry], is_such: Callable[[str], bool], what: str
) -> None:
    """Leave out the rows whose names show them to be `what`, with a doubt."""
    for at in [at for at, entry in entries.items() if is_such(entry.get("name", ""))]:
        listing.doubt(f"{at} is {what}, and is left out: {entries.pop(at)['name']!r}")


def doubt_column_of_sums(listing: Listing, holdings: list[dict[str, float]]) -> None:
    """Warn of a market in which every bank holds just what it holds in all others together."""
    money = np.array([list(one.values()) for one in holdings])
    if len(money) < 2 or np.count_nonzero(money.any(axis=0)) < 3:
        return
    others = money.sum(axis=1, keepdims=True) - money
    for place in np.flatnonzero((np.abs(money - others) <= _ROUNDING * others).all(axis=0)):
        listing.doubt(
            f"The holding {list(holdings[0])[place]!r} is kept, but is the sum of the others. If "
            "it is a total, remove it."
        )


def _is_called_a_part(name: str) -> bool:
    return bool(_PART.match(words(name)))


def is_called_a_total(name: str) -> bool:
    label = words(str(name))
    return is_total(label) or bool(_OF_MANY.search(label) and not _OF_ONE.search(label))


def _totals_in(amounts: np.ndarray) -> list[tuple[int, list[int]]]:
    """Find the rows that are subtotals, or at either end the sum or mean of all."""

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
    for end in {0, len(amounts) - 1} - subtotals:
        others = [row for row in range(len(amounts)) if row != end and row not in subtotals]
        parts = amounts[others]
        differ = len(others) > 1 and np.ptp(parts, axis=0).any()
        if (len(others) > 1 and equal(end, parts.sum(axis=0))) or (
            differ and equal(end, parts.mean(axis=0))
        ):
            found.append((end, others))
    return found
