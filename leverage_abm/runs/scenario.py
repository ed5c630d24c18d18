"""A run that has been checked, and is ready to start."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from leverage_abm.common.errors import InputError
from leverage_abm.common.subclasses import is_bank_array, is_ours
from leverage_abm.models.base import CycleModel
from leverage_abm.models.mesa_model import pick_seed
from leverage_abm.models.parameters import SETTINGS, resolve
from leverage_abm.models.parameters.bank_types import entries_of
from leverage_abm.models.parameters.limits import check_size
from leverage_abm.models.parameters.population import stock_count
from leverage_abm.models.parameters.shocks import Shock, Shocks, banks_hit, check_shocks
from leverage_abm.models.parameters.tables import as_lists
from leverage_abm.models.parameters.validation import check_changes, classes_in, rules_in
from leverage_abm.registry import MODELS, model_class
from leverage_abm.rules import Rule, reading

BURN_IN: float = SETTINGS["burn_in"].default
_MOST_STOCKS = 200  # with more, LAPACK clears the market faster than the compiled engine

Changes = Mapping[int, Mapping[str, Any]]


@dataclass(frozen=True)
class Scenario:
    """Everything that decides a run's result, with nothing left to a default."""

    model: type[CycleModel]
    parameters: dict[str, Any]
    steps: int
    seed: int
    burn_in: float
    engine: str
    changes: dict[int, dict[str, Any]]
    record_every: int
    record_banks: bool
    shocks: list[Shock] = field(default_factory=list)

    @classmethod
    def checked(
        cls,
        model: str | type[CycleModel],
        parameters: Mapping[str, Any],
        *,
        steps: int | None = None,
        seed: int | None = None,
        preset: str | None = None,
        burn_in: float = BURN_IN,
        engine: str = "mesa",
        changes: Changes | None = None,
        record_every: int = 1,
        record_banks: bool = True,
        shocks: Shocks | None = None,
    ) -> Self:
        model = model_class(model)
        values = resolve(model.name, as_lists(parameters)[0], preset, model)
        steps = SETTINGS["steps"].check(steps)
        steps = model.default_steps if steps is None else steps
        scenario = cls(
            model,
            values,
            steps,
            pick_seed(seed),
            SETTINGS["burn_in"].check(burn_in),
            pick_engine(engine, model, [values], stock_count(values)),
            check_changes(model, values, changes, steps),
            SETTINGS["record_every"].check(record_every),
            SETTINGS["record_banks"].check(record_banks),
            check_shocks(model, values, shocks, steps) if shocks is not None else [],
        )
        scenario.check_size()
        model.check_values(values, steps)
        scenario._check_rules()
        return scenario

    def _check_rules(self) -> None:
        for rule in rules_in(self.parameters):
            reading.check_code(rule)
            reading.warn_if_it_draws(rule)
        if rules_in(self.parameters):
            for shock in self.shocks:
                if shock.get("volatility_factor", 1) != 1:
                    entries = entries_of(self.parameters)
                    hit = [entries[at] for at in banks_hit(shock, self.parameters)]
                    for rule in rules_in(self.parameters | {"banks": hit}) if hit else ():
                        reading.refuse_if_deaf_to_a_scare(rule)

    def keywords(self) -> dict[str, Any]:
        """Return the keywords with which the model's class makes this run."""
        names = ("seed", "steps", "burn_in", "changes", "shocks", "record_every", "record_banks")
        return self.parameters | {name: getattr(self, name) for name in names}

    def check_size(self) -> None:
        check_size(self.parameters, self.steps, self.record_every, self.record_banks)

    @property
    def has_agents(self) -> bool:
        return self.model.has_agents

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the run's series."""
        return self.model.columns_for(self.parameters)

    @property
    def burn_in_rows(self) -> int:
        return int(self.burn_in * self.steps)


def can_compile(model: type[CycleModel], values: Any) -> bool:
    # A subclass may override anything, which the compiled code would not see.
    classes = classes_in([values])
    return model in MODELS.values() and all(
        is_ours(c) or issubclass(c, Rule) or is_bank_array(c) for c in classes
    )


def pick_engine(engine: str, model: type[CycleModel], values: Any, n_stocks: int) -> str:
    engine, compilable = SETTINGS["engine"].check(engine), can_compile(model, values)
    if engine == "compiled" and not compilable:
        raise InputError(
            "The compiled engine cannot run a subclass of your own. "
            "Write it as a Rule or a BankArray, or use the engine 'mesa' or 'auto'."
        )
    if engine == "auto":
        return "compiled" if compilable and n_stocks <= _MOST_STOCKS else "mesa"
    return engine
