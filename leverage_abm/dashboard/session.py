"""The state of one browser tab, and all that its controls can do to it."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose
from leverage_abm.common.parameter import Parameter, own_parameters
from leverage_abm.common.saving.output import csv_bytes
from leverage_abm.dashboard.experiments import CHANGE_STEP, EXPERIMENTS
from leverage_abm.dashboard.live_run import WINDOW, LiveRun
from leverage_abm.dashboard.models import (
    BANK_CLASSES,
    OPENING,
    first_model,
    introduction_of,
    offered_models,
    parameters_for,
    values_of,
)
from leverage_abm.dashboard.pace import Pace
from leverage_abm.dashboard.policy import offered_rules, rule_parameters, without, without_banks
from leverage_abm.dashboard.sale import Sale
from leverage_abm.dashboard.tables import Tables
from leverage_abm.models.agents.feedback import for_every_bank, mending_values
from leverage_abm.models.base import CycleModel
from leverage_abm.models.parameters import SETTINGS
from leverage_abm.models.parameters.holdings import are_made_up
from leverage_abm.models.parameters.population import (
    bank_count,
    bank_name,
    market_names,
    stock_count,
)
from leverage_abm.models.parameters.shocks import BANKS, MARKETS, SHOCKS
from leverage_abm.runs import Scenario, run_scenario
from leverage_abm.runs.scenario_files import scenario_toml

SIZES = {name: kind.size for name, kind in SHOCKS.items()}
PAGE_LIMITS = {"n_banks": 200, "n_stocks": 20}  # beyond these a page would no longer be live
SPEEDS = {"Slow": 1, "Medium": 2, "Fast": 20, "Top": 100}  # the most steps in a frame
VIEWS = LIVE, SALE, MAP = "Live run", "Fire sales", "Stability map"
USUAL_SHOCKS = {name: max(kind.usual, 0.1) for name, kind in SHOCKS.items()}  # enough to see
ALL_MARKETS, ALL_BANKS = "all markets", "all banks"
USUAL_CHOICES = {
    "speed": "Medium",
    "view": LIVE,
    "across": "riskiness",
    "up": "risk_decay",
    "measure": "cv",
    "shock_kind": "equity_loss",
    "shock_size": USUAL_SHOCKS["equity_loss"],
    "shock_market": ALL_MARKETS,
    "shock_bank": ALL_BANKS,
    "beside": False,
}
SEED = replace(SETTINGS["seed"], default=1, meaning="")
_PERCENT = Parameter(0.0, name="The percentage")
AFTERMATH = 50
_NO_STORY = "The run has the values that the controls show."
_SHOCKED = (
    "After a shock, the green line shows the same run without it. The gap is what the shock did."
)
_LOADING_SECONDS, _CATCHING_UP_SECONDS = 3, 0.3  # before the page shows, and then in each frame


@dataclass
class History:
    """The page's addresses, as the browser numbers them. The present one is at `place`."""

    place: int = 0
    addresses: dict[int, str] = field(default_factory=dict)
    actions: int = 0  # how many there have been, which tells a new address from a return
    last: tuple[Any, float] = (None, 0.0)  # the control that was last moved, and when


def check_page_limits(values: dict[str, Any]) -> None:
    for name, count in (("n_banks", bank_count(values)), ("n_stocks", stock_count(values))):
        if count > PAGE_LIMITS[name]:
            raise InputError(
                f"{name} is {count:,}, and this page's limit is {PAGE_LIMITS[name]}. "
                "Run it with `leverage-abm run`."
            )


