"""The base class of a user's banks in NumPy."""

from collections.abc import Mapping
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np

from leverage_abm.common.equations import SMALLEST_VARIANCE
from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import Parameter
from leverage_abm.models.agents.bank_values import LIVE
from leverage_abm.models.agents.portfolio import optimal_mix
from leverage_abm.models.attributes import Configurable, computed, read_only, refuse_aliases
from leverage_abm.models.parameters import AGENTS, parameters_of

SETTABLE = ("cash", "debt", *LIVE, "stock_weight", "initial_equity")
_READ_ONLY = {
    **dict.fromkeys(("assets", "equity", "leverage"), "It follows from cash, shares and debt."),
    "mix": "Override portfolio_weights to choose it.",
    "active": "To make a bank fail, add to its debt.",
}


class _Part:
    """A read-only part of the model, such as the market. Each attribute is read on demand."""

    def __init__(self, name: str, **readers: Any) -> None:
        vars(self).update(_name=name, _readers=readers)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name not in self._readers:
            raise InputError(f"here {self._name} has no {name}. It has {', '.join(self._readers)}.")
        return self._readers[name]()

    def __setattr__(self, name: str, value: Any) -> None:
        raise InputError(
            f"{self._name}.{name} cannot be set. Set cash, debt or a bank's own value."
        )


def _sharpe_mixes(yields: Any, covariance: Any, may_hold: np.ndarray, intensity: Any) -> np.ndarray:
    """Return each bank's `sharpe_mix`. NumPy is quicker with the short axis of stocks first."""
    variances = np.broadcast_to(np.diagonal(covariance, 0, -2, -1), may_hold.shape)
    scores = np.maximum(variances.transpose(2, 0, 1), SMALLEST_VARIANCE, order="C")
    scores = np.broadcast_to(yields, may_hold.shape).transpose(2, 0, 1) / np.sqrt(scores)
    scores = np.multiply(scores, intensity, order="C")
    scores[~may_hold.transpose(2, 0, 1)] = -np.inf
    weights = np.exp(scores - scores.max(axis=0))
    return np.stack(weights / reduce(np.add, weights), axis=-1)


def _optimal_mixes(yields: Any, covariance: Any, may_hold: np.ndarray) -> np.ndarray:
    weights, yields = np.zeros(may_hold.shape), np.broadcast_to(yields, may_hold.shape)
    covariance = np.broadcast_to(covariance, weights.shape + may_hold.shape[-1:])
    for bank in np.ndindex(weights.shape[:2]):
        held = may_hold[bank]
        weights[bank][held] = optimal_mix(yields[bank][held], covariance[bank][held][:, held])
    return weights


class BankArray(Configurable):
    """All banks at once, in arrays with a row for each run and a column for each bank.

    It has `Bank`'s methods, and runs on the compiled engine too. Pass the subclass as `bank_class`.
    Runs must not mix, so give each sum, mean or maximum `axis=1`.

    Attributes:
        equity, assets, leverage, active, mix: snapshots. A bank that has failed is not active.
        cash, debt: which you may set, whole or by a mask.
        riskiness, risk_decay, cyclicality, adjustment_speed: likewise. So may `risk_floor`,
            `max_leverage` (inf for none), `stock_weight`, `initial_equity` and your `Parameter`s.
    """

    is_for_all_banks = True
    hooks: ClassVar = (
        *("setup", "step", "observe", "summarise"),
        *("portfolio_weights", "perceived_risk", "target_leverage"),
    )
    _may_be_given = (*LIVE, "stock_weight", "initial_equity", "initial_leverage", "rule", "stocks")
    _access: Any
    if TYPE_CHECKING:  # they are made at the end of this file
        equity = assets = leverage = mix = active = cash = debt = cast(Any, None)
        riskiness = risk_decay = cyclicality = adjustment_speed = stock_weight = cast(Any, None)

    def setup(self) -> None:
        """Create your own state here. It is called once, at step 0."""

    def step(self) -> None:
        """Act once a step, before the decisions."""

    def portfolio_weights(self, yields: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        """Weights by run, bank and stock. Those of stocks that a bank may not hold are dropped."""
        may_hold = np.asarray(self._access.get("may_hold"))
        yields, covariance = np.asarray(yields), np.asarray(covariance)
        if self._access.get("portfolio_rule").item(0) == "optimal":
            return self._access.lend(_optimal_mixes(yields, covariance, may_hold))
        intensity = np.asarray(self._access.get("choice_intensity"))
        return self._access.lend(_sharpe_mixes(yields, covariance, may_hold, intensity))

    def perceived_risk(self) -> np.ndarray:
        """σ², the variance that each bank expects of the return on its mix."""
        return self._access.get("risk").copy()

    def target_leverage(self) -> np.ndarray:
        """λ̄ = (α + a)(σ² + σ₀)^b, or what the bank's rule says."""
        return self._access.usual_target()

    def observe(self) -> Mapping[str, Any]:
        """Arrays of your own to record in each row of a single run, as columns of `run.banks`."""
        return {}

    def summarise(self) -> Mapping[str, Any]:
        """Values by run, at the end. They join the summary, and so a sweep's table."""
        return {}

    @computed("Name the entries of banks.")
    def names(self) -> list[Any]:
        """The banks' names, or their positions if none has one."""
        return list(self._access.caller.engine.names)

    @computed("Draw from it.")
    def rng(self) -> Any:
        """Its `random()` and `normal()` give a seeded number for each run and bank."""
        return self._access.draws

    @computed("Set risk_decay, or override perceived_risk.")
    def estimator(self) -> Any:
        """Each bank's moving `mean` and `covariance` of the stocks' returns."""
        return _Part("estimator", **self._readers("mean", "covariance"))

    @computed("Choose another name.")
    def model(self) -> Any:
        """It has `last_step`, and a `market` with `prices`, `returns` and `index`."""
        market = partial(_Part, "model.market", **self._readers("prices", "returns", "index"))
        return _Part("model", last_step=lambda: self._access.caller.engine.last_step, market=market)

    def _readers(self, *names: str) -> dict[str, Any]:
        return {name: partial(self._access.get, name) for name in names}

    def set_value(self, name: str, value: Any) -> None:
        """Set a quantity for every run and bank, as `self.name = value` does."""
        self._access.set(name, value)

    if not TYPE_CHECKING:

        def __getattribute__(self, name: str) -> Any:
            value = object.__getattribute__(self, name)
            return self._access.get(name) if type(value) is Parameter else value

        def __setattr__(self, name: str, value: Any) -> None:
            # State of the user's own must be free to change, and must not stay tied to ours.
            is_state = isinstance(value, np.ndarray) and name not in SETTABLE
            if is_state and self._access.has_lent(value):
                value = value.copy()
            object.__setattr__(self, name, value)


def _get(name: str, banks: BankArray) -> np.ndarray:
    return banks._access.get(name)


def _set(name: str, banks: BankArray, value: Any) -> None:
    banks.set_value(name, value)


_OF_AGENTS = parameters_of(AGENTS)
_FIXED = {
    name: "Pass it to the run." for name, one in _OF_AGENTS.items() if one.live or one.per_bank
}
for _name, _fix in (_FIXED | {"stocks": "Give it in an entry of banks."} | _READ_ONLY).items():
    setattr(BankArray, _name, read_only(_name, _fix, partial(_get, _name)))
for _name in SETTABLE:
    setattr(BankArray, _name, property(partial(_get, _name), partial(_set, _name)))
refuse_aliases(BankArray, (one for one in _OF_AGENTS.values() if one.per_bank))
