"""Compiles the user's pair potential into loops that our kernels call through a pointer.

The function is inlined into a loop over many distances, so the call costs nothing for each pair,
and our kernels are compiled, and cached, once for all potentials.
"""

import contextlib
import functools
import inspect
from collections.abc import Callable, Collection, Container, Mapping
from dataclasses import dataclass, field
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any, Protocol

import numpy as np

from spherehu.errors import InputError, OwnCodeError
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import compile_now, dispatcher_of
from spherehu.numerics.potentials import inverse_root

# A hard core is a steep finite wall, so that a start with overlaps can work its way out of them.
WALL = 1e9
# The force is a central difference over this share of the distance. Its rounding error is about
# 10⁻¹¹; the error of its formula is smooth, 10⁻¹⁰ for r⁻⁶, and so moves a minimum by no more.
_STEP = 2.0**-18
_NEAR = 0.01  # below this chord the step no longer shrinks, lest rounding swamp a soft core's force
_PROBES = 2000


class Function(Protocol):
    """The user's, with the means to report its faults."""

    @property
    def reference(self) -> str: ...

    @property
    def texts(self) -> Mapping[str, str]: ...

    def running(self) -> contextlib.AbstractContextManager[Callable[..., Any]]: ...

    def call(
        self, leading: tuple[Any, ...], values: Mapping[str, Any], check: Callable[[Any], Any]
    ) -> Any: ...


@dataclass(frozen=True)
class OwnPotential:
    """V(r) for one choice of the function's other arguments. `identity` tells it from any other."""

    identity: str
    arguments: tuple[tuple[str, Any], ...]
    function: Function = field(compare=False)

    def table(self, longest: float, *, hard_core: bool) -> tuple[Array, Array]:
        """Distances up to `longest`, and V at each.

        Compiled code can only return a number, so this is what finds the function's faults.
        """
        return _table(self, longest, hard_core)

    @property
    def total(self) -> Any:
        """`total(squares, count)` is ΣV. Arrays are passed as `array.ctypes`."""
        return _total(self).ctypes

    @property
    def evaluate(self) -> Any:
        """`evaluate(squares, count, values, pulls)` fills in V and −V′/r."""
        return _evaluate(self).ctypes


@functools.lru_cache(maxsize=64)
def _table(potential: OwnPotential, longest: float, hard_core: bool) -> tuple[Array, Array]:
    radii, values = np.geomspace(longest, min(longest, 2) * 1e-3, _PROBES), []
    overflows_below = 10 * radii[-1]  # as a steep power may, where no two points ever come

    def checked(r: float, value: Any) -> float:
        if np.ndim(value) or np.asarray(value).dtype.kind not in "fiub":
            raise InputError(f"{value!r}, not one real number")
        if not (np.isfinite(value) or (value == np.inf and (hard_core or r < overflows_below))):
            raise InputError(f"{value} for r = {r:.4g}")
        return float(value)

    with np.errstate(all="ignore"):
        for r in radii:
            check = functools.partial(checked, r)
            values.append(potential.function.call((r,), dict(potential.arguments), check))
    _require_same(potential, radii, np.array(values))
    return radii[::-1], np.array(values[::-1])


