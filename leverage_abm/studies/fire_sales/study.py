"""`fire_sale`: what a shock costs real banks, once their own sales have moved prices."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from leverage_abm.studies.fire_sales import files, methods, tables, words
from leverage_abm.studies.fire_sales.cases import cases_of
from leverage_abm.studies.fire_sales.notes import notes_on
from leverage_abm.studies.fire_sales.setting import Setting, Values
from leverage_abm.studies.reports.parts import Report
from leverage_abm.studies.result import Result, keeps_readings
from leverage_abm.support.errors import InputError, blaming

MOST_CASES = 100_000


@dataclass(frozen=True, repr=False, eq=False)
class FireSaleResult(Result):
    """The base of the three results, which have one command and one kind of study file."""

    verb, file_keys = "fire-sale", files.FILE_KEYS
    index_of: ClassVar = {"table": "case", "banks": "bank", "markets": "market", "prices": "day"}

    @classmethod
    def _keywords_from(
        cls, document: dict[str, Any], folder: Path, options: dict[str, Any]
    ) -> dict[str, Any]:
        return files.keywords_from(document, folder, options)

    def _call(self) -> str:
        return (
            "leverage-abm fire-sale scenario.toml  # the study file that was saved with this report"
        )


@dataclass(frozen=True, repr=False, eq=False)
class FireSale(FireSaleResult):
    """What `fire_sale` returns. Money is in the banks' unit, and a ratio is equity over assets.

    Attributes:
        table: a row for each case, from the one that was asked. It has the sums of `direct_loss`,
            `fire_sale_loss`, `avoided_loss`, `loss`, `sold` and `shortfall`, and counts of
            `sellers`, `below_minimum` and `failures`.
        banks: those six for each bank; its `equity`, `assets` and `ratio_after` at the last close;
            its `ratio_before` and `lowest_ratio`; the day on which it `failed`, or 0; its `unpaid`
            outflow; and its `systemicness`, by which all banks' fire-sale loss falls if it is
            frozen. `equity_before`, `holdings`, `min_ratio` and `excuse` are those of the start.
        markets: each one's `depth`, `volatility`, `holdings`, what is `sold`, and its `last_price`,
            which is 1 less the `scenario_fall` and the `sales_fall`.
        prices: the closes by day, from 0. A method of one step has only day 1.
    """

    kind, printed, stored = "fire-sale", ("table",), ("banks", "markets", "prices")

    table: pd.DataFrame
    banks: pd.DataFrame
    markets: pd.DataFrame
    prices: pd.DataFrame

    def report(self) -> Report:
        return words.report_of(self.table, self.banks, self.markets, self.settings)

    def _draw(self) -> Any:
        from leverage_abm.plots.fire_sales import plot_fire_sale

        cases = words.cases_in_words(self.table, self.settings)
        title = f"Fire sales: {self.report().asked}"
        return plot_fire_sale(
            cases, words.hardest_hit(self.banks), self.markets, self.prices, title
        )

    def _scenario(self) -> str:
        return files.file_text(self.settings)


@keeps_readings
def fire_sale(
    banks: Any = None,
    markets: Any = None,
    *,
    cases: Mapping[str, Mapping[str, Any]] | None = None,
    progress: bool = True,
    **settings: Any,
) -> FireSale:
    """What a shock costs banks, when those that are short of capital or cash sell their holdings.

    There is no noise. Beside what was asked, it runs the other methods and some other assumptions.

    Args:
        banks: a file, a DataFrame or a list of mappings. Each gives its `name`, `initial_equity`,
            `initial_leverage` and `holdings`. It may give `cash`, a `loss` on its other assets, an
            `outflow`, `new_capital`, and its own `min_ratio`, `adjustment_speed` and `risk_decay`.
        markets: likewise. Each gives its `name`, a day's `volatility`, and a day's `volume` or its
            `depth`. With neither table, both are made up.
        cases: further rows of the table, by a name of yours, like `{"release": {"min_ratio":
            0.025}}`. Each may change any setting, or `banks`.
        progress: show a progress bar once the work has taken a second.
        **settings: the scenario is a `price_fall`, for all markets or by name; or a `path`; or with
            `prices`, a stretch of history to `replay`. `leverage-abm parameters fire-sale` lists
            them all.
    """
    return fire_sale_of(Setting.checked(banks, markets, settings), cases, progress)


def fire_sale_of(
    setting: Setting, cases: Any = None, progress: bool = False, systemic: bool = True
) -> FireSale:
    """Unless it is to find who is `systemic`, it leaves out that column's many cases."""
    own = _read_cases(setting, cases)
    named = tables.our_cases(setting) | own
    sellers = min(len(setting.asked["banks"].names), tables.MOST_SYSTEMIC)
    tables.check_work(setting, list(named.values()), sellers)
    asked = cases_of(setting, [setting.asked])
    found = methods.run_one(asked)
    total = len(named) + min(sellers, int((found.banks["sold"] > 0).sum()))
    with tables.case_counter("fire-sale", progress, total) as bar:
        table = tables.table_of(setting, named, bar)
        banks = tables.banks_table(setting, asked, found)
        if systemic:
            banks["systemicness"] = tables.systemicness(asked, found, bar)
    settings = setting.description() | {
        "cases": {name: _changes_in(setting, one) for name, one in own.items()}
    }
    notes = notes_on(setting, asked, found, banks).worded()
    return FireSale(
        "", notes, settings, table, banks, **tables.market_tables(setting, asked, found)
    )


def _read_cases(setting: Setting, cases: Any) -> dict[str, Values]:
    if not isinstance(cases := cases or {}, Mapping) or len(cases) > MOST_CASES:
        raise InputError(
            f"cases must name up to {MOST_CASES:,} sets of changes, like {{'release': "
            "{'min_ratio': 0.025}}. In a file, start each with a line like [cases.release]."
        )
    read = {}
    for name, changes in cases.items():
        with blaming(f"The case {name!r}"):
            if not isinstance(changes, Mapping):
                raise InputError("it must give settings their values, like {'min_ratio': 0.025}.")
            if str(name) in (tables.AS_ASKED, tables.NO_SALES, "") or str(name) in read:
                raise InputError("that name is taken. Give it another.")
            read[str(name)] = setting.changed(setting.asked, changes)
    return read


def _changes_in(setting: Setting, values: Values) -> dict[str, Any]:
    """Those from the case that was asked, as a study file can hold them."""
    changed = {key for key, value in values.items() if value is not setting.asked[key]}
    if changed & {"path", "price_fall"}:
        changed |= {"path", "price_fall"}
    changes = {key: one for key, one in setting.described(values).items() if key in changed}
    return changes | ({"banks": values["banks"].entries} if "banks" in changed else {})
