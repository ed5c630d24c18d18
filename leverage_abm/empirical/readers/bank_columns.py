"""What each column of a table of banks gives."""

import difflib
import re
from collections.abc import Collection, Mapping
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose, normalise
from leverage_abm.common.parameter import BUILT_IN_RULES, Parameter, own_parameters
from leverage_abm.empirical.fire_sales.inputs import INPUTS
from leverage_abm.empirical.readers import book_columns, numbers
from leverage_abm.empirical.readers.listings import INDEX, UNTITLED, Listing, is_column_of_units
from leverage_abm.empirical.readers.tables import words
from leverage_abm.empirical.readers.units import split_title
from leverage_abm.models.parameters import AGENTS, parameters_of
from leverage_abm.models.parameters.validation import spellings_of

EQUITY, LEVERAGE = "initial_equity", "initial_leverage"
# These are no parameters, but give the two above. The ratios are equity over assets.
ASSETS, RATIO, PERCENT, IGNORE = "assets", "equity_ratio", "equity_percent", "ignore"
_DOUBTFUL = "leverage ratio"

_PLAIN_TITLES = {
    "name": (
        "bank, banks, bank name, institution, institution name, entity, company name, fund name"
    ),
    EQUITY: "equity, total equity, core equity, common equity, book equity, capital, cet1, cet 1, "
    "cet1 capital, common equity tier 1, common equity tier 1 capital, core tier 1, tier 1, "
    "tier 1 capital, tier1, tier1 capital, t1 capital, core capital, own funds",
    LEVERAGE: "leverage",
    ASSETS: "assets, total assets, balance sheet total",
    _DOUBTFUL: "leverage ratio, tier 1 leverage ratio, basel leverage ratio",
}
_NEAR_MISS = 0.8
_HINTS = dict.fromkeys(
    ("net_worth", "net_assets", "nav", "funds"), EQUITY
)  # too unsure to be titles


def _key(title: Any) -> str:
    return re.sub("_+", "_", normalise(" ".join(str(title).split())))


class Titles:
    """The titles that are understood, where a bank may have the parameters `known`."""

    def __init__(self, known: Mapping[str, Parameter]) -> None:
        own = {
            n: one.titles
            for n, one in INPUTS.items()
            if one.titles and known.get(n) is one.parameter
        }
        titles = (
            _PLAIN_TITLES | own | {n: one for n, one in book_columns.TITLES.items() if n in known}
        )
        plain = {_key(t): name for name, listed in titles.items() for t in listed.split(", ")}
        self.meanings = plain | spellings_of(known) | {name: name for name in (RATIO, PERCENT)}

    def meaning(self, title: str) -> str | None:
        return self.meanings.get(_key(title)) or self.meanings.get(_key(split_title(title)[0]))

    def is_known(self, title: str) -> bool:
        return self.meaning(title) is not None


def find_columns(
    listing: Listing, titles: Titles, given: Any, held: Collection[int], unheld: Collection[str]
) -> dict[str, int]:
    """The place of each value's column. `given` says what some mean, by title or number from 1.

    The columns `held` are holdings, and are passed over. The markets `unheld` have no column.
    """
    chosen = _chosen(listing, titles, given)
    meanings = {
        place: titles.meaning(title)
        for place, title in enumerate(listing.titles)
        if place not in held and place not in listing.totals
    }
    meanings = {at: one for at, one in meanings.items() if one not in chosen.values()} | chosen

    found, unused = dict[str, int](), []
    for place, meaning in sorted(meanings.items()):
        title = listing.titles[place]
        if title in UNTITLED and meaning is None:
            meaning = _untitled(listing, place, has_names="name" in meanings.values())
        elif meaning is None:
            _ask_if_unused(listing, place, titles, unheld)
            _refuse_mixed_units(listing, place)
            unused.append(title)
        elif meaning in (LEVERAGE, _DOUBTFUL) and place not in chosen:
            meaning = _kind_of_leverage(listing, place, meaning)
        elif place not in chosen:
            meaning = book_columns.meaning_by_unit(listing, place, meaning)
        if meaning not in (None, IGNORE) and found.setdefault(str(meaning), place) != place:
            raise InputError(
                f"the columns {listing.titles[found[str(meaning)]]!r} and {title!r} both give "
                f"{meaning}. Leave one out, with {listing.advice.how_to_name(title, IGNORE)}."
            )

    if unused and found.keys() <= {"name"}:
        raise InputError(_what_it_lacks(listing, unused))
    if (
        "name" not in found
        and listing.counts_rows(0)
        and listing.titles[1:2] == unused[:1]
        and not listing.has_amounts(1)
    ):
        found["name"] = 1  # the text beside the rows' numbers
    return found


