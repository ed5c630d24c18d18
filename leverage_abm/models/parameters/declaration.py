"""The one table of parameters. Checks, help text, controls and the docs are made from it."""

from dataclasses import replace
from typing import Any

from leverage_abm.common.parameter import Parameter

MODEL_NAMES = ("agents", "variable-equity", "constant-equity", "basel", "holdings")
AGENTS, VARIABLE, CONSTANT, BASEL, HOLDINGS = MODEL_NAMES

PRESETS: dict[str, dict[str, dict[str, Any]]] = {model: {} for model in MODEL_NAMES}
PRESETS[AGENTS]["printed"] = {
    "stock_weight": 0.8,
    "trader_stock_weight": 0.8,
    "normalise_risk": False,
    "dividend_volatility": 0.05,
}


# What a bank's entry may give for a fire sale. The same banks can then run in `holdings`.
OF_FIRE_SALES = {
    *("cash", "loss", "outflow", "new_capital", "min_ratio"),
    *("rwa", "min_cet1", "at_cost", "hidden_loss", "runnable"),
}

_BY_MODEL: dict[str, dict[str, Parameter]] = {model: {} for model in MODEL_NAMES}


def parameters_of(model: str) -> dict[str, Parameter]:
    """A model's parameters by name, each with that model's default."""
    return dict(_BY_MODEL[model])


def _declare(name: str, defaults: dict[str, Any], meaning: str, **details: Any) -> None:
    """Declare a parameter. `defaults` has an entry for each model that has it."""
    for model, default in defaults.items():
        _BY_MODEL[model][name] = Parameter(default, meaning, name=name, **details)


def _amend(model: str, name: str, **details: Any) -> None:
    """Change one model's parameter, where it differs from the others' beyond its default."""
    _BY_MODEL[model][name] = replace(_BY_MODEL[model][name], **details)


def _share_with_holdings(**defaults: Any) -> None:
    for name, default in defaults.items():
        _BY_MODEL[HOLDINGS][name] = replace(_BY_MODEL[AGENTS][name], default=default)


# fmt: off
_TARGET: dict[str, Any] = {"group": "Risk management", "live": True, "per_bank": True}
_declare("riskiness", {AGENTS: 0.1, VARIABLE: 0.1, CONSTANT: 0.1, BASEL: 0.075},
         "the scale of target leverage",
         alias="alpha", symbol="α", above=0, slider=(0.01, 1.0, 0.01), **_TARGET)
_declare("risk_decay", {AGENTS: 0.1, VARIABLE: 0.1, CONSTANT: 0.2, BASEL: 0.05},
         "the weight of the newest return in perceived risk: "
         "a larger value is a shorter memory",
         alias="delta", symbol="δ", above=0, below=1, slider=(0.01, 0.5, 0.01), **_TARGET)
_declare("cyclicality", {AGENTS: -0.5, VARIABLE: -0.5, CONSTANT: -0.5, BASEL: -0.5},
         "below 0 leverage falls as risk rises "
         "(pro-cyclical), above 0 it rises (counter-cyclical)",
         alias="b", symbol="b", at_least=-1, at_most=1, slider=(-0.5, 0.5, 0.05), **_TARGET)
_declare("max_leverage", {AGENTS: None, VARIABLE: None, CONSTANT: None, BASEL: None},
         "a smooth limit, not a cap: it lowers the target at every level of risk, and the target "
         "nears it only as risk vanishes (for a cap, use the rule hard-limit); none is no limit; "
         "needs cyclicality below 0 and no risk_floor",
         alias="lambda_m", symbol="λₘ", above=0, infinite_is_none=True, slider=(1.0, 30.0, 0.5),
         **_TARGET)
_declare("risk_floor", {AGENTS: 0.0, VARIABLE: 0.0, CONSTANT: 0.0, BASEL: 1e-6},
         "a constant added to perceived risk",
         alias="sigma0", symbol="σ₀", at_least=0, slider=(0.0, 0.01, 0.0001), **_TARGET)
_declare("adjustment_speed", {AGENTS: 1.0, VARIABLE: 1.0, BASEL: 0.95},
         "the part of the gap to target leverage that a bank "
         "closes in a step",
         symbol="s", above=0, at_most=1, slider=(0.05, 1.0, 0.05), **_TARGET)
_declare("rule", {AGENTS: None, VARIABLE: None, BASEL: None},
         "how a bank judges risk and sets its leverage; none is the paper's rule",
         kind=type, base="Rule", group="Risk management", per_bank=True)
