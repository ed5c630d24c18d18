"""What the five models share: their parameters, their changes and shocks, and their outcome."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from leverage_abm.common.equations import price_in_range
from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import Parameter
from leverage_abm.common.subclasses import adopt_own_parameters, has_own, is_ours
from leverage_abm.models.attributes import (
    Configurable,
    FrozenValues,
    read_only,
    refuse_aliases,
)
from leverage_abm.models.batch import view_for_old_batch_run
from leverage_abm.models.measures.summary import (
    BANKRUPT,
    COMPLETED,
    DIVERGED,
    RUNNING,
    STOPPED,
    Summariser,
)
from leverage_abm.models.mesa_model import SeededModel, with_scenario
from leverage_abm.models.parameters import (
    AGENTS,
    MODEL_NAMES,
    SETTINGS,
    parameters_of,
    resolve,
    resolve_change,
)
from leverage_abm.models.parameters.limits import check_size
from leverage_abm.models.parameters.population import bank_count
from leverage_abm.models.parameters.shocks import check_shock, check_shocks
from leverage_abm.models.parameters.tables import as_lists
from leverage_abm.models.parameters.validation import check_changes, classes_in
from leverage_abm.models.recorder import Recorder
from leverage_abm.models.slips import refuse_slips
from leverage_abm.rules import Rule

_DECLARED = {name: one for model in MODEL_NAMES for name, one in parameters_of(model).items()}
_READ_ONLY = (
    "The model's arrays cannot be written to. Work on a .copy(), and return the result. To move "
    "money or prices, use cash, debt, pay or model.shock."
)


class CycleModel(Configurable, SeededModel):
    """A model of the leverage cycle. Its parameters are flat keywords.

    It also takes `seed`, `preset`, `steps`, `burn_in`, `changes`, `shocks`, `record_every` and
    `record_banks`, as `simulate` does. Given `steps` it stops there, and its last row has the
    summary.

    Attributes:
        parameters: every parameter's value, by name, and `start_parameters` those of step 0.
        outcome: "running", "completed", "bankrupt", "diverged", or "stopped" by your own code.
        ran_away: whether any price has reached 20 times its start. A map's never counts.
        row: the newest valid row of the series, and `last_step` its step.
        failures: the step at which each failed bank failed, by its position.
        failed_funds: likewise for funds, by name.
        creditor_loss: the debt that the assets of failed banks and funds do not cover.
        changes, past_shocks: those that it has been given so far. Its class repeats its own.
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
    hooks: ClassVar[tuple[str, ...]] = ("start", "step", "advance", "observe")
    _may_be_given = tuple(_DECLARED.keys() - {"banks"})

    awaits_entrants = False  # every bank has failed, and the next step may add new ones
    parameters = read_only("parameters", "Call set_parameters(name=value).")

    def __init__(
        self,
        *,
        preset: str | None = None,
        steps: int | None = None,
        burn_in: float = SETTINGS["burn_in"].default,
        changes: Any = None,
        shocks: Any = None,
        record_every: int = 1,
        record_banks: bool = True,
        watcher: Any = None,
        **kwargs: Any,  # Mesa's SolaraViz insists on this name
    ) -> None:
        keywords = self.__dict__.pop("_set_early", {}) | kwargs
        if (scenario := keywords.pop("scenario", None)) is not None:
            keywords = with_scenario(keywords, scenario)
        self.step = self._take_step  # type: ignore[method-assign]
        super().__init__(keywords.pop("seed", None), keywords.pop("rng", None))
        if scenario is not None:
            self.scenario = scenario

        keywords, _ = as_lists(keywords, model=self.name, lists_too=False)
        values = resolve(self.name, keywords, preset, type(self))
        self.start_parameters, self._parameters = values, FrozenValues(values)
        classes = [cls for cls in classes_in([type(self), values]) if not issubclass(cls, Rule)]
        refuse_slips(classes)
        self.has_users_classes = not all(map(is_ours, classes))
        adopt_own_parameters(self, values, first=True)

        self.final_step = SETTINGS["steps"].check(steps)
        horizon: Any = SETTINGS["steps"].at_most if self.final_step is None else self.final_step
        self.check_values(values, self.final_step)
        self._changes_ahead = check_changes(type(self), values, changes, horizon)
        self._shocks_ahead = [] if shocks is None else check_shocks(self, values, shocks, horizon)
        self.record_every = SETTINGS["record_every"].check(record_every)
        self.record_banks = SETTINGS["record_banks"].check(record_banks)
        check_size(values, self.final_step or 0, self.record_every, self.record_banks)
        self.has_several_banks = bank_count(values) > 1
        self.burn_in = SETTINGS["burn_in"].check(burn_in)
        self.summariser = Summariser(int(self.burn_in * (self.final_step or 0)))

        self.outcome, self.ran_away, self.creditor_loss = RUNNING, False, 0.0
        self.last_step = self.latest_row = 0
        self.row: dict[str, float] = {}
        self.failures: dict[int, int] = {}
        self.failed_funds: dict[str, int] = {}
        self.changes: dict[int, dict[str, Any]] = {}
        self.past_shocks: list[dict[str, Any]] = []
        self.recorder, self._watcher = Recorder(self), watcher
        self._is_acting = True  # its own code is running, and not that of whoever steps it
        self._in_batch_run = False
        is_watched = self.final_step is None or getattr(watcher, "needs_details", False)
        self._needs_details = is_watched or has_own(type(self), "observe")
        with np.errstate(all="ignore"):
            self.start()
            self.finish_start()
            self._take_row()

    def _built(self, by_batch_run: bool) -> None:
        self._in_batch_run = by_batch_run
        with np.errstate(all="ignore"):
            self._record()
        if by_batch_run and self.final_step is None and self.row:
            self.recorder.report_outcome()  # nobody knows which row will be the last
        self._pause()

    @property
    def datacollector(self) -> Any:
        """Mesa's DataCollector. Set it to one of your own, and our reporters are added to that."""
        if self._in_batch_run and not self._is_acting:
            return view_for_old_batch_run(self.recorder)
        return self.recorder.collector

    @datacollector.setter
    def datacollector(self, collector: Any) -> None:
        if "recorder" not in vars(self):
            raise InputError("Set datacollector in start(), or after super().__init__().")
        self.recorder.use(collector, is_between_steps=not self._is_acting)

    # A step.

    def step(self) -> None:
        if self.latest_row == self.steps:
            raise InputError(f"{type(self).__name__} calls super().step() twice. Call it once.")
        if self.running and self.advance_once():
            self.latest_row = self.steps
            self.update_rules()
            self._take_row()
            self._record()

    def _take_step(self) -> None:
        """Mesa calls this in the place of `step`, which a subclass may override."""
        if not self.running:
            self.steps -= 1
            return
        self._is_acting = True
        try:
            with np.errstate(all="ignore"):
                if self._changes_ahead or self._shocks_ahead or self._watcher:
                    self._meet_events()
                type(self).step(self)
        except ValueError as error:
            if "read-only" not in str(error):
                raise
            raise InputError(_READ_ONLY) from error
        finally:
            self._is_acting = False
        if self.running and self.latest_row != self.steps:
            raise InputError(
                f"{type(self).__name__}.step does not call super().step(), so no price moves. Call "
                "it. To choose the order in which agents step, override step_agents."
            )
        self._pause()

    def _meet_events(self) -> None:
        self._is_acting = False  # so that they are recorded
        if change := self._changes_ahead.pop(self.last_step, None):
            self.set_parameters(**change)
        while self._shocks_ahead and self._shocks_ahead[0]["step"] == self.last_step:
            sizes = dict(self._shocks_ahead.pop(0))
            del sizes["step"]
            self.shock(**sizes)
        self._is_acting = True
        if self._watcher:
            self._watcher.after_shocks(self)

    def _take_row(self) -> None:
        """Observe the present state, which may end the run."""
        needs_details = self._needs_details or self._is_due()
        row = self.observe() if needs_details else self.totals()
        if not self.steps:
            self.start_price = row["price"]
        if not (self._is_finite(row) and price_in_range(row["price"], self.start_price)):
            self.outcome, self.running = DIVERGED, False
            return
        self.row, self.last_step = row, self.steps
        if self.note_failures():
            self.outcome, self.running = BANKRUPT, False
        if not needs_details and (self.awaits_entrants or not self.running):
            self.row = self.observe()
        if self.final_step is not None:
            self.summariser.watch(self)

    def _is_finite(self, row: Mapping[str, Any]) -> bool:
        try:
            return all(map(math.isfinite, row.values()))
        except (TypeError, AttributeError):
            raise InputError(
                f"{type(self).__name__}.observe must return numbers by name, as in "
                'super().observe() | {"mine": 1.0}. For other values, add a reporter.'
            ) from None

    def _is_due(self) -> bool:
        every = self.record_every
        return self.steps == self.final_step or (every > 0 and self.steps % every == 0)

    def _record(self) -> None:
        may_be_last = self.awaits_entrants or not self.running
        if self.outcome != DIVERGED and (self._is_due() or may_be_last):
            self.recorder.collect()

    def _pause(self) -> None:
        """Hand back to whoever steps the model, and close the record if the run has ended."""
        if self._watcher:
            self._watcher.after_row(self)
        if self.outcome == RUNNING and self.last_step == self.final_step:
            self.outcome, self.running = BANKRUPT if self.awaits_entrants else COMPLETED, False
        elif self.outcome == RUNNING and not self.running:
            self.outcome = STOPPED
        # A run of a given length gives no result before its end, so there a few checks will do.
        if self.final_step is None or not (self.running and self.steps % 50):
            self.check_state()
            self.recorder.drop_extra_rows()
        if not self.running:
            self._is_acting = True
            self.recorder.close(None if self.final_step is None else self.last_values())
            if self._in_batch_run and not self.recorder.has_steps_of_its_own():
                self.steps = self.last_step + 1  # Mesa 3.3 reports the row before `steps`
        self._is_acting = False

    # Changes and shocks.

    def set_parameters(self, **changes: Any) -> None:
        """Change parameters from the next step's decisions on. A refused change alters nothing.

        Only what is named changes, and a bank that has its own value in `banks` keeps it.
        `model.riskiness = 0.2` does the same.
        """
        checked = resolve_change(self.name, self.parameters, changes, type(self))
        self.check_values(self.parameters | checked, self.final_step)
        self._parameters = FrozenValues(self.parameters | checked)
        adopt_own_parameters(self, checked, first=False)
        self.apply_parameters(checked)
        if not self._is_acting:
            self.changes[self.last_step] = self.changes.get(self.last_step, {}) | checked

    def set_value(self, name: str, value: Any) -> None:
        """Set one parameter, as `model.name = value` does."""
        own = getattr(type(self), name)
        if "_parameters" not in vars(self):  # before super().__init__()
            self.__dict__.setdefault("_set_early", {})[name] = value
        elif isinstance(own, Parameter) and not own.live:
            self.__dict__[name] = own.check(value)  # only the subclass's code reads it
        elif name not in self.parameters or _DECLARED.get(name, own).live:
            self.set_parameters(**{name: value})
        elif _DECLARED[name].check(value) != self.start_parameters[name]:
            raise InputError(
                f"{name} cannot change once the model is built. Pass {name}=... to it."
            )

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
        if not self._is_acting:
            self.past_shocks.append({"step": self.last_step, **checked})

    # What each model defines.

    def start(self) -> None:
        """Build the state of step 0."""
        raise NotImplementedError

    def finish_start(self) -> None:
        """Take in what a subclass has added to the state of step 0, and set up the rules."""
        raise NotImplementedError

    def advance(self) -> None:
        """Move the state on by one step."""
        raise NotImplementedError

    def advance_once(self) -> bool:
        """Call `advance`, and return whether there is a new row."""
        self.advance()
        return True

    def check_state(self) -> None:
        """Refuse to go on from a state that a user's code has left unsound."""

    def update_rules(self) -> None:
        """Let each bank's rule see the state after a step."""
        raise NotImplementedError

    def observe(self) -> dict[str, float]:
        """The row of the present state. A value that is not finite ends the run as diverged."""
        raise NotImplementedError

    def totals(self) -> dict[str, float]:
        """Return the part of the row that decides the outcome and the summary."""
        raise NotImplementedError

    def note_failures(self) -> bool:
        """Bring `failures` and `creditor_loss` up to date, and say whether they end the run."""
        raise NotImplementedError

    def apply_parameters(self, changed: Mapping[str, Any]) -> None:
        """Pass a change of parameters on to the banks and their rules."""
        raise NotImplementedError

    def apply_shock(self, shock: Mapping[str, Any]) -> None:
        raise NotImplementedError

    def present_values(self) -> Mapping[str, Any]:
        """Return the `parameters`, with any bank that has entered among the `banks`."""
        return self.parameters

    def own_summary(self, is_completed: bool) -> dict[str, float]:
        """Return the values that the banks' class adds to the summary."""
        return {}

    def last_values(self) -> dict[str, Any]:
        """Return what the last row of a run of a given length has beside its columns."""
        return self.summariser.summary(self)

    def bank_leverages(self) -> Sequence[float]:
        """Return the leverage of each bank of the start, or NaN if it has gone."""
        return [self.row["leverage"]]

    def bank_equities(self) -> list[float]:
        """Return the equity of each bank of the start. One that has gone has what was left."""
        raise NotImplementedError

    # What can be said of a set of values before any run.

    @classmethod
    def series_columns(cls, n_stocks: int = 0) -> tuple[str, ...]:
        """Return the columns that every run of the model has, with those of `n_stocks` stocks."""
        return ("price", "leverage")

    @classmethod
    def columns_for(cls, values: Mapping[str, Any]) -> tuple[str, ...]:
        """Return the columns of a run with these parameters."""
        return cls.series_columns(values.get("n_stocks", 0))

    @classmethod
    def check_values(cls, values: Mapping[str, Any], steps: int | None) -> None:
        """Refuse values at which a run of so many steps, or of any length, cannot be trusted."""

    @classmethod
    def in_words(cls) -> str:
        return "agent model" if cls.name == AGENTS else f"{cls.name} model"

    @classmethod
    def same_start(cls, values: Mapping[str, Any], factor: float = 1.0) -> dict[str, Any]:
        """Return what makes any policy start as these values do, with their risk times `factor`.

        The start follows from riskiness, and can move a whole run, so no policy may have its own.
        """
        return {}

    @classmethod
    def start_feedback(cls, values: Mapping[str, Any]) -> float:
        """Return the feedback at step 0, or NaN for a model that has no such measure."""
        return math.nan


def _parameter_attribute(name: str) -> property:
    def get(model: CycleModel) -> Any:
        values = vars(model).get("_parameters") or vars(model).get("_set_early", {})
        if name not in values:
            raise AttributeError(f"The {model.name} model has no parameter {name}.")
        return values[name]

    return property(get, lambda model, value: model.set_value(name, value))


for _name in CycleModel._may_be_given:
    setattr(CycleModel, _name, _parameter_attribute(_name))
refuse_aliases(CycleModel, _DECLARED.values())