def _require_same(potential: OwnPotential, radii: Array, values: Array) -> None:
    """numba's integers and globals are not quite Python's, so the compiled function is compared."""
    from scipy.ndimage import maximum_filter1d

    compiled, sizes = _of_distance(potential), np.minimum(np.abs(values), WALL)
    with potential.function.running():
        found = np.array([compiled(r) for r in radii])
    # Rounding is in proportion to the terms of a sum, which show in the values nearby.
    allowed = 1e-6 * maximum_filter1d(sizes, _PROBES // 50) + 1e-10 * min(sizes.max(), 1e3)
    differs = ~(np.abs(np.clip(found, -WALL, WALL) - np.clip(values, -WALL, WALL)) <= allowed)
    if (wrong := np.flatnonzero(differs & np.isfinite(values))).size:
        r, ours, theirs = (column[wrong[0]] for column in (radii, found, values))
        raise OwnCodeError(
            f"{potential.function.reference} gives {theirs:.6g} for r = {r:.4g}, but {ours:.6g}"
            " once numba has compiled it; write its numbers as floats"
        )


def _names(code: CodeType) -> set[str]:
    """The globals and the attributes that it names, in inner functions too."""
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return set(code.co_names).union(*inner)


def _compiled(
    value: Any, files: Container[str], done: dict[int, Any], names: Collection[str] = ()
) -> Any:
    """A function in the user's `files`, with those that it calls. All else is left to numba.

    Of a module, the attributes with these `names` are looked at.
    """
    from spherehu.numerics.scalar_math import SUBSTITUTES

    if id(value) in SUBSTITUTES:
        return SUBSTITUTES[id(value)]
    if isinstance(value, ModuleType):
        own = {name: vars(value)[name] for name in names if name in vars(value)}
        new = {name: _compiled(own[name], files, done, set(names) - {name}) for name in own}
        if all(new[name] is own[name] for name in own):
            return value
        vars(copy := ModuleType(value.__name__)).update(new)
        return copy
    plain = getattr(value, "py_func", value)  # compiled anew, with the options that vectorise
    if not isinstance(plain, FunctionType) or plain.__code__.co_filename not in files:
        return value
    if id(plain) not in done:
        scope, used = dict(plain.__globals__), _names(plain.__code__)
        cells = tuple(CellType() for _ in plain.__closure__ or ())
        function = FunctionType(plain.__code__, scope, plain.__name__, plain.__defaults__, cells)
        function.__kwdefaults__ = plain.__kwdefaults__
        done[id(plain)] = compile_now(function)
        scope |= {name: _compiled(scope[name], files, done, used) for name in used if name in scope}
        for cell, original in zip(cells, plain.__closure__ or (), strict=True):
            cell.cell_contents = _compiled(original.cell_contents, files, done, used)
    return done[id(plain)]


@functools.cache
def _of_distance(potential: OwnPotential) -> Any:
    """V as a compiled function of r alone. The other arguments become constants."""
    from spherehu.numerics.scalar_math import number

    with potential.function.running() as function:
        bound = inspect.signature(function).bind(0.0, **dict(potential.arguments))
        bound.apply_defaults()
        before: tuple[Any, ...] = ()
        after = tuple(bound.arguments.values())[1:]
        if isinstance(function, functools.partial):
            before, function = function.args, function.func
        if not inspect.isroutine(getattr(function, "py_func", function)):
            raise TypeError("a potential must be a plain function, as numba compiles no object")
        inner = _compiled(function, potential.function.texts, {})
        return compile_now(lambda r: number(inner(*(before + (r,) + after))))  # noqa: RUF005


@functools.cache
def _total(potential: OwnPotential) -> Any:
    import numba

    value, root = _of_distance(potential), dispatcher_of(inverse_root)

    def total(squares: Any, count: int) -> float:
        result = 0.0
        for j in range(count):
            energy = value(squares[j] * root(squares[j]))
            result += energy if energy < WALL else WALL
        return result

    with potential.function.running():
        return compile_now(total, numba.float64(numba.types.CPointer(numba.float64), numba.intp))


@functools.cache
def _evaluate(potential: OwnPotential) -> Any:
    import numba

    value, array = _of_distance(potential), numba.types.CPointer(numba.float64)

    def evaluate(squares: Any, count: int, values: Any, pulls: Any) -> None:
        for j in range(count):
            # V need not exist beyond the diameter, as that of a geodesic distance does not.
            r = min(max(np.sqrt(squares[j]), 1e-150), 2 - 4 * _STEP)
            step = _STEP * max(r, _NEAR)
            nearer, further = value(abs(r - step)), value(r + step)
            values[j], pulls[j] = (nearer + further) / 2, (nearer - further) / (2 * step * r)

    with potential.function.running():
        return compile_now(evaluate, numba.void(array, numba.intp, array, array))