_declare("manage_leverage", {AGENTS: True},
         "false gives the passive bank, which never borrows or repays",
         group="Risk management", live=True)
_declare("demean_returns", {AGENTS: True},
         "subtract the moving mean of returns before squaring them",
         group="Risk management")
_declare("normalise_risk", {AGENTS: True},
         "measure risk per dollar of stock, not per dollar of assets",
         group="Risk management")

_POLICY: dict[str, Any] = {"group": "Regulator", "live": True}
_declare("policy_strength", {AGENTS: 0.0, VARIABLE: 0.0},
         "how hard the regulator leans against the price trend; "
         "0 turns it off",
         alias="theta", symbol="θ", slider=(0.0, 7.0, 0.1), **_POLICY)
_declare("policy_decay", {AGENTS: 0.2, VARIABLE: 0.2},
         "the weight of the newest return in the regulator's trend",
         alias="delta_alpha", symbol="δ_α", at_least=0, at_most=1, slider=(0.0, 0.7, 0.01),
         **_POLICY)
_declare("policy_reversion", {AGENTS: 0.5, VARIABLE: 0.5},
         "how fast riskiness returns to its set value",
         alias="rho_alpha", symbol="ρ_α", above=0, at_most=1, slider=(0.05, 1.0, 0.05), **_POLICY)

_SHEET = "Balance sheet"
_declare("initial_equity", {AGENTS: 23.0, VARIABLE: 10.0, CONSTANT: 10.0, BASEL: 2.26689},
         "the banks' starting and target equity, in total",
         alias="E0", symbol="E₀", above=0, group=_SHEET, per_bank=True)
_declare("initial_leverage", {AGENTS: 5.0, VARIABLE: 5.0, BASEL: None},
         "a bank's leverage at step 0; in the Basel map, none leaves the start to initial_risk",
         alias="lambda0", symbol="λ₀", at_least=1, slider=(1.0, 20.0, 0.5), group=_SHEET,
         per_bank=True)
_declare("initial_risk", {AGENTS: None, VARIABLE: None, CONSTANT: 0.01, BASEL: 0.01},
         "perceived risk at step 0; none starts the bank at "
         "its target leverage",
         above=0, group=_SHEET)
_declare("opening_leverage", {BASEL: None},
         "the bank's leverage at step 0, on its target or not; unlike initial_leverage, it leaves "
         "the start's risk alone",
         above=0, group=_SHEET)
_declare("least_start_risk", {AGENTS: 0.1},
         "under a limit or a floor, perceived risk still starts at this part of its value "
         "without one, or more",
         at_least=0, at_most=1, group=_SHEET)
_declare("initial_share", {VARIABLE: 0.1},
         "the bank's share of the stock at step 0",
         alias="n0", symbol="n₀", above=0, below=1, slider=(0.01, 0.5, 0.01), group=_SHEET)
_declare("stock_weight", {AGENTS: 0.2, VARIABLE: 0.05, BASEL: 0.3},
         "the part of a bank's assets held in stocks",
         alias="w_B", symbol="w", above=0, below=1, slider=(0.01, 0.9, 0.01), group=_SHEET,
         per_bank=True)
_declare("redistribution", {AGENTS: 0.0, VARIABLE: 1.2, BASEL: 1.0},
         "the part of a bank's gap to its starting equity that the "
         "trader pays it each step",
         alias="xi", symbol="ξ", at_least=0, below=2, slider=(0.0, 1.9, 0.05), group=_SHEET,
         live=True)

_declare("portfolio_rule", {AGENTS: "sharpe"},
         "a softmax of Sharpe ratios, or the best long-only mix",
         choices=("sharpe", "optimal"), group="Portfolio")
_declare("choice_intensity", {AGENTS: 0.1},
         "how strongly the sharpe rule favours the best stock",
         alias="beta", symbol="β", at_least=0, slider=(0.0, 2.0, 0.05), group="Portfolio")
_declare("yield_decay", {AGENTS: 0.1},
         "the weight of the newest dividend yield in the expected yield",
         alias="gamma", symbol="γ", above=0, at_most=1, slider=(0.01, 1.0, 0.01),
         group="Portfolio")

_TRADER = "Noise trader"
_declare("trader_assets", {AGENTS: 115.0},
         "the trader's assets at step 0", above=0, group=_TRADER)
_declare("trader_stock_weight", {AGENTS: 0.2},
         "the part of the trader's assets held in stocks",
         above=0, below=1, slider=(0.01, 0.9, 0.01), group=_TRADER)
