"""From what a user gave to a model's complete, checked parameters."""

import json
import math
import reprlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module
from typing import Any

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import choose, nearest, normalise
from leverage_abm.common.parameter import (
    BUILT_IN_RULES,
    Parameter,
    built_in_name,
    own_parameters,
    rule_class,
)
from leverage_abm.common.subclasses import is_bank_array
from leverage_abm.common.wording import listed
from leverage_abm.models.parameters import bank_types
from leverage_abm.models.parameters.bank_types import (
    OF_A_TYPE,
    dotted_values,
    last_part,
    listed_entries,
)
from leverage_abm.models.parameters.declaration import (
    AGENTS,
    HOLDINGS,
    MODEL_NAMES,
    OF_FIRE_SALES,
    PRESETS,
    SETTINGS,
    parameters_of,
)
from leverage_abm.models.parameters.population import (
    MarketNames,
    bank_count,
    bank_labels,
    bank_values,
    with_class_values,
)

Values = dict[str, Any]

_STOCKS = Parameter(None, "the stocks that the bank may hold", name="stocks", kind=list)
_NAME = Parameter(None, "what tables, pictures and shocks call the bank", name="name", kind=str)
_HOLDINGS = Parameter(None, "money by market", name="holdings", kind=dict)
_LONGEST_NAME = 200
NOT_IN_FILES = ("workers", "out", "scheduler", "progress")
_OPTIONS = {*SETTINGS, *NOT_IN_FILES, "model", "preset", "changes", "seeds", "grid"}
_OPTIONS |= {"shocks", "measures"}
_RESERVED = {*_OPTIONS, "step", "stocks", "rng", "outcome", "error", "cv", "ran_away"}
# Values that are each in range can be at odds only through these.
LINKED = {"max_leverage", "banks", "noise_reaction", "noise_persistence"}
_DEFAULT_FLOORS = {model: parameters_of(model)["risk_floor"].default for model in MODEL_NAMES}


def resolve(
    model: str, given: Mapping[str, Any], preset: str | None = None, owner: type | None = None
) -> Values:
    """Every parameter of `model` under its own name: the default, the preset's or the given.

    `owner` is the model's class, which may declare parameters of its own.
    """
    of_class = getattr(owner, "class_values", {})
    known = known_parameters(model, given, of_class, {"model": owner})
    chosen = canonical(model, of_class, known) | preset_values(model, preset)
    chosen = _checked(chosen | canonical(model, given, known), known)
    values = {name: parameter.default for name, parameter in parameters_of(model).items()}
    values |= _own_defaults({**of_class, **given, "model": owner}) | chosen
    if model == HOLDINGS and values["banks"] is None:
        values["banks"], markets = _checks_of("holdings").made_up_system()
        values["markets"] = values["markets"] or markets
    if values.get("banks") is not None:
        _check_banks(model, values, chosen.get("n_banks"))
    _check_dotted(model, values, values)
    if values.get("bank_class"):
        _check_class_values(model, values["bank_class"], values)
    if model == HOLDINGS:
        _checks_of("holdings").check_in_place(values, _bank_label)
        _checks_of("holdings").refuse_guessed_sizes(values["markets"], "bank_share" in chosen)
    check_together(model, values)
    return values


def _check_banks(model: str, values: Values, n_banks: int | None) -> None:
    """Put the checked entries in the place of those that were given, and count the banks."""
    if not values["banks"]:
        raise InputError("banks is empty. List at least one bank, or leave it out.")
    parameters_of(AGENTS)["n_banks"].check(len(values["banks"]))
    values["banks"] = [_check_entry(model, *one, values) for one in enumerate(values["banks"])]
    check_names(values["banks"], lambda at: _bank_label(at, {}))
    if bank_types.has_types(values):
        _checks_of("type_checks").check_types(values)
    count = bank_count(values)
    if n_banks not in (None, count) and not dotted_values(values):  # which may alter a saved count
        raise InputError(f"n_banks is {n_banks}, but banks lists {count}. Leave n_banks out.")
    if "n_banks" in values:
        values["n_banks"] = count


def _check_dotted(model: str, values: Values, given: Values) -> None:
    """Check that each NAME.PARAMETER that is given has its entry, and suits that."""
    for key in (key for key in given if "." in key):
        entries, name = listed_entries(values | given), key.rpartition(".")[0]
        names = [str(entry.get("name", "")) for entry in entries]
        if not any(names):
            raise InputError(f"{key} needs an entry of banks with the name {name!r}. Add one.")
        position = names.index(choose(name, filter(None, names), "name of banks"))
        _check_entry(model, position, entries[position], values)


def _checks_of(module: str) -> Any:
    """Return a module of checks that most runs need not load."""
    return import_module(f"leverage_abm.models.parameters.{module}")


