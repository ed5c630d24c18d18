"""How a folder knows its study again, in each format."""

import json
import math
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

from leverage_abm.core.fingerprints import PYTHON
from leverage_abm.files.output import plain
from leverage_abm.parameters.declaration import FORMAT_1_VALUES
from leverage_abm.support.errors import InputError
from leverage_abm.sweeps.description import describe
from leverage_abm.sweeps.study import Study

_CODE_KEYS = ("classes", "measures")


def swept_columns(description: dict[str, Any]) -> dict[str, list[Any]]:
    swept = dict(description["swept"])
    if "max_leverage" in swept:
        swept["max_leverage"] = [math.inf if v == "inf" else v for v in swept["max_leverage"]]
    return swept


def as_stored(study: Study, stored: dict[str, Any], version: int) -> Study:
    """`study`, with what its caller left open settled as the folder has it."""
    first, fixed = study.first, study.fixed
    if study.any_engine and stored.get("engine") == "mesa":
        first = replace(first, engine="mesa")
    if version == 1:
        given = {*fixed, *study.design.columns}
        old = {n: v for n, v in FORMAT_1_VALUES.get(first.model.name, {}).items() if n not in given}
        first, fixed = replace(first, parameters=first.parameters | old), fixed | old
    return replace(study, first=first, fixed=fixed)


def check_same(
    study: Study, stored: dict[str, Any], version: int, python: str, folder: Path
) -> None:
    """Refuse a folder that differs in more than seeds and values. `python` is what began it."""
    now = describe(study, version)
    # A swept class that just one of the two has is a value like any other.
    swept = _swept_labels(now) | _swept_labels(stored)
    ours, theirs = ({label for label, _ in one.get("classes") or ()} for one in (now, stored))
    now, stored = (_without_extent(one, (ours ^ theirs) & swept) for one in (now, stored))
    verdicts = {
        key: _same_code(now[key], stored.get(key), python)
        if key in _CODE_KEYS
        else (now[key] or None) == (stored.get(key) or None)
        for key in now
    }
    if differing := [key for key, same in verdicts.items() if same is False]:
        raise InputError(
            f"{folder} holds a different study (it differs in: {', '.join(differing)}). "
            "Choose another folder."
        )
    codes = [code for key in _CODE_KEYS for _, code in now[key] if isinstance(code, dict)]
    if unseen := [kind for code in codes for kind in code.get("unseen", ())]:
        raise InputError(
            f"Your code uses a {unseen[0]}, whose content cannot be compared, so there is no "
            f"telling whether {folder} holds this study. Open it with load_sweep, choose another "
            "folder, or keep that object out of your class."
        )
    if None in verdicts.values():
        raise InputError(
            f"{folder} was begun under Python {python}, and under Python {PYTHON} there is no "
            "telling whether your code is still the same. Resume it under that Python, open it "
            "with load_sweep, or choose another folder."
        )
    if version == 1:
        _warn_of_format_1(study, folder)


def _swept_labels(description: dict[str, Any]) -> set[str]:
    return {one for _, values in description["swept"] for one in values if isinstance(one, str)}


def _without_extent(description: dict[str, Any], labels: set[str]) -> dict[str, Any]:
    classes = [pair for pair in description.get("classes") or () if pair[0] not in labels]
    names = [name for name, _ in description["swept"]]
    return description | {"seeds": None, "swept": names, "classes": classes}


def _same_code(now: list[Any], stored: Any, python: str) -> bool | None:
    """None where another Python's bytecode is all that there is to go by."""
    stored = stored or []
    if [name for name, _ in now] != [name for name, _ in stored]:
        return False
    same_python, sure = python.startswith(PYTHON + "."), True
    for (_, ours), (_, theirs) in zip(now, stored, strict=True):
        if not isinstance(ours, dict):  # format 1, or a name with no code
            if ours != theirs and (same_python or not ours or not theirs):
                return False
            sure &= ours == theirs
        elif not isinstance(theirs, dict) or not _same_values(ours, theirs):
            return False
        else:
            part = "bytecode" if ours["python"] == theirs["python"] else "source"
            if None in (ours[part], theirs[part]):
                sure = False
            elif ours[part] != theirs[part]:
                return False
    return sure or None


def _same_values(ours: dict[str, Any], theirs: dict[str, Any]) -> bool:
    return theirs["values"] in (ours["values"], ours.get("values_in_0_2"))


def _warn_of_format_1(study: Study, folder: Path) -> None:
    start = f"{folder} was begun in format 1, which"
    if study.classes:
        warnings.warn(
            f"{start} misses some edits to a class, as to a list or a default argument. If you "
            "have made any, use a new folder.",
            stacklevel=1,
        )
    given = json.dumps(plain([study.fixed, study.design.columns]))
    has_floor = "max_leverage" in given or "risk_floor" in given
    if has_floor and study.first.parameters.get("least_start_risk") == 0:
        warnings.warn(
            f"{start} keeps its start rule (least_start_risk=0). Under a tight leverage limit that "
            "rule makes runs fail in their first steps. A new folder gets today's rule.",
            stacklevel=1,
        )
