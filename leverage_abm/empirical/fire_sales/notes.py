"""What to know before trusting a fire sale."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from leverage_abm.common.wording import Notes
from leverage_abm.empirical.fire_sales.inputs import MOST_DAYS
from leverage_abm.empirical.fire_sales.methods import METHODS
from leverage_abm.empirical.fire_sales.methods.arrays import Cases, Outcome
from leverage_abm.empirical.fire_sales.methods.requirements import LEVERAGE_RATIO, REQUIREMENTS
from leverage_abm.empirical.fire_sales.setting import (
    DEFAULTS,
    SCENARIO_KEYS,
    Setting,
    Values,
)
from leverage_abm.empirical.fire_sales.tables import MOST_SYSTEMIC

_HEAVY_SALES, _DEEP = 5, 2  # times a day's volume, and times a market's size
_MANY_EXCUSED, _STILL_SELLING, _SOLD_OUT = 0.1, 1e-6, 0.99
_EXCUSED = (
    "{count:# bank starts|# banks start} short of the requirement, or within its margin: "
    "{names:some}. {count:Its|Their} requirement is scaled down, so that nothing happens with no "
    "shock."
)
NOTES = {
    "many excused": _EXCUSED,
    "replay": "The replayed prices already contain the sales that really took place, and these "
    "banks' sales come on top. With no sales, the loss is {loss:share} of their equity.",
    "risk has no part": "Fixed leverage gives the same result as the first row, so rising risk "
    "causes none of these sales.",
    "no effect": "{names:some} {count:gives|give} the same result as the first row. The test "
    "starts at the usual risk, so a rule that acts only in calm spells has no effect here.",
    "rule": "A fire sale shows only what a rule saves, so fixed leverage usually does best. For "
    "the cost, run `leverage-abm backtest` on real prices.",
    "sells unshocked": "With no shock at all, banks sell {sold:figure} under {name:name}.",
    "unprepared": "{names:some} {count:raises|raise} a minimum in the middle of the crisis. For "
    "banks that have known it for long, set prepared to true.",
    "no memory": "With no prices before the scenario, a rule with a memory has none. Give prices.",
    "hidden loss": "The banks' hidden_loss is as given, and does not move with {what}.",
    "lends nothing": (
        "In {names:some} the central bank lends nothing: it lends only to a bank that can then pay "
        "all that it owes, and its offer is too small for that."
    ),
    "no weights": "No market has a risk_weight, so no sale helps a risk-weighted ratio.",
    "no use": "No bank has {needs}, so {name} changes nothing.",
    "shrank": "{names:some} {count:stays|stay} above the minimum only because an outflow shrinks "
    "{count:its|their} assets.",
    "not in the path": "The path leaves out {names:some}, which only sales then move.",
    "two equilibria": "There is a second equilibrium, from a start with everything sold. Its "
    "fire-sale loss is {loss:figure}, and prices fall by up to {fall:share} beyond the scenario.",
    "still selling": "Banks are still selling on day {days:count}, the last, so the loss is that "
    "until then.",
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
    "heavy sales": "On one day the banks sell {times:times} times a usual day's volume of "
    "{name:name}. The depth that comes from that volume may not hold for so much.",
    "deep": "By its volume, the depth of {name:name} is {times:times} times its size. One row "
    "takes the size as the depth.",
    "excused": _EXCUSED,
    "small sellers": "Only the {count:count} largest sellers get a systemicness.",
}


def notes_on(
    setting: Setting, cases: Cases, found: Outcome, banks: pd.DataFrame, markets: pd.DataFrame
) -> Notes:
    notes, method = Notes(NOTES), METHODS[cases.method]
    if "rwa" in setting.asked["banks"].given and not cases.risk_weight.any():
        notes.add("no weights")
    _add_on_scale(notes, setting, markets)

    def about(kind: str, chosen: np.ndarray | pd.Series, **facts: Any) -> None:
        if len(names := banks[np.asarray(chosen)].sort_values("holdings", ascending=False).index):
            notes.add(kind, names=list(names), count=len(names), **facts)

    if method.has_minimum:
        excused = (banks[[one.excuse for one in REQUIREMENTS]] < 1).any(axis=1)
        about("many excused" if excused.mean() > _MANY_EXCUSED else "excused", excused)
        is_short = (banks["ratio_after"] < LEVERAGE_RATIO.scaled_minimum(cases)[0]) | (
            banks["failed"] > 0
        )
        sold_out = is_short & (banks["sold"] > _SOLD_OUT * banks["holdings"])
        unshrunk = cases.assets - (cases.equity - banks["equity"].to_numpy())
        would_be_short = (
            LEVERAGE_RATIO.shortfall(cases, banks["equity"].to_numpy(), unshrunk)[0] > 0
        )
        has_shrunk = (cases.outflow[0] > 0) | (banks["run"] > 0)
        about("shrank", would_be_short & has_shrunk & (banks["shortfall"] == 0))
        about("sold out", sold_out, part=banks["sold"][sold_out].sum() / (banks["sold"].sum() or 1))
    if method.note:
        notes.add("method", note=method.note)
    about("no cash", (cases.outflow > 0)[0] & (cases.cash + cases.new_capital == 0)[0])
    about("large loss", (cases.other_assets < -1e-9 * cases.assets)[0] & (cases.loss > 0)[0])
    is_unpaid = banks["unpaid"] > 1e-6 * cases.assets[0]
    about("unpaid", is_unpaid, unpaid=banks["unpaid"].sum())
    is_cut_off = method.is_daily and (not cases.runs_on or found.prices.shape[1] == MOST_DAYS)
    if is_cut_off and found.daily_sales[0, -1].sum() > _STILL_SELLING * cases.holdings.sum():
        notes.add("still selling", days=found.prices.shape[1])
    if setting.asked["replayed"] and found.sales.any():
        notes.add("replay", loss=banks["direct_loss"].sum() / banks["equity_before"].sum())
    if method.second_outcome and (other := method.second_outcome(cases, found)):
        fall = (1 - other.prices[:, -1] / cases.path[:, -1]).max()
        notes.add("two equilibria", loss=other.banks["fire_sale_loss"].sum(), fall=fall)
    if (path := setting.asked["path"]) and (
        still := [name for name in setting.names.names if not any(name in row for row in path)]
    ):
        notes.add("not in the path", names=still)
    if banks["systemicness"].isna().any():
        notes.add("small sellers", count=MOST_SYSTEMIC)
    return notes


def _add_on_scale(notes: Notes, setting: Setting, markets: pd.DataFrame) -> None:
    """Add the notes on the sales' scale, each for the market where it is greatest."""
    given = pd.DataFrame(setting.markets, markets.index, ["size", "depth", "volume"], float)
    depths = markets["depth"].where(given["volume"].notna()) / setting.asked["depth_factor"]
    for kind, ratios, limit in (
        ("heavy sales", markets["peak_sales_over_volume"], _HEAVY_SALES),
        ("deep", depths / given["size"], _DEEP),
    ):
        if ratios.max() > limit:
            notes.add(kind, name=ratios.idxmax(), times=ratios.max())


