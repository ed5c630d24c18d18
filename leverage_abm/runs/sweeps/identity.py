"""How a folder knows its study again, in each format."""

import json
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import plain
from leverage_abm.models.parameters.declaration import FORMAT_1_VALUES
from leverage_abm.runs.sweeps.description import describe
from leverage_abm.runs.sweeps.store import Store
from leverage_abm.runs.sweeps.study import Study

_CODE_KEYS = ("classes", "measures")


def swept_columns(description: dict[str, Any]) -> dict[str, list[Any]]:
    swept = dict(description["swept"])
    if "max_leverage" in swept:
        swept["max_leverage"] = [math.inf if v == "inf" else v for v in swept["max_leverage"]]
    return swept


def as_stored(study: Study, stored: dict[str, Any], version: int) -> Study:
    """Return the study, with what its caller left open settled as the folder has it."""
    first, fixed = study.first, study.fixed
    if study.any_engine and stored.get("engine") == "mesa":
        first = replace(first, engine="mesa")
    if version == 1:
        given = {*fixed, *study.design.columns}
        old = {n: v for n, v in FORMAT_1_VALUES.get(first.model.name, {}).items() if n not in given}
        first, fixed = replace(first, parameters=first.parameters | old), fixed | old
    return replace(study, first=first, fixed=fixed)


def check_same(study: Study, piece: Store, first: Store) -> str:
    """Refuse a piece of a folder that differs in more than seeds and values.

    Returns:
        Why the digests cannot vouch for the user's code, if they cannot.
    """
    version, python = piece.format_version, piece.versions.get("python", "")
    now, stored = describe(study, version), piece.study | {"design": first.study["design"]}
    # A swept class that just one of the two has is a value like any other.
    swept = _swept_labels(now) | _swept_labels(stored)
    ours, theirs = ({label for label, _ in one.get("classes") or ()} for one in (now, stored))
    now, stored = (_without_extent(one, (ours ^ theirs) & swept) for one in (now, stored))
    verdicts = {
        key: _same_code(now[key], stored.get(key))
        if key in _CODE_KEYS
        else (now[key] or None) == (stored.get(key) or None)
        for key in now
    }
    if differing := [key for key, same in verdicts.items() if same is False]:
        raise InputError(
            f"{first.folder} holds a different study (it differs in: {', '.join(differing)}). "
            "Choose another folder."
        )
    if version == 1:
        _warn_of_format_1(study, first.folder)
    release = piece.versions.get("leverage-abm", "")
    if release.startswith("0.3.") and "historical" in json.dumps(
        [piece.study["parameters"], piece.study["swept"]]
    ):
        warnings.warn(
            f"{first.folder} has runs of release 0.3, whose rule historical took a little more "
            "than its tail. Rows that are run now differ from those, so use a new folder.",
            stacklevel=1,
        )
    if None in verdicts.values():
        return f"It was begun with release {release} under Python {python}."
    return ""


def _swept_labels(description: dict[str, Any]) -> set[str]:
    return {one for _, values in description["swept"] for one in values if isinstance(one, str)}


def _without_extent(description: dict[str, Any], labels: set[str]) -> dict[str, Any]:
    classes = [pair for pair in description.get("classes") or () if pair[0] not in labels]
    names = [name for name, _ in description["swept"]]
    return description | {"seeds": None, "swept": names, "classes": classes}


def _same_code(now: list[Any], stored: Any) -> bool | None:
    """Whether the code is as stored; None for another Python's or release's digests."""
    stored = stored or []
    if [name for name, _ in now] != [name for name, _ in stored]:
        return False
    sure = True
    for (_, ours), (_, theirs) in zip(now, stored, strict=True):
        if not isinstance(ours, dict):  # format 1, or a name with no code
            # Its digest is of bytecode, which differs between systems. So the rows decide.
            if bool(ours) != bool(theirs):
                return False
            sure &= ours == theirs
        elif not isinstance(theirs, dict):
            return False
        else:
            if ours["values"] != theirs["values"]:
                if ours["scheme"] == theirs.get("scheme"):
                    return False
                sure = False
            if ours["source"] is not None and ours["source"] == theirs["source"]:
                continue  # though a release or a system may compile it to other bytecode
            part = "bytecode" if ours["python"] == theirs["python"] else "source"
            if None in (ours[part], theirs[part]):
                sure = False
            elif ours[part] != theirs[part]:
                return False
    return sure or None


def _warn_of_format_1(study: Study, folder: Path) -> None:
    start = f"{folder} was begun in format 1, which"
    given = json.dumps(plain([study.fixed, study.design.columns]))
    has_floor = "max_leverage" in given or "risk_floor" in given
    if has_floor and study.first.parameters.get("least_start_risk") == 0:
        warnings.warn(
            f"{start} keeps its start rule (least_start_risk=0). Under a tight leverage limit that "
            "rule makes runs fail in their first steps. A new folder gets today's rule.",
            stacklevel=1,
        )