def _what_it_lacks(listing: Listing, unused: list[str]) -> str:
    found = f"(found: {', '.join(unused)[:200]})"
    if any(words(title) in ("date", "time", "close", "price") for title in unused):
        return (
            f"it has no column of equity or assets, and looks like a table of prices {found}. "
            "Give a table with a row for each bank."
        )
    if hints := [text for text in listing.record["questions"] if "a holding" not in text]:
        return hints[0]
    return (
        f"it has no column of equity, and none for any other value of a bank {found}. Add one; or, "
        f"if it has another title, give {listing.advice.how_to_name('TITLE', 'equity')}."
    )


def doubt_holdings(listing: Listing, titles: Titles, held: Mapping[int, str], given: Any) -> None:
    """A market called Equity must not take the banks' capital, if no other column has that."""
    meanings = {at: titles.meaning(title) for at, title in enumerate(listing.titles)}
    others = {one for at, one in meanings.items() if at not in held}
    others |= {*_chosen(listing, titles, given).values()}
    for place in held:
        if (meaning := meanings[place]) in (EQUITY, ASSETS) and meaning not in others:
            title, plain = listing.titles[place], meaning.removeprefix("initial_")
            raise InputError(
                f"the column {title!r} may be the banks' {plain}, or their holding of the market "
                f"{held[place]!r}. For a holding, give "
                f"{listing.advice.how_to_name(title, 'holding')}. Otherwise give "
                f"{listing.advice.how_to_name(title, plain, or_edit=False)}."
            )


def _chosen(listing: Listing, titles: Titles, given: Any) -> dict[int, str]:
    if not isinstance(given, Mapping | None):
        raise InputError('banks_columns must give columns a meaning, like {"CET1" = "equity"}.')
    allowed = {key: name for key, name in titles.meanings.items() if name != _DOUBTFUL}
    chosen = {}
    for column, meaning in (given or {}).items():
        name = allowed.get(_key(meaning)) or choose(
            meaning, [IGNORE, *dict.fromkeys(allowed.values())], "meaning of a column"
        )
        chosen[place_of(column, listing.titles)] = name
    return chosen


def place_of(column: Any, titles: list[str]) -> int:
    """Find a column by its title, with or without its unit, or by its number from 1."""
    for spelling in (_key, words, lambda title: split_title(title)[0]):
        places = [at for at, title in enumerate(titles) if spelling(title) == spelling(str(column))]
        if places:
            return places[-1]
    if str(column).isdecimal() and 0 < int(column) <= len(titles):
        return int(column) - 1
    return titles.index(choose(column, filter(None, titles), "column"))


def _untitled(listing: Listing, place: int, has_names: bool) -> str | None:
    cells = listing.cells(place)
    are_row_numbers = place == 0 and all(str(c).rstrip(".)").isdecimal() for c in cells.values())
    if listing.titles[place] == INDEX:
        return None if has_names else "name"
    if not cells or are_row_numbers:
        return None
    if place or has_names:
        raise InputError(
            f"{next(iter(cells))} has a cell under no header. Give its column a name, or put "
            "quotes around a cell that has a comma."
        )
    return "name"