class Session:
    """One tab's state. Its controls show `values`, of which some wait for Reset.

    Attributes:
        experiment: the one that is showing, until a value is changed.
        messages: about the last upload, or the address.
        beside: whether the same seed runs beside it, without the rule and the leverage limit.
        goal: the step that a long run is still on its way to, or 0.
        tables: the files of the live run's banks and markets. The `sale` has its own.
        history: the addresses that Undo and Redo lead to.
        inbox: the uploads that wait for the user's word, by their kind.
    """

    speed: str
    view: str
    across: str
    up: str
    measure: str
    shock_kind: str
    shock_size: float
    shock_market: str
    shock_bank: str
    beside: bool
    story: str
    values: dict[str, Any]

    def __init__(self, model: str | None = "") -> None:
        """Open the first model on offer, or the one named. With None, nothing runs until `load`."""
        vars(self).update(USUAL_CHOICES)
        self.seed: int = SEED.default
        self.playing, self.goal = False, 0
        self.errors: dict[str, str] = {}
        self.run: LiveRun = None  # type: ignore[assignment]
        self.pinned: LiveRun | None = None
        self.pinned_scenario: Scenario | None = None
        self.pace = Pace()
        self.tables, self.inbox = Tables(), dict[str, Any]()
        self.sale, self.history = Sale(), History()
        self.systems: dict[str, tuple[dict[str, Any], Tables]] = {}  # each model's banks and files
        self.model = ""
        if model is not None:
            self.select_model(model or first_model())

    @property
    def model_class(self) -> type[CycleModel]:
        return offered_models()[self.model]

    def load(
        self,
        model: str,
        parameters: dict[str, Any],
        story: str = "",
        steps: int = WINDOW - 1,
        **events: Any,
    ) -> None:
        """Start afresh, and run `steps` ahead so that there is something to see."""
        check_page_limits(values := values_of(model, parameters))
        run = self._new_run(model, values, events)  # which may refuse, and then nothing changes
        self.seed = run.model.seed
        if model != self.model:
            self.unpin()
            kept = {
                n: self.values[n] for n in ("banks", "markets") if self.model and self.values.get(n)
            }
            self.systems[self.model] = kept, self.tables
            self.tables = self.tables if not self.model else Tables()
        self._fit_shock(model, values)
        self.beside &= model == self.model
        self.model, self.values = model, values
        self._start(run)
        self.story, self.goal = story or self.story, steps
        self._catch_up(_LOADING_SECONDS)

    def _catch_up(self, seconds: float) -> None:
        """A long run plays on by itself, until it is at its `goal`."""
        deadline = time.perf_counter() + seconds
        while self.run.can_step and self.run.model.steps < self.goal:
            self.step()
            if time.perf_counter() > deadline and self.run.model.steps < self.goal:
                self.playing = self.run.can_step
                if self.playing:
                    return
        self.playing, self.goal = False, 0
        if self.run.can_step:
            self._following_changes(self.run.meet_changes)

    def select_model(self, model: str) -> None:
        if opening := OPENING.get(model):
            events = {"changes": opening.changes, "shocks": opening.shocks, "seed": opening.seed}
            self.load(model, opening.parameters, "", WINDOW - 1, **events)
        elif model != self.model:
            system, tables = self.systems.get(model, ({}, Tables()))
            self.load(model, system)
            self.tables = tables

    def select_bank_class(self, name: str) -> None:
        own = own_parameters(cls) if (cls := self.values["bank_class"]) else {}
        chosen = BANK_CLASSES[choose(name, BANK_CLASSES, "bank class")]
        self.load(self.model, without({*own}, self.values) | {"bank_class": chosen})

    def select_rule(self, name: str) -> None:
        rule = offered_rules()[choose(name, offered_rules(), "rule")]
        values = without({*rule_parameters(self.values), "rule"}, self.values)
        story, shocks = (
            f"The banks follow the rule {name}." if rule else "",
            self.run.events()["shocks"],
        )
        steps = max(WINDOW - 1, self.run.model.steps if shocks else 0)
        self.load(self.model, values | {"rule": rule}, story, steps, shocks=shocks)

    def show(self, view: str) -> None:
        self.view = view
        if view == SALE:  # it has no Pause
            self.play(False)

    def drop_tables(self) -> None:
        self.sale = self.sale.with_tables(Tables())

    def show_beside(self, beside: bool) -> None:
        self.run.show_plain(beside)
        self.beside = beside

    def shock_kinds(self) -> list[str]:
        return list(self.model_class.shock_kinds)

    def shock_markets(self) -> list[str]:
        return [ALL_MARKETS, *market_names(self.values)]

    def shock_banks(self) -> list[str]:
        """Return whom a shock may hit: all, each type, and each bank that is still there."""
        if not self.run.has_several_banks:
            return [ALL_BANKS]
        types = [one for one in self.run.types() if one]
        return list(dict.fromkeys([ALL_BANKS, *types, *self.run.bank_names()]))

    def _fit_shock(self, model: str, values: dict[str, Any]) -> None:
        kinds = offered_models()[model].shock_kinds
        if kinds and (not self.model or kinds != self.model_class.shock_kinds):
            self.shock_kind = kinds[0]
            self.shock_size = USUAL_SHOCKS[self.shock_kind]
        if self.shock_market not in market_names(values):
            self.shock_market = ALL_MARKETS

    def has_own_banks(self) -> bool:
        return bool(banks := self.values.get("banks")) and not are_made_up(banks)

    def start_experiment(self, name: str, steps: int = WINDOW - 1) -> None:
        one = EXPERIMENTS[name]
        changes = {CHANGE_STEP: one.change} if one.change else {}
        self.load(one.model, one.parameters, one.story, steps, changes=changes)
        self.experiment, self.view = name, LIVE

    def mend(self) -> None:
        """Take the advice on a start that cannot last."""
        values = self.run.model.start_parameters
        story = "The same banks, with the values that the advice gave."
        self.load(self.model, for_every_bank(values, mending_values(values)), story)

    def drop_banks(self) -> None:
        self.load(self.model, without_banks(self.values))
        self.tables = Tables()

    def reset(self) -> None:
        try:
            self._start(self._new_run(self.model, self.values, {}))
        except InputError as error:
            self.messages = [f"Error: {error}"]

    def _new_run(self, model: str, values: dict[str, Any], events: dict[str, Any]) -> LiveRun:
        return LiveRun(
            replace(Scenario.checked(offered_models()[model], values, seed=self.seed), **events)
        )

    def _start(self, run: LiveRun) -> None:
        self.playing, self.goal, self.errors = False, 0, {}
        self.run, self.messages = run, list[str]()
        self.shock_bank = self.shock_bank if self.shock_bank in self.shock_banks() else ALL_BANKS
        self._leave_the_story()
        self.run.show_plain(self.beside)
        if self.pinned_scenario:
            self.pinned = LiveRun(self.pinned_scenario)

    def play(self, playing: bool) -> None:
        self.playing, self.goal = playing and self.run.can_step, 0
        self.pace.rest()

    def step(self) -> None:
        self._following_changes(self.run.step)
        if self.pinned:
            self.pinned.run_to(self.run.model.steps)
        self.playing &= self.run.can_step
        if "dashed line" in self.story and self.run.model.steps >= CHANGE_STEP + WINDOW:
            self.story = _NO_STORY  # the dashed line has left the charts

    def _following_changes(self, move: Callable[[], None]) -> None:
        before = self.run.model.parameters
        move()
        if (now := self.run.model.parameters) is not before:  # a scenario's change has come
            self.values = self.values | {n: now[n] for n in now if now[n] != before[n]}

    def _leave_the_story(self) -> None:
        """Drop a caption that speaks of the run as it was prepared."""
        has_cycle = (
            self.values.get("manage_leverage", True) and self.values.get("cyclicality", -1) < 0
        )
        self.experiment, self.story = "", introduction_of(self.model) if has_cycle else _NO_STORY
        if self.run.events()["shocks"]:
            self.story = _SHOCKED

    def next_frame(self) -> None:
        if self.goal:
            self._catch_up(_CATCHING_UP_SECONDS)
            return
        for _ in self.pace.frame(SPEEDS[self.speed]):
            if self.playing:
                self.step()

    def shock(self) -> None:
        """A paused run goes on a little, or there would be nothing to see."""
        if self.run.can_step and "shock_size" not in self.errors:
            size: Any = self.shock_size
            if SHOCKS[self.shock_kind].hits == MARKETS and self.shock_market != ALL_MARKETS:
                size = {self.shock_market: size}
            hit = {}
            if SHOCKS[self.shock_kind].hits == BANKS and self.shock_bank != ALL_BANKS:
                labels = dict(zip(self.run.bank_names(), self.run.bank_labels(), strict=True))
                hit = {"banks": [labels.get(self.shock_bank, self.shock_bank)]}
            self.run.shock(**{self.shock_kind: size}, **hit)
            self._leave_the_story()
            for _ in range(1 if self.playing else AFTERMATH):
                self.step()

    def set(self, name: str, value: Any) -> None:
        """Take a control's value. A bad one changes nothing, and leaves a message in `errors`."""
        self.errors = {}
        try:
            if name == "shock_kind":
                self.shock_kind, self.shock_size = value, USUAL_SHOCKS[value]
            elif name == "shock_size":
                self.shock_size = self._checked_size(value)
            elif name == "shock_market":
                self.shock_market = choose(value, self.shock_markets(), "market")
            elif name == "shock_bank":
                self.shock_bank = choose(value, self.shock_banks(), "bank")
            elif name == "bank_class":
                self.select_bank_class(value)
            elif name == "rule":
                self.select_rule(value)
            else:
                if name == "seed":
                    self.seed = SEED.check(value)
                else:
                    self._set_parameter(name, value)
                self._leave_the_story()
        except InputError as error:
            self.errors[name] = str(error)

    def _checked_size(self, text: Any) -> float:
        """A part may be typed in percent. One above 1 must be, since 10 may mean 10%."""
        size, is_percent = SIZES[self.shock_kind], str(text).strip().endswith("%")
        if is_percent and self.shock_kind != "volatility_factor":
            return size.check(_PERCENT.check(str(text).strip()[:-1]) / 100)
        if (value := size.check(text)) > 1 and self.shock_kind == "equity_loss":
            raise InputError(
                f"Is that {value:g}% of equity, or {100 * value:,g}%? Type one, with %."
            )
        return value

    def _set_parameter(self, name: str, value: Any) -> None:
        parameter = parameters_for(self.model, {name: None} | self.values)[name]
        if name in PAGE_LIMITS:
            parameter = replace(parameter, at_most=PAGE_LIMITS[name])
        value = parameter.check(None if value == "" and parameter.optional else value)
        values = values_of(self.model, self.values | {name: value})
        if parameter.live and self.run.can_step and value != self.run.model.parameters[name]:
            self.run.change(**{name: value})
        self.values = values

    def waiting(self) -> list[str]:
        """The controls whose value the run has not taken yet."""
        in_force = self.run.model.parameters | {"seed": self.run.model.seed}
        shown = self.values | {"seed": self.seed}
        return [name for name in shown if shown[name] != in_force.get(name)]

    def pin(self, scenario: Scenario | None = None) -> None:
        """Keep a copy of the run, on its own seed, in step with whatever runs next."""
        self.pinned_scenario = scenario or replace(self.run.scenario(), **self.run.events())
        self.pinned = LiveRun(self.pinned_scenario)
        self.pinned.run_to(self.run.model.steps)

    def unpin(self) -> None:
        self.pinned = self.pinned_scenario = None

    def scenario_file(self) -> str:
        return scenario_toml(self.run.scenario())

    def series_job(self) -> Callable[[], str]:
        """Return a job for a thread, which repeats the run so far and gives its CSV text."""
        scenario = self.run.scenario()
        scenario = replace(
            scenario, record_banks=scenario.record_banks and self.run.has_several_banks
        )

        def job() -> str:
            run = run_scenario(scenario)
            table = run.series
            if len(run.banks):
                banks = run.banks.unstack()
                table = table.join(
                    banks.set_axis([f"{bank_name(who)}: {what}" for what, who in banks], axis=1)
                )
            return csv_bytes(table.reset_index()).decode()

        return job
