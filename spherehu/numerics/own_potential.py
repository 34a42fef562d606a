"""Compiles the user's pair potential into loops that our kernels call through a pointer.

The function is inlined into a loop over many distances, so the call costs nothing for each pair,
and our kernels are compiled, and cached, once for all potentials.
"""

import contextlib
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import compile_now, dispatcher_of
from spherehu.numerics.potentials import inverse_root

# A hard core is a steep finite wall, so that a start with overlaps can work its way out of them.
WALL = 1e9
# The force is a central difference over this share of the distance. Its rounding error is about
# 10⁻¹¹; the error of its formula is smooth, 10⁻¹⁰ for r⁻⁶, and so moves a minimum by no more.
_STEP = 2.0**-18
_NEAR = 0.01  # below this chord the step no longer shrinks, lest rounding swamp a soft core's force
_PROBES = 4096


@dataclass(frozen=True)
class OwnPotential:
    """V(r) for one choice of the function's other arguments.

    `running` gives the function, and turns what is raised within into an error with its line;
    `checking` does so for a `ValueError` about its result. `identity` tells it from any other.
    """

    identity: str
    arguments: tuple[tuple[str, Any], ...]
    running: Callable[[], contextlib.AbstractContextManager[Callable[..., Any]]]
    checking: Callable[[], contextlib.AbstractContextManager[None]]

    def __hash__(self) -> int:
        return hash((self.identity, self.arguments))

    def __eq__(self, other: object) -> bool:
        key = self.identity, self.arguments
        return isinstance(other, OwnPotential) and key == (other.identity, other.arguments)

    def table(self, longest: float, *, hard_core: bool) -> tuple[Array, Array]:
        """Distances up to `longest`, and V at each. It raises for a fault that compiled code,
        which can only return a number, would pass over.
        """
        radii, values = _table(self, longest)
        with self.checking():
            if values.shape != radii.shape or values.dtype.kind not in "fiub":
                raise ValueError("something other than one real number")
            is_wall = np.isposinf(values) & (hard_core or radii < radii[0] * 10)
            if (wrong := ~np.isfinite(values) & ~is_wall).any():
                raise ValueError(f"{values[wrong][-1]} for r = {radii[wrong][-1]:.4g}")
        return radii, values.astype(float)

    @property
    def total(self) -> Any:
        """`total(squares, count)` is ΣV. Arrays are passed as `array.ctypes`."""
        return _total(self).ctypes

    @property
    def evaluate(self) -> Any:
        """`evaluate(squares, count, values, pulls)` fills in V and −V′/r."""
        return _evaluate(self).ctypes


@functools.lru_cache(maxsize=64)
def _table(potential: OwnPotential, longest: float) -> tuple[Array, Array]:
    radii, named = np.geomspace(min(longest, 2) * 1e-3, longest, _PROBES), dict(potential.arguments)
    with potential.running() as function, np.errstate(all="ignore"):
        return radii, np.array([function(r, **named) for r in radii])


def _compiled(value: Any, done: dict[int, Any], names: tuple[str, ...] = ()) -> Any:
    """A function together with the plain functions that it calls. Libraries are left to numba."""
    if id(value) in done:
        return done[id(value)]
    if isinstance(value, ModuleType) and not _is_library(value.__name__):
        copy = ModuleType(value.__name__)
        for name in set(names) & set(vars(value)):
            others = tuple(other for other in names if other != name)
            setattr(copy, name, _compiled(vars(value)[name], done, others))
        return copy
    value = getattr(value, "py_func", value)  # compiled anew, with the options that vectorise
    if not isinstance(value, FunctionType) or _is_library(value.__module__):
        return value
    scope, used = dict(value.__globals__), value.__code__.co_names
    cells = tuple(CellType(_compiled(c.cell_contents, done, used)) for c in value.__closure__ or ())
    function = FunctionType(value.__code__, scope, value.__name__, value.__defaults__, cells)
    function.__kwdefaults__ = value.__kwdefaults__
    done[id(value)] = compile_now(function)
    scope |= {name: _compiled(scope[name], done, used) for name in used if name in scope}
    return done[id(value)]


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in ("numpy", "scipy", "numba", "math", "cmath")


def _of_distance(potential: OwnPotential, function: Callable[..., Any]) -> Any:
    """V as a compiled function of r alone. The other arguments become constants."""
    bound = inspect.signature(function).bind(0.0, **dict(potential.arguments))
    bound.apply_defaults()
    rest = tuple(bound.arguments.values())[1:]
    inner = _compiled(getattr(function, "func", function), {})
    return compile_now(lambda r: inner(r, *rest))


@functools.cache
def _total(potential: OwnPotential) -> Any:
    import numba

    root = dispatcher_of(inverse_root)
    with potential.running() as function:
        value = _of_distance(potential, function)

        def total(squares: Any, count: int) -> float:
            result = 0.0
            for j in range(count):
                energy = value(squares[j] * root(squares[j]))
                result += energy if energy < WALL else WALL
            return result

        return compile_now(total, numba.float64(numba.types.CPointer(numba.float64), numba.intp))


@functools.cache
def _evaluate(potential: OwnPotential) -> Any:
    import numba

    with potential.running() as function:
        value = _of_distance(potential, function)

        def evaluate(squares: Any, count: int, values: Any, pulls: Any) -> None:
            for j in range(count):
                r = max(np.sqrt(squares[j]), 1e-150)
                step = _STEP * max(r, _NEAR)
                nearer, further = value(abs(r - step)), value(r + step)
                values[j], pulls[j] = (nearer + further) / 2, (nearer - further) / (2 * step * r)

        array = numba.types.CPointer(numba.float64)
        return compile_now(evaluate, numba.void(array, numba.intp, array, array))
