"""Constructs that Numba compiles to something else than Python, and that only their types show."""

import operator
from typing import Any, ClassVar

import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.ir_utils import get_definition, guard
from numba.core.typed_passes import NopythonRewrites, NopythonTypeInference

from leverage_abm.compiled.rules.blocks import NotCompilable
from leverage_abm.compiled.rules.overflow import CheckOverflow
from leverage_abm.rules.reading import place_of

_SUMS = (operator.add, operator.iadd, operator.sub, operator.isub)


class WasList(np.ndarray):
    """A global list of numbers. Numba takes it only as an array, on which + and * differ."""


def _was_list(state: Any, variable: Any) -> bool:
    origin = guard(get_definition, state.func_ir, variable)
    if isinstance(origin, ir.Expr) and origin.op == "getattr":
        owner = state.typemap[origin.value.name]
        values = (
            vars(owner.pymod)
            if isinstance(owner, types.Module)
            else getattr(owner, "constants", {})
        )
        return isinstance(values.get(origin.attr), WasList)
    return isinstance(origin, ir.Global | ir.FreeVar) and isinstance(origin.value, WasList)


def _difference_in(state: Any, operation: Any) -> str:
    """What is wrong with an operator's use, and the fix."""
    operands = operation.list_vars()
    kinds = [state.typemap[one.name] for one in operands]
    on_flags = all(isinstance(kind, types.Boolean) for kind in kinds)
    if on_flags and operation.fn is operator.invert:
        return "~ on a flag, which Python and NumPy read differently{}. Write not"
    if on_flags and operation.fn in _SUMS and state.pipeline.flags_may_be_numpys:
        return "a sum of two flags, which NumPy takes as their OR{}. Put int() around each"
    lists = [_was_list(state, one) for one in operands]
    with_array = any(
        isinstance(kind, types.Array) and not is_list
        for kind, is_list in zip(kinds, lists, strict=True)
    )
    if any(lists) and not with_array and operation.fn is not operator.contains:
        return "arithmetic on a list{}. Make the list a NumPy array"
    return ""


@register_pass(mutates_CFG=False, analysis_only=True)
class _RefuseDifferences(AnalysisPass):
    _name = "leverage_abm_differences"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for operation in block.find_exprs():
                if operation.op not in ("binop", "inplace_binop", "unary"):
                    continue
                if problem := _difference_in(state, operation):
                    where = f", in {place_of(operation.loc.filename, operation.loc.line)}"
                    raise NotCompilable(f"it has {problem.format(where)}")
        return False


class Checks(CompilerBase):
    """Numba's usual steps, and ours once the types are known."""

    flags_may_be_numpys: ClassVar[bool] = False

    def define_pipelines(self) -> list[Any]:
        steps = DefaultPassBuilder.define_nopython_pipeline(self.state)
        steps.add_pass_after(_RefuseDifferences, NopythonTypeInference)
        steps.add_pass_after(CheckOverflow, NopythonRewrites)
        steps.finalize()
        return [steps]


class NumpyChecks(Checks):
    """The checks for a rule that uses NumPy, where a comparison may give NumPy's flag."""

    flags_may_be_numpys = True