_declare("trader_reversion", {AGENTS: 0.05, VARIABLE: 0.9, BASEL: 0.01},
         "how fast the trader returns to even weights, or in the Basel map leans towards the "
         "fundamental price",
         alias="rho", symbol="ρ", at_least=0, at_most=1, slider=(0.0, 1.0, 0.01), group=_TRADER)
_declare("trader_fundamentalism", {AGENTS: 5.0},
         "how strongly the trader favours high yields",
         alias="zeta", symbol="ζ", at_least=0, slider=(0.0, 10.0, 0.5), group=_TRADER)
_declare("trader_noise", {AGENTS: 0.2, VARIABLE: 0.01, BASEL: 0.001**0.5},
         "the size of the trader's random moves",
         alias="eta", symbol="η", at_least=0, at_most=1, slider=(0.0, 0.5, 0.005), group=_TRADER,
         live=True)
_declare("fundamental_price", {BASEL: 25.0},
         "the price that the trader thinks fair", symbol="P", above=0, group=_TRADER)
_declare("noise_reaction", {BASEL: 0.0158902},
         "the weight of the last squared shock in the variance of the trader's next",
         symbol="a₁", at_least=0, below=1, slider=(0.0, 0.12, 0.002), group=_TRADER)
_declare("noise_persistence", {BASEL: 0.874195},
         "the weight of the last variance in it; with noise_reaction, it must sum to less than 1",
         symbol="b₁", at_least=0, below=1, slider=(0.0, 0.98, 0.01), group=_TRADER)

_declare("n_stocks", {AGENTS: 3},
         "the number of stocks",
         symbol="m", at_least=1, at_most=1_000, slider=(1, 12, 1), group="Stocks")
_declare("dividend_drift", {AGENTS: 1e-5},
         "the mean growth of dividends in a step",
         alias="mu", symbol="μ", at_least=-0.1, at_most=0.1, group="Stocks")
_declare("dividend_volatility", {AGENTS: 0.005},
         "the standard deviation of dividend growth",
         alias="phi", symbol="φ", at_least=0, at_most=1, slider=(0.0, 0.1, 0.005), group="Stocks")
_declare("initial_yield", {AGENTS: 0.05},
         "dividend over price at step 0", above=0, group="Stocks")

_MANY = "Many banks"
_declare("n_banks", {AGENTS: 1},
         "the number of banks",
         symbol="K", at_least=1, at_most=100_000, slider=(1, 30, 1), group=_MANY)
_declare("riskiness_spread", {AGENTS: 0.0},
         "the spread of log riskiness over the banks",
         at_least=0, at_most=3, slider=(0.0, 1.5, 0.05), group=_MANY)
_declare("risk_decay_spread", {AGENTS: 0.0},
         "the spread of log memory over the banks",
         at_least=0, at_most=3, slider=(0.0, 1.5, 0.05), group=_MANY)
_declare("on_default", {AGENTS: "stop"},
         "when a bank fails, end the run or sell its stocks and go on",
         choices=("stop", "liquidate"), group=_MANY)
_declare("banks", {AGENTS: None},
         "one entry a bank, with that bank's own values",
         kind=list, group=_MANY)

_OWN: dict[str, Any] = {"kind": type, "group": "Your own classes"}
_declare("bank_class", {AGENTS: None},
         "the banks' class", base="Bank or BankArray", per_bank=True, **_OWN)
_declare("trader_class", {AGENTS: None},
         "the trader's class", base="NoiseTrader", **_OWN)
_declare("regulator_class", {AGENTS: None},
         "the regulator's class", base="Regulator", **_OWN)

_amend(AGENTS, "max_leverage", slider=(1.0, 12.0, 0.5))
_amend(AGENTS, "initial_risk", per_bank=True)
_amend(BASEL, "initial_risk", above=None, at_least=0)
_amend(BASEL, "riskiness", slider=(0.005, 0.2, 0.005))
_amend(BASEL, "risk_decay", slider=(0.005, 0.2, 0.005))
_amend(BASEL, "risk_floor", slider=(0.0, 2e-4, 1e-6))