def add_notes_on_cases(
    notes: Notes, setting: Setting, own: Mapping[str, Values], table: pd.DataFrame
) -> None:
    asked, every = setting.asked, [setting.asked, *own.values()]
    if any(values["rule"] for values in own.values()):
        notes.add("rule")
        _note_rules_with_no_effect(notes, own, table)
        if not len(setting.returns_before):
            notes.add("no memory")
        for name, sold in table["sold_with_no_shock"].items():
            if sold > 0:
                notes.add("sells unshocked", name=name, sold=sold)
    raising = [
        name
        for name, values in own.items()
        if not values["prepared"]
        and any(values[r.minimum] > asked[r.minimum] for r in REQUIREMENTS)
    ]
    if raising:
        notes.add("unprepared", names=raising, count=len(raising))
    has_other_shock = any(one[key] != asked[key] for one in own.values() for key in SCENARIO_KEYS)
    if has_other_shock and "hidden_loss" in asked["banks"].given:
        notes.add("hidden loss", what="a case's other shock")
    cases = {table.index[0]: asked, **own}
    is_idle = (table["borrowed"] == 0) & (table["runs"] + table["failures"] > 0)
    if names := [
        n
        for n, one in cases.items()
        if one["lending"] and "at_cost" in one["banks"].given and is_idle[n]
    ]:
        notes.add("lends nothing", names=[f"the case {name!r}" for name in names])
    for name, needs in (("min_cet1", "rwa"), ("fail_cet1", "rwa"), ("lending", "at_cost")):
        if any(one[name] != DEFAULTS[name] and needs not in one["banks"].given for one in every):
            notes.add("no use", name=name, needs=needs)


def _note_rules_with_no_effect(
    notes: Notes, own: Mapping[str, Values], table: pd.DataFrame
) -> None:
    """Say why a rule's row repeats the first, or it looks as if the rule had been ignored."""
    results = table[["loss", "sold", "extra_capital"]]
    if not results["sold"].iloc[0]:
        return
    same = {
        name: values["rule"]["rule"]
        for name, values in own.items()
        if values["rule"] and np.allclose(results.loc[name], results.iloc[0], rtol=1e-9)
    }
    if "fixed" in same.values():
        notes.add("risk has no part")
    elif same:
        notes.add("no effect", names=list(same), count=len(same))
