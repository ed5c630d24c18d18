"""The page's fire sale: its controls, its answer, and its reverse test."""

import json
from dataclasses import replace
from typing import Any

import solara

from leverage_abm.dashboard.controls import Control
from leverage_abm.dashboard.sale import ALL, GOALS, Sale
from leverage_abm.dashboard.widgets import Act, Download, button
from leverage_abm.parameters import Parameter
from leverage_abm.parameters.fire_sales import FIRE_SALE_SETTINGS
from leverage_abm.studies.fire_sales import report
from leverage_abm.studies.fire_sales.study import FireSale
from leverage_abm.support.wording import figure, share

_FALLS = (0.0, 0.4, 0.005)
_SLIDERS = {"min_ratio": (0.0, 0.08, 0.0025), "depth_factor": (0.1, 4.0, 0.1)}
_LABELS = {"min_ratio": "Minimum ratio", "depth_factor": "Depth of the markets"}
_MOST_NOTES = 3


@solara.component_vue("sale.vue")
def _Answer(content: str) -> None: ...


def _content_of(result: FireSale) -> str:
    """As JSON text, which neither the widget layer nor Vue walks through."""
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
        return "fails" if bank.failed else "below the minimum" if bank.shortfall else ""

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
                "lowest": share(bank.lowest_ratio),
                "sells": figure(bank.sold) if bank.sold else "",
                "fate": fate(bank),
                "places": [
                    place(one) for one in (bank.lowest_ratio, bank.ratio_before, bank.min_ratio)
                ],
            }
            for bank in banks.itertuples()
        ],
    }
    return json.dumps(content)


@solara.component
def SaleControls(sale: Sale, act: Act, shown: Any) -> None:
    on_set = solara.use_memo(lambda: act(sale.set), [])
    if not (setting := sale.setting):
        solara.Div()
        return
    asked, falls, purchases = (
        setting.asked,
        sale.by_market("price_fall"),
        sale.by_market("purchases"),
    )

    def control(name: str, label: str, value: Any, like: Parameter, **changes: Any) -> None:
        parameter = replace(like, name=name, live=True, **changes)
        shown = float(f"{value:.6g}") if isinstance(value, float) else value
        error = sale.errors.get(name, "")
        Control(parameter, shown, False, error, on_set, label=label, follows=True).key(name)

    with solara.Div():
        fall, sizes = FIRE_SALE_SETTINGS["price_fall"], set(falls.values())
        meaning = (
            "The scenario is a path. A fall replaces it."
            if asked["path"]
            else "0.05 is a fall of 5%."
        )
        control(
            "price_fall",
            "Fall of all markets",
            sizes.pop() if len(sizes) == 1 else "",
            fall,
            slider=_FALLS,
            meaning=meaning,
        )
        for name, slider in _SLIDERS.items():
            control(name, _LABELS[name], asked[name], FIRE_SALE_SETTINGS[name], slider=slider)

        held = dict(zip(falls, asked["banks"].holdings.sum(axis=0), strict=True))
        whole = sum(held.values()) if sale.buying == ALL else held[sale.buying]
        notch = float(f"{whole / 200 or 1:.1g}")
        bought = sum(purchases.values()) if sale.buying == ALL else purchases[sale.buying]
        meaning = "A central bank takes up the first sales, in money."
        control(
            "purchases",
            "Purchases",
            bought,
            FIRE_SALE_SETTINGS["purchases"],
            slider=(0.0, 100 * notch, notch),
            meaning=meaning,
        )
        control("buying", "Of", sale.buying, Parameter(ALL), choices=(ALL, *falls))
        control("method", "Method", asked["method"], FIRE_SALE_SETTINGS["method"], meaning="")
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
                button("Use these falls", act(sale.use_falls, worst.price_fall))


@solara.component
def SaleView(sale: Sale, act: Act, edits: int) -> None:
    on_set = solara.use_memo(lambda: act(sale.set), [])
    with solara.Div(classes=["sale"]):
        if not (result := sale.result):
            solara.Text(sale.problem, classes=["notice"])
            return
        _Answer(content=_content_of(result))
        with solara.Div(classes=["bar", "sale-actions"]):
            goal = Parameter(sale.goal, name="goal", choices=tuple(GOALS), live=True)
            Control(goal, sale.goal, False, "", on_set, label="Until")
            button("Find the reverse test", act(setattr, sale, "is_reversed", True))
            Download("Report and study file", "fire-sale.zip", sale.download_job, is_base64=True)
        if sale.is_reversed:
            others = {key: one for key, one in sale.settings.items() if key != "price_fall"}
            _ReverseTest(sale, act, (sale.goal, others))
