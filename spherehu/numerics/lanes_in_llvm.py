"""Teaches numba the functions of `lanes`. LLVM splits the vectors to suit any processor."""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from spherehu.numerics import lanes

_VECTOR = ir.VectorType(ir.DoubleType(), lanes.WIDTH)
_HALF = ir.VectorType(ir.DoubleType(), lanes.WIDTH // 2)
_SINGLE = ir.VectorType(ir.FloatType(), lanes.WIDTH)
_FUSED = ("contract",)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _broadcast(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    first = builder.insert_element(ir.Constant(_VECTOR, None), value, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), lanes.WIDTH), None)
    return builder.shuffle_vector(first, first, everywhere)


def _picked(builder: Any, a: Any, b: Any, places: Sequence[int]) -> Any:
    """From the numbers of `a`, followed by those of `b`."""
    kind = ir.VectorType(ir.IntType(32), len(places))
    return builder.shuffle_vector(a, b, ir.Constant(kind, list(places)))


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    start = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [start]), kind.as_pointer())


def _is_flat(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.dtype, kind.layout) == (types.float64, "C")


for _loader in (lanes.load, lanes.load_half_twice):
    type_callable(_loader)(lambda _: lambda array, start: _LANES if _is_flat(array) else None)
type_callable(lanes.store)(
    lambda _: lambda array, start, x: types.none if _is_flat(array) else None
)
type_callable(lanes.store_in_turns)(
    lambda _: lambda array, start, a, b, c, d: types.none if _is_flat(array) else None
)
type_callable(lanes.keep_loops)(lambda _: lambda: types.none)
type_callable(lanes.zero)(lambda _: lambda: _LANES)
type_callable(lanes.root)(lambda _: lambda x: _LANES)
type_callable(lanes.rough_inverse_root)(lambda _: lambda x: _LANES)
type_callable(lanes.total)(lambda _: lambda x: types.float64)
type_callable(lanes.if_less)(lambda _: lambda a, b, yes, no: _LANES)


@lower_builtin(lanes.keep_loops)
def _keep_loops(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.function.attributes.add("optsize")
    return context.get_dummy_value()


@lower_builtin(lanes.load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments, _VECTOR), align=8)


@lower_builtin(lanes.load_half_twice, types.Array, types.Integer)
def _load_half_twice(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    half = builder.load(_address(context, builder, signature, arguments, _HALF), align=8)
    return _picked(builder, half, half, [*range(_HALF.count)] * 2)


@lower_builtin(lanes.store, types.Array, types.Integer, _Lanes)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, signature, arguments, _VECTOR), align=8)
    return context.get_dummy_value()


@lower_builtin(lanes.store_in_turns, types.Array, types.Integer, _Lanes, _Lanes, _Lanes, _Lanes)
def _store_in_turns(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (a, b, c, d), both = arguments[2:], range(2 * lanes.WIDTH)
    turns = [part * lanes.WIDTH + lane for lane in range(lanes.WIDTH) for part in range(4)]
    values = _picked(builder, _picked(builder, a, b, both), _picked(builder, c, d, both), turns)
    builder.store(values, _address(context, builder, signature, arguments, values.type), align=8)
    return context.get_dummy_value()


@lower_builtin(lanes.zero)
def _zero(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return ir.Constant(_VECTOR, None)


@lower_builtin(lanes.root, _Lanes)
def _root(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (value,), kind = arguments, ir.FunctionType(_VECTOR, [_VECTOR])
    for name in ("fabs", "sqrt"):
        function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f64")
        value = builder.call(function, [value])
    return value


@lower_builtin(lanes.rough_inverse_root, _Lanes)
def _rough_inverse_root(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = ir.FunctionType(_SINGLE, [_SINGLE])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.sqrt.v8f32")
    rounded = builder.fptrunc(arguments[0], _SINGLE)
    ones = ir.Constant(_SINGLE, [1.0] * lanes.WIDTH)
    return builder.fpext(builder.fdiv(ones, builder.call(function, [rounded])), _VECTOR)


@lower_builtin(lanes.total, _Lanes)
def _total(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (value,) = arguments
    while half := value.type.count // 2:
        halves = (_picked(builder, value, value, range(k, k + half)) for k in (0, half))
        value = builder.fadd(*halves)
    return builder.extract_element(value, ir.IntType(32)(0))


@lower_builtin(lanes.if_less, _Lanes, _Lanes, _Lanes, _Lanes)
@lower_builtin(lanes.if_less, _Lanes, _Lanes, types.float64, types.float64)
def _if_less(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    a, b, yes, no = (_broadcast(builder, value) for value in arguments)
    return builder.select(builder.fcmp_ordered("<", a, b), yes, no)


def _teach(function: Callable[..., Any], instruction: str) -> None:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        operands = [_broadcast(builder, value) for value in arguments]
        return getattr(builder, instruction)(*operands, flags=_FUSED)

    def result(left: Any, right: Any) -> Any:
        return _LANES if left == _LANES and right in (_LANES, types.float64) else None

    type_callable(function)(lambda _: result)
    lower_builtin(function, _Lanes, _Lanes)(lower)
    lower_builtin(function, _Lanes, types.float64)(lower)


_teach(operator.add, "fadd")
_teach(operator.sub, "fsub")
_teach(operator.mul, "fmul")
