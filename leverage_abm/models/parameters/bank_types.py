"""An entry of `banks` that stands for a type of bank, and the values set as NAME.PARAMETER."""

import math
from collections.abc import Mapping
from typing import Any

from leverage_abm.common.names import normalise
from leverage_abm.common.parameter import Parameter

Entry = dict[str, Any]
MOST_BANKS = 100_000
OF_A_TYPE = {
    "count": Parameter(
        1, "how many banks it stands for", name="count", at_least=0, at_most=MOST_BANKS
    ),
    "share": Parameter(
        None,
        "their part of initial_equity",
        name="share",
        at_least=0,
        at_most=1,
        slider=(0.0, 1.0, 0.05),
    ),
}
TYPE = "its type"  # the key under which a bank keeps its entry's name
ROUNDING = 1e-9


def last_part(name: str) -> str:
    """Return the parameter that a name sets: "share" for "short.share"."""
    return name.rpartition(".")[2]


def dotted_values(values: Mapping[str, Any]) -> dict[str, Entry]:
    """Return the values that are given as NAME.PARAMETER, by the normalised name."""
    found: dict[str, Entry] = {}
    for key in (key for key in values if "." in key):
        entry, _, name = key.rpartition(".")
        found.setdefault(normalise(entry), {})[name] = values[key]
    return found


def type_of(entry: Mapping[str, Any]) -> str | None:
    return entry.get(TYPE, entry.get("name"))


def listed_entries(values: Mapping[str, Any]) -> list[Entry]:
    """Return the entries of `banks`, with the values that are given as NAME.PARAMETER."""
    entries = values.get("banks") or []
    if not (entries and (dotted := dotted_values(values))):
        return entries
    return [entry | dotted.get(normalise(entry.get("name", "")), {}) for entry in entries]


def size_of(entry: Mapping[str, Any], values: Mapping[str, Any]) -> Entry:
    """Return an entry's count and share, if given. A user's own parameter may have either name."""
    if entry.keys().isdisjoint(OF_A_TYPE):
        return {}
    classes = [entry.get(name) or values.get(name) for name in ("bank_class", "rule")]
    names = (
        n
        for n in OF_A_TYPE
        if n in entry and not any(hasattr(c, n) for c in classes if isinstance(c, type))
    )
    return {name: entry[name] for name in names}


def _starts(entries: list[Entry], values: Mapping[str, Any]) -> list[tuple[int, Entry]]:
    """Return how many banks each entry makes, and the equity of each if shares decide it."""
    sizes = [size_of(entry, values) for entry in entries]
    counts, shares = ([one.get(n, OF_A_TYPE[n].default) for one in sizes] for n in OF_A_TYPE)
    if shares.count(None) == len(shares):
        return [(count, {}) for count in counts]
    rest = 1 - math.fsum(filter(None, shares))
    takers = sum(count for count, share in zip(counts, shares, strict=True) if share is None)
    starts: list[tuple[int, Entry]] = []
    for entry, count, share in zip(entries, counts, shares, strict=True):
        of_class = getattr(entry.get("bank_class") or values["bank_class"], "class_values", {})
        part, among = (rest if rest > ROUNDING else 0, takers) if share is None else (share, count)
        if share is None and "initial_equity" in {*entry, *of_class}:
            starts.append((count, {}))
        elif part and count:
            starts.append((count, {"initial_equity": values["initial_equity"] * part / among}))
        else:
            starts.append((0, {}))
    return starts


def banks_by_entry(values: Mapping[str, Any]) -> list[list[Entry]]:
    """Return the banks that each entry of `banks` stands for, each as an entry of its own."""
    entries, found = listed_entries(values), []
    for entry, (count, start) in zip(entries, _starts(entries, values), strict=True):
        size = size_of(entry, values)
        own = {name: value for name, value in entry.items() if name not in size} | start
        banks = [dict(own) for _ in range(count)]
        for at, bank in enumerate(banks):
            if count > 1 and isinstance(own.get("name"), str):
                bank |= {"name": f"{own['name']} {at + 1}", TYPE: own["name"]}
            if isinstance(own.get("initial_risk"), list):
                bank["initial_risk"] = own["initial_risk"][at % len(own["initial_risk"])]
        found.append(banks)
    return found


def has_types(values: Mapping[str, Any]) -> bool:
    return any(size_of(entry, values) for entry in listed_entries(values))


def entries_of(values: Mapping[str, Any]) -> list[Entry]:
    """Return an entry for each bank in turn."""
    if has_types(values):
        return [bank for banks in banks_by_entry(values) for bank in banks]
    return listed_entries(values) or [{}] * values.get("n_banks", 1)
