"""The one-click experiments."""

from dataclasses import dataclass, field
from typing import Any

from leverage_abm.dashboard.imitators import Imitators
from leverage_abm.models.parameters import AGENTS, PRESETS, VARIABLE
from leverage_abm.registry import MODELS

CHANGE_STEP = 300


@dataclass(frozen=True)
class Experiment:
    """A prepared run with its caption. Its `change`, if any, is made at CHANGE_STEP."""

    story: str
    model: str = AGENTS
    parameters: dict[str, Any] = field(default_factory=dict)
    change: dict[str, Any] = field(default_factory=dict)


EXPERIMENTS = {
    "The cycle": Experiment(MODELS[AGENTS].introduction),
    "Passive bank": Experiment(
        "This bank never borrows or repays. Single stocks still wander, but the market as a "
        "whole has no cycle.",
        parameters={"manage_leverage": False},
    ),
    "Leverage limit": Experiment(
        "At the dashed line, leverage is limited to 3. Compare the swings before and after.",
        change={"max_leverage": 3.0},
    ),
    "Counter-cyclical": Experiment(
        "From the dashed line on, the bank borrows more when risk rises. A risk floor and a "
        "higher riskiness keep it in the market: without them its leverage would fall to 0.",
        change={"cyclicality": 0.5, "risk_floor": 0.01, "riskiness": 20.0},
    ),
    "Regulator": Experiment(
        "From the dashed line on, a regulator lowers riskiness while prices rise, and raises it "
        "while they fall. Watch both the size and the speed of the swings.",
        VARIABLE,
        {"riskiness": 0.5},
        {"policy_strength": 3.0},
    ),
    "Mixed banks": Experiment(
        "Ten banks differ in riskiness and memory. One that fails is named, and its stocks are "
        "sold into the market.",
        parameters={
            "n_banks": 10,
            "riskiness_spread": 0.6,
            "risk_decay_spread": 0.5,
            "on_default": "liquidate",
        },
    ),
    "Imitation": Experiment(
        "Some banks remember 5 steps, and some 200. Now and then each copies the memory of the "
        "most profitable. Press Play, and watch the mean memory and the cycle.",
        parameters={
            "banks": [
                {"name": "short", "count": 10, "share": 0.5, "risk_decay": 0.2},
                {"name": "long", "count": 10, "risk_decay": 0.005},
            ],
            "bank_class": Imitators,
            "riskiness": 0.085,
            "redistribution": 0.05,
            "on_default": "liquidate",
        },
    ),
    "As printed": Experiment(
        "The paper's Table 1 to the letter. With 80% of its assets in stocks, the bank's own "
        "buying feeds on itself.",
        parameters=PRESETS[AGENTS]["printed"],
    ),
}
