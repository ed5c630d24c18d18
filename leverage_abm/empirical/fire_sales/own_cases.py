"""The user's further cases: their names, their rules, and their changes as a file holds them."""

from collections.abc import Collection, Mapping
from typing import Any

from leverage_abm.common.errors import InputError, blaming
from leverage_abm.common.names import normalise
from leverage_abm.common.parameter import class_name, own_parameters, rule_class
from leverage_abm.empirical.fire_sales.inputs import LEVERAGE_CYCLE
from leverage_abm.empirical.fire_sales.methods import METHODS
from leverage_abm.empirical.fire_sales.setting import CASE_KEYS, SCENARIO_KEYS, Setting, Values
from leverage_abm.empirical.policies import rule_values

MOST_CASES, FIXED = 100_000, "fixed"
_ON_ALL_ASSETS = ("hard-limit", "countercyclical")


def read_cases(setting: Setting, cases: Any, taken: Collection[str]) -> dict[str, Values]:
    """Return each case's complete values. With any rule, there is one for fixed leverage too."""
    if not isinstance(cases := cases or {}, Mapping) or len(cases) > MOST_CASES:
        raise InputError(
            f"cases must name up to {MOST_CASES:,} sets of changes, like {{'release': "
            "{'min_ratio': 0.025}}. In a file, start each with a line like [cases.release]."
        )
    read, taken = dict[str, Values](), {"", *taken, *(one.label for one in METHODS.values())}
    for name, changes in cases.items():
        with blaming(f"The case {name!r}"):
            if not isinstance(changes, Mapping):
                raise InputError("it must give settings their values, like {'min_ratio': 0.025}.")
            if str(name) in taken or str(name) in read:
                raise InputError("the table has a row of that name already. Give it another.")
            read[str(name)] = _values_of(setting, changes)
    rules = [values["rule"]["rule"] for values in read.values() if values["rule"]]
    if rules and FIXED not in rules:
        if FIXED in read:
            raise InputError(f"The case {FIXED!r} has the name of a rule's row. Give it another.")
        read[FIXED] = _values_of(setting, {"rule": FIXED, "method": LEVERAGE_CYCLE})
    return read


def _values_of(setting: Setting, changes: Mapping[str, Any]) -> Values:
    rule: dict[str, Any] = {}
    if named := [value for key, value in changes.items() if normalise(key) == "rule"]:
        rule = rule_values({"rule": named[0]}, {}, "A case")
        own = {"rule", *map(normalise, own_parameters(rule_class(rule["rule"])) if rule else ())}
        of_rule = {key: value for key, value in changes.items() if normalise(key) in own}
        if shared := {*map(normalise, of_rule)} & {*CASE_KEYS}:
            raise InputError(
                f"{min(shared)} is a setting, and a parameter of the rule. Rename that."
            )
        rule = rule_values(of_rule, {}, "A case")
        changes = {key: value for key, value in changes.items() if key not in of_rule}
    values = setting.changed(setting.asked, changes)
    if not rule:
        return values
    if rule["rule"] in _ON_ALL_ASSETS:
        raise InputError(
            f"the rule {rule['rule']} would act on the holdings alone here, and not on all "
            "assets. Set min_ratio in its place."
        )
    if not METHODS[values["method"]].has_value_at_risk:
        raise InputError(f"a rule needs the method {LEVERAGE_CYCLE}. Set method too.")
    is_stated = "prepared" in map(normalise, changes)
    return values | {"rule": rule, "prepared": values["prepared"] or not is_stated}


def changes_in(setting: Setting, values: Values) -> dict[str, Any]:
    """Return the changes from the case that was asked, as a study file can hold them."""
    changed = {key for key, value in values.items() if value is not setting.asked[key]}
    if changed & {*SCENARIO_KEYS}:
        changed |= {*SCENARIO_KEYS}
    changes = setting.described(values, changed)
    if values["rule"] or values["prepared"]:
        changes |= {"prepared": values["prepared"], **(values["rule"] or {})}
    return changes | ({"banks": values["banks"].entries} if "banks" in changed else {})


def with_rules(cases: Mapping[str, Any], rules: Mapping[str, Any]) -> dict[str, Any]:
    """Return the cases, and one for each of the `rules` that none of them names.

    A study file holds no code, so its cases name a user's rule, and get the class from here.
    """
    classes = {class_name(rule): rule for rule in rules.values() if isinstance(rule, type)}
    named = {
        name: case["rule"]
        for name, case in cases.items()
        if isinstance(case, Mapping)
        and isinstance(case.get("rule"), str)
        and case["rule"] in classes
    }
    further = {name: {"rule": rule} for name, rule in rules.items() if name not in named.values()}
    if twice := further.keys() & cases.keys():
        raise InputError(f"A case is called {min(twice)!r} already. Leave out its --rule.")
    return {
        **cases,
        **{name: cases[name] | {"rule": classes[one]} for name, one in named.items()},
        **further,
    }
