"""`stress`: each seed with a shock, and its twin without."""

from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import normalise
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.reports.parts import Report
from leverage_abm.empirical.policies import read_policies
from leverage_abm.models.base import CycleModel
from leverage_abm.models.parameters import SETTINGS
from leverage_abm.models.parameters.population import bank_count, market_names
from leverage_abm.models.parameters.shocks import check_shock
from leverage_abm.registry import model_class
from leverage_abm.runs.sweeps.study import Study
from leverage_abm.studies.runner import StudyRunner, changes_of, with_policy
from leverage_abm.studies.scenarios import ModelResult
from leverage_abm.studies.stress_tests import holdings, words
from leverage_abm.studies.stress_tests.notes import notes_on
from leverage_abm.studies.stress_tests.tables import tables_of
from leverage_abm.studies.stress_tests.twins import Twins

MOST_VALUES, MOST_POLICIES = 50_000_000, 12
_AT = Parameter(0, name="at", at_least=0, at_most=500_000)
_HORIZON = Parameter(50, name="horizon", at_least=1, at_most=10_000)


@dataclass(frozen=True, repr=False, eq=False)
class StressTest(ModelResult):
    """What `stress` returns. With several policies, each table has those as a first level.

    Attributes:
        table: means, their standard errors, and how many runs each mean covers.
        response: shocked price / unshocked price − 1, by step since the shock and seed. It is NaN
            once either twin has ended.
        runs: a row for each seed.
        banks: the share of the runs in which each bank fails after the shock's step, with the
            shock and without. With agents, its `loss`, `direct_loss` and `indirect_loss` over its
            equity, and in holdings its `systemicness`. Each has a column of standard errors.
        markets: in holdings, what was assumed of each, and its response at the horizon.
        prices: in holdings, each market's mean response at each step.
    """

    kind, printed, stored = "stress", ("table",), ("response", "runs", "banks")
    optional = ("markets", "prices")
    file_keys = ("shock", "at", "horizon", "seeds", "policies")
    index_of: ClassVar = {
        **{"table": "statistic", "runs": "seed", "banks": "bank", "markets": "market"},
        **{"response": "step", "prices": "step"},
    }
    text_in: ClassVar = {"prices": ("market",)}

    table: pd.DataFrame
    response: pd.DataFrame
    runs: pd.DataFrame
    banks: pd.DataFrame
    markets: pd.DataFrame | None = None
    prices: pd.DataFrame | None = None

    @classmethod
    def _further_files(cls, keywords: Mapping[str, Any]) -> list[str]:
        has_markets = model_class(keywords["model"]).has_markets
        return [f"{name}.csv" for name in cls.optional] if has_markets else []

    @classmethod
    def _restored(
        cls, tables: dict[str, Any], record: Mapping[str, Any], read: Callable[[str], pd.DataFrame]
    ) -> dict[str, Any]:
        settings, response, banks = record["settings"], tables["response"], tables["banks"]
        if settings["policies"]:
            titles = (title.rpartition(" ") for title in response)
            pairs = [(policy, int(seed)) for policy, _, seed in titles]
            response.columns = pd.MultiIndex.from_tuples(pairs, names=["policy", "seed"])
        else:
            response.columns = pd.Index(map(int, response.columns), name="seed")

        # A bank with no name goes by its position.
        scenarios = [settings["parameters"], *settings["policies"].values()]
        entries = [bank for one in scenarios for bank in one.get("banks") or ()]
        names = {bank.get("name") for bank in entries if isinstance(bank, dict)}
        flat = banks.reset_index()
        flat["bank"] = [int(n) if n.isdecimal() and n not in names else n for n in flat["bank"]]
        return tables | {"banks": flat.set_index(banks.index.names)}

    def by_policy(self, name: str) -> dict[str, pd.DataFrame]:
        """Split one of its tables by policy. With no policies, the one key is empty."""
        table, policies = getattr(self, name), self.settings["policies"]
        if name == "response":
            return {policy: table[policy] for policy in policies} or {"": table}
        return {policy: table.xs(policy) for policy in policies} or {"": table}

    def report(self) -> Report:
        return words.report_of(self)

    def _draw(self) -> Any:
        from leverage_abm.studies.stress_tests.holdings_picture import plot_losses
        from leverage_abm.studies.stress_tests.picture import plot_stress

        shock = words.describe_shock(self.settings["shock"])
        title = f"{self.settings['model']}: at step {self.settings['at']:,}, {shock}"
        in_holdings = self.prices is not None
        names = ("table", "prices", "banks") if in_holdings else ("response", "runs", "banks")
        first, second, banks = map(self.by_policy, names)
        parts = {policy: (first[policy], second[policy], banks[policy]) for policy in banks}
        return plot_losses(parts, title) if in_holdings else plot_stress(parts, title)


