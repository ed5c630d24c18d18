"""All that decides a sweep's results, as its folder stores it. `study` is a checked Study."""

import math
from collections import Counter
from typing import Any

from leverage_abm.common.fingerprints import Fingerprint
from leverage_abm.common.parameter import class_name, plain


def class_labels(study: Any) -> dict[type, str]:
    """Each class's name, numbered where several share it."""
    total, seen = Counter(class_name(cls) for cls in study.classes), Counter[str]()
    labels = {}
    for cls in study.classes:
        seen[name := class_name(cls)] += 1
        labels[cls] = f"{name} ({seen[name]})" if total[name] > 1 else name
    return labels


def describe(study: Any) -> dict[str, Any]:
    """Return all that decides a sweep's results, as JSON can hold it."""
    first, labels = study.first, class_labels(study)
    fixed = {n: v for n, v in first.parameters.items() if n not in study.design.columns}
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
    for name in [name for name in swept if name.endswith("max_leverage")]:
        swept = swept | {name: ["inf" if limit == math.inf else limit for limit in swept[name]]}
    return [[name, values] for name, values in swept.items()]
