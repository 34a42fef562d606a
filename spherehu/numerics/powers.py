"""Makes whole powers in the user's compiled code as quick as products, however they are written.

numba calls `pow` for `r**12.0`, and tests `r**-12` for a division by zero. Either keeps a loop from
being vectorised, which makes a Lennard-Jones potential 5 to 25 times slower.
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
from numba.extending import overload

SPELLINGS = (np.power, np.float_power, math.pow)
_BITS = 7


def power(base: Any, exponent: Any) -> Any:
    return base**exponent


@overload(power, jit_options={"error_model": "numpy", "forceinline": True})
def _compiled_power(base: Any, exponent: Any) -> Callable[[Any, Any], Any]:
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
    is_real = all(isinstance(each, types.Integer | types.Float) for each in (base, exponent))
    return by_squaring if is_real else power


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
