"""`rescue`: what it would cost to stop a fire sale, in capital or in purchases."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from leverage_abm.studies.fire_sales import files, methods, tables, words
from leverage_abm.studies.fire_sales.cases import cases_of
from leverage_abm.studies.fire_sales.methods import DAILY
from leverage_abm.studies.fire_sales.methods.arrays import Cases
from leverage_abm.studies.fire_sales.methods.daily import capital_to_stay_put
from leverage_abm.studies.fire_sales.notes import NOTES, notes_on
from leverage_abm.studies.fire_sales.setting import Setting
from leverage_abm.studies.fire_sales.study import FireSaleResult
from leverage_abm.studies.reports.parts import Report, Table
from leverage_abm.studies.result import keeps_readings
from leverage_abm.support.errors import InputError
from leverage_abm.support.wording import Notes, say

_PARTS = np.linspace(0, 1, 21)  # of the whole cost, on the curve
_NOTES = {
    "outflows": "Capital is reckoned to keep each bank from being short, and not to meet outflows. "
    "With it, {count:# bank still sells|# banks still sell} {sold:figure}, and the fire-sale loss "
    "is {loss:figure}.",
    "failures": "With that capital, {count:# bank still fails|# banks still fail} and "
    "{count:sells|sell}, since fail_ratio is at or above {count:its|their} requirement.",
    "no outflows": "Capital stops the sales of a bank that is short, and not those for outflows.",
    "meaning": "Capital keeps each bank at its requirement. Purchases only keep sales from moving "
    "prices: banks still sell, and may stay below the minimum. Neither sum is a final cost, since "
    "the rescuer gets shares or bonds for it.",
}
_OF_THE_RUN = (
    "many excused",
    "not held",
    "not in the path",
    "excused",
    "no cash",
    "large loss",
    "still selling",
    "sizes",
    "made up",
)


@dataclass(frozen=True, repr=False, eq=False)
class Rescue(FireSaleResult):
    """What `rescue` returns.

    Attributes:
        capital: by bank, the further equity with which it is never short.
        purchases: by market, what a central bank must buy to take up all sales, at starting prices.
        curve: the `fire_sale_loss`, `sold` and `sellers` by `instrument` and `budget`. A smaller
            budget is shared in proportion.
    """

    kind, printed, stored = "rescue", ("curve",), ("capital", "purchases")
    index_of: ClassVar = {"capital": "bank", "purchases": "market"}

    capital: pd.Series
    purchases: pd.Series
    curve: pd.DataFrame

    @classmethod
    def _restored(
        cls, tables: dict[str, Any], record: Mapping[str, Any], read: Callable[[str], pd.DataFrame]
    ) -> dict[str, Any]:
        return tables | {name: tables[name][name] for name in cls.stored}

    def report(self) -> Report:
        asked = f"{words.system_in_words(self.settings)} {words.scenario_in_words(self.settings)}"
        equities = pd.Series({one["name"]: one["initial_equity"] for one in self.settings["banks"]})
        needy = self.capital[self.capital > 0].sort_values(ascending=False, kind="stable")
        banks = pd.DataFrame({"capital": needy, "part": needy / equities[needy.index]})
        markets = self.purchases[self.purchases > 0].sort_values(ascending=False).to_frame()
        shown = [
            Table.of(
                banks,
                "bank",
                {"capital": ("capital", "figure"), "part": ("of its equity", "share")},
                "The capital that each bank needs",
            ),
            Table.of(
                markets,
                "market",
                {"purchases": ("purchases", "figure")},
                "Or else, what a central bank must buy",
            ),
        ]
        return Report(
            "The cost of a rescue",
            asked,
            self._answer(equities.sum()),
            shown,
            [],
            words.assumed_in(self.settings),
        )

    def _answer(self, equity: float) -> list[str]:
        capital, purchases = (self.curve[self.curve["instrument"] == name] for name in self.stored)
        before, after = capital.iloc[0], capital.iloc[-1]
        if not (before["sold"] or self.capital.any()):
            return ["No bank sells, so there is nothing to stop."]
        effect = (
            "stops all sales"
            if not after["sold"]
            else say("cuts sales by {part:percent}", part=1 - after["sold"] / (before["sold"] or 1))
        )
        facts = {
            "loss": before["fire_sale_loss"],
            "part": before["fire_sale_loss"] / equity,
            "effect": effect,
            "capital": after["budget"],
            "banks": (self.capital > 0).sum(),
            "purchases": self.purchases.sum(),
            "half": [one["fire_sale_loss"].iloc[len(one) // 2] for one in (capital, purchases)],
        }
        first = (
            "Capital of {capital:figure} for {banks:# bank|# banks} {effect}."
            if facts["banks"]
            else "No bank is short of capital."
        )
        return [
            say(
                "With no rescue, fire sales cost the banks {loss:figure}, or {part:share} of "
                "their equity.",
                **facts,
            ),
            say(first + " Purchases of {purchases:figure} take up all sales.", **facts),
            say(
                "Half the capital leaves a loss of {half[0]:figure}, and half the purchases "
                "{half[1]:figure}.",
                **facts,
            ),
        ]

    def _draw(self) -> Any:
        from leverage_abm.plots.fire_sales import plot_rescue

        return plot_rescue(self.curve, self.capital, f"The cost of a rescue: {self.report().asked}")

    def _scenario(self) -> str:
        return files.file_text(self.settings, rescue=True)


@keeps_readings
def rescue(
    banks: Any = None, markets: Any = None, *, progress: bool = True, **settings: Any
) -> Rescue:
    """The capital that stops a fire sale, and the purchases that take up its sales.

    It takes the arguments of `fire_sale`, but for `cases`, and a method that goes day by day.
    """
    if settings.pop("cases", None):
        raise InputError("A rescue is for one case. Leave cases out.")
    setting = Setting.checked(banks, markets, settings)
    if setting.asked["method"] not in DAILY:
        raise InputError(f"A rescue needs a method that goes day by day: {' or '.join(DAILY)}.")
    tables.check_work(setting, [], 2 * len(_PARTS))
    cases = cases_of(setting, [setting.asked])
    capital = capital_to_stay_put(cases)
    purchases = methods.run_one(cases.with_arrays(purchases=cases.purchases + np.inf)).sales
    budgets = {
        "capital": (
            capital,
            cases.with_arrays(new_capital=cases.new_capital + _PARTS[:, None] * capital),
        ),
        "purchases": (purchases, cases.with_arrays(purchases=_PARTS[:, None] * purchases)),
    }
    with tables.case_counter("rescue", progress, 2 * len(_PARTS)) as bar:
        curves = [
            pd.DataFrame(
                {"instrument": name, "budget": _PARTS * whole.sum(), **tables.summed(own, bar)}
            )
            for name, (whole, own) in budgets.items()
        ]
    return Rescue(
        "",
        _notes(setting, cases, curves[0].iloc[-1]),
        setting.description(),
        pd.Series(capital[0], pd.Index(setting.asked["banks"].names, name="bank"), name="capital"),
        pd.Series(purchases[0], pd.Index(setting.names.names, name="market"), name="purchases"),
        pd.concat(curves, ignore_index=True)[
            ["instrument", "budget", "fire_sale_loss", "sold", "sellers"]
        ],
    )


def _notes(setting: Setting, cases: Cases, with_capital: pd.Series) -> list[str]:
    notes = Notes(_NOTES | {kind: NOTES[kind] for kind in NOTES if kind in _OF_THE_RUN})
    if with_capital["sold"]:
        facts = {"sold": with_capital["sold"], "loss": with_capital["fire_sale_loss"]}
        notes.add(
            "outflows" if cases.outflow.any() else "failures",
            count=with_capital["sellers"],
            **facts,
        )
    elif cases.outflow.any():
        notes.add("no outflows")
    notes.add("meaning")
    found = methods.run_one(cases)
    of_the_run = notes_on(setting, cases, found, tables.banks_table(setting, cases, found))
    notes.facts += [fact for fact in of_the_run.facts if fact[0] in _OF_THE_RUN]
    return notes.worded()
