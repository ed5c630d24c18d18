"""All that decides a sweep's results, as its folder stores it. `study` is a checked Study."""

import hashlib
import inspect
import math
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from leverage_abm.common.fingerprints import Fingerprint
from leverage_abm.common.parameter import Parameter, class_name, plain
from leverage_abm.common.subclasses import is_ours
from leverage_abm.models.parameters.declaration import FORMAT_1_VALUES, NONE_BEFORE_0_3


def class_labels(study: Any) -> dict[type, str]:
    """Each class's name, numbered where several share it."""
    total, seen = Counter(class_name(cls) for cls in study.classes), Counter[str]()
    labels = {}
    for cls in study.classes:
        seen[name := class_name(cls)] += 1
        labels[cls] = f"{name} ({seen[name]})" if total[name] > 1 else name
    return labels


def describe(study: Any, version: int = 2) -> dict[str, Any]:
    """Return all that decides a sweep's results, as JSON can hold it."""
    first, labels = study.first, class_labels(study) if version > 1 else {}
    fixed = {n: v for n, v in first.parameters.items() if n not in study.design.columns}
    # A parameter that came after format 2 changes nothing at none, and older folders lack it.
    later = NONE_BEFORE_0_3.get(first.model.name, ())
    fixed = {name: value for name, value in fixed.items() if not (name in later and value is None)}
    classes: list[Any]
    if version == 1:
        unwritten = FORMAT_1_VALUES.get(first.model.name, {}).items()
        fixed = {name: value for name, value in fixed.items() if (name, value) not in unwritten}
        classes = [[cls.__name__, _format_1_digest(cls)] for cls in study.classes]
    else:
        classes = [[label, Fingerprint([cls]).as_json()] for cls, label in labels.items()]
    return {
        "model": first.model.name,
        "steps": first.steps,
        "burn_in": first.burn_in,
        "engine": first.engine,
        "parameters": plain(fixed, labels),
        "changes": plain(first.changes),
        "shocks": first.shocks,
        "classes": classes,
        "measures": [[one.name, Fingerprint([one.function]).as_json()] for one in study.measures],
        "seeds": study.seeds,
        "design": "grid" if study.design.is_grid else "table",
        "swept": stored_columns(study.design.labels(labels)),
    }


def stored_columns(swept: dict[str, list[Any]]) -> list[list[Any]]:
    """JSON has no infinity."""
    if "max_leverage" in swept:
        limits = ["inf" if limit == math.inf else limit for limit in swept["max_leverage"]]
        swept = swept | {"max_leverage": limits}
    return [[name, values] for name, values in swept.items()]


def _format_1_digest(cls: type) -> str:
    """Stored folders hold this digest, so it must never change."""

    def pieces(thing: Any) -> Iterator[Any]:
        thing = getattr(thing, "fget", getattr(thing, "__func__", thing))
        if inspect.isfunction(thing):
            captured = [thing.__globals__.get(name) for name in thing.__code__.co_names]
            for cell in thing.__closure__ or ():
                with suppress(ValueError):  # a variable that has no value yet
                    captured.append(cell.cell_contents)
            yield from (value for value in captured if isinstance(value, int | float))
            yield from pieces(thing.__code__)
        elif inspect.iscode(thing):
            yield thing.co_code, thing.co_names
            for constant in thing.co_consts:
                yield from pieces(constant)
        elif isinstance(thing, int | float | str | Parameter):
            yield thing

    members = [
        (name, list(pieces(member)))
        for base in cls.__mro__
        if not is_ours(base)
        for name, member in sorted(vars(base).items())
        if name == "__init__" or not name.startswith("__")
    ]
    return hashlib.sha256(repr(members).encode()).hexdigest()[:16]
