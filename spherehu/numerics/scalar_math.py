"""Lets the user's potential, however it is spelt, compile to plain arithmetic on numbers.

numba calls `pow` for `r**12.0`, and tests `r**-12` for a division by zero. Either keeps a loop from
being vectorised, which makes a Lennard-Jones potential 5 to 25 times slower. And it makes an array
of `np.where` on numbers, and has no `np.clip` or `np.heaviside` for them.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.untyped_passes import IRProcessing
from numba.extending import overload, register_jitable

_BITS = 7
_INLINED: Any = {"error_model": "numpy", "forceinline": True}


def _are_numbers(*kinds: Any) -> bool:
    return all(isinstance(kind, types.Integer | types.Float | types.Boolean) for kind in kinds)


def number(value: Any) -> Any:
    """The number in an array without dimensions."""
    return np.asarray(value).item()


@overload(number, jit_options=_INLINED, strict=False)
def _compiled_number(value: Any) -> Callable[..., Any]:
    return (lambda value: float(value)) if _are_numbers(value) else lambda value: value.item()


def _where(condition: Any, yes: Any, no: Any) -> Any:
    return np.where(condition, yes, no)


@overload(_where, jit_options=_INLINED, strict=False)
def _compiled_where(condition: Any, yes: Any, no: Any) -> Callable[..., Any]:
    if _are_numbers(condition, yes, no):
        return lambda condition, yes, no: yes if condition else no
    return lambda condition, yes, no: np.where(condition, yes, no)


@register_jitable(**_INLINED)
def _clip(value: Any, least: Any, most: Any) -> Any:
    value = value if least is None else np.maximum(value, least)
    return value if most is None else np.minimum(value, most)


@register_jitable(**_INLINED)
def _heaviside(value: Any, at_zero: Any) -> Any:
    return (value > 0) * 1.0 + (value == 0) * at_zero


def power(base: Any, exponent: Any) -> Any:
    return base**exponent


@overload(power, jit_options=_INLINED, strict=False)
def _compiled_power(base: Any, exponent: Any) -> Callable[..., Any]:
    def by_squaring(base: Any, exponent: Any) -> Any:
        """The exponent is nearly always a constant, so that only the products are left of this."""
        size, real = abs(exponent), float(base)
        if not (size < 2**_BITS and size == int(size)):
            return real ** float(exponent)
        result, factor = 1.0, 1 / real if exponent < 0 else real
        for bit in range(_BITS):
            if int(size) >> bit & 1:
                result *= factor
            factor *= factor
        return result

    # Integers too: numba's 2**-2 is 0, and its 3**48 overflows.
    return by_squaring if _are_numbers(base, exponent) else power


# What takes the place of a library's function, by that function's id.
SUBSTITUTES: dict[int, Callable[..., Any]] = {
    **dict.fromkeys(map(id, (np.power, np.float_power, math.pow)), power),
    id(np.where): _where,
    id(np.clip): _clip,
    id(np.heaviside): _heaviside,
}


@register_pass(mutates_CFG=False, analysis_only=False)
class _CallPower(FunctionPass):
    """Replaces each `a ** b` by `power(a, b)`."""

    _name = "spherehu_call_power"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        for block in state.func_ir.blocks.values():
            for statement in list(block.find_insts(ir.Assign)):
                value, place = statement.value, statement.loc
                if isinstance(value, ir.Expr) and value.op == "binop" and value.fn is operator.pow:
                    name = block.scope.redefine("$power", place)
                    block.body.insert(
                        block.body.index(statement),
                        ir.Assign(ir.Global("power", power, place), name, place),
                    )
                    statement.value = ir.Expr.call(name, (value.lhs, value.rhs), (), place)
        return True


class Compiler(CompilerBase):
    """numba's own pipeline, with that step."""

    def define_pipelines(self) -> list[Any]:
        passes = DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_CallPower, IRProcessing)
        passes.finalize()
        return [passes]
