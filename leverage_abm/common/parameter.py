"""What a parameter is, and the check of a single value."""

import math
import re
import reprlib
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cache
from itertools import groupby
from typing import TYPE_CHECKING, Annotated, Any
from weakref import WeakValueDictionary

from pydantic import Field, TypeAdapter, ValidationError

from leverage_abm.common.errors import InputError
from leverage_abm.common.names import choose, nearest, normalise

# By name. Rules declare parameters, so they stand above this part, and enter themselves here.
BUILT_IN_RULES: dict[str, type] = {}
# No field says this, since stored sweeps know a class by the fields of its parameters.
_DECLARED_BY_USERS: "WeakValueDictionary[int, Parameter]" = WeakValueDictionary()


@dataclass
class Parameter:
    """A parameter's default, meaning and range.

    As an attribute of a bank, trader or regulator class, it gives that class a parameter of its
    own, which is then checked, recorded and swept like any other:

        class CappedBank(Bank):
            cap = Parameter(8.0, "the highest leverage", above=0)

    The type is that of the default, unless `kind` says otherwise.
    """

    default: Any
    meaning: str = ""
    _: KW_ONLY
    above: float | None = None
    at_least: float | None = None
    below: float | None = None
    at_most: float | None = None
    choices: tuple[str, ...] = ()
    kind: type | None = None
    name: str = ""
    alias: str = ""
    symbol: str = ""
    group: str = ""
    live: bool = False  # may change during a run
    per_bank: bool = False  # may stand in one bank's entry
    slider: tuple[float, float, float] | None = None  # a useful range and step, within the limits
    base: str = ""  # for a class: what it must derive from
    infinite_is_none: bool = False

    def __post_init__(self) -> None:
        if self.kind is None:
            self.kind = float if self.default is None else type(self.default)

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name
        if not owner.__module__.startswith("leverage_abm."):
            _DECLARED_BY_USERS[id(self)] = self

    def __set__(self, owner: Any, value: Any) -> None:
        if hasattr(owner, "set_value"):  # an agent or a model, which checks it
            owner.set_value(self.name, value)
        else:
            vars(owner)[self.name] = value

    if TYPE_CHECKING:
        # On an agent the attribute is the value, which the model puts there.
        def __get__(self, agent: object, owner: type) -> Any: ...

    @property
    def optional(self) -> bool:
        return self.default is None

    @property
    def range(self) -> str:
        """The allowed values, in words."""
        if self.choices:
            return " or ".join(self.choices)
        if self.kind is bool:
            return "true or false"
        if self.kind is type:
            named = "a built-in rule's name, or " if self.base == "Rule" else ""
            return f"{named}a subclass of {self.base}"
        if self.kind not in (int, float):
            kinds: dict[Any, str] = {str: "text", dict: "a table of names and values"}
            return kinds.get(self.kind, "a list")
        limits = {
            "above": self.above,
            "at least": self.at_least,
            "below": self.below,
            "at most": self.at_most,
        }
        words = [f"{word} {limit:,}" for word, limit in limits.items() if limit is not None]
        noun = "a whole number" if self.kind is int else "a number"
        if not words:
            return noun if self.kind is int else "any finite number"
        return f"{noun} {' and '.join(words)}"

    def check(self, value: Any) -> Any:
        """Return the value as a plain Python value of this parameter's type. Text is parsed."""
        if type(value).__module__ == "numpy" and getattr(value, "ndim", 1) == 0:
            value = value.item()
        if isinstance(value, str):
            value = value.strip()
        if self.optional and (value is None or (type(value) is str and normalise(value) == "none")):
            return None
        if self.infinite_is_none and _is_infinite(value):
            return math.inf
        if self.choices:
            return choose(value, self.choices, self.name)
        if self.kind is type:
            return self._check_class(value)
        if isinstance(value, bool) and self.kind is not bool:
            raise self._refusal(value)
        is_a_part = self.kind is float and 1 in (self.below, self.at_most)
        if is_a_part and isinstance(value, str) and re.fullmatch(r"-?\d+(\.\d+)? ?%", value):
            value = float(value[:-1]) / 100
        limits = (self.above, self.at_least, self.below, self.at_most)
        try:
            return _adapter(self.kind, *limits).validate_python(value)  # type: ignore[arg-type]
        except ValidationError:
            raise self._refusal(value) from None

    def _check_class(self, value: Any) -> type | str:
        if self.base == "Rule" and (name := built_in_name(value)):
            return name
        if self.base == "Rule" and isinstance(value, str):
            guess = nearest(value, BUILT_IN_RULES)
            hint = (
                f"Did you mean '{guess}'?" if guess else f"They are: {', '.join(BUILT_IN_RULES)}."
            )
            raise InputError(
                f"{reprlib.repr(value)} is no built-in rule. {hint} A file never loads code, so "
                "give your own as --rule FILE.py:Name, or in Python as rule=YourClass."
            )
        if isinstance(value, str):
            raise InputError(
                f"{self.name} names the class {value!r}, but files and commands never load code. "
                f"In Python, pass the class itself: simulate(..., {self.name}=YourClass)."
            )
        ancestors = value.__mro__ if isinstance(value, type) else ()
        if not any(
            cls.__name__ in self.base.split(" or ") and cls.__module__.startswith("leverage_abm.")
            for cls in ancestors
        ):
            raise self._refusal(value)
        return value

    def _refusal(self, value: Any) -> InputError:
        allowed = self.range + (", or none" if self.optional else "")
        has_comma = isinstance(value, str) and re.fullmatch(r"-?\d+,\d+", value)
        hint = " Write a decimal point, not a comma." if has_comma else ""
        if (
            self.kind is int
            and id(self) in _DECLARED_BY_USERS
            and re.search(r"\.\d*[1-9]", str(value))
        ):
            hint = (
                f" It is a count. To allow fractions, write its default as {self.default or 0}.0."
            )
        return InputError(f"{self.name} must be {allowed}, not {reprlib.repr(value)}.{hint}")


