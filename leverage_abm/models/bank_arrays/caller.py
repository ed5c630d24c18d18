"""Calling a user's BankArray for either engine, and checking all that it says."""

import dis
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from leverage_abm.common.errors import BankArrayError, InputError
from leverage_abm.common.parameter import Parameter, own_parameters
from leverage_abm.common.subclasses import has_own
from leverage_abm.models.agents.bank_values import declared_for_a_bank
from leverage_abm.models.agents.rows import BankRow
from leverage_abm.models.agents.rule_link import check_it_asks
from leverage_abm.models.bank_arrays.access import Access, CheckingAccess, fitted
from leverage_abm.models.bank_arrays.by_run import KEEP_APART, is_users
from leverage_abm.models.measures.summary import SUMMARY_TYPES
from leverage_abm.models.parameters import HOLDINGS
from leverage_abm.models.slips import refuse_slips
from leverage_abm.rules.reading import place_of

# The engines differ in what they keep of these for a bank that has failed.
_NONE_IF_FAILED = ("mix", "mean", "covariance", "risk", "stock_weight")
_ROUND_OFF = 1e-9  # a product of matrices may round by how many rows it has


class Engine(Protocol):
    """The banks of some runs. Each array has a row for each run."""

    @property
    def names(self) -> list[Any]: ...

    @property
    def last_step(self) -> int: ...

    def read(self, name: str) -> np.ndarray:
        """Return a snapshot. "counted" marks the active banks in the runs that have not ended."""

    def write(self, name: str, values: np.ndarray, where: np.ndarray) -> None: ...

    def ask(self, risk: np.ndarray | None) -> np.ndarray:
        """Return the paper's or the rules' targets at this risk, or at the banks' estimates."""

    def values_of(self, name: str) -> np.ndarray:
        """Return a parameter by run and bank, as it was given."""


def as_array(table: list[list[Any]]) -> np.ndarray:
    """Return a parameter's values as numbers or text if they are. None is NaN."""
    cells = [np.nan if value is None else value for row in table for value in row]
    is_plain = all(isinstance(value, int | float | str) for value in cells)
    return (np.array(cells) if is_plain else np.fromiter(cells, object)).reshape(len(table), -1)


