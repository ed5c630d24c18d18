"""How a folder knows its study again."""

import math
from dataclasses import replace
from typing import Any

from leverage_abm.common import migrations
from leverage_abm.common.errors import InputError
from leverage_abm.runs.sweeps.description import describe
from leverage_abm.runs.sweeps.store import Store
from leverage_abm.runs.sweeps.study import Study

_CODE_KEYS = ("classes", "measures")


def swept_columns(description: dict[str, Any]) -> dict[str, list[Any]]:
    swept = dict(description["swept"])
    for name in [name for name in swept if name.endswith("max_leverage")]:
        swept[name] = [math.inf if limit in ("inf", None) else limit for limit in swept[name]]
    return swept


def as_stored(study: Study, stored: Store) -> Study:
    """Return the study on the folder's engine, if its caller left that open."""
    release = stored.versions.get("leverage-abm", "")
    if reason := migrations.why_a_sweep_cannot_resume(stored.format_version, release, stored.study):
        raise InputError(
            f"{stored.folder} was begun with release {release}, and cannot resume or grow: "
            f"{reason}. It is as it was, and `load` opens it. Choose a new folder."
        )
    if study.any_engine and stored.study["engine"] == "mesa":
        return replace(study, first=replace(study.first, engine="mesa"))
    return study


def check_same(study: Study, piece: Store, first: Store) -> str:
    """Refuse a piece of a folder that differs in more than seeds and values.

    Returns:
        Why the digests cannot vouch for the user's code, if they cannot.
    """
    release, python = (piece.versions.get(name, "") for name in ("leverage-abm", "python"))
    now, stored = describe(study), piece.study | {"design": first.study["design"]}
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
    if None in verdicts.values():
        return f"It was begun with release {release} under Python {python}."
    return ""


def _swept_labels(description: dict[str, Any]) -> set[str]:
    return {one for _, values in description["swept"] for one in values if isinstance(one, str)}


def _without_extent(description: dict[str, Any], labels: set[str]) -> dict[str, Any]:
    classes = [pair for pair in description.get("classes") or () if pair[0] not in labels]
    names = [name for name, _ in description["swept"]]
    # A parameter at none changes nothing, so a folder from before it was added may lack it.
    values = {name: one for name, one in description["parameters"].items() if one is not None}
    return description | {"seeds": None, "swept": names, "classes": classes, "parameters": values}


def _same_code(now: list[Any], stored: Any) -> bool | None:
    """Whether the code is as stored; None for another Python's or release's digests."""
    stored = stored or []
    if [name for name, _ in now] != [name for name, _ in stored]:
        return False
    sure = True
    for (_, ours), (_, theirs) in zip(now, stored, strict=True):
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
