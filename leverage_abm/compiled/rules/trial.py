"""Trying a rule's compiled form on the calls that its Python form has answered."""

import ctypes
import math
from collections.abc import Sequence

import numpy as np

from leverage_abm.compiled.rules.blocks import NotCompilable
from leverage_abm.compiled.rules.compiler import Compiler
from leverage_abm.compiled.rules.seats import Seat
from leverage_abm.rules.runner import Call, RuleRunner

_NUMBERS = ctypes.POINTER(ctypes.c_double)
_TOLERANCE = 1e-7


def try_compiled(compiler: Compiler, calls: Sequence[Call]) -> None:
    """`calls` are all of one bank's, from its setup on. It raises if the two forms differ."""
    tried = calls[0].runner
    compiler.expect(vars(tried.rule))
    runner = RuleRunner(type(tried.rule), tried.values)
    runner.show(**calls[0].fields)
    runner.setup()
    compiled = compiler.compiled(vars(runner.rule))

    block, seat = compiled.layout.pack(vars(runner.rule)), np.zeros(len(Seat._fields))
    for call in calls[1:]:
        for name, value in call.fields.items():
            seat[Seat._fields.index(name)] = value
        addresses = (one.ctypes.data_as(_NUMBERS) for one in (block, seat))
        compiled.function.ctypes(*addresses, 1, call.method == "update")
        if call.method != "update":
            found = float(seat[Seat._fields.index(call.method)])
            if not math.isclose(found, call.result, rel_tol=_TOLERANCE, abs_tol=1e-24):
                raise NotCompilable(
                    f"at step {call.fields['step']} its compiled {call.method} gives {found:.6g}, "
                    f"and Python's {call.result:.6g}"
                )