class Caller:
    """One BankArray class at work in some runs.

    Attributes:
        hooks: the methods that it overrides.
        own: the present values of its Parameters.
        targets: the engine's answers to its calls of `super().target_leverage()` in this method.
    """

    def __init__(self, cls: Any, model: str, engine: Engine, rules: list[Any]) -> None:
        self.cls, self.engine, self._model = cls, engine, model
        self.hooks = {hook for hook in cls.hooks if has_own(cls, hook)}
        refuse_slips([cls])
        for rule in rules:
            check_it_asks(cls, rule.__name__)
        if model == HOLDINGS and "portfolio_weights" in self.hooks:
            raise InputError(
                f"{cls.__name__}.portfolio_weights is never called, since in holdings a bank keeps "
                "its observed weights. Use the agent model for that decision."
            )
        self.decides = bool(self.hooks & {"perceived_risk", "target_leverage"})
        self.own = {name: engine.values_of(name) for name in own_parameters(cls)}
        self.targets: list[np.ndarray] = []
        self._before: dict[str, np.ndarray] = {}  # as the method began
        self._written: dict[str, np.ndarray] = {}
        runs = len(engine.read("key"))
        self._place: tuple[str, int] | None = None  # to blame for a value that is refused
        self._nothing = np.full(runs, np.nan)
        self._main, self._second = Access(self, runs), CheckingAccess(self, runs)

    # The methods.

    def setup(self) -> None:
        def set_up(access: Access) -> None:
            access.banks.__init__()
            access.banks.setup()

        self._call("setup", set_up)

    def step(self) -> None:
        if "step" in self.hooks:
            self._call("step", _take_step)

    def weights(self) -> np.ndarray:
        """Return each bank's weights, with 0 for the stocks that it may not hold."""

        def ask(access: Access) -> dict[str, np.ndarray]:
            may_hold = np.asarray(access.get("may_hold"))
            yields = np.broadcast_to(access.get("yields"), may_hold.shape, subok=True)
            answer = access.banks.portfolio_weights(yields, access.get("covariance"))
            weights = fitted(answer, may_hold.shape, "its answer")
            return {"weights": weights if may_hold.all() else np.where(may_hold, weights, 0.0)}

        def check(weights: np.ndarray) -> None:
            total = weights.reshape(-1, weights.shape[-1]).dot(np.ones(weights.shape[-1]))
            total = total.reshape(weights.shape[:2])
            sound = (total > 0) & (total < np.inf)
            if not weights.min() >= 0:
                sound &= (weights >= 0).all(axis=-1)
            if not sound.all():  # if the yields have overflowed, the run is about to diverge
                sound |= ~np.isfinite(self.read("yields")).all(axis=-1)
                self._refuse_any(~sound, weights, "weights that are not negative, and not all 0")

        return self._call("portfolio_weights", ask, check)["weights"]

    def target(self) -> np.ndarray:
        """Return each bank's target. The engine has by then been asked at the class's risk."""
        if "perceived_risk" in self.hooks:
            self._call("perceived_risk", _keep_risk, self._check_risk)

        def check(target: np.ndarray) -> None:
            if np.isnan(target.min()):
                usual = self.targets[-1] if self.targets else self.ask(self._main.risk)
                self._refuse_any(np.isnan(target) & ~np.isnan(usual), target, "a number")

        target = self._call("target_leverage", _target_at_kept_risk, check)["target"]
        if not self.targets:
            self.engine.ask(self._main.risk)
        return target

    def _check_risk(self, risk: np.ndarray) -> None:
        if not risk.min() >= 0:
            is_wrong = ~(risk >= 0) & np.isfinite(self.read("risk"))
            self._refuse_any(is_wrong, risk, "a number of 0 or more")

    def observed(self) -> dict[str, np.ndarray]:
        """Return the first run's values by bank."""

        def ask(access: Access) -> dict[str, np.ndarray]:
            values = _by_name(access.banks.observe(), BankRow._fields)
            return {name: fitted(one, access.shape, name, None) for name, one in values.items()}

        return {name: values[0].copy() for name, values in self._call("observe", ask).items()}

    def summary(self, completed: np.ndarray) -> dict[str, np.ndarray]:
        """Return the class's values by run, with NaN for the runs that have not `completed`."""

        def ask(access: Access) -> dict[str, np.ndarray]:
            values = _by_name(access.banks.summarise(), SUMMARY_TYPES)
            by_run = {n: v[:, 0] if np.shape(v)[1:] == (1,) else v for n, v in values.items()}
            return {name: fitted(one, access.shape[:1], name) for name, one in by_run.items()}

        with suppress(*() if completed.any() else (BankArrayError,)):  # it would see only ruins
            values = self._call("summarise", ask) if "summarise" in self.hooks else {}
            return {name: np.where(completed, one, np.nan) for name, one in values.items()}
        return {}

    # One call.

    def _call(
        self,
        hook: str,
        ask: Callable[[Any], Any],
        check: Callable[[np.ndarray], None] | None = None,
    ) -> dict[str, np.ndarray]:
        self._before, self._written, self.targets = {}, {}, []
        self._second.targets_taken, self._place = 0, None
        answers = []
        try:
            with np.errstate(all="ignore"):
                for access in (self._main, self._second):
                    access.handed = {}
                    access.draws.begin(self.engine.last_step, self.cls.hooks.index(hook))
                    answers.append(ask(access) or {})
                self._compare(*answers)
                for answer in answers[0].values() if check else ():
                    check(answer)  # type: ignore[misc]
                self._pass_on()
        except (Exception, SystemExit) as error:
            raise self._refusal(hook, error) from None
        return answers[0]

    def read(self, name: str) -> np.ndarray:
        """Return a quantity as it stood when the method began."""
        if name not in self._before:
            self._before[name] = self._fresh(name)
        return self._before[name]

    def _fresh(self, name: str) -> np.ndarray:
        if name in self.own:
            return self.own[name]
        if name == "equity":
            return self.read("assets") - self.read("debt")
        if name == "leverage":
            return self.read("assets") / self.read("equity")
        values = self.engine.read(name)
        if name in _NONE_IF_FAILED and not (active := self.read("active")).all():
            failed = np.divmod(np.flatnonzero(~active), active.shape[1])
            values[failed] = np.eye(values.shape[-1]) if name == "covariance" else 0.0
        return values

    def ask(self, risk: Any) -> np.ndarray:
        """Return the targets of the paper or the rules, given what the class has set so far."""
        self._pass_on()
        risk = None if risk is None else fitted(risk, self._main.shape, "perceived_risk")
        target, active = self.engine.ask(risk), self.read("active")
        self.targets.append(target if active.all() else np.where(active, target, 0.0))
        return self.targets[-1]

    def _pass_on(self) -> None:
        """Check what the class has set, and give it to the engine."""
        for name, handed in self._main.handed.items():
            values, before = np.asarray(handed), self._written.get(name, self.read(name))
            changed = (values != before) & self.read("counted")
            if name in self.own and getattr(self.cls, name).optional:  # where NaN is None
                changed &= (values == values) | (before == before)
            if changed.any():
                self._place, new = self._main.places[name], values[changed]
                for value in (new.min(), new.max()) if new.dtype == float else set(new.tolist()):
                    self._range_of(name).check(value)
                self._written[name] = values.copy()
                if name in self.own:
                    self.own[name] = np.where(changed, values, self.own[name])
                else:
                    self.read("assets" if name == "cash" else name)  # before it moves
                    self.engine.write(name, values, changed)
        self._place = None

    def _range_of(self, name: str) -> Parameter:
        if name in self.own:
            return getattr(self.cls, name)
        return declared_for_a_bank(self._model, name) or Parameter(0.0, name=name)

    def _compare(self, answers: Mapping[str, Any], again: Mapping[str, Any]) -> None:
        """Refuse a class that gives a run other values in other company."""
        main, second = self._main, self._second
        ours, theirs = {**main.handed, **answers}, {**second.handed, **again}
        for name in ours.keys() | theirs.keys():
            untouched = self._before.get(name, self._nothing)
            first = np.asarray(ours.get(name, untouched)).take(second.checked, axis=0)
            other = theirs[name][second.own_rows] if name in theirs else untouched[second.checked]
            if first.tobytes() != other.tobytes():
                differ = first != other
                if first.dtype.kind == other.dtype.kind == "f":
                    size = _ROUND_OFF * np.abs(np.nan_to_num(first, posinf=0, neginf=0)).max()
                    differ = ~np.isclose(first, other, 0, min(size, _ROUND_OFF), equal_nan=True)
                    differ &= ~np.isclose(first, other, _ROUND_OFF, 0)
                if differ.ndim > 1:
                    differ = differ[self.read("active")[second.checked]]
                if differ.any():
                    self._place = None if name in answers else main.places.get(name)
                    raise InputError(
                        f"a run's {name} depends on which other runs stand beside it. {KEEP_APART} "
                        "Keep all state on self, and draw only from self.rng."
                    )

    def _refuse_any(self, is_wrong: np.ndarray, answer: np.ndarray, wanted: str) -> None:
        for run, bank in np.argwhere(is_wrong & self.read("counted"))[:1]:
            who = self.engine.names[bank]
            raise InputError(
                f"it gave {answer[run, bank]} for the bank {who!r}, and must give {wanted}."
            )

    def _refusal(self, hook: str, error: BaseException) -> BankArrayError:
        """Return the error in a few words, at the user's own line."""
        steps = [one for one in traceback.walk_tb(error.__traceback__) if is_users(one[0])]
        place = self._place or (steps and (steps[-1][0].f_code.co_filename, steps[-1][1]))
        if not place:
            hook = hook if hook in self.hooks else "perceived_risk"
            code = getattr(self.cls, hook).__code__
            place = code.co_filename, max(line or 0 for _, line in dis.findlinestarts(code))
        problem = (
            str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        )
        if "read-only" in problem:
            problem = "that array cannot be written to. Work on a .copy(), or set cash or debt."
        elif "broadcast" in problem or "ambiguous" in problem:
            problem = f"{problem.strip().rstrip('.')}. {KEEP_APART} For a choice use np.where."
        return BankArrayError(
            f"{self.cls.__name__}.{hook}, after step {self.engine.last_step:,}, in "
            f"{place_of(*place)}: {problem[:600]}"
        )


def _take_step(access: Access) -> None:
    access.banks.step()


def _keep_risk(access: Any) -> dict[str, np.ndarray]:
    access.risk = np.array(fitted(access.banks.perceived_risk(), access.shape, "its answer"))
    return {"risk": access.risk}


def _target_at_kept_risk(access: Any) -> dict[str, np.ndarray]:
    if access.risk is not None:  # so that perceived_risk is called only once a step
        vars(access.banks)["perceived_risk"] = lambda: access.lend(access.risk.copy())
    try:
        return {"target": fitted(access.banks.target_leverage(), access.shape, "its answer")}
    finally:
        vars(access.banks).pop("perceived_risk", None)


def _by_name(values: Any, taken: Any) -> dict[str, np.ndarray]:
    if not (isinstance(values, Mapping) and all(isinstance(key, str) for key in values)):
        raise InputError('it must return values by name, like {"buffer": 1 / self.leverage}.')
    if clashes := values.keys() & {*taken}:
        raise InputError(f"it gives {min(clashes)}, which is recorded already. Rename it.")
    return {name: np.asarray(value) for name, value in values.items()}
