"""`rescue`: what it would cost to stop a fire sale, in capital or in purchases."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from leverage_abm.common.errors import InputError
from leverage_abm.common.reports.parts import Report, Table
from leverage_abm.common.wording import Notes, format_sentence
from leverage_abm.empirical.fire_sales import files, methods, tables, words
from leverage_abm.empirical.fire_sales.assumptions import assumed_in
from leverage_abm.empirical.fire_sales.budgets import SLICES, shared_out
from leverage_abm.empirical.fire_sales.cases import cases_of
from leverage_abm.empirical.fire_sales.methods import DAILY
from leverage_abm.empirical.fire_sales.methods.arrays import Cases
from leverage_abm.empirical.fire_sales.methods.daily import capital_to_stay_put
from leverage_abm.empirical.fire_sales.notes import NOTES, notes_on
from leverage_abm.empirical.fire_sales.setting import Setting
from leverage_abm.empirical.fire_sales.study import FireSaleResult

# How many recipients are tried for each slice of a budget. A large system has time for fewer.
_FEWEST_TRIED, _MOST_TRIED, _BANKS_A_SLICE = 8, 60, 40_000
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
_OF_ANOTHER_RUN = ("sold out", "unpaid", "shrank", "replay")  # these are on the run with no rescue


@dataclass(frozen=True, repr=False, eq=False)
class Rescue(FireSaleResult):
    """What `rescue` returns.

    Attributes:
        capital: by bank, the further equity with which it is never short, nor run on.
        purchases: by market, what a central bank must buy to take up all sales, at starting prices.
            This includes any `purchases` that were given, and the budgets of `curve` do not.
        curve: the `fire_sale_loss`, `sold` and `sellers` by `instrument` and `budget`. A smaller
            budget goes where it saves most.
        allocation: where that is: the `amount` by `instrument`, `budget` and `recipient`.
    """

    kind, printed, stored = "rescue", ("curve",), ("capital", "purchases")
    optional = ("allocation",)
    index_of: ClassVar = {"capital": "bank", "purchases": "market"}
    text_in: ClassVar = {"allocation": ("recipient",)}

    capital: pd.Series
    purchases: pd.Series
    curve: pd.DataFrame
    allocation: pd.DataFrame | None = None

    @classmethod
    def _further_files(cls, keywords: Mapping[str, Any]) -> list[str]:
        return ["allocation.csv"]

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
                "Or else, what a central bank must buy in all",
            ),
        ]
        return Report(
            "The cost of a rescue",
            asked,
            self._answer(equities.sum()),
            shown,
            [],
            assumed_in(self.settings),
        )

    def _answer(self, equity: float) -> list[str]:
        capital, purchases = (self.curve[self.curve["instrument"] == name] for name in self.stored)
        before, after = capital.iloc[0], capital.iloc[-1]
        if not (before["sold"] or self.capital.any()):
            return ["No bank sells, so there is nothing to stop."]
        effect = (
            "stops all sales"
            if not after["sold"]
            else format_sentence(
                "cuts sales by {part:percent}", part=1 - after["sold"] / (before["sold"] or 1)
            )
        )
        facts = {
            "loss": before["fire_sale_loss"],
            "part": before["fire_sale_loss"] / equity,
            "effect": effect,
            "further": ("further " if self.settings["purchases"] else ""),
            "capital": after["budget"],
            "banks": (self.capital > 0).sum(),
            "purchases": purchases["budget"].iloc[-1],
            "half": [one["fire_sale_loss"].iloc[len(one) // 2] for one in (capital, purchases)],
        }
        first = (
            "Capital of {capital:figure} for {banks:# bank|# banks} {effect}."
            if facts["banks"]
            else "No bank is short of capital."
        )
        bought = "Further purchases" if facts["further"] else "Purchases"
        return [
            format_sentence(
                "With no {further}rescue, fire sales cost the banks {loss:figure}, or "
                "{part:share} of their equity.",
                **facts,
            ),
            format_sentence(
                f"{first} {bought} of {{purchases:figure}} take up all sales.", **facts
            ),
            format_sentence(
                "Half the capital leaves a loss of {half[0]:figure}, and half the purchases "
                "{half[1]:figure}.",
                **facts,
            ),
        ]

    def _draw(self) -> Any:
        from leverage_abm.empirical.fire_sales.pictures import plot_rescue

        return plot_rescue(self.curve, self.capital, f"The cost of a rescue: {self.report().asked}")

    def _scenario(self) -> str:
        return files.file_text(self.settings, rescue=True)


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
    tables.check_work(setting, [], SLICES * (len(setting.markets) + 2 * _FEWEST_TRIED))
    cases = cases_of(setting, [setting.asked])
    capital = capital_to_stay_put(cases)
    all_sales = methods.run_one(cases.with_arrays(purchases=cases.purchases + np.inf)).sales
    needs = {"capital": capital[0], "purchases": np.maximum(all_sales - cases.purchases, 0)[0]}
    names = {"capital": setting.asked["banks"].names, "purchases": setting.names.names}
    most = int(np.clip(_BANKS_A_SLICE // len(names["capital"]), _FEWEST_TRIED, _MOST_TRIED))
    curves, shares = [], []
    with tables.case_counter("rescue", progress) as bar:
        for instrument, key in (("capital", "new_capital"), ("purchases", "purchases")):

            def sums_at(amounts: np.ndarray, key: str = key) -> dict[str, np.ndarray]:
                return tables.summed(cases.with_arrays(**{key: cases.arrays[key] + amounts}), bar)

            need = needs[instrument]
            ways = shared_out(
                need, lambda rows: sums_at(rows)["fire_sale_loss"], most, key == "purchases"
            )
            budgets = np.linspace(0, need.sum(), SLICES + 1)
            curves.append(
                pd.DataFrame({"instrument": instrument, "budget": budgets, **sums_at(ways)})
            )
            rows, places = np.nonzero(ways)
            shared = {"budget": budgets[rows], "recipient": np.array(names[instrument])[places]}
            shares.append(
                pd.DataFrame({"instrument": instrument, **shared, "amount": ways[rows, places]})
            )
    return Rescue(
        "",
        _notes(setting, cases, curves[0].iloc[-1]),
        setting.description(),
        pd.Series(needs["capital"], pd.Index(names["capital"], name="bank"), name="capital"),
        pd.Series(
            np.maximum(all_sales, cases.purchases)[0],
            pd.Index(names["purchases"], name="market"),
            name="purchases",
        ),
        pd.concat(curves, ignore_index=True)[
            ["instrument", "budget", "fire_sale_loss", "sold", "sellers"]
        ],
        pd.concat(shares, ignore_index=True),
    ).with_readings(setting.readings)


def _notes(setting: Setting, cases: Cases, with_capital: pd.Series) -> list[str]:
    notes = Notes(_NOTES | {kind: NOTES[kind] for kind in NOTES if kind not in _OF_ANOTHER_RUN})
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
    banks = tables.banks_table(setting.asked["banks"].names, cases, found)
    of_the_run = notes_on(
        setting, cases, found, banks, tables.market_tables(setting, cases, found)["markets"]
    )
    notes.facts += [fact for fact in of_the_run.facts if fact[0] not in _OF_ANOTHER_RUN]
    return notes.worded()