def _ask_if_unused(listing: Listing, place: int, titles: Titles, unheld: Collection[str]) -> None:
    """A column of numbers, or one that looks like a parameter, must not be passed over."""
    title = listing.titles[place]
    leave_out = f"To leave the column out, give {listing.advice.how_to_name(title, IGNORE)}."
    if _key(title) in spellings_of(parameters_of(AGENTS)):
        raise InputError(
            f"{title} is the same for all banks. Set it for the whole model. {leave_out}"
        )
    if any(_key(title) in own_parameters(cls) for cls in BUILT_IN_RULES.values()):
        raise InputError(
            f"{title} is a parameter of a rule that no bank has. Set rule too. {leave_out}"
        )
    name, unit = split_title(title)
    if unit.percent or "ratio" in name.split():  # "CET1 ratio" is no slip for "CET1"
        candidates = [key for key, meaning in titles.meanings.items() if meaning != EQUITY]
    else:
        candidates = list(titles.meanings)
    near = difflib.get_close_matches(_key(name)[:100], candidates, 1, _NEAR_MISS)
    if not (
        listing.has_amounts(place) or (near and titles.meanings[near[0]] in ("rule", "stocks"))
    ):
        return
    options = (
        {_key(words(one)): one for one in unheld}
        | {key: titles.meanings[key] for key in candidates}
        | _HINTS
    )
    within = [key for key in options if f"_{key}_" in f"_{_key(name)}_" and len(key) > 2]
    near = (
        [key for key in within if options[key] in unheld]
        or near
        or within
        or difflib.get_close_matches(_key(name)[:100], options, 1, 0.7)
    )
    if near:
        meaning = options[near[0]].removeprefix("initial_")
        fix = f"If it is {meaning}, give {listing.advice.how_to_name(title, meaning)}."
    else:
        fix = "If it is a holding, add it to the table of markets."
    listing.ask("unused", f"nothing uses the column {title!r}. {fix}")


def _refuse_mixed_units(listing: Listing, place: int) -> None:
    """A column of currencies may say that the rows cannot be added up."""
    title = listing.titles[place]
    if not is_column_of_units(title):
        return
    units = {split_title(f"money {cell}")[1] for cell in listing.cells(place).values()}
    if len({unit.currency for unit in units} - {""}) > 1 or len({u.scale for u in units} - {0}) > 1:
        raise InputError(
            f"by the column {title!r}, the banks' money is in different units. Convert it to one. "
            f"If it already is, give {listing.advice.how_to_name(title, IGNORE)}."
        )


def _kind_of_leverage(listing: Listing, place: int, meaning: str) -> str:
    """Economists divide assets by equity, and supervisors equity by assets."""
    title, cells = listing.titles[place], list(map(str, listing.cells(place).values()))
    with_sign = [cell.endswith("%") for cell in cells]
    if cells and all(with_sign):
        return RATIO
    if any(with_sign):
        raise InputError(f"only some cells of {title!r} are percentages. Write them all alike.")

    are_fractions = bool(cells) and all(re.match(r"0?[.,]\d", cell) for cell in cells)
    in_percent = listing.says_percent(place, is_share=meaning == _DOUBTFUL)
    if in_percent and not are_fractions:
        return PERCENT
    is_plain = meaning == LEVERAGE and not are_fractions and not _may_be_supervisors(listing, cells)
    if is_plain or not any(map(numbers.looks_like_number, cells)):
        return LEVERAGE
    other = (
        f"{RATIO} (0.04 is a leverage of 25)" if are_fractions else "leverage (assets over equity)"
    )
    raise InputError(
        f"the column {title!r} may be {other}, or {PERCENT} (4 is a leverage of 25). Say which, "
        f"with {listing.advice.how_to_name(title, RATIO if are_fractions else PERCENT)}."
    )


def _may_be_supervisors(listing: Listing, cells: list[str]) -> bool:
    """Whether a "leverage" may be a percentage, as it usually is beside CET1."""
    names = [split_title(title)[0] for title in listing.titles]
    is_supervisory = any(re.search(r"cet ?1|tier ?1|own funds", name) for name in names)
    has_assets = not {*names}.isdisjoint(_PLAIN_TITLES[ASSETS].split(", "))
    are_below_ten = all(re.fullmatch(r"\d([.,]\d*)?", cell) for cell in cells)
    return is_supervisory and are_below_ten and not has_assets