def built_in_name(rule: Any) -> str | None:
    """The name of the built-in rule that is this class, or that this text spells."""
    if isinstance(rule, str) and rule == "Fixed":  # a user's class, in files older than fixed
        return None
    for name, cls in BUILT_IN_RULES.items():
        if rule is cls or (isinstance(rule, str) and normalise(rule) == normalise(name)):
            return name
    return None


def class_name(cls: type) -> str:
    """What files call a class. A rule of the user's must not pass for a built-in one there."""
    is_rule = any(base.__name__ == "Rule" for base in cls.__mro__)
    if is_rule and (built_in := built_in_name(cls)):
        return built_in
    is_taken = is_rule and (built_in_name(cls.__name__) or normalise(cls.__name__) == "none")
    return f"{cls.__name__} (own)" if is_taken else cls.__name__


def _is_infinite(value: Any) -> bool:
    if isinstance(value, str):
        return normalise(value) in ("inf", "+inf", "infinity")
    return isinstance(value, float) and value == math.inf


@cache
def _adapter(kind: type, *limits: float | None) -> TypeAdapter[Any]:
    if kind not in (int, float):
        return TypeAdapter(kind)
    above, at_least, below, at_most = limits
    # Before 2.11, pydantic refuses this option for a whole number.
    finite: dict[str, Any] = {"allow_inf_nan": False} if kind is float else {}
    bounds = Field(gt=above, ge=at_least, lt=below, le=at_most, **finite)
    return TypeAdapter(Annotated[kind, bounds])  # type: ignore[arg-type]


def own_parameters(cls: type) -> dict[str, Parameter]:
    """The parameters that a user's class declares or inherits."""
    attributes = {name: value for base in cls.__mro__[::-1] for name, value in vars(base).items()}
    return {name: value for name, value in attributes.items() if isinstance(value, Parameter)}


def rule_class(rule: str | type | None) -> Any:
    """The class of a checked value of `rule`, or None."""
    return BUILT_IN_RULES[rule] if isinstance(rule, str) else rule


def plain(value: Any, labels: Mapping[type, str] | None = None) -> Any:
    """Return a value as JSON can hold it. A class becomes its label, by default its name."""
    if isinstance(value, type):
        return (labels or {}).get(value) or class_name(value)
    if isinstance(value, Mapping):
        return {str(key): plain(item, labels) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, labels) for item in value]
    return value


def describe_set(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={plain(value)}" for name, value in values.items())[:300]


def show_value(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


def grouped(parameters: list[Parameter]) -> list[tuple[str, list[Parameter]]]:
    order = list(dict.fromkeys(parameter.group for parameter in parameters))
    in_order = sorted(parameters, key=lambda parameter: order.index(parameter.group))
    return [(group, list(members)) for group, members in groupby(in_order, lambda p: p.group)]
