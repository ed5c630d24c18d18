"""The page's fire sale: its controls, its answer, and its reverse test."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import solara

from leverage_abm.common.parameter import Parameter
from leverage_abm.common.reports.calls import values_in_words
from leverage_abm.common.wording import figure, share, short
from leverage_abm.dashboard.controls import Control, Setter, hint_on_own
from leverage_abm.dashboard.sale import ALL, Sale
from leverage_abm.dashboard.session import Session
from leverage_abm.dashboard.widgets import Act, Download, button
from leverage_abm.empirical.fire_sales import report
from leverage_abm.empirical.fire_sales.inputs import FIRE_SALE_SETTINGS
from leverage_abm.empirical.fire_sales.setting import SCENARIO_KEYS
from leverage_abm.empirical.fire_sales.study import FireSale

_FALLS = (0.0, 0.4, 0.005)
# Each has a label, a range, and the column without which the tables have no use for it.
_SLIDERS = {
    "yield_rise": ("Rise in yields", (0.0, 500.0, 10.0), "duration"),
    "min_ratio": ("Minimum ratio", (0.0, 0.08, 0.0025), ""),
    "min_cet1": ("Minimum CET1 ratio", (0.0, 0.16, 0.005), "rwa"),
    "depth_factor": ("Depth of the markets", (0.1, 4.0, 0.1), ""),
    "lending": ("Central bank's lending", (0.0, 1.0, 0.05), "at_cost"),
}
_MOST_NOTES = 3


@solara.component_vue("sale.vue")
def _Answer(content: str) -> None: ...


def _content_of(result: FireSale) -> str:
    """Return what the view shows as JSON text, which Solara and Vue do not walk through."""
    cases, banks = (
        report.cases_in_words(result.table, result.settings),
        report.hardest_hit(result.banks),
    )
    largest = cases["of_equity"].max() or 1
    low = min(banks["lowest_ratio"].min(), 0)
    high = max(banks["ratio_before"].quantile(0.9), 2 * banks["min_ratio"].max(), low + 0.01)

    def place(ratio: float) -> float:
        return round(100 * min((ratio - low) / (high - low), 1), 1)

    def fate(bank: Any) -> str:
        words = "fails" if bank.failed else "below the minimum" if bank.shortfall else ""
        return ", ".join(filter(None, [("run on" if bank.run else ""), words]))

    asked, answer = report.opening_of(cases, result.banks, result.markets, result.settings)
    content = {
        "asked": asked,
        "answer": answer,
        "notes": result.notes[:_MOST_NOTES],
        "cases": [
            [
                row.Index,
                figure(row.fire_sale_loss),
                share(row.of_equity),
                100 * row.of_equity / largest,
            ]
            for row in cases.itertuples()
        ],
        "banks": [
            {
                "name": bank.Index,
                "before": share(bank.ratio_before),
                "ratio": getattr(bank, "binds", ""),
                "lowest": share(bank.lowest_ratio),
                "sells": figure(bank.sold) if bank.sold else "",
                "fate": fate(bank),
                "order": [
                    bank.Index.lower(),
                    *np.nan_to_num([bank.ratio_before, bank.lowest_ratio, -bank.sold]).tolist(),
                ],
                "places": [
                    place(one) for one in (bank.lowest_ratio, bank.ratio_before, bank.min_ratio)
                ],
            }
            for bank in banks.itertuples()
        ],
    }
    return json.dumps(content)


def _use_setter(session: Session, act: Act) -> Setter:
    """Return the controls' handler. It looks the sale up, since an upload replaces that."""
    return solara.use_memo(lambda: act(lambda *given: session.sale.set(*given)), [])


