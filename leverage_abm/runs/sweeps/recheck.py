"""Running some stored runs again, before a sweep with a user's code resumes or grows.

No digest sees all that code reads, such as a file. The rows themselves show it.
"""

import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from leverage_abm.common.errors import InputError
from leverage_abm.common.installation import installation
from leverage_abm.common.parameter import describe_set
from leverage_abm.models.parameters import parameters_of
from leverage_abm.models.parameters.sets import parameter_sets
from leverage_abm.runs.sweeps.blocks import seconds_per_run
from leverage_abm.runs.sweeps.description import class_labels
from leverage_abm.runs.sweeps.design import Design
from leverage_abm.runs.sweeps.identity import swept_columns
from leverage_abm.runs.sweeps.store import Store
from leverage_abm.runs.sweeps.study import Study, scenario_at

_SECONDS, _SHARE, _FEWEST = 2.0, 0.05, 3  # the check's time, or its part of the stored work
_TOLERANCE = 1e-9


def check_rows(
    study: Study, piece: Store, folder: Path, doubt: str, run: Callable[[Study], pa.Table]
) -> None:
    """Refuse a piece whose rows today's code does not give. `doubt` is that of `check_same`."""
    parts = (piece.parts.read(block) for block in range(len(piece.layout)))
    stored = pa.concat_tables([piece.parts.schema.empty_table(), *filter(None, parts)])
    seconds = seconds_per_run(study)
    most = max(_FEWEST, int(_SECONDS / seconds), int(_SHARE * len(stored)))
    runs = _StoredRuns(study, piece, stored["run"].to_numpy())
    chosen = dict(islice(runs.of(runs.study.telling_runs()), most))
    chosen |= dict(runs.of((point, runs.study.seeds[0]) for point in runs.for_each_own_value()))
    if not chosen:
        return
    sets = list(chosen.values())
    design = Design(False, {name: [one[name] for one in sets] for name in sets[0]})
    again = run(replace(study, design=design, seeds=[0])).sort_by("run")
    if not (difference := _difference(stored.take(list(chosen)), again, sets)):
        return
    cause = (
        doubt or "Your code, or a file that it reads, has changed, or it draws without the seed."
    )
    if piece.versions != installation() or piece.later_versions:
        cause += " Or its runs round differently, as it was begun on another installation."
    raise InputError(
        f"{folder} holds a different study: {difference}. {cause} Choose another folder."
    )


class _StoredRuns:
    """The runs that a piece holds. `study` is today's, with the piece's design and seeds."""

    def __init__(self, study: Study, piece: Store, runs: np.ndarray) -> None:
        design = Design(piece.study["design"] == "grid", swept_columns(piece.study))
        self.study = replace(study, design=design, seeds=piece.study["seeds"])
        self._runs, self._points = runs, runs // len(self.study.seeds)
        self._today = _values_by_label(study)

    def for_each_own_value(self) -> dict[int, str]:
        """Return points of the design that have each value of the user's parameters and classes."""
        ours = parameters_of(self.study.first.model.name)
        points, wanted = np.unique(self._points), dict[int, str]()
        for name, column in self.study.design.at(points).items():
            if name != "seed" and (name not in ours or ours[name].kind in (type, list)):
                first_at = dict(zip(list(column)[::-1], points[::-1].tolist(), strict=True))
                wanted |= {at: describe_set({name: value}) for value, at in first_at.items()}
        return dict(sorted(wanted.items()))

    def of(self, wanted: Iterable[tuple[int, int]]) -> Iterator[tuple[int, Any]]:
        """Yield the place of each point and seed among the runs, with its values and its seed."""
        seeds = self.study.seeds
        place_of_seed = {seed: place for place, seed in enumerate(seeds)}
        for point, seed in wanted:
            # In a sweep that was cut short, that seed or that whole set may be missing.
            if len(places := np.flatnonzero(self._points == point)):
                place = int(places[place_of_seed.get(seed, 0) % len(places)])
                labels = next(parameter_sets(self.study.design.at(np.array([point]))))
                seed = labels.pop("seed", seeds[self._runs[place] % len(seeds)])
                with suppress(InputError):  # a class that is no longer in the sweep
                    values = {n: _value_of(n, label, self._today) for n, label in labels.items()}
                    scenario_at(self.study.first, self.study.fixed | values)
                    yield place, values | {"seed": seed}


def _values_by_label(study: Study) -> dict[tuple[str, str], Any]:
    """The swept classes, rules and tables, by what a folder calls them."""
    labels = study.design.labels(class_labels(study))
    return {
        (name, label): value
        for name, column in study.design.columns.items()
        for label, value in zip(labels[name], column, strict=True)
        if isinstance(label, str)
    }


def _value_of(name: str, label: Any, today: dict[tuple[str, str], Any]) -> Any:
    if not isinstance(label, str):
        return label
    if (name, label) in today:
        return today[name, label]
    if name in ("banks", "markets"):
        return json.loads(label)
    return None if name.endswith("rule") and label == "none" else label


def _difference(stored: pa.Table, again: pa.Table, sets: list[dict[str, Any]]) -> str:
    """An error's text is left out, since it may hold a path or an address."""
    for name in [name for name in stored.column_names if name not in ("run", "error")]:
        then, now = (table[name].to_numpy() for table in (stored, again))
        is_number = then.dtype.kind == "f"
        same = (
            np.isclose(then, now, _TOLERANCE, 1e-12, equal_nan=True) if is_number else then == now
        )
        for place in np.flatnonzero(~same)[:1]:
            before, after = (
                f"{one[place]:.10g}" if is_number else one[place] for one in (then, now)
            )
            return f"at {describe_set(sets[place])} its {name} is {before}, and is now {after}"
    return ""