# The model of real balance sheets shares these with the agent model, some at other defaults.
_share_with_holdings(
    riskiness=1.0, risk_decay=0.03, cyclicality=-0.5, max_leverage=None, risk_floor=0.0,
    adjustment_speed=0.05, rule=None, manage_leverage=True,
    policy_strength=0.0, policy_decay=0.2, policy_reversion=0.5,
    trader_stock_weight=0.01, trader_reversion=0.002, trader_noise=1.0,
    on_default="liquidate", banks=None, bank_class=None, regulator_class=None,
)
_amend(HOLDINGS, "riskiness", slider=(0.2, 3.0, 0.05),
       meaning="the scale of target leverage; at 1 a bank's first target is its observed leverage")
_amend(HOLDINGS, "risk_decay", slider=(0.005, 0.2, 0.005))
_amend(HOLDINGS, "risk_floor", slider=(0.0, 1e-4, 1e-6))
_amend(HOLDINGS, "max_leverage", slider=(5.0, 60.0, 1.0))
_amend(HOLDINGS, "adjustment_speed", above=None, at_least=0, slider=(0.0, 1.0, 0.05))
_amend(HOLDINGS, "trader_noise", at_most=None, slider=(0.0, 3.0, 0.1),
       meaning="a factor on all outside noise; at 1 each market has its own volatility")
_amend(HOLDINGS, "trader_reversion", slider=(0.0, 0.1, 0.002),
       meaning="how fast the outside investors return to their usual weights")
_amend(HOLDINGS, "trader_stock_weight", slider=(0.005, 0.5, 0.005),
       meaning="the part of the outside investors' wealth that is in these markets")
_amend(HOLDINGS, "banks",
       meaning="one entry a bank, with its equity, leverage and holdings; none is a made-up system")
_declare("passive_bank", {HOLDINGS: None},
         "the position, from 0, of one bank that stops adjusting its leverage",
         kind=int, at_least=0, group=_MANY)
_declare("passive_from", {HOLDINGS: 0},
         "the step from which that bank is passive", at_least=0, group=_MANY)
_declare("markets", {HOLDINGS: None},
         "one entry a market, with its name, size and volatility; none is those the banks name",
         kind=list, group="Markets")
_declare("bank_share", {HOLDINGS: 0.2},
         "the banks' share of a market that has no size",
         above=0, below=1, slider=(0.02, 0.8, 0.02), group="Markets")
_declare("market_volatility", {HOLDINGS: 0.003},
         "a step's volatility in a market that has none of its own",
         above=0, slider=(0.001, 0.02, 0.001), group="Markets")
_declare("correlation", {HOLDINGS: 0.5},
         "the correlation of the outside noise in any two markets",
         symbol="c", at_least=0, at_most=1, slider=(0.0, 1.0, 0.05), group="Markets")

# What a calibration leaves free, unless it is told otherwise.
_BANK = {"riskiness": (0.01, 0.6), "risk_decay": (0.01, 0.3)}
FIT_BOUNDS: dict[str, dict[str, tuple[float, float]]] = {
    AGENTS: _BANK | {"trader_noise": (0.01, 0.8), "stock_weight": (0.02, 0.3)},
    VARIABLE: _BANK | {"trader_noise": (0.001, 0.2), "trader_reversion": (0.002, 1.0)},
    CONSTANT: {"risk_decay": (0.25, 0.5), "cyclicality": (-0.6, -0.2)},
    BASEL: _BANK | {"trader_noise": (0.003, 1.0), "trader_reversion": (0.001, 0.5),
                    "noise_reaction": (0.0, 0.125)},
    HOLDINGS: {"risk_decay": (0.01, 0.3), "adjustment_speed": (0.01, 1.0),
               "trader_noise": (0.1, 20.0)},
}



# Settings shape a run or a sweep, and are no part of the economics.
SETTINGS = {setting.name: setting for setting in (
    Parameter(None, "the length of the run", name="steps", kind=int,
              at_least=0, at_most=10_000_000),
    Parameter(None, "the seed of the random numbers", name="seed", kind=int,
              at_least=0, at_most=2**63 - 1),
    Parameter(0.2, "the part of the run that the summary leaves out", name="burn_in",
              at_least=0, below=1),
    Parameter(0.2, "the fall from a peak that counts as a crash", name="crash_size",
              above=0, below=1),
    Parameter("auto", "what runs the model", name="engine", choices=("auto", "mesa", "compiled")),
    Parameter(1, "keep every n-th row; 0 keeps none", name="record_every", at_least=0,
              at_most=2**63 - 1),
    Parameter(True, "keep each bank's rows", name="record_banks"),
    Parameter(None, "the number of processes or threads", name="workers", kind=int,
              at_least=1, at_most=1_024),
)}
# fmt: on
