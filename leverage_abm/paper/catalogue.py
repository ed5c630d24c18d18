"""The figures by number."""

import re
from collections.abc import Callable, Iterable

from leverage_abm.common.errors import InputError
from leverage_abm.common.progress import progress_bar
from leverage_abm.common.style import look
from leverage_abm.paper.agent_figures import figure_2, figure_3, figure_11
from leverage_abm.paper.basel_figure import figure_14
from leverage_abm.paper.claims import Exhibit
from leverage_abm.paper.lab import Lab
from leverage_abm.paper.orbit_figures import figure_4, figure_5, figure_12
from leverage_abm.paper.policy_figures import figure_8, figure_9, figure_10
from leverage_abm.paper.population_figure import figure_13
from leverage_abm.paper.scoreboard import figure_15, figure_16
from leverage_abm.paper.stability_figures import figure_6, figure_7
from leverage_abm.paper.target_rule import figure_1

FIGURES: dict[int, Callable[[Lab], Exhibit]] = {
    1: figure_1,
    2: figure_2,
    3: figure_3,
    4: figure_4,
    5: figure_5,
    6: figure_6,
    7: figure_7,
    8: figure_8,
    9: figure_9,
    10: figure_10,
    11: figure_11,
    12: figure_12,
    13: figure_13,
    14: figure_14,
    15: figure_15,
    16: figure_16,
}
_NAMED = {"basel": 14, "scoreboard": 15, "rules": 16}


def figure_numbers(names: Iterable[object]) -> list[int]:
    """The numbers in names like 6, "fig6" or "figure-06". No names means all."""
    numbers = set()
    for name in names:
        name = _NAMED.get(str(name).strip().lower(), name)
        match = re.fullmatch(r"(?:fig(?:ure)?[-_ .]?)?(\d{1,2}),?", str(name).strip(), re.I)
        if not match or int(match[1]) not in FIGURES:
            raise InputError(f"There is no figure {name!r}. Give numbers from 1 to {len(FIGURES)}.")
        numbers.add(int(match[1]))
    return sorted(numbers or FIGURES)


def make_figures(
    lab: Lab, names: Iterable[object] = (), progress: bool = True
) -> dict[int, Exhibit]:
    exhibits = {}
    # Figures take from a moment to a minute, so a rate or a time left would mislead.
    layout = "{desc}: {n} of {total} done [{elapsed}]"
    with progress_bar(figure_numbers(names), bar_format=layout, show=progress, leave=False) as bar:
        for number in bar:
            bar.set_description_str(f"Figure {number}")
            with look():
                exhibits[number] = FIGURES[number](lab)
    return exhibits
