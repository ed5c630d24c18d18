"""The base class of rules, and what a rule sees of its bank."""

from typing import TYPE_CHECKING, Any

from leverage_abm.common.equations import target_leverage
from leverage_abm.common.errors import InputError
from leverage_abm.common.names import nearest


class BankView:
    """What a rule sees of its bank. It is read-only, and always shows the present.

    Attributes:
        step: the number of the latest row; in `update`, of the row about to be recorded.
        price: the column `price` of that row; after a `price_fall`, the fallen one.
        last_return: the log return of its holdings that the bank last learned from; 0 at first.
        risk: the built-in estimate of that return's variance, which always keeps running.
        assets, equity, leverage: the bank's.
        riskiness: the whole factor on the target, with the regulator's part.
        risk_floor, cyclicality: σ₀ and b, as they are in force.
        system_leverage: the column `leverage` of the row `step`: that of all banks together.
    """

    step: int
    price: float
    last_return: float
    risk: float
    assets: float
    equity: float
    leverage: float
    riskiness: float
    risk_floor: float
    cyclicality: float
    system_leverage: float

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name.startswith("_") or name in FIELDS:
                raise AttributeError(name)
            raise InputError(no_such_field(name))

        def __setattr__(self, name: str, value: Any) -> None:
            raise InputError(read_only(name))


FIELDS = tuple(BankView.__annotations__)


def no_such_field(name: str) -> str:
    guess = nearest(name, FIELDS)
    hint = f"Did you mean bank.{guess}?" if guess else f"It has: {', '.join(FIELDS)}."
    return f"bank has no {name}. {hint}"


def read_only(name: str) -> str:
    return (
        f"bank.{name} cannot be set, since a rule only reads its bank. Return the leverage that "
        "you want from target_leverage, and keep values of your own on self."
    )


class Rule:
    """How a bank judges risk and sets its leverage. As it stands, it is the paper's rule.

    Override any of the four methods, and pass the class as `rule`. Each bank has an instance of its
    own, which only `setup` and `update` may change. No method is called while the bank's equity is
    0 or less. `bank` is a `BankView`.
    """

    def setup(self, bank: BankView) -> None:
        """Create your state: numbers, flags and arrays of fixed size. It is called before row 0."""

    def update(self, bank: BankView) -> None:
        """Bring your state up to date. It is called after each step, before its row is recorded."""

    def perceived_risk(self, bank: BankView) -> float:
        """The variance that the bank expects of a step's return."""
        return bank.risk

    def target_leverage(self, bank: BankView) -> float:
        """riskiness × (perceived risk + risk_floor) ^ cyclicality"""
        risk = self.perceived_risk(bank)
        return target_leverage(bank.riskiness, risk, bank.risk_floor, bank.cyclicality)