@solara.component
def SaleControls(session: Session, act: Act, shown: Any) -> None:
    sale, on_set = session.sale, _use_setter(session, act)
    if not (plain := sale.plain):
        solara.Div()
        return
    banks, shown_keys = plain.asked["banks"], {"purchases", "method", "price_fall"}
    falls, purchases = sale.by_market("price_fall"), sale.by_market("purchases")

    def control(name: str, label: str, value: Any, like: Parameter, **changes: Any) -> None:
        parameter = replace(like, name=name, live=True, **changes)
        shown = float(f"{value:.6g}") if isinstance(value, float) else value
        error = sale.errors.get(name, "")
        Control(parameter, shown, False, error, on_set, label=label, follows=True).key(name)

    with solara.Div():
        for key, value in sale.chosen.items():
            # A control can show a number, or a value for each of these tables' markets.
            fits = not isinstance(value, dict) or (
                key != "yield_rise" and value.keys() <= falls.keys()
            )
            if not (key in (*shown_keys, *_SLIDERS) and fits):
                with solara.Div(classes=["bar", "in-force"]).key(f"in force {key}"):
                    solara.Text(short(values_in_words({key: value}), 70))
                    button("Clear", act(sale.clear, key))
        fall, sizes = FIRE_SALE_SETTINGS["price_fall"], set(falls.values())
        meaning = "0.05 is a fall of 5%."
        if sale.value("path"):
            meaning = "The scenario is a path. A fall replaces it."
        control(
            "price_fall",
            "Fall of all markets",
            sizes.pop() if len(sizes) == 1 else "",
            fall,
            slider=_FALLS,
            meaning=meaning,
        )
        for name, (label, slider, needs) in _SLIDERS.items():
            if not needs or needs in banks.given.union(*plain.markets) or name in sale.chosen:
                value, like = sale.value(name), FIRE_SALE_SETTINGS[name]
                own = sum(name in bank for bank in banks.entries)
                hint = {"meaning": hint_on_own(own, len(banks.entries), "banks")} if own else {}
                control(
                    name,
                    label,
                    "" if isinstance(value, dict) else value,
                    like,
                    slider=slider,
                    **hint,
                )

        held = dict(zip(falls, banks.holdings.sum(axis=0), strict=True))
        whole = sum(held.values()) if sale.buying == ALL else held[sale.buying]
        notch = float(f"{whole / 200 or 1:.1g}")
        bought = sum(purchases.values()) if sale.buying == ALL else purchases[sale.buying]
        each = ", ".join(f"{name} {figure(one)}" for name, one in purchases.items() if one)
        meaning = "A central bank takes up the first sales, in money."
        meaning += (
            " A sum for all is split as the banks' holdings are." if sale.buying == ALL else ""
        )
        meaning += f" It buys {each}." if each else ""
        control(
            "purchases",
            "Purchases",
            bought,
            FIRE_SALE_SETTINGS["purchases"],
            slider=(0.0, 100 * notch, notch),
            meaning=meaning,
        )
        control("buying", "Of", sale.buying, Parameter(ALL), choices=(ALL, *falls))
        control("method", "Method", sale.value("method"), FIRE_SALE_SETTINGS["method"], meaning="")
        for place, (market, value) in enumerate(falls.items()):
            control(f"fall_{place}", f"Fall of {market}", value, fall, slider=_FALLS, meaning="")


@solara.component
def _ReverseTest(sale: Sale, act: Act, question: Any) -> None:
    job = solara.use_memo(sale.reverse_job, [question])
    found = solara.use_thread(lambda: (question, job()), [question], intrusive_cancel=False)
    with solara.Div(classes=["reverse"]):
        if found.state == solara.ResultState.ERROR:
            solara.Text(str(found.error), classes=["notice"])
        elif not found.value or found.value[0] != question:
            solara.Text("Searching for the nearest falls. That takes some seconds.")
            solara.ProgressLinear(True)
        else:
            worst = found.value[1]
            solara.Text(worst.headline, classes=["story"])
            if worst.distance > 0:
                falls = sorted(worst.price_fall.items(), key=lambda pair: -pair[1])
                listed = ", ".join(f"{name} {share(fall)}" for name, fall in falls)
                solara.Text(f"The falls: {listed}. {worst.notes[0]}", classes=["help"])
                button(
                    "Use these falls",
                    act(sale.change, {"price_fall": worst.price_fall, "yield_rise": 0.0}),
                )


@solara.component
def SaleView(session: Session, act: Act, edits: int) -> None:
    sale, on_set = session.sale, _use_setter(session, act)
    with solara.Div(classes=["sale"]):
        if not (result := sale.result):
            solara.Text(sale.problem, classes=["notice"])
        else:
            _Answer(content=_content_of(result))
        if not sale.setting:
            return
        with solara.Div(classes=["bar", "sale-actions"]):
            goal = Parameter(sale.goal, name="goal", choices=tuple(sale.goals), live=True)
            Control(goal, sale.goal, False, "", on_set, label="Until")
            button("Find the reverse test", act(setattr, sale, "is_reversed", True))
            if result:
                Download(
                    "Report and study file", "fire-sale.zip", sale.download_job, is_base64=True
                )
        if sale.is_reversed:
            others = {key: one for key, one in sale.settings.items() if key not in SCENARIO_KEYS}
            _ReverseTest(sale, act, (sale.goal, others, sale.tables))
