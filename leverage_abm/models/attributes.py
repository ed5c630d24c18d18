"""Attributes that take effect when a user sets them, and those that refuse to be set."""

from collections.abc import Callable, Iterable, Mapping
from operator import attrgetter
from typing import TYPE_CHECKING, Any, ClassVar, NoReturn

import numpy as np

from leverage_abm.common.errors import InputError
from leverage_abm.common.parameter import Parameter


def read_only(name: str, fix: str, getter: Callable[[Any], Any] | None = None) -> Any:
    """Return a property whose setter raises. By default its value is kept in `_name`."""

    def refuse(owner: object, value: Any) -> NoReturn:
        raise InputError(f"{type(owner).__name__}.{name} cannot be set. {fix}")

    return property(getter or attrgetter(f"_{name}"), refuse, doc=getter and getter.__doc__)


def computed(fix: str) -> Callable[[Callable[[Any], Any]], Any]:
    """Like `property`, with a setter that raises and names the `fix`."""
    return lambda getter: read_only(getter.__name__, fix, getter)


class Guard:
    """An attribute that is checked as it is set. With no `__get__`, reading it costs nothing."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    if TYPE_CHECKING:

        def __get__(self, owner: object, cls: type) -> Any: ...


class OwnValue(Guard):
    """A value that its owner checks and keeps, in `set_value`."""

    def __set__(self, owner: Any, value: Any) -> None:
        owner.set_value(self.name, value)


class SetOnce(Guard):
    """A part of a model, which nothing may replace."""

    def __init__(self, fix: str) -> None:
        self.fix = fix

    def __set__(self, owner: Any, value: Any) -> None:
        if self.name in vars(owner):
            raise InputError(f"{type(owner).__name__}.{self.name} cannot be replaced. {self.fix}")
        vars(owner)[self.name] = value


class Configurable:
    """A class whose subclasses may give a value in their body, as in `riskiness = 0.05`.

    Attributes:
        class_values: those values. They move here, so that they hide no attribute of ours.
    """

    class_values: ClassVar[Mapping[str, Any]] = {}
    _may_be_given: ClassVar[Iterable[str]] = ()

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        given = {}
        for name in cls._may_be_given:
            first, *others = [vars(base)[name] for base in cls.__mro__ if name in vars(base)] or [0]
            if others and not (is_guarded(first) or isinstance(first, Parameter)):
                given[name] = first
                setattr(cls, name, others[-1])
        if given:
            cls.class_values = {**cls.class_values, **given}


def is_guarded(member: Any) -> bool:
    return isinstance(member, property | Guard)


def refuse_aliases(cls: type, parameters: Iterable[Parameter]) -> None:
    """Make it an error to set the paper's symbol for a parameter, such as `alpha`, on `cls`."""
    for parameter in parameters:
        if parameter.alias:
            fix = f"It is the paper's name for {parameter.name}. Set that, or choose another name."
            setattr(cls, parameter.alias, read_only(parameter.alias, fix))


def show_parameters(cls: type, parameters: Iterable[Parameter]) -> None:
    """Let an agent read these parameters of its model. Setting one names the way to do that."""
    for parameter in parameters:
        if not hasattr(cls, name := parameter.name):
            fix = f"It is the model's. Pass {name}=... to the run"
            fix += f", or call model.set_parameters({name}=...)." if parameter.live else "."
            setattr(cls, name, read_only(name, fix, _of_the_model(name)))


def _of_the_model(name: str) -> Callable[[Any], Any]:
    def get(agent: Any) -> Any:
        if name not in agent.model.parameters:
            raise AttributeError(f"The {agent.model.name} model has no parameter {name}.")
        return agent.model.parameters[name]

    return get


def frozen(array: np.ndarray) -> np.ndarray:
    """Return the array, into which nobody can write any more."""
    array.setflags(False)  # type: ignore[call-arg]  # by position it takes half the time
    return array


def _refuse_an_edit(*arguments: Any, **keywords: Any) -> NoReturn:
    raise InputError(
        "model.parameters cannot be edited. Call model.set_parameters(name=value), or set a bank's "
        "own value, as in bank.riskiness = 0.05."
    )


class FrozenValues(dict[str, Any]):
    """Parameters by name. Neither they nor the lists among them can be edited."""

    __setitem__ = __delitem__ = __ior__ = update = setdefault = _refuse_an_edit
    pop = popitem = clear = _refuse_an_edit

    def __init__(self, values: Mapping[str, Any]) -> None:
        super().__init__({name: _frozen_value(value) for name, value in values.items()})

    def __reduce__(self) -> Any:
        return type(self), (dict(self),)


class _FrozenList(list[Any]):
    __setitem__ = __delitem__ = __iadd__ = __imul__ = append = extend = insert = _refuse_an_edit
    pop = remove = clear = sort = reverse = _refuse_an_edit

    def __reduce__(self) -> Any:
        return type(self), (list(self),)


def _frozen_value(value: Any) -> Any:
    if type(value) is list:
        return _FrozenList(map(_frozen_value, value))
    return FrozenValues(value) if type(value) is dict else value
