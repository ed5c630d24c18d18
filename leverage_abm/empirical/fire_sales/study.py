"""`fire_sale`: what a shock costs real banks, once their own sales have moved prices."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from leverage_abm.common.names import choose
from leverage_abm.common.reading import WORDS
from leverage_abm.common.reports.parts import Report
from leverage_abm.common.result import Result
from leverage_abm.empirical.fire_sales import files, methods, report, tables
from leverage_abm.empirical.fire_sales.cases import cases_of
from leverage_abm.empirical.fire_sales.notes import add_notes_on_cases, notes_on
from leverage_abm.empirical.fire_sales.own_cases import changes_in, read_cases
from leverage_abm.empirical.fire_sales.setting import KEYS, Setting


@dataclass(frozen=True, repr=False, eq=False)
class FireSaleResult(Result):
    """The base of the three results, which have one command and one kind of study file."""

    verb, file_keys = "fire-sale", files.FILE_KEYS
    index_of: ClassVar = {"table": "case", "banks": "bank", "markets": "market", "prices": "day"}
    text_in: ClassVar[Mapping[str, tuple[str, ...]]] = {"banks": ("sells_for", "fails_for")}

    @classmethod
    def _keywords_from(
        cls, document: dict[str, Any], folder: Path, options: dict[str, Any]
    ) -> dict[str, Any]:
        return files.keywords_from(document, folder, options)

    @classmethod
    def _restored(
        cls, tables: dict[str, Any], record: Mapping[str, Any], read: Callable[[str], pd.DataFrame]
    ) -> dict[str, Any]:
        for name in {"sells_for", "fails_for"} & {*tables.get("banks", ())}:  # CSV has gaps for ""
            tables["banks"][name] = tables["banks"][name].astype(object).fillna("").astype(str)
        if "history" in tables:
            tables["history"] = tables["history"].set_index(tables["history"].columns[0])
        return tables

    def _call(self) -> str:
        return (
            "leverage-abm fire-sale scenario.toml  # the study file that was saved with this report"
        )


class BanksOfCase(pd.DataFrame):
    """The table of banks in one case. As in a result, `markets` and `prices` go with it."""

    _metadata: ClassVar = ["markets", "prices"]

    @property
    def banks(self) -> pd.DataFrame:
        return pd.DataFrame(self)


@dataclass(frozen=True, repr=False, eq=False)
class FireSale(FireSaleResult):
    """What `fire_sale` returns. Money is in the banks' unit, and a ratio is equity over assets.

    Attributes:
        table: a row for each case, from the one that was asked. It has the sums of `direct_loss`,
            `fire_sale_loss`, `avoided_loss`, `loss`, `sold` and `shortfall`, and counts of
            `sellers`, `below_minimum`, `failures` and `runs`; and the sums of `unrealised`,
            `borrowed` and `extra_capital`. A prepared case has its `loss_with_capital_alone`,
            and a rule what is `sold_with_no_shock`.
        banks: those six for each bank; its `equity`, `assets` and `ratio_after` at the last close;
            its `ratio_before` and `lowest_ratio`; the day on which it `failed`, or 0; its `unpaid`
            outflow; and its `systemicness`, by which all banks' fire-sale loss falls if it is
            frozen. `equity_before`, `holdings`, `min_ratio` and `excuse` are those of the start.
            With risk weights, so are `min_cet1`, `excuse_cet1` and `cet1_before`, beside the
            `lowest_cet1`. `unrealised` is the loss that its books do not show, `run` the day on
            which one starts, and `borrowed` its loan from the central bank. `extra_capital` is what
            it raises if it is prepared. `sells_for` and `fails_for` say why it does so.
        markets: each one's `depth`, `volatility`, `holdings`, what is `sold`, and its `last_price`,
            which is 1 less the `scenario_fall` and the `sales_fall`. That is also given in yields,
            as `sales_basis_points`. `peak_sales_over_volume` is for the day of most sales.
        prices: the closes by day, from 0. A method of one step has only day 1.
        history: with a rule, the prices that came before the scenario. Otherwise None.
    """

    kind, printed, stored = "fire-sale", ("table",), ("banks", "markets", "prices")
    optional = ("history",)

    table: pd.DataFrame
    banks: pd.DataFrame
    markets: pd.DataFrame
    prices: pd.DataFrame
    history: pd.DataFrame | None = None

    @classmethod
    def _further_files(cls, keywords: Mapping[str, Any]) -> list[str]:
        return (
            ["history.csv"]
            if bool(keywords.get("cases")) and bool({"prices", "yields"} & {*keywords})
            else []
        )

    def case(self, name: str) -> pd.DataFrame:
        """Return the table `banks` for a row of `table`, with no systemicness. It is run again.

        The table also has that row's `markets` and `prices`, as attributes.
        """
        name, settings = choose(name, self.table.index, "case"), self.settings
        given = {key: one for key, one in settings.items() if key in KEYS} | {
            "prices": self.history
        }
        setting = Setting.checked(settings["banks"], settings["markets"], given | {"accept": WORDS})
        own = {key: changes for key, changes in settings["cases"].items() if key == name}
        values = (tables.our_cases(setting) | read_cases(setting, own, ()))[name]
        found = methods.run_one(cases := cases_of(setting, [values]))
        banks = BanksOfCase(
            tables.banks_table(values["banks"].names, cases, found).drop(columns="systemicness")
        )
        for part, table in tables.market_tables(setting, cases, found).items():
            setattr(banks, part, table)
        return banks

    def report(self) -> Report:
        return report.report_of(self.table, self.banks, self.markets, self.settings)

    def _headline_sentences(self) -> list[str]:
        # The dashboard waits for this, and has no use for the report's tables.
        cases = report.cases_in_words(self.table, self.settings)
        return report.opening_of(cases, self.banks, self.markets, self.settings)[1]

    def _draw(self) -> Any:
        from leverage_abm.empirical.fire_sales.pictures import plot_fire_sale

        cases = report.cases_in_words(self.table, self.settings)
        title = f"Fire sales: {self.report().asked}"
        return plot_fire_sale(
            cases, report.hardest_hit(self.banks), self.markets, self.prices, title
        )

    def _scenario(self) -> str:
        return files.file_text(
            self.settings, **({} if self.history is None else {"prices": "history.csv"})
        )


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
            `outflow`, `new_capital`, and its own `min_ratio`, `adjustment_speed` and `risk_decay`;
            and `rwa`, `min_cet1`, `at_cost`, `hidden_loss` and `runnable`.
        markets: likewise. Each gives its `name`, a day's `volatility`, and a day's `volume` or its
            `depth`. It may give a `risk_weight` and a `duration`. With neither table, both are
            made up.
        cases: further rows of the table, by a name of yours, like `{"release": {"min_ratio":
            0.025}}`. Each may change any setting or `banks`, name a `rule`, or be `prepared`.
        progress: show a progress bar once the work has taken a second.
        **settings: the scenario is a `price_fall` or a `yield_rise`, for all markets or by name; or
            a `path`; or with `prices` or `yields`, a stretch of history to `replay`.
            `leverage-abm parameters fire-sale` lists them all. `accept` answers any questions.
    """
    setting = Setting.checked(banks, markets, settings)
    return fire_sale_of(setting, cases, progress).with_readings(setting.readings)


