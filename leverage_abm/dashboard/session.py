"""The state of one browser tab, and all that its controls can do to it."""

import time
from dataclasses import replace
from typing import Any

from leverage_abm.analysis.round_off import set_by_round_off
from leverage_abm.dashboard.experiments import CHANGE_STEP, EXPERIMENTS, INTRODUCTIONS
from leverage_abm.dashboard.live_run import WINDOW, LiveRun
from leverage_abm.errors import InputError
from leverage_abm.files.output import csv_bytes
from leverage_abm.parameters import AGENTS, SETTINGS, parameters_of, resolve
from leverage_abm.runs import Scenario, run_scenario
from leverage_abm.runs.scenario_files import scenario_toml

PAGE_LIMITS = {"n_banks": 200, "n_stocks": 20}  # beyond these a page would no longer be live
SPEEDS = {"Slow": 1, "Medium": 4, "Fast": 20, "Top": 100}  # steps a frame
_FRAME_SECONDS = 0.08


class Session:
    """`values` is what the controls show. A live one has reached the run; others wait for Reset."""

    def __init__(self) -> None:
        self.seed = 1
        self.speed = "Medium"
        self.playing = False
        self.errors: dict[str, str] = {}
        self.run: LiveRun = None  # type: ignore[assignment]
        self.pinned: LiveRun | None = None
        self._pinned_scenario: Scenario | None = None
        self.select_model(AGENTS)

    def load(self, model: str, parameters: dict[str, Any], story: str, steps: int = 0) -> None:
        """Start afresh, and run `steps` ahead so that there is something to see."""
        if self._pinned_scenario and self._pinned_scenario.model.name != model:
            self.unpin()
        self.model, self.values = model, resolve(model, parameters)
        self.reset()
        self.story = story
        self._run_to(steps)

    def select_model(self, model: str) -> None:
        self.load(model, {}, INTRODUCTIONS[model], WINDOW - 1)

    def start_experiment(self, name: str) -> None:
        experiment = EXPERIMENTS[name]
        self.load(experiment.model, experiment.parameters, experiment.story, CHANGE_STEP)
        if experiment.change and self.run.can_step:
            self.run.model.set_parameters(**experiment.change)
            self.values |= experiment.change
        self._run_to(WINDOW - 1)

    def reset(self) -> None:
        self.playing, self.errors, self.story = False, {}, INTRODUCTIONS[self.model]
        self.close()
        self.run = LiveRun(Scenario.checked(self.model, self.values, seed=self.seed))
        if self._pinned_scenario:
            self.pinned = LiveRun(replace(self._pinned_scenario, seed=self.seed))
        self._check_round_off()

    def close(self) -> None:
        for run in (self.run, self.pinned):
            if run:
                run.model.release()

    def play(self, playing: bool) -> None:
        self.playing = playing and self.run.can_step

    def step(self) -> None:
        self._run_to(self.run.model.steps + 1)

    def next_frame(self) -> None:
        deadline = time.perf_counter() + _FRAME_SECONDS
        for _ in range(SPEEDS[self.speed]):
            if self.playing and time.perf_counter() < deadline:
                self.step()

    def _run_to(self, step: int) -> None:
        self.run.run_to(step)
        if self.pinned:
            self.pinned.run_to(self.run.model.steps)
        self.playing &= self.run.can_step

    def set(self, name: str, value: Any) -> None:
        """Take a control's value. A bad one changes nothing, and leaves a message in `errors`."""
        self.errors = {}
        try:
            if name == "seed":
                self.seed = replace(SETTINGS["seed"], default=0).check(value)
            else:
                self._set_parameter(name, value)
        except InputError as error:
            self.errors[name] = str(error)

    def _set_parameter(self, name: str, value: Any) -> None:
        parameter = parameters_of(self.model)[name]
        if name in PAGE_LIMITS:
            parameter = replace(parameter, at_most=PAGE_LIMITS[name])
        value = parameter.check(None if value == "" and parameter.optional else value)
        values = resolve(self.model, self.values | {name: value})
        if parameter.live and self.run.can_step and value != self.run.model.parameters[name]:
            self.run.model.set_parameters(**{name: value})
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
        """From here on, a twin of the present run keeps step with whatever runs next."""
        self._pinned_scenario = self.run.scenario()
        self.pinned = LiveRun(self._pinned_scenario)
        self.pinned.run_to(self.run.model.steps)

    def unpin(self) -> None:
        if self.pinned:
            self.pinned.model.release()
        self.pinned = self._pinned_scenario = None

    def scenario_file(self) -> str:
        return scenario_toml(self.run.scenario())

    def series_file(self) -> str:
        run = run_scenario(replace(self.run.scenario(), record_banks=False))
        return csv_bytes(run.series.reset_index()).decode()
