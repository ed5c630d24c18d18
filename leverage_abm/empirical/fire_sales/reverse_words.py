"""What a reverse stress test says."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from leverage_abm.common.reports.parts import Report, Table
from leverage_abm.common.wording import Notes, format_sentence, some_of
from leverage_abm.empirical.fire_sales import words
from leverage_abm.empirical.fire_sales.assumptions import assumed_in
from leverage_abm.empirical.fire_sales.notes import NOTES
from leverage_abm.empirical.fire_sales.tables import AS_ASKED, NO_SALES
from leverage_abm.empirical.readers.yields import BASIS_POINTS

if TYPE_CHECKING:
    from leverage_abm.empirical.fire_sales.reverse import ReverseStress

REAL = "the worst real window"
_HARMS = {
    "loss": "a loss of {harm:share} of their equity",
    "failures": "{harm:# failure|# failures}",
    "below_minimum": "{harm:# more bank|# more banks} below the minimum",
}
_NOTES = {
    "distance": "A distance is no probability: real prices have far fatter tails than the normal "
    "distribution.",
    "search": "A count changes in jumps, so falls that are a little nearer may exist.",
}
_JUMP = 1.01  # a bank that crosses a threshold sells at once, so harm may pass the level
_CASES = {AS_ASKED: "as asked", NO_SALES: "with no fire sales"}


def notes_on(settings: Mapping[str, Any], distance: float) -> list[str]:
    notes = Notes(_NOTES | NOTES)
    if "hidden_loss" in words.given_by_banks(settings):
        notes.add("hidden loss", what="the falls that are tried")
    if not math.isnan(distance):
        notes.add("distance")
        if "loss" not in settings["until"]:
            notes.add("search")
    return notes.worded()


def _answer(worst: "ReverseStress") -> list[str]:
    settings = worst.settings
    [(goal, level)] = settings["until"].items()

    def harm(value: float) -> str:
        return format_sentence(_HARMS[goal], harm=value)

    if not worst.price_fall:
        return [
            f"No falls are enough for {harm(level)}. If all prices fall to nothing, the banks "
            f"have {harm(worst.harm)}."
        ]
    if math.isnan(worst.distance):
        return [
            f"No price need fall: as they stand, the banks already have {harm(worst.own_harm)}."
        ]
    answer = [
        format_sentence(
            "The nearest falls that bring {harm} lie {distance:.2f} standard deviations away, "
            "over {window:# day|# days}.",
            harm=harm(level),
            distance=worst.distance,
            window=settings["window"],
        )
    ]
    if worst.harm > _JUMP * level:
        answer[0] += f" There the harm jumps, to {harm(worst.harm)}."
    if worst.own_harm:
        answer.append(
            "With no fall, the banks' own losses and outflows already bring "
            f"{harm(worst.own_harm)}."
        )
    if real := settings.get("worst_window"):
        answer.append(
            format_sentence(
                "The worst real window, {days}, lies {distance:.2f} away, and would bring {words}.",
                **real,
                words=harm(real["harm"]),
            )
        )
    if len(answer) < 3 and worst.banks is not None:
        answer.append(f"At those falls: {words.on_banks(worst.banks)}")
    return answer


def report_of(worst: "ReverseStress") -> Report:
    settings, tables = worst.settings, []
    counted = (
        f" Only {some_of(settings['among'])} count."
        if isinstance(settings.get("among"), list)
        else ""
    )
    if not math.isnan(worst.distance):
        falls = pd.DataFrame({"fall": worst.price_fall}).sort_values("fall", ascending=False)
        if real := settings.get("worst_window"):
            falls["real"] = pd.Series(real["price_fall"])
        durations = pd.Series(
            {one["name"]: one.get("duration") for one in settings["markets"]}, dtype=float
        )
        if durations.notna().any():
            falls["yields"] = -BASIS_POINTS * np.log1p(-falls["fall"]) / durations
        columns = {
            "fall": ("fall", "share"),
            "yields": ("yield, in basis points", "+,.0f"),
            "real": ("in the worst real window", "share"),
        }
        distances = worst.distances.rename(index=_CASES)
        tables = [
            Table.of(falls, "market", columns, "The nearest falls. One below 0 is a rise."),
            Table.of(
                distances,
                "distance",
                {"distance": ("standard deviations", ".2f")},
                "Their distance, under other assumptions",
            ),
        ]
    run = worst.result.report() if worst.result else None
    return Report(
        "Reverse stress test",
        (
            f"{words.system_in_words(settings)} {words.scenario_in_words(settings, prices=False)}"
        ).strip()
        + counted,
        _answer(worst),
        tables,
        [*run.tables[:1], *run.details] if run else [],
        assumed_in(settings),
    )
