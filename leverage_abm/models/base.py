"""What the Mesa models have in common: parameters, seed, outcome and recording."""

import copy
import math
import secrets
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import mesa
import numpy as np

from leverage_abm.common.equations import price_in_range
from leverage_abm.common.errors import InputError, InputWarning
from leverage_abm.common.subclasses import adopt_own_parameters, is_ours
from leverage_abm.models.attributes import warn_when_set
from leverage_abm.models.parameters import AGENTS, MODEL_NAMES, SETTINGS, resolve, resolve_change
from leverage_abm.models.parameters.limits import check_size
from leverage_abm.models.parameters.shocks import check_shock
from leverage_abm.models.parameters.tables import as_lists
from leverage_abm.models.parameters.validation import classes_in, rules_in
from leverage_abm.models.recorder import Recorder
from leverage_abm.models.reporters import ADVICE
from leverage_abm.models.slips import warn_of_slips

RUNNING, COMPLETED, BANKRUPT, DIVERGED = "running", "completed", "bankrupt", "diverged"


def pick_seed(seed: Any) -> int:
    """Return `seed` as a Python int, or for None a new one that is short enough to type."""
    seed = SETTINGS["seed"].check(seed)
    return secrets.randbelow(10**9) if seed is None else seed


def _with_scenario(keywords: dict[str, Any], scenario: Any) -> dict[str, Any]:
    if scenario is None:
        return keywords
    if not any(base.__module__.startswith("mesa.") for base in type(scenario).__mro__):
        raise InputError("scenario must be a Scenario of Mesa's. Give the values as keywords.")
    values = {name: value for name, value in vars(scenario).items() if not name.startswith("_")}
    if values.get("rng") is None:
        values.pop("rng", None)
    for name in values.keys() & keywords.keys():
        if values[name] != keywords[name]:
            raise InputError(f"The scenario and a keyword both set {name}. Keep one.")
    return values | keywords


