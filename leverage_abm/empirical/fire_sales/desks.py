"""The banks' risk desks under a rule. Each is the bank of a backtest, and gives 1/λ for z·√v."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.common.progress import progress_bar
from leverage_abm.empirical.backtest.bank import OneAssetBank
from leverage_abm.empirical.fire_sales.methods.arrays import Cases, safe_divide


class Desks:
    """A copy of the rule for each bank with holdings, in a single case, from day 0.

    `history` has the markets' log returns before the scenario, which each desk lives through first.
    """

    def __init__(
        self, rule: Mapping[str, Any], cases: Cases, history: np.ndarray, names: Sequence[str]
    ) -> None:
        if not cases.quantile.item() > 0:
            raise InputError("A rule needs a Value-at-Risk. Raise var_level above 0.5.")
        self._names, self._usual, self._day = names, cases.variance[0], 0
        mixes = safe_divide(cases.holdings, cases.holdings.sum(axis=1, keepdims=True))
        self._desks: dict[int, OneAssetBank] = {}
        places = np.flatnonzero(self._usual > 0).tolist()
        for place in progress_bar(places, unit=" banks", delay=1, leave=False):
            values = {
                **rule,
                "risk_decay": float(cases.risk_decay[0, place]),
                "adjustment_speed": 1,
            }
            desk = OneAssetBank(values, 1 / cases.quantile.item(), float(self._usual[place]))
            for log_return in (history @ mixes[place]).tolist():
                desk.meet(log_return)
            self._desks[place] = desk
        self.see(np.zeros_like(cases.variance), cases.variance)

    def see(self, falls: np.ndarray, variance: np.ndarray) -> None:
        """Show each desk the next day, on which its holdings have the log return min(x, 0).

        A rule sees that fall on top of a usual day's move, which is up and down by turns.
        """
        self.at_risk = np.zeros((1, len(self._names)))
        for place, desk in self._desks.items():
            fall, usual = float(falls[0, place]), float(self._usual[place])
            sign = 1 if self._day % 2 and fall * fall <= usual else -1
            desk.advance(
                sign * math.sqrt(usual + fall * fall), float(variance[0, place]), math.exp(fall)
            )
            if not 0 < desk.leverage < math.inf:
                raise InputError(
                    f"The rule gives {self._names[place]} a leverage of {desk.leverage:.3g} on day "
                    f"{self._day}. Keep its target finite and above 0."
                )
            self.at_risk[0, place] = 1 / desk.leverage
        self._day += 1
