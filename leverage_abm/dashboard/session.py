"""The state of one browser tab, and all that its controls can do to it."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from leverage_abm.agents.feedback import for_every_bank, mending_values
from leverage_abm.analysis.round_off import set_by_round_off
from leverage_abm.dashboard.experiments import CHANGE_STEP, EXPERIMENTS, INTRODUCTIONS
from leverage_abm.dashboard.live_run import WINDOW, LiveRun
from leverage_abm.dashboard.pace import Pace
from leverage_abm.files.output import csv_bytes
from leverage_abm.parameters import AGENTS, SETTINGS, parameters_of, resolve
from leverage_abm.parameters.declaration import SHOCK_SIZES
from leverage_abm.runs import Scenario, run_scenario
from leverage_abm.runs.scenario_files import scenario_toml
from leverage_abm.support.errors import InputError

PAGE_LIMITS = {"n_banks": 200, "n_stocks": 20}  # beyond these a page would no longer be live
SPEEDS = {"Slow": 1, "Medium": 4, "Fast": 20, "Top": 100}  # the most steps in a frame
VIEWS = LIVE, MAP = "Live run", "Stability map"
USUAL_SHOCKS = {"equity_loss": 0.1, "volatility_factor": 2.0, "trader_outflow": 0.1}
USUAL_CHOICES = {
    "speed": "Medium",
    "view": LIVE,
    "across": "riskiness",
    "up": "risk_decay",
    "measure": "cv",
    "shock_kind": "equity_loss",
    "shock_size": USUAL_SHOCKS["equity_loss"],
}
SEED = replace(SETTINGS["seed"], default=1, meaning="")
_AFTERMATH = 50
_LOADING_SECONDS = 5


class Session:
    """`values` is what the controls show. A live one has reached the run; others wait for Reset.

    Attributes:
        experiment: the one that is showing, until a value is changed.
        messages: about the last upload, or the address.
    """

    speed: str
    view: str
    across: str
    up: str
    measure: str
    shock_kind: str
    shock_size: float

    def __init__(self) -> None:
        vars(self).update(USUAL_CHOICES)
        self.seed: int = SEED.default
        self.playing = False
        self.errors: dict[str, str] = {}
        self.run: LiveRun = None  # type: ignore[assignment]
        self.pinned: LiveRun | None = None
        self.bank_files: dict[str, list[dict[str, Any]]] = {}
        self.pace = Pace()
        self._pinned_scenario: Scenario | None = None
        self.select_model(AGENTS)

    def load(
        self, model: str, parameters: dict[str, Any], story: str, steps: int = 0, **events: Any
    ) -> None:
        """Start afresh, and run `steps` ahead so that there is something to see."""
        values = resolve(model, parameters)
        for name in PAGE_LIMITS.keys() & values.keys():
            if values[name] > PAGE_LIMITS[name]:
                raise InputError(
                    f"{name} is {values[name]:,}, and this page's limit is {PAGE_LIMITS[name]}. "
                    "Run it with `leverage-abm run`."
                )
        if self._pinned_scenario and self._pinned_scenario.model.name != model:
            self.unpin()
        self.model, self.values = model, values
        self._start(**events)
        self.story = story
        deadline = time.perf_counter() + _LOADING_SECONDS
        while self.run.can_step and self.run.model.steps < steps:
            self.step()
            if time.perf_counter() > deadline:
                self.messages.append(f"Press Play to go on to step {steps:,}.")
                break

    def select_model(self, model: str) -> None:
        self.load(model, {}, INTRODUCTIONS[model], WINDOW - 1)

    def start_experiment(self, name: str) -> None:
        one = EXPERIMENTS[name]
        changes = {CHANGE_STEP: one.change} if one.change else {}
        self.load(one.model, one.parameters, one.story, WINDOW - 1, changes=changes)
        self.experiment, self.view = name, LIVE

    def mend(self) -> None:
        """Take the advice on a start that cannot last."""
        values = self.run.model.start_parameters
        story = "The same banks, with the values that the advice gave."
        self.load(AGENTS, for_every_bank(values, mending_values(values)), story, WINDOW - 1)

    def drop_banks(self) -> None:
        values = self.values | {"banks": None, "n_banks": 1}
        self.load(AGENTS, values, INTRODUCTIONS[AGENTS], WINDOW - 1)

    def reset(self) -> None:
        self._start()

    def _start(self, **events: Any) -> None:
        self.playing, self.errors, self.story = False, {}, INTRODUCTIONS[self.model]
        self.experiment, self.messages = "", list[str]()
        self.close()
        self.run = LiveRun(
            replace(Scenario.checked(self.model, self.values, seed=self.seed), **events)
        )
        if self._pinned_scenario:
            self.pinned = LiveRun(replace(self._pinned_scenario, seed=self.seed))
        self._check_round_off()

    def close(self) -> None:
        for run in (self.run, self.pinned):
            if run:
                run.release()

    def play(self, playing: bool) -> None:
        self.playing = playing and self.run.can_step
        self.pace.rest()

    def step(self) -> None:
        before = self.run.model.parameters
        self.run.step()
        if (now := self.run.model.parameters) is not before:  # a scenario's change has come
            self.values = self.values | {n: now[n] for n in now if now[n] != before[n]}
        if self.pinned:
            self.pinned.run_to(self.run.model.steps)
        self.playing &= self.run.can_step

    def next_frame(self) -> None:
        for _ in self.pace.frame(SPEEDS[self.speed]):
            if self.playing:
                self.step()

    def shock(self) -> None:
        """A paused run goes on a little, or there would be nothing to see."""
        if self.run.can_step and "shock_size" not in self.errors:
            self.run.shock(**{self.shock_kind: self.shock_size})
            for _ in range(1 if self.playing else _AFTERMATH):
                self.step()

    def set(self, name: str, value: Any) -> None:
        """Take a control's value. A bad one changes nothing, and leaves a message in `errors`."""
        self.errors = {}
        try:
            if name == "shock_kind":
                self.shock_kind, self.shock_size = value, USUAL_SHOCKS[value]
            elif name == "shock_size":
                self.shock_size = SHOCK_SIZES[self.shock_kind].check(value)
            else:
                if name == "seed":
                    self.seed = SEED.check(value)
                else:
                    self._set_parameter(name, value)
                self.experiment = ""
        except InputError as error:
            self.errors[name] = str(error)

    def _set_parameter(self, name: str, value: Any) -> None:
        parameter = parameters_of(self.model)[name]
        if name in PAGE_LIMITS:
            parameter = replace(parameter, at_most=PAGE_LIMITS[name])
        value = parameter.check(None if value == "" and parameter.optional else value)
        values = resolve(self.model, self.values | {name: value})
        if parameter.live and self.run.can_step and value != self.run.model.parameters[name]:
            self.run.change(**{name: value})
            self._check_round_off()
        self.values = values

    def _check_round_off(self) -> None:
        self.round_off = set_by_round_off(self.model, self.run.model.parameters)

    def waiting(self) -> list[str]:
        """The controls whose value the run has not taken yet."""
        in_force = self.run.model.parameters | {"seed": self.run.model.seed}
        shown = self.values | {"seed": self.seed}
        return [name for name in shown if shown[name] != in_force[name]]

    def pin(self) -> None:
        """From here on, a copy of the present run keeps step with whatever runs next."""
        self._pinned_scenario = self.run.scenario()
        self.pinned = LiveRun(self._pinned_scenario)
        self.pinned.run_to(self.run.model.steps)

    def unpin(self) -> None:
        if self.pinned:
            self.pinned.release()
        self.pinned = self._pinned_scenario = None

    def scenario_file(self) -> str:
        return scenario_toml(self.run.scenario())

    def series_file(self) -> str:
        return self.series_job()()

    def series_job(self) -> Callable[[], str]:
        """It holds the run as it is now, and can be done in a thread while the run goes on."""
        scenario = replace(self.run.scenario(), record_banks=False)
        return lambda: csv_bytes(run_scenario(scenario).series.reset_index()).decode()
