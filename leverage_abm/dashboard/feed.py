"""What a frame sends of a chart: only the points that the browser does not have yet."""

import json
from typing import Any

from leverage_abm.dashboard.charts import Option

_MOST_DROPPED = 120


def _difference(old: list[Any], new: list[Any]) -> tuple[int, list[Any]]:
    """How many points to drop from the front of `old`, and which to add, to get `new`."""
    for dropped, point in enumerate(old[:_MOST_DROPPED] if new else ()):
        if point == new[0] and old[dropped:] == new[: len(old) - dropped]:
            return dropped, new[len(old) - dropped :]
    return len(old), new


class Feed:
    """One chart's messages. Each names the one that it builds on, so a lost one is noticed."""

    def __init__(self) -> None:
        self.message = ""
        self._serial = 0
        self._option: Option | None = None

    def send(self, option: Option, whole: bool = False) -> None:
        before = [] if whole or self._option is None else self._option["series"]
        message: Option = option | {"serial": self._serial + 1}
        if [one["name"] for one in before] == [one["name"] for one in option["series"]]:
            message |= {"after": self._serial, "series": []}
            for old, new in zip(before, option["series"], strict=True):
                dropped, added = _difference(old["data"], new["data"])
                message["series"].append(new | {"drop": dropped, "data": added})
        self._option, self._serial = option, self._serial + 1
        self.message = json.dumps(message, separators=(",", ":"))
