"""`backtest`: what does a rule cost on real prices, and what does it save?"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd

from leverage_abm.common.documents import settings_in
from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import with_keys
from leverage_abm.common.progress import progress_bar
from leverage_abm.common.reports.calls import as_code, call_of
from leverage_abm.common.reports.parts import Report
from leverage_abm.common.result import Result
from leverage_abm.empirical.backtest import words
from leverage_abm.empirical.backtest.history import (
    History,
    made_up_history,
    read_history,
)
from leverage_abm.empirical.backtest.runs import Backtester, table_of, with_types
from leverage_abm.empirical.backtest.settings import BACKTEST_SETTINGS, OF_A_POLICY
from leverage_abm.empirical.backtest.words import BASELINE, FIXED
from leverage_abm.empirical.policies import read_policies, rule_values
from leverage_abm.empirical.price_history import with_prices_found
from leverage_abm.models.parameters import SETTINGS
from leverage_abm.rules import BUILT_IN

MOST_POLICIES = 100
_ALWAYS: dict[str, dict[str, Any]] = {BASELINE: {}, FIXED: {"rule": FIXED}}
OF_THE_FILE, OF_THE_PERIOD = (
    ("column", "duration", "decimal", "day_first", "sheet", "accept"),
    ("every", "start", "end"),
)


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Result):
    """What `backtest` returns. Losses are parts of equity, and sales are parts of holdings.

    Attributes:
        table: a row for each policy, where "none" is the paper's rule. It has the `riskiness` that
            gives equal capital, `mean_margin` and `mean_leverage`; the mean `tail_loss` of the
            worst hundredth of days, and the `worst_loss`; the share of `exceptions`, and the most
            in the `worst_year`; the mean `forced_sale` of the worst hundredth, and the
            `worst_sale`; leverage's `peak_to_trough`; the `loss_change` and `sale_change` from
            "none", and in how many of four `loss_stretches` and `sale_stretches` each has that
            sign; and the `critical_size`. If a policy has no equal capital, `problem` says why.
        leverage: by counted date and policy, the leverage that meets that date's return.
        sizes: the `tail_loss` by `policy` and `size`, which is the part of the market's depth that
            its followers hold.
        prices: those of the counted dates.
    """

    kind, printed, stored = "backtest", ("table",), ("leverage", "sizes", "prices")
    file_keys = (
        "prices",
        "policies",
        *OF_THE_FILE,
        "every",
        "from",
        "to",
        "seed",
        *BACKTEST_SETTINGS,
    )
    index_of: ClassVar = {"table": "policy"}
    text_in: ClassVar = {"table": ("problem",)}

    table: pd.DataFrame
    leverage: pd.DataFrame
    sizes: pd.DataFrame
    prices: pd.Series

    @classmethod
    def _keywords_from(
        cls, document: dict[str, Any], folder: Path, options: dict[str, Any]
    ) -> dict[str, Any]:
        return with_prices_found(settings_in(document, cls.file_keys), folder) | options

    @classmethod
    def _restored(
        cls, tables: dict[str, Any], record: Mapping[str, Any], read: Callable[[str], pd.DataFrame]
    ) -> dict[str, Any]:
        table, days = with_types(tables["table"]), tables["prices"].iloc[:, 0]
        if days.name == "date":  # in the readers' unit, whichever pandas would choose
            days = pd.to_datetime(days, format="ISO8601").dt.as_unit("us")
        index = pd.Index(days)
        leverage = pd.DataFrame(tables["leverage"].iloc[:, 1:].to_numpy(float), index, table.index)
        prices = tables["prices"].iloc[:, 1].set_axis(index)
        return tables | {"table": table, "leverage": leverage, "prices": prices}

    def report(self) -> Report:
        return words.report_of(self.table, self.sizes, self.settings)

    def _call(self) -> str:
        return call_of(self.kind, self.settings["call"])

    def _draw(self) -> Any:
        from leverage_abm.empirical.backtest.picture import plot_backtest

        unit = words.unit_of(self.settings)
        title = self.report().asked
        return plot_backtest(self.table, self.leverage, self.sizes, self.prices, unit, title)


def backtest(
    prices: Any = None,
    policies: Any = None,
    *,
    seed: int = 0,
    progress: bool = True,
    **settings: Any,
) -> Backtest:
    """Run rules on a history of prices, with equal capital, and weigh losses against forced sales.

    Args:
        prices: a file, a Series or a DataFrame. With none, 20,000 days are made up from `seed`.
        policies: as for `compare`, like `{"mine": Mine, "slow": {"adjustment_speed": 0.2}}`. A
            policy is a rule, that rule's parameters, `risk_decay` or `adjustment_speed`. By default
            all built-in rules. The table always has "none", the paper's rule, and "fixed".
        progress: show a progress bar once the work has taken a second.
        **settings: `var_level`, `var_days`, `risk_decay`, `adjustment_speed` and `warm_up`, which
            `leverage-abm parameters backtest` explains; `column`, `sheet`, `decimal`, `accept` and
            `day_first`, as for `read_prices`; and `start`, `end`, `every` and the `duration` of a
            column of yields, as for `calibrate`.
    """
    given = with_keys(settings, (*BACKTEST_SETTINGS, *OF_THE_FILE, *OF_THE_PERIOD), "setting")
    named = read_policies(list(BUILT_IN) if policies is None else policies, MOST_POLICIES)
    own = [] if policies is None else [name for name in named if name != BASELINE]
    chosen = {n: one.check(given.get(n, one.default)) for n, one in BACKTEST_SETTINGS.items()}
    checked, history = _checked(named), history_of(prices, seed, given, chosen["warm_up"])
    tester = Backtester(history.returns, chosen)
    names = progress_bar(
        checked, desc="backtest", unit=" policies", delay=1, leave=False, show=progress
    )
    tested = {
        name: tester.test(checked[name], name in (BASELINE, *own) and name != FIXED)
        for name in names
    }

    table = table_of({name: one.row for name, one in tested.items()})
    counted = history.prices.iloc[tester.warm_up :]
    leverage = {name: one.leverage for name, one in tested.items() if one.leverage is not None}
    sizes = [(name, *point) for name, one in tested.items() for point in one.sizes]
    call = {"prices": prices, "policies": policies and named, "seed": seed or None, **given}
    described = words.described(history, chosen) | {
        "policies": named,
        "own": own,
        "call": {key: repr(as_code(key, one)) for key, one in call.items() if one is not None},
    }
    return Backtest(
        "",
        words.notes_on(table, sizes),
        described,
        table,
        pd.DataFrame(leverage, counted.index, table.index, float),
        pd.DataFrame(sizes, columns=["policy", "size", "tail_loss"]),
        pd.Series(counted.to_numpy(), counted.index, name="price"),
    ).with_readings(history.readings)


def history_of(prices: Any, seed: Any, given: Mapping[str, Any], warm_up: int) -> History:
    """Return the history that the keywords of `backtest` ask for."""
    options = {key: given[key] for key in OF_THE_FILE if given.get(key) is not None}
    period = {key: given.get(key) for key in OF_THE_PERIOD}
    if prices is not None:
        return read_history(prices, period, options, warm_up)
    if unused := [*options, *(key for key, one in period.items() if one is not None)]:
        raise InputError(f"{unused[0]} is for your own prices, and none are given. Give prices.")
    return made_up_history(SETTINGS["seed"].check(seed) or 0)


def _checked(policies: Mapping[str, Any]) -> dict[str, Any]:
    """Return each policy's checked values, with the baseline and fixed leverage first."""
    checked = dict(_ALWAYS)
    for name, policy in policies.items():
        with blaming(f"The policy {name!r}"):
            values = rule_values(policy, OF_A_POLICY, "A backtest")
            if checked.setdefault(name, values) != values:
                raise InputError("the table has a row of that name already. Give yours another.")
    return checked
