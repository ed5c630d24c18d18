"""Mesa's Model, alike in Mesa 3.3 and 3.5, with a seed that all its streams follow."""

import copy
import inspect
import secrets
import sys
from abc import ABCMeta
from typing import Any

import mesa
import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.models.attributes import read_only
from leverage_abm.models.parameters import SETTINGS

_SOURCES = (np.random.Generator, np.random.BitGenerator, np.random.SeedSequence)


def pick_seed(seed: Any) -> int:
    """Return `seed` as a Python int, or for None a new one that is short enough to type."""
    seed = SETTINGS["seed"].check(seed)
    return secrets.randbelow(10**9) if seed is None else seed


class _Built(ABCMeta):
    """It tells a model when its subclass's `__init__` has ended, and who has made it.

    It also hides a `seed` in that signature, which Mesa 3.5's batch_run would overwrite with None.
    """

    def __call__(cls, *arguments: Any, **keywords: Any) -> Any:
        if keywords.get("rng") is None:
            keywords.pop("rng", None)
        elif "seed" in inspect.signature(cls.__init__).parameters and "seed" not in keywords:  # type: ignore[misc]
            keywords["seed"] = keywords.pop("rng")
        model = super().__call__(*arguments, **keywords)
        if "running" not in vars(model):
            raise InputError(f"{cls.__name__}.__init__ must call super().__init__(**keywords).")
        model._built(sys._getframe(1).f_globals.get("__name__") == "mesa.batchrunner")
        return model


class SeededModel(mesa.Model, metaclass=_Built):
    """A Mesa model whose own random numbers leave the market's noise as it was.

    Attributes:
        seed: the seed that was given or picked. It is None where no seed can repeat the run.
        market_rng: the generator of the market's noise. `rng` and `random` are for your own draws.
    """

    seed = read_only("seed", "Pass seed=... to the model, or call reset_rng.")

    def __init__(self, seed: Any, rng: Any) -> None:
        if seed is not None and rng is not None and seed != rng:
            raise InputError("seed and rng both set the seed. Keep one.")
        self._agents_made = 0
        self.steps: int
        super().__init__(rng=0)
        self._seed_streams(rng if seed is None else seed)

    def _built(self, by_batch_run: bool) -> None:
        raise NotImplementedError

    def _seed_streams(self, source: Any) -> None:
        self._seed = self._first_seed = None if isinstance(source, _SOURCES) else pick_seed(source)
        self.market_rng = np.random.default_rng(source if self._seed is None else self._seed)
        self._key = copy.copy(self.market_rng.bit_generator).random_raw(4).tolist()
        super().reset_rng(np.random.SeedSequence(self._key, spawn_key=[1]))
        self.random.seed(self._key[0] if self._seed is None else self._seed)

    def rng_for(self, unique_id: int) -> np.random.Generator:
        """Return a new generator for the agent with this id."""
        return np.random.default_rng([*self._key, unique_id])

    def reset_rng(self, rng: Any = None) -> None:
        """Start every stream of random numbers again, from this seed or else from the last one."""
        self._seed_streams(self._first_seed if rng is None else rng)
        for agent in (*self.agents, getattr(self, "regulator", self)):
            if agent is not self and getattr(agent, "has_own_rng", False):
                vars(agent).pop("rng", None)
        if self.steps or getattr(self, "has_users_classes", False):  # numbers may have been drawn
            self._seed = None

    def reset_randomizer(self, seed: Any = None) -> None:
        self.random.seed(self._first_seed if seed is None else seed)
        self._seed = None

    def register_agent(self, agent: mesa.Agent) -> None:
        # Mesa 3.3 counts a model's agents outside it, so a copy would start again from 1.
        self._agents_made += 1
        agent.unique_id = self._agents_made
        super().register_agent(agent)
        self.release()

    def release(self) -> None:
        """End Mesa 3.3's hold on the model, so that it can be freed. Models do this themselves."""
        getattr(mesa.Agent, "_ids", {}).pop(self, None)

    def _advance_time(self, until: float) -> None:
        # Mesa 3.5 steps by this. The clock of a run that has ended stands still.
        if self.running:
            super()._advance_time(until)
        if not self.running:
            self.time = float(self.steps)


def with_scenario(keywords: dict[str, Any], scenario: Any) -> dict[str, Any]:
    """Return the keywords, with the values and the seed of a Scenario of Mesa 3.5."""
    if not any(base.__module__.startswith("mesa.") for base in type(scenario).__mro__):
        raise InputError("scenario must be a Scenario of Mesa's. Give the values as keywords.")
    values = {name: value for name, value in vars(scenario).items() if not name.startswith("_")}
    if values.get("rng") is None:
        values.pop("rng", None)
    for name in values.keys() & keywords.keys():
        if values[name] != keywords[name]:
            raise InputError(f"The scenario and a keyword both set {name}. Keep one.")
    return values | keywords
