"""Reading the reporters that a user adds to a model's DataCollector, in any of Mesa's forms."""

import copy
import inspect
import math
from collections.abc import Sequence
from functools import partial
from typing import Any

from leverage_abm.common.errors import InputError

ADVICE = "To record a value of your own, override observe() on your model or your bank."


def model_value(name: str, reporter: Any, model: Any) -> Any:
    try:
        if isinstance(reporter, str):
            in_row = reporter in model.row and not hasattr(model, reporter)
            return model.row[reporter] if in_row else _attribute(model, reporter)
        if isinstance(reporter, list):
            return kept(reporter[0](*reporter[1]))
        takes_model = inspect.isfunction(reporter) or isinstance(reporter, partial)
        takes_model = takes_model or bool(inspect.signature(reporter).parameters)
        return kept(reporter(model) if takes_model else reporter())
    except Exception as error:
        raise _failure(name, error) from error


def bank_values(name: str, reporter: Any, banks: Sequence[Any]) -> list[Any]:
    """Return a reporter's value for each bank: NaN if it is wound up, or has no such value."""
    if getattr(reporter, "__name__", "") == "attr_reporter":  # Mesa 3.3's gives None for a slip
        reporter = inspect.getclosurevars(reporter).nonlocals.get("attribute_name", reporter)
    values, errors = [], []
    for bank in banks:
        try:
            if bank.wound_up:
                values.append(math.nan)
            elif isinstance(reporter, str):
                values.append(_attribute(bank, reporter))
            elif isinstance(reporter, list):
                values.append(kept(reporter[0](bank, *reporter[1])))
            else:
                values.append(kept(reporter(bank)))
        except AttributeError as error:
            values.append(math.nan)
            errors.append(error)
        except Exception as error:
            raise _failure(name, error) from error
    if len(errors) == len(banks):
        raise _failure(name, errors[0] if errors else LookupError("this model has no banks"))
    return values


def kept(value: Any) -> Any:
    """A value that later steps cannot alter."""
    return value if isinstance(value, float | int | str) else copy.deepcopy(value)


def _attribute(owner: Any, name: str) -> Any:
    value = getattr(owner, name)
    return kept(value() if inspect.ismethod(value) else value)


def _failure(name: str, error: Exception) -> InputError:
    return InputError(f"The reporter {name!r} failed ({type(error).__name__}: {error}). {ADVICE}")
