"""Writes reference.md from the docstrings.  python docs/write_reference.py"""

import inspect
import re
from pathlib import Path

import leverage_abm
from leverage_abm import analysis, studies

MARK = "<!-- Written by docs/write_reference.py, from the docstrings. Edits here are lost. -->"
METHODS = {
    "Comparison": ("scenario",),
    "Fund": ("target_leverage",),
    "Run": ("investors", "measure", "plot", "save", "from_model", "feedback", "notes"),
    "LeverageCycleModel": ("set_parameters", "shock", "add_bank", "observe", "release"),
    "Rule": ("setup", "update", "perceived_risk", "target_leverage"),
    "Bank": ("target_leverage", "perceived_risk", "update_risk", "portfolio_weights", "observe"),
    "NoiseTrader": ("portfolio_weights",),
    "Investor": ("step", "portfolio_weights", "remove"),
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
    sections = {
        "Functions in `leverage_abm`": {n: x for n, x in public.items() if inspect.isfunction(x)},
        "Classes in `leverage_abm`": {n: x for n, x in public.items() if inspect.isclass(x)},
        "Results in `leverage_abm.studies`": _others(studies, public),
        "Functions in `leverage_abm.analysis`": _others(analysis, public),
    }
    parts = [f"{MARK}\n# Reference"]
    for title, things in sections.items():
        parts += [f"## {title}", ", ".join(f"[{name}](#{name.lower()})" for name in things)]
        parts += [entry(name, thing) for name, thing in things.items()]
    return "\n\n".join(parts) + "\n"


def _others(module, public):
    return {name: getattr(module, name) for name in module.__all__ if name not in public}


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(page(), encoding="utf-8")