def resolve_change(
    model: str, values: Values, given: Mapping[str, Any], owner: type | None = None
) -> Values:
    """The checked form of a change to `values` in the middle of a run."""
    known = known_parameters(model, values, {"model": owner}, dict.fromkeys(given))
    change = _checked(canonical(model, given, known), known)
    _check_dotted(model, values, change)
    for name in change:
        if not known[name].live:
            live = ", ".join(parameter.name for parameter in known.values() if parameter.live)
            raise InputError(f"{name} cannot change during a run. These can: {live}.")
    check_together(model, values | change)
    return change


def preset_values(model: str, preset: str | None) -> Values:
    if preset is None:
        return {}
    if not PRESETS[model]:
        raise InputError(f"The {model} model has no presets. Leave preset out.")
    return PRESETS[model][choose(preset, PRESETS[model], "preset")]


def known_parameters(model: str, *given: Mapping[str, Any]) -> dict[str, Parameter]:
    """The model's parameters, those of the user's classes in `given`, and its NAME.PARAMETERs."""
    declared = parameters_of(model)
    known = dict(declared)
    for cls in (classes := dict.fromkeys(classes_in(given))):
        for name, parameter in own_parameters(cls).items():
            if normalise(name) in _RESERVED or normalise(name) in spellings_of(declared):
                raise InputError(
                    f"{cls.__name__} declares a parameter '{name}', but that name is taken. "
                    "Rename it."
                )
            known[name] = parameter
    if "banks" in known and (keys := [key for one in given for key in one if "." in str(key)]):
        own = OF_A_TYPE | entry_parameters(classes, model)
        spelt = {s: own[n] for s, n in spellings_of(own).items() if n not in ("name", "holdings")}
        known |= _checks_of("type_checks").dotted_parameters(map(str, keys), spelt)
    return known


def canonical(
    model: str, given: Mapping[str, Any], known: Mapping[str, Parameter], lenient: bool = False
) -> Values:
    """Return what is given under the parameters' own names, without checking the values.

    With `lenient` an unknown name passes, as it may belong to a class that is still to come.
    """
    spellings = spellings_of(known) if not known.keys() >= given.keys() else {}
    typed_as: dict[str, str] = {}
    for typed in given:
        name = typed if typed in known else spellings.get(normalise(typed))
        if name is None and lenient and normalise(typed) not in _RESERVED:
            name = typed
        if name is None:
            for other in given.keys() & known.keys():
                if known[other].kind is type:
                    known[other].check(given[other])  # a missing class explains an unknown name
            raise _unknown(model, typed, spellings)
        if name in typed_as:
            raise InputError(f"'{typed_as[name]}' and '{typed}' both set {name}. Keep one.")
        typed_as[name] = typed
    return {name: given[typed] for name, typed in typed_as.items()}


def spellings_of(known: Mapping[str, Parameter]) -> dict[str, str]:
    return {
        normalise(spelling): name
        for name, parameter in known.items()
        for spelling in (name, parameter.alias, parameter.symbol)
        if spelling
    }


def _unknown(model: str, typed: str, spellings: Mapping[str, str]) -> InputError:
    listing = f"`leverage-abm parameters {model}` lists them all."
    if "banks" in parameters_of(model):
        typed = last_part(str(typed)) or typed
        spellings = {name: name for name in OF_A_TYPE} | dict(spellings)
    if normalise(typed) in OF_A_TYPE:
        return InputError(f"{typed} belongs to a named entry of banks. Write NAME.{typed}.")
    if normalise(typed) in spellings_of(parameters_of(model)):
        return InputError(f"{typed} is the same for all banks. Set it for the whole model.")
    owners = [m for m in MODEL_NAMES if normalise(typed) in spellings_of(parameters_of(m))]
    if owners:
        return InputError(
            f"The {model} model has no parameter {typed}; it belongs to {listed(owners)}. "
            + listing
        )
    if normalise(typed) in _OPTIONS:
        return InputError(
            f"{typed} is a setting of the run, not a parameter. Give it as its own option"
            + ("." if normalise(typed) in NOT_IN_FILES else ", or at the top of the file.")
        )
    rules = [n for n, cls in BUILT_IN_RULES.items() if normalise(typed) in own_parameters(cls)]
    if rules:
        return InputError(
            f"{typed} is a parameter of the rule {' or '.join(rules)}, which not every run or bank "
            "here has. Set rule too, or leave it out."
        )
    guess = nearest(typed, spellings)
    hint = f"Did you mean '{spellings[guess]}'? " if guess else ""
    return InputError(f"Unknown parameter {reprlib.repr(typed)}. {hint}{listing}")


