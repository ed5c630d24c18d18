"""Attributes of our classes that must leave room for those of users' subclasses."""

import dis
import inspect
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from typing import Any, Generic, TypeVar

from leverage_abm.common.parameter import own_parameters
from leverage_abm.common.subclasses import is_ours
from leverage_abm.models.parameters import parameters_of
from leverage_abm.models.parameters.validation import classes_in

T = TypeVar("T")


class derived(Generic[T]):
    """A property that a subclass may replace by assigning to it, as earlier programs do."""

    def __init__(self, function: Callable[[Any], T]) -> None:
        self.function, self.__doc__ = function, function.__doc__

    def __get__(self, instance: Any, owner: Any = None) -> T:
        return self if instance is None else self.function(instance)  # type: ignore[return-value]


class UnreadParameter:
    """An attribute with a parameter's name, which the model never reads. Setting it warns."""

    def __init__(self, name: str, parameter: str) -> None:
        self.name, self.parameter = name, parameter

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        if instance is None or self.name not in vars(instance):
            raise AttributeError(
                f"{owner.__name__} has no attribute {self.name!r}. The model's value is "
                f"model.parameters[{self.parameter!r}]."
            )
        return vars(instance)[self.name]

    def __delete__(self, instance: Any) -> None:
        del vars(instance)[self.name]

    def __set__(self, instance: Any, value: Any) -> None:
        is_first, vars(instance)[self.name] = self.name not in vars(instance), value
        model = getattr(instance, "model", instance)
        values = getattr(model, "parameters", {})
        if not is_first or self.parameter not in values:
            return
        classes = [type(instance), type(model), *classes_in([values])]
        if not any(self.name in _names_put_to_use(cls) for cls in classes):
            model.warn_once(
                self.name,
                f"Setting {self.name} on {type(instance).__name__} does nothing: the model never "
                f"reads that attribute. Use model.set_parameters({self.parameter}=...).",
            )


def warn_when_set(cls: type, models: Iterable[str], but: Iterable[str]) -> None:
    """Give `cls` an UnreadParameter for each name of these models' parameters that it lacks."""
    in_use = {*but, *dir(cls)}
    for parameter in (one for model in models for one in parameters_of(model).values()):
        for name in {parameter.name, parameter.alias} - in_use - {None, ""}:
            setattr(cls, name, UnreadParameter(name, parameter.name))


@lru_cache(maxsize=256)
def _names_put_to_use(cls: type) -> set[str]:
    """The attributes that a user's class reads to decide something.

    A method that also sets the attribute may only be updating it, and `observe` only records it.
    """
    names = set(own_parameters(cls))
    for base in (base for base in cls.__mro__ if not is_ours(base)):
        for name, member in vars(base).items():
            function = getattr(member, "fget", member)
            if inspect.isfunction(function) and name != "observe":
                codes = list(_instructions(function.__code__))
                read = {one.argval for one in codes if isinstance(one.argval, str)}
                stored = {one.argval for one in codes if one.opname == "STORE_ATTR"}
                is_setter = "set" in read  # an AgentSet's set takes the name as text
                text = {one.argval for one in codes if one.opname == "LOAD_CONST" and is_setter}
                names |= read - stored - text
    return names


def _instructions(code: Any) -> Iterator[dis.Instruction]:
    for one in dis.get_instructions(code):
        if inspect.iscode(one.argval):
            yield from _instructions(one.argval)
        elif one.opname in ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR", "LOAD_CONST"):
            yield one
