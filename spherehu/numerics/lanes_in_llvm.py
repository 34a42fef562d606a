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
_SINGLE = ir.VectorType(ir.FloatType(), lanes.WIDTH)
_WORDS = ir.VectorType(ir.IntType(64), lanes.WIDTH)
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
    empty = ir.Constant(ir.VectorType(value.type, lanes.WIDTH), None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), lanes.WIDTH), None)
    return builder.shuffle_vector(first, first, everywhere)


def _picked(builder: Any, a: Any, b: Any, places: Sequence[int]) -> Any:
    """From the numbers of `a`, followed by those of `b`."""
    kind = ir.VectorType(ir.IntType(32), len(places))
    return builder.shuffle_vector(a, b, ir.Constant(kind, list(places)))


def _transposed(builder: Any, vectors: Sequence[Any]) -> list[Any]:
    """Swaps the corners of squares of 2, of 4 and of 8 numbers a side."""
    result, every = list(vectors), range(lanes.WIDTH)
    for step in (1, 2, 4):
        places = [k + lanes.WIDTH - step if k & step else k for k in every]
        for top in (k for k in every if not k & step):
            both = result[top], result[top + step]
            result[top] = _picked(builder, *both, places)
            result[top + step] = _picked(builder, *both, [k + step for k in places])
    return result


def _address(context: Any, builder: Any, signature: Any, arguments: Any, kind: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    start = context.cast(builder, arguments[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [start]), kind.as_pointer())


def _is_flat(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.dtype, kind.layout) == (types.float64, "C")


type_callable(lanes.load)(lambda _: lambda array, start: _LANES if _is_flat(array) else None)
type_callable(lanes.store)(
    lambda _: lambda array, start, x: types.none if _is_flat(array) else None
)
type_callable(lanes.add_powers)(
    lambda _: lambda sums, rows, start, x, weights: types.none if _is_flat(sums) else None
)
type_callable(lanes.keep_loops)(lambda _: lambda: types.none)
type_callable(lanes.zero)(lambda _: lambda: _LANES)
type_callable(lanes.root)(lambda _: lambda x: _LANES)
type_callable(lanes.rough_inverse_root)(lambda _: lambda x: _LANES)
type_callable(lanes.shifted_bits)(lambda _: lambda x, right, above: _LANES)
type_callable(lanes.total)(lambda _: lambda x: types.float64)
type_callable(lanes.if_less)(lambda _: lambda a, b, yes, no: _LANES)


@lower_builtin(lanes.keep_loops)
def _keep_loops(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.function.attributes.add("optsize")
    return context.get_dummy_value()


@lower_builtin(lanes.load, types.Array, types.Integer)
def _load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments, _VECTOR), align=8)


@lower_builtin(lanes.store, types.Array, types.Integer, _Lanes)
def _store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    builder.store(arguments[2], _address(context, builder, signature, arguments, _VECTOR), align=8)
    return context.get_dummy_value()


@lower_builtin(lanes.add_powers, types.Array, types.Array, types.Integer, _Lanes, _Lanes)
def _add_powers(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    sums, rows = (
        context.make_array(signature.args[k])(context, builder, arguments[k]).data for k in (0, 1)
    )
    sums, rows = builder.bitcast(sums, _VECTOR.as_pointer()), builder.gep(rows, [arguments[2]])
    x, powers = arguments[3], [arguments[4]]
    while len(powers) < lanes.WIDTH:
        powers += [builder.fmul(power, x) for power in powers]
        x = builder.fmul(x, x)
    for lane, terms in enumerate(_transposed(builder, powers)):
        row = builder.load(builder.gep(rows, [ir.IntType(64)(lane)]))
        address = builder.gep(sums, [builder.and_(row, row.type(0xFFFFFFFF))])
        builder.store(builder.fadd(builder.load(address, align=8), terms), address, align=8)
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


@lower_builtin(lanes.shifted_bits, _Lanes, types.Integer, types.Integer)
def _shifted_bits(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values, right, above = (_broadcast(builder, value) for value in arguments)
    shifted = builder.lshr(builder.bitcast(values, _WORDS), right)
    return builder.bitcast(builder.or_(shifted, above), _VECTOR)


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