def fire_sale_of(
    setting: Setting, cases: Any = None, progress: bool = False, systemic: bool = True
) -> FireSale:
    """Run a checked fire sale. Finding who is `systemic` takes a case for each seller."""
    ours = tables.our_cases(setting)
    with setting.asking():
        own = read_cases(setting, cases, ours)
    named = ours | own
    sellers = min(len(setting.asked["banks"].names), tables.MOST_SYSTEMIC)
    tables.check_work(setting, list(named.values()), sellers)
    asked = cases_of(setting, [setting.asked])
    found = methods.run_one(asked)
    total = len(named) + min(sellers, int((found.banks["sold"] > 0).sum()))
    with tables.case_counter("fire-sale", progress, total) as bar:
        table = tables.table_of(setting, named, bar)
        banks = tables.banks_table(setting.asked["banks"].names, asked, found)
        if systemic:
            banks["systemicness"] = tables.systemicness(asked, found, bar)
    settings = setting.description() | {
        "cases": {name: changes_in(setting, one) for name, one in own.items()},
        "days_run": found.prices.shape[1],
    }
    of_markets = tables.market_tables(setting, asked, found)
    notes = notes_on(setting, asked, found, banks, of_markets["markets"])
    add_notes_on_cases(notes, setting, own, table)
    # A rule's desks live through these, so the study file must have them too.
    needs_history = any(values["rule"] for values in own.values()) and len(setting.returns_before)
    history = setting.prices_before.rename_axis(setting.prices_before.index.name or "row")
    history = 100 * history / history.iloc[0] if needs_history else None
    return FireSale("", notes.worded(), settings, table, banks, **of_markets, history=history)
