"""Writes reference.md from the docstrings.  python docs/write_reference.py"""

import inspect
import re
from pathlib import Path

import leverage_abm
from leverage_abm import analysis, studies

MARK = "<!-- Written by docs/write_reference.py, from the docstrings. Edits here are lost. -->"
OPENING = """\
Import these names from `leverage_abm`, and the classes of results from `leverage_abm.studies`.
[Parameters](parameters.md) has every value that you can set, and the end of this page explains the
[words that have several meanings](#words-with-several-meanings)."""
JOBS = {
    "Run a model": "simulate Run read_scenario load InputError",
    "Test a rule in the models": "Rule Parameter compare Comparison "
    "riskiness_gaussian riskiness_chebyshev",
    "Test a rule on prices": "backtest Backtest read_prices",
    "Stress banks": "fire_sale FireSale reverse_stress ReverseStress rescue Rescue "
    "read_banks read_markets",
    "Sweep and search": "sweep read_sweep load_sweep plot_sweep SweepError "
    "tune Tuning optimise Optimum sensitivity Sensitivity",
    "Fit a model, or shock it": "calibrate Calibration stress StressTest read_study",
    "Extend the model": "LeverageCycleModel HoldingsModel VariableEquityModel "
    "ConstantEquityModel BaselModel BankArray Bank Fund Investor Loan NoiseTrader Regulator Market",
}
SEVERAL_MEANINGS = """\
## Words with several meanings

| word | where | what it means there |
|---|---|---|
| `failed` | `run.banks`, `run.investors` | whether the bank or fund has lost all its equity |
| | a fire sale's `banks` | the day on which the bank fails, or 0 |
| | a study's table | the share of runs that went bankrupt, diverged or ran away |
| | a calibration | the number of simulations that did so |
| `shortfall` | a measure | a map's bank's mean loss in its worst 5% of steps |
| | a fire sale | the capital that a bank lacks for its minimum, in money |
| `max_leverage` | a model's parameter | the paper's smooth limit, which lowers every target |
| | a `Fund` | a cap, which changes nothing below it |
| `tail_loss` | a measure | the mean fall of the price in the worst 5% of steps |
| | a backtest | the mean loss of equity on the worst 1% of days |
| `assets` | an agent | its cash and shares, without its `loans` |
| | a run's tables, and a rule | all that it owns, with its loans |
| `margin` | a fire sale's setting | how far above its requirement a seller aims |
| | a backtest's `mean_margin` | equity over assets |
| `stress` | the function and the command | a shock to a model, against the run without it |

## A shock in `holdings`

`stress("holdings", {"price_fall": 0.1})` shows how a shock dies away amid noise. Its banks sell
loans at par, so its loss is several times that of `fire_sale`, which is the test for real banks.

A loss is the gap in equity between a run and its unshocked twin at the horizon, over the equity at
the shock. It has three parts: the direct fall; what selling back to a fixed target adds, as in a
run with a `cyclicality` of 0; and what rising perceived risk adds. With a `Bank` subclass the last
two are given as one.
A bank's systemicness is how much smaller the system's loss would be if it did not
trade. Only the 100 banks with most holdings get one. Each policy has a twin of its own, so compare
policies by the equity that is left."""
METHODS = {
    "Comparison": ("scenario",),
    "Fund": ("target_leverage",),
    "Loan": ("repay",),
    "FireSale": ("case",),
    "Run": ("investors", "loans", "measure", "plot", "save", "from_model", "feedback", "notes"),
    "LeverageCycleModel": ("set_parameters", "shock", "add_bank", "observe", "release"),
    "Rule": ("setup", "update", "perceived_risk", "target_leverage"),
    "Bank": ("target_leverage", "perceived_risk", "update_risk", "portfolio_weights", "observe"),
    "BankArray": ("portfolio_weights", "target_leverage", "observe", "summarise", "rng", "model"),
    "NoiseTrader": ("portfolio_weights",),
    "Investor": ("step", "portfolio_weights", "lend", "pay", "remove"),
    "Regulator": ("next_offset",),
}


def call_of(name, function):
    """The signature without its types, which the text gives in words."""
    signature = inspect.signature(function)
    kept = [p.replace(annotation=p.empty) for n, p in signature.parameters.items() if n != "self"]
    return f"{name}{signature.replace(parameters=kept, return_annotation=signature.empty)}"


def text_of(thing):
    """A docstring as Markdown: the entries below Args, Attributes and Raises become lists."""
    text = re.sub(r"\n {8}", " ", inspect.getdoc(thing) or "")
    text = re.sub(r"^    ([\w*, ]+): ", r"- `\1`: ", text, flags=re.M)
    text = re.sub(r"^(Args|Attributes|Raises|Returns):\n *", r"\1:\n\n", text, flags=re.M)
    return re.sub(r"\n {4}", " ", text).replace("Args:", "Arguments:")


def entry(name, thing):
    parts = [f"### {name}"]
    if inspect.isfunction(thing):
        parts.append(f"`{call_of(name, thing)}`")
    parts.append(text_of(thing))
    for method in METHODS.get(name, ()):
        member = getattr(thing, method)
        head = call_of(method, member) if callable(member) else method
        parts.append(f"**`{head}`** {text_of(member)}")
    return "\n\n".join(parts)


def page():
    public = {name: getattr(leverage_abm, name) for name in leverage_abm.__all__ if name[0] != "_"}
    known = public | _others(studies, public)
    sections = {
        job: {name: known.pop(name) for name in names.split()} for job, names in JOBS.items()
    }
    assert not known, f"Give these a job: {list(known)}"
    sections["Analyse a map, with `leverage_abm.analysis`"] = _others(analysis, public)
    parts = [f"{MARK}\n# Reference", OPENING]
    for title, things in sections.items():
        parts += [f"## {title}", ", ".join(f"[{name}](#{name.lower()})" for name in things)]
        parts += [entry(name, thing) for name, thing in things.items()]
    return "\n\n".join([*parts, SEVERAL_MEANINGS]) + "\n"


def _others(module, public):
    return {name: getattr(module, name) for name in module.__all__ if name not in public}


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), encoding="utf-8")