def stress(
    model: str | type[CycleModel],
    shock: Mapping[str, Any],
    at: int | None = None,
    horizon: int = _HORIZON.default,
    seeds: int | Iterable[int] = 200,
    *,
    policies: Mapping[str, Mapping[str, Any]] | Iterable[Mapping[str, Any]] | None = None,
    **keywords: Any,
) -> StressTest:
    """What a shock does to prices and banks: for each seed, a shocked run beside its twin.

    Args:
        model: any but "constant-equity".
        shock: any of equity_loss, volatility_factor and trader_outflow, and the `banks` to hit. In
            holdings also a price_fall, for all markets or by name, like `{"Spain": 0.1}`.
        at: the step at which it strikes: 0 in holdings, and otherwise 300.
        horizon: for how many steps to follow the price. Failures count until the run ends, which
            is then too, unless `steps` is larger.
        seeds: a count, or a list.
        policies: parameter values by a name of yours, to compare on the same seeds, such as
            `{"free": {}, "limit": {"max_leverage": 6}}`.
        **keywords: fixed parameters, and settings as for `sweep`.
    """
    at, horizon = _checked_at(at, model), _HORIZON.check(horizon)
    if keywords.get("steps") is None:
        keywords["steps"] = at + horizon
    runner = StudyRunner(model, keywords)
    named = {} if policies is None else read_policies(policies, MOST_POLICIES)
    if not isinstance(shock, Mapping) or "step" in map(normalise, shock):
        raise InputError("The shock gives sizes, like {'equity_loss': 0.1}, and `at` its step.")

    plans = {}
    for name, policy in (named or {"": {}}).items():
        with blaming(f"The policy {name!r}") if name else nullcontext():
            own = with_policy(runner, policy)
            study = own.check({}, seeds)
            checked = check_shock(study.first.model, study.first.parameters, shock)
            _check_size(study, at, horizon, max(len(named), 1))
        plans[name], seeds = Twins(own, study, checked, at, horizon), study.seeds

    with runner.running("stress", sum(map(_count_runs, plans.values()))):
        found = {name: tables_of(twins) for name, twins in plans.items()}

    settings = runner.description(study) | {"parameters": runner.given, "policies": named}
    settings["changes"] = [{"step": step, **one} for step, one in changes_of(runner).items()]
    settings |= {"shock": checked, "at": at, "horizon": horizon, "seeds": study.seeds}
    return runner.finished(
        StressTest("", notes_on(runner, plans, found), settings, **_joined(found))
    )


def _checked_at(at: Any, model: Any) -> int:
    return _AT.check(model_class(model).usual_shock_step if at is None else at)


def with_enough_steps(keywords: dict[str, Any]) -> dict[str, Any]:
    """A plain scenario, such as a fit, may be shorter than the test that is asked of it."""
    at = _checked_at(keywords.get("at"), keywords["model"])
    end = at + _HORIZON.check(keywords.get("horizon", _HORIZON.default))
    return keywords | {"steps": max(SETTINGS["steps"].check(keywords["steps"]), end)}


def _check_size(study: Study, at: int, horizon: int, policies: int) -> None:
    first = study.first
    if first.steps < at + horizon:
        raise InputError(f"steps must be at least at + horizon, {at + horizon:,}. Leave steps out.")
    paths = 1 + len(market_names(first.parameters))
    if policies * len(study) * (paths * horizon + 4 * bank_count(first.parameters)) > MOST_VALUES:
        raise InputError(
            f"policies × seeds × (prices × horizon + 4 × banks) is over the limit of "
            f"{MOST_VALUES:,}. Use fewer seeds."
        )


def _count_runs(twins: Twins) -> int:
    first, a_seed = twins.study.first, 3
    if first.model.has_markets:
        a_seed += holdings.FURTHER_RUNS + 2 * len(holdings.systemic_banks(first.parameters))
    return a_seed * len(twins.study)


def _joined(found: Mapping[str, Mapping[str, pd.DataFrame]]) -> Mapping[str, pd.DataFrame]:
    if "" in found:
        return found[""]
    return {
        part: pd.concat(
            {name: tables[part] for name, tables in found.items()},
            axis="columns" if part == "response" else "index",
            names=["policy"],
        )
        for part in next(iter(found.values()))
    }
