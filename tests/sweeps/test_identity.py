"""A folder takes more rows only from the study that began it."""

import argparse
import collections
import operator
import types

import pandas as pd
import pytest
from scipy import stats

from leverage_abm import Bank, InputError, sweep


class Slotted:
    __slots__ = ("cap",)

    def __init__(self, cap):
        self.cap = cap


def logged(cap):
    caps = [cap]

    def read():
        if not caps:
            caps.append(9)
        return caps[0]

    return read


def holder(thing, read):
    return lambda: read(thing)


HOLDERS = {
    "namespace": lambda cap: holder(argparse.Namespace(cap=cap), lambda one: one.cap),
    "simple": lambda cap: holder(types.SimpleNamespace(cap=cap), lambda one: one.cap),
    "slots": lambda cap: holder(Slotted(cap), lambda one: one.cap),
    "methodcaller": lambda cap: holder(operator.methodcaller("__mul__", cap), lambda one: one(1.0)),
    "deque": lambda cap: holder(collections.deque([cap]), lambda one: one[0]),
    "bound": lambda cap: holder({"cap": cap}.get, lambda one: one("cap")),
    "law": lambda cap: holder((stats.norm if cap == 2 else stats.expon)(2), lambda one: one.mean()),
    "appended": logged,
}


def sweep_with(read, folder):
    class Capped(Bank):
        def target_leverage(self):
            return min(super().target_leverage(), read())

    return sweep("agents", {}, steps=2, bank_class=Capped, out=folder, workers=1)


@pytest.mark.parametrize("kind", HOLDERS)
def test_a_value_inside_any_object_makes_another_study(kind, tmp_path):
    first = sweep_with(HOLDERS[kind](2.0), tmp_path)
    pd.testing.assert_frame_equal(sweep_with(HOLDERS[kind](2.0), tmp_path), first)
    with pytest.raises(InputError, match="different study"):
        sweep_with(HOLDERS[kind](3.0), tmp_path)


def test_what_cannot_be_seen_into_is_never_taken_for_the_same(tmp_path):
    read = holder((2.0 for _ in range(99)), next)
    sweep_with(read, tmp_path)
    with pytest.raises(InputError, match=r"generator.*no telling"):
        sweep_with(read, tmp_path)
