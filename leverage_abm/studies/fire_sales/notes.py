"""What to know before trusting a fire sale."""

from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.studies.fire_sales.methods import METHODS
from leverage_abm.studies.fire_sales.methods.arrays import Cases, Outcome
from leverage_abm.studies.fire_sales.setting import Setting
from leverage_abm.studies.fire_sales.tables import MOST_SYSTEMIC
from leverage_abm.support.wording import Notes

_MANY_EXCUSED, _STILL_SELLING, _SOLD_OUT = 0.1, 1e-6, 0.99
_EXCUSED = (
    "{count:# bank starts|# banks start} short of the requirement, or within its margin: "
    "{names:some}. {count:Its|Their} requirement is scaled down, so that nothing happens with no "
    "shock."
)
NOTES = {
    "many excused": _EXCUSED,
    "not held": "No bank holds {names:some}. If one should, give its column the market's name.",
    "not in the path": "The path leaves out {names:some}, which only sales then move.",
    "two equilibria": "There is a second equilibrium, from a start with everything sold. Its "
    "fire-sale loss is {loss:figure}, and prices fall by up to {fall:share} beyond the scenario.",
    "still selling": "Banks are still selling on day {days:count}, the last, so the loss is not "
    "final. Raise days.",
    "no cash": (
        "{names:some} {count:has|have} an outflow and no cash, so all of it is met by sales. "
        "If that is wrong, give a column cash."
    ),
    "large loss": "The loss of {names:some} is above {count:its|their} assets other than cash and "
    "holdings, on which it is meant to be.",
    "sold out": (
        "{names:some} {count:sells|sell} everything and {count:is|are} still short. That is "
        "{part:percent} of all sales."
    ),
    "unpaid": "{names:some} cannot repay {unpaid:figure} of {count:its outflow|their outflows}.",
    "method": "{note}",
    "excused": _EXCUSED,
    "sizes": (
        "The size of {names:some} serves as {count:its|their} depth. A day's volume would give "
        "a depth that rests on data."
    ),
    "made up": "These banks and markets are made up. For your own, give a table of each.",
    "small sellers": "Only the {count:count} largest sellers get a systemicness.",
}


def notes_on(setting: Setting, cases: Cases, found: Outcome, banks: pd.DataFrame) -> Notes:
    notes, method = Notes(NOTES), METHODS[cases.method]

    def about(kind: str, chosen: np.ndarray | pd.Series, **facts: Any) -> None:
        if len(names := banks[np.asarray(chosen)].sort_values("holdings", ascending=False).index):
            notes.add(kind, names=list(names), count=len(names), **facts)

    if method.has_minimum:
        excused = banks["excuse"] < 1
        about("many excused" if excused.mean() > _MANY_EXCUSED else "excused", excused)
        is_short = (banks["ratio_after"] < banks["min_ratio"] * banks["excuse"]) | (
            banks["failed"] > 0
        )
        sold_out = is_short & (banks["sold"] > _SOLD_OUT * banks["holdings"])
        about("sold out", sold_out, part=banks["sold"][sold_out].sum() / (banks["sold"].sum() or 1))
    if method.note:
        notes.add("method", note=method.note)
    about("no cash", (cases.outflow > 0)[0] & (cases.cash + cases.new_capital == 0)[0])
    about("large loss", (cases.other_assets < -1e-9 * cases.assets)[0] & (cases.loss > 0)[0])
    is_unpaid = banks["unpaid"] > 1e-6 * cases.assets[0]
    about("unpaid", is_unpaid, unpaid=banks["unpaid"].sum())
    if found.last_sales.sum() > _STILL_SELLING * cases.holdings.sum():
        notes.add("still selling", days=cases.days)
    if method.second_outcome and (other := method.second_outcome(cases, found)):
        fall = (1 - other.prices[:, -1] / cases.path[:, -1]).max()
        notes.add("two equilibria", loss=other.banks["fire_sale_loss"].sum(), fall=fall)
    if unheld := list(compress(setting.names.names, cases.holdings.sum(axis=0) == 0)):
        notes.add("not held", names=unheld)
    if (path := setting.asked["path"]) and (
        still := [name for name in setting.names.names if not any(name in row for row in path)]
    ):
        notes.add("not in the path", names=still)
    if sized := [one["name"] for one in setting.markets if not one.keys() & {"depth", "volume"}]:
        notes.add("sizes", names=sized, count=len(sized))
    if setting.is_made_up:
        notes.add("made up")
    if banks["systemicness"].isna().any():
        notes.add("small sellers", count=MOST_SYSTEMIC)
    return notes