def classes_in(values: Iterable[Any]) -> Iterator[type]:
    for value in values:
        if isinstance(value, type):
            yield value
            yield from classes_in([getattr(value, "class_values", None)])
        elif isinstance(value, Mapping):
            yield from classes_in(value.values())
            for key in value:
                if isinstance(key, str) and key.rstrip().lower().endswith("rule"):
                    yield from _built_in_among(value[key])
        elif isinstance(value, list | tuple):
            yield from classes_in(value)


def _built_in_among(rules: Any) -> Iterator[type]:
    """The classes that a value of `rule` names, or a sweep's column of such values."""
    listed = rules if isinstance(rules, list | tuple) else [rules]
    for rule in dict.fromkeys(one for one in listed if isinstance(one, str)):
        if name := built_in_name(rule):
            yield BUILT_IN_RULES[name]


def rules_in(values: Mapping[str, Any]) -> list[Any]:
    """The classes of the rules that the banks of checked `values` have."""
    entries = (with_class_values(entry, values) for entry in listed_entries(values) or [{}])
    rules = (entry.get("rule", values.get("rule")) for entry in entries)
    return [rule_class(rule) for rule in dict.fromkeys(rules) if rule]


def _own_defaults(given: Mapping[str, Any]) -> Values:
    """The defaults of the user's own parameters, but for those on which two classes differ."""
    declared = [
        p for cls in dict.fromkeys(classes_in([given])) for p in own_parameters(cls).values()
    ]
    return {
        one.name: one.default
        for one in declared
        if all(other.default == one.default for other in declared if other.name == one.name)
    }


def _checked(values: Values, known: Mapping[str, Parameter]) -> Values:
    for name in ("banks", "markets"):
        if isinstance(values.get(name), str) and values[name].lstrip().startswith("["):
            # A sweep's table and the command line hold the list as JSON.
            try:
                values = values | {name: json.loads(values[name])}
            except (ValueError, RecursionError):
                raise InputError(f'{name} as text must be JSON, like [{{"name": "A"}}].') from None
    checked = {name: known[name].check(value) for name, value in values.items()}
    return {name: None if value == math.inf else value for name, value in checked.items()}


def _bank_label(position: int, entry: Any) -> str:
    name = entry.get("name") if isinstance(entry, Mapping) else None
    return f"Bank {reprlib.repr(name or position)} (entry {position + 1} of banks)"


def entry_parameters(classes: Iterable[type], model: str = AGENTS) -> dict[str, Parameter]:
    """What the entry of a bank of these classes may give."""
    known = {"name": _NAME} | {name: p for name, p in parameters_of(model).items() if p.per_bank}
    for cls in classes:
        known |= own_parameters(cls)
    if model == HOLDINGS:
        sheet = {n: parameters_of(AGENTS)[n] for n in ("initial_equity", "initial_leverage")}
        return known | sheet | {"holdings": _HOLDINGS}
    return known | {"stocks": _STOCKS}


def check_names(entries: Sequence[Mapping[str, Any]], place_of: Callable[[int], str]) -> None:
    seen, names = dict[str, int](), [{"name": entry.get("name")} for entry in entries]
    for at, label in enumerate(bank_labels({"banks": names, "n_banks": 0})):
        if (first := seen.setdefault(normalise(label), at)) != at:
            raise InputError(
                f"{place_of(at)} has the name {reprlib.repr(label)}, and so has "
                f"{place_of(first).lower()}. Give each bank a name of its own."
            )


def _check_entry(model: str, position: int | None, entry: Any, values: Values) -> Values:
    with nullcontext() if position is None else blaming(_bank_label(position, entry)):
        if not isinstance(entry, Mapping):
            raise InputError(f"an entry must map names to values, not be {reprlib.repr(entry)}.")
        own = {normalise(key): value for key, value in entry.items()}
        deciders = {name: own.get(name, values[name]) for name in ("bank_class", "rule")}
        if "holdings" in own and model != HOLDINGS:
            raise InputError(
                f"it has holdings, which the {model} model cannot keep. Run the model holdings."
            )
        known = OF_A_TYPE | entry_parameters(classes_in([deciders, entry]), model)
        if model == HOLDINGS and (unused := (own.keys() & OF_FIRE_SALES) - known.keys()):
            entry = {key: value for key, value in entry.items() if normalise(key) not in unused}
        entry = canonical(model, entry, known)
        name = entry.pop("name", None) if known["name"] is _NAME else None
        risks = entry.pop("initial_risk") if isinstance(entry.get("initial_risk"), list) else []
        checked = _checked(entry, known)
        if risks:  # one for each bank of a type
            checked["initial_risk"] = list(map(known["initial_risk"].check, risks))
        if checked.get("bank_class"):
            if any(map(is_bank_array, (checked["bank_class"], values["bank_class"]))):
                raise InputError(
                    "a BankArray is the class of all banks, so no entry can have a bank_class. "
                    "Give it to the run, and let its Parameters differ by entry."
                )
            _check_class_values(model, checked["bank_class"], values)
        if name is not None:
            if not isinstance(name, str | int) or not 0 < len(str(name).strip()) <= _LONGEST_NAME:
                raise InputError(f"a name must be text of 1 to {_LONGEST_NAME} letters.")
            checked = {"name": str(name).strip()} | checked
        if checked.get("stocks") is not None:
            index = replace(_STOCKS, default=0, kind=int, at_least=0, below=values["n_stocks"])
            checked["stocks"] = sorted(index.check(stock) for stock in checked["stocks"])
            if not checked["stocks"] or len(set(checked["stocks"])) < len(checked["stocks"]):
                raise InputError("stocks must list at least one stock, and none twice.")
    return checked