class CycleModel(mesa.Model):
    """A model of the leverage cycle. Its parameters are flat keywords.

    Attributes:
        parameters: every parameter's value, by name, and `start_parameters` those of step 0.
        seed: the seed that was given or picked; None if `rng` was a generator.
        outcome: "running", "bankrupt" or "diverged".
        ran_away: whether any price has reached 20 times its start. A map's never counts.
        row: the newest valid row of the series, and `last_step` its step.
        failures: the step at which each failed bank failed, by its position.
        failed_funds: likewise for funds, by name.
        creditor_loss: the debt that the assets of failed banks and funds do not cover.
        changes: the parameters changed during the run, by step.
        past_shocks: the shocks that it has taken, each with its step.
        mistakes: the warnings about mistakes in a user's classes, which become the run's notes.
        changing: what `apply_parameters` is to pass on: a change, or else every value.
    """

    name: ClassVar[str]
    default_steps: ClassVar[int]
    introduction: ClassVar[str]  # a sentence or two for a newcomer
    by_stock: ClassVar[tuple[str, ...]] = ()  # what has a column for each stock, like price_0
    years_a_step: ClassVar[float | None] = None  # None where a step has no set length
    has_agents: ClassVar[bool] = False
    has_markets: ClassVar[bool] = False  # named ones, with sizes
    can_fail: ClassVar[bool] = True
    shock_kinds: ClassVar[tuple[str, ...]] = ("equity_loss", "volatility_factor", "trader_outflow")
    usual_shock_step: ClassVar[int] = 300
    # Values and settings at which a policy has something to prevent. None where there are none.
    usual_scenario: ClassVar[Mapping[str, Any] | None] = None

    loan_book: Any = None
    awaits_entrants = False  # every bank has failed, and the next step may add new ones

    def __init__(
        self,
        *,
        seed: int | None = None,
        preset: str | None = None,
        record_every: int = 1,
        record_banks: bool = True,
        **kwargs: Any,
    ) -> None:
        self.mistakes: dict[str, str] = {}
        scenario = kwargs.pop("scenario", None)  # Mesa 3.5's way to pass values and a seed
        kwargs = _with_scenario(kwargs, scenario)
        self._start_mesa(seed, kwargs.pop("rng", None))
        if scenario is not None:
            self.scenario = scenario
        self.parameters = resolve(self.name, as_lists(kwargs)[0], preset, type(self))
        self.changing = self.parameters
        self.start_parameters, self._known_parameters = dict(self.parameters), dict(self.parameters)
        check_size(self.parameters)
        classes = list(classes_in([type(self), self.parameters]))
        warn_of_slips(classes)
        rules = set(rules_in(self.parameters))  # a rule cannot reach an agent
        self.has_users_classes = any(not is_ours(cls) and cls not in rules for cls in classes)
        self.record_every = SETTINGS["record_every"].check(record_every)
        self.record_banks = SETTINGS["record_banks"].check(record_banks)
        self.outcome, self.ran_away = RUNNING, False
        self.last_step = self.latest_row = 0
        self.row: dict[str, float] = {}
        self.failures: dict[int, int] = {}
        self.failed_funds: dict[str, int] = {}
        self.creditor_loss = 0.0
        self.changes: dict[int, dict[str, Any]] = {}
        self.past_shocks: list[dict[str, Any]] = []
        self.recorder = Recorder((), self.bank_columns() if self.record_banks else ())
        self._collector: Any = self.recorder
        adopt_own_parameters(self, self.parameters, first=True)
        with np.errstate(all="ignore"):
            self.start()
            self.finish_start()
            self.set_up_rules()
            row = self.observe()
            self.start_price = row["price"]
            self.recorder.add_columns(row)
            self._accept(row)

    @property
    def datacollector(self) -> Any:
        """The model's Recorder. Setting it to a DataCollector adds that one's reporters."""
        return self._collector

    @datacollector.setter
    def datacollector(self, collector: Any) -> None:
        if "recorder" not in vars(self):
            raise InputError(f"Set datacollector after super().__init__(). {ADVICE}")
        if type(collector) is mesa.DataCollector:
            self.recorder.absorb(collector)
        else:
            self._collector = collector

    def _start_mesa(self, seed: Any, rng: Any) -> None:
        if seed is not None and rng is not None:
            raise InputError("seed and rng both set the seed. Keep one.")
        if isinstance(rng, np.random.Generator | np.random.BitGenerator | np.random.SeedSequence):
            self.seed: Any = None
            # Mesa would seed `random` from the generator, and so use up its first number.
            super().__init__(rng=int(copy.deepcopy(np.random.default_rng(rng)).integers(2**31)))
            self.reset_rng(rng)
        else:
            self.seed = pick_seed(rng if seed is None else seed)
            super().__init__(rng=self.seed)
        self.seed_of_agents = copy.copy(self.rng.bit_generator).random_raw(4).tolist()

    @classmethod
    def series_columns(cls, n_stocks: int = 0) -> tuple[str, ...]:
        """The columns that every run of the model has, with those of `n_stocks` stocks."""
        return ("price", "leverage")

    @classmethod
    def columns_for(cls, values: Mapping[str, Any]) -> tuple[str, ...]:
        """The columns of a run with these parameters."""
        return cls.series_columns(values.get("n_stocks", 0))

    @classmethod
    def in_words(cls) -> str:
        return "agent model" if cls.name == AGENTS else f"{cls.name} model"

    @classmethod
    def same_start(cls, values: Mapping[str, Any], factor: float = 1.0) -> dict[str, Any]:
        """What makes any policy start as these values do, with their first risk times `factor`.

        The start follows from riskiness, and can move a whole run, so no policy may have its own.
        """
        return {}

    @classmethod
    def start_feedback(cls, values: Mapping[str, Any]) -> float:
        """Return the feedback at step 0, or NaN for a model that has no such measure."""
        return math.nan

    def start(self) -> None:
        """Build the state of step 0."""
        raise NotImplementedError

    def finish_start(self) -> None:
        """Take in what a subclass has added to the state of step 0."""

    def set_up_rules(self) -> None:
        """Let each bank's rule see the state of step 0."""

    def update_rules(self) -> None:
        """Let each bank's rule see the state after a step."""

    def advance(self) -> None:
        """Move the state on by one step."""
        raise NotImplementedError

    def observe(self) -> dict[str, float]:
        """The row of the present state. A value that is not finite ends the run as diverged."""
        raise NotImplementedError

    def has_runaway_price(self) -> bool:
        return False

    def note_failures(self) -> bool:
        """Bring `failures` and `creditor_loss` up to date, and say whether they end the run."""
        raise NotImplementedError

    def apply_parameters(self) -> None:
        """Pass a change of `parameters` on to whatever holds a copy."""
        raise NotImplementedError

    def apply_shock(self, shock: Mapping[str, Any]) -> None:
        raise NotImplementedError

    def bank_columns(self) -> Sequence[str]:
        return ()

    def present_values(self) -> Mapping[str, Any]:
        """The `parameters`, with any bank that has entered among the `banks`."""
        return self.parameters

    def bank_labels(self) -> list[Any]:
        """What tables call each bank, by position."""
        return [0]

    def recorded_banks(self) -> Sequence[Any]:
        return ()

    def investor_rows(self) -> Mapping[str, Any]:
        """The present row of each extra investor, by name."""
        return {}

    def bank_leverages(self) -> list[float]:
        """Return each first bank's leverage in the present row, or NaN if it has gone."""
        return [self.row["leverage"]]

    def bank_equities(self) -> list[float]:
        """Return each first bank's equity now. One that has gone has what was left of it."""
        raise NotImplementedError

    def step(self) -> None:
        if self.running:
            with np.errstate(all="ignore"):
                self.recorder.catch_up(self)
                if not self.awaits_entrants:
                    self.advance()
                elif not self._advance_with_entrants():
                    return
                if self.parameters != self._known_parameters:
                    self._warn_of_edited_parameters()
                self.latest_row = self.steps
                self.update_rules()
                self._accept(self.observe())

    def take_in_entrants(self) -> None:
        """Finish a step that began with no bank, if any has been added since."""

    def _advance_with_entrants(self) -> bool:
        """Advance if the user's code adds a bank. Otherwise the run ends, at the row before."""
        try:
            self.advance()
        except (ValueError, LookupError, ArithmeticError) as error:
            if not self.awaits_entrants or isinstance(error, InputError):
                raise
            self.warn_once(
                "no banks",
                f"With every bank failed, your code raised {type(error).__name__}: {error}. So the "
                "run ends as bankrupt. To go on, call add_bank when model.banks is empty.",
            )
        else:
            if self.awaits_entrants:
                self.take_in_entrants()
        if self.awaits_entrants:
            self.outcome, self.running = BANKRUPT, False
        return self.running

    def warn_once(self, subject: str, text: str) -> None:
        """Warn of a mistake in a user's code, unless one on this subject has been reported."""
        if subject not in self.mistakes:
            self.mistakes[subject] = text
            warnings.warn(text, InputWarning, stacklevel=2)

    def _warn_of_edited_parameters(self) -> None:
        known, self._known_parameters = self._known_parameters, dict(self.parameters)
        for name in (name for name, value in known.items() if self.parameters.get(name) != value):
            self.warn_once(
                name,
                f"model.parameters[{name!r}] was edited by hand at step {self.steps:,}. Agents "
                "keep copies, so that may do nothing, and it is neither checked nor recorded. Use "
                f"model.set_parameters({name}=...).",
            )

    def set_parameters(self, **changes: Any) -> None:
        """Change parameters from the next step's decisions on. A refused change alters nothing.

        Only what is named changes, and a bank that has its own value in `banks` keeps it.
        """
        checked = resolve_change(self.name, self.parameters, changes, type(self))
        self.parameters, self.changing = self.parameters | checked, checked
        self._known_parameters |= checked
        adopt_own_parameters(self, checked, first=False)
        self.apply_parameters()
        self.changing = self.parameters
        self.changes[self.steps] = self.changes.get(self.steps, {}) | checked

    def shock(self, **sizes: Any) -> None:
        """Hit the model now, before the next step. A refused shock alters nothing.

        Args:
            **sizes: any of equity_loss, volatility_factor, trader_outflow and price_fall, and
                `banks`, the names or positions of the banks that take the first two.
        """
        checked = check_shock(self, self.present_values(), sizes)
        if not self.running:
            raise InputError(f"The run ended at step {self.last_step}, so it takes no shock.")
        with np.errstate(all="ignore"):
            self.apply_shock(checked)
        self.past_shocks.append({"step": self.steps, **checked})

    def release(self) -> None:
        """Let a finished model be freed. Mesa 3.3 holds on to every model that had agents."""
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def _wrapped_step(self) -> None:
        # Mesa counts the step before it calls step(), and a failed model's clock must stand still.
        if self.running:
            super()._wrapped_step()
            self._check_step_was_taken()

    def _check_step_was_taken(self) -> None:
        if self.running and self.latest_row != self.steps:
            raise InputError(
                f"{type(self).__name__}.step does not call super().step(), so no price moves and "
                "nothing is recorded. Call it; or put your code in advance(), with "
                "super().advance()."
            )

    # Mesa 3.5's run_for and run_until come by these two instead.

    def _do_step(self) -> None:
        if self.running:
            super()._do_step()
            self._check_step_was_taken()

    def _advance_time(self, until: float) -> None:
        if self.outcome == RUNNING:
            super()._advance_time(until)
        if self.outcome != RUNNING:
            self.time = float(self.steps)

    def _accept(self, row: dict[str, float]) -> None:
        finite = all(map(math.isfinite, row.values()))
        if not (finite and price_in_range(row["price"], self.start_price)):
            self.outcome, self.running = DIVERGED, False
            return
        self.row, self.last_step = row, self.steps
        self.ran_away = self.ran_away or self.has_runaway_price()
        if self.note_failures():
            self.outcome, self.running = BANKRUPT, False
        may_be_last = self.awaits_entrants or not self.running
        if self.record_every and (self.steps % self.record_every == 0 or may_be_last):
            self.datacollector.collect(self)


warn_when_set(CycleModel, MODEL_NAMES, but=["banks"])