def _check_class_values(model: str, bank_class: Any, values: Values) -> None:
    """Check the values in the body of a bank's class, which act as an entry's do."""
    if given := bank_class.class_values:
        with blaming(bank_class.__name__):
            bank_class.class_values = _check_entry(model, None, given, values)


def checked_entrant(model: str, position: int, given: Mapping[str, Any], values: Values) -> Values:
    """The entry of a bank that joins a running model with these `values`."""
    entry = _check_entry(model, position, given, values)
    with blaming(_bank_label(position, entry)):
        if is_bank_array(values["bank_class"]):
            raise InputError("no bank can join those of a BankArray. For entry, subclass Bank.")
        if bank_types.size_of(entry, values):
            raise InputError("one bank joins at a time. Give it no count and no share.")
        if model == HOLDINGS:
            entry["holdings"] = _checks_of("holdings").checked_holdings(
                entry, MarketNames(values["markets"])
            )
        check_together(model, values | {"banks": [entry]})
    return entry


def check_together(model: str, values: Values) -> None:
    check_leverage_limit(values, _DEFAULT_FLOORS[model])
    if values.get("noise_reaction", 0) + values.get("noise_persistence", 0) >= 1:
        raise InputError(
            "noise_reaction and noise_persistence must sum to less than 1, or the noise grows "
            "without bound. Lower one of them."
        )
    if "banks" not in values:
        return
    if (entries := listed_entries(values)) and bank_types.has_types(values):
        _checks_of("type_checks").check_types(values)
    if model == HOLDINGS and dotted_values(values):
        _checks_of("holdings").check_in_place(
            values | {"banks": list(map(dict, entries))}, _bank_label
        )
    of_classes = [cls.class_values for one in (values, *entries) if (cls := one.get("bank_class"))]
    differ = entries or values.get("riskiness_spread") or any(of_classes)
    if differ and any(one.get("max_leverage") for one in (values, *entries, *of_classes)):
        for position, bank in enumerate(bank_values(values)):
            with blaming(_bank_label(position, bank)):
                check_leverage_limit(bank)


def check_leverage_limit(values: Mapping[str, Any], default_floor: float = 0.0) -> None:
    limit, cyclicality = values["max_leverage"], values["cyclicality"]
    if limit in (None, math.inf):
        return
    if values["risk_floor"] not in (0, default_floor):  # a limit replaces a model's own floor
        raise InputError("max_leverage and risk_floor both set σ₀. Keep one of them.")
    if cyclicality >= 0:
        raise InputError(
            f"max_leverage needs a cyclicality below 0, not {cyclicality:g}. "
            "Lower cyclicality, or use risk_floor instead."
        )
    largest_log = 700
    if (math.log(limit) - math.log(values["riskiness"])) / cyclicality > largest_log:
        raise InputError(
            f"max_leverage {limit:g} needs a σ₀ too large to compute at cyclicality "
            f"{cyclicality:g}. Lower cyclicality or riskiness."
        )


def check_changes(
    model: Any, values: Values, changes: Any, steps: Any
) -> dict[int, dict[str, Any]]:
    """Return the checked changes of a run of this class of model, by step."""
    changes = {} if changes is None else changes
    if not (isinstance(changes, Mapping) and all(isinstance(c, Mapping) for c in changes.values())):
        raise InputError(
            "changes must map steps to values, like {500: {'max_leverage': 5}}. For batch_run, put "
            "that in a list."
        )
    when = replace(SETTINGS["steps"], default=0, name="The step of a change", at_most=steps)
    checked = {}
    for step, change in sorted(
        ((when.check(s), c) for s, c in changes.items()), key=lambda x: x[0]
    ):
        with blaming(f"The change at step {step}"):
            checked[step] = resolve_change(model.name, values, change, model)
            model.check_values(values | checked[step], steps)
        values = values | checked[step]
    return checked
