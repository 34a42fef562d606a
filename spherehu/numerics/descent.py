"""L-BFGS on a product of unit spheres, callable from Python and from kernels.

scipy's L-BFGS costs several times a small set's energy in overhead, and stops once changes of the
energy drown in rounding. This one then goes on by the gradient alone.

The caller evaluates; `advance` moves the points, held as columns `(d + 1, N)`, to the next trial.
A single row is taken for free coordinates, on no sphere.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel
from spherehu.numerics.pausing import may_pause, resumable

RUNNING, CONVERGED, STUCK = 0, 1, 2
# Slots of the scalar state.
_ENERGY, _SLOPE, _LENGTH, _SCALE, _STORED, _STEPS, _FORCE, _RETRIES = range(8)


class Descent(NamedTuple):
    """How a minimisation ended: its energy, largest net force, and accepted steps."""

    converged: bool
    energy: float
    force: float
    steps: int


@kernel
def new_state(size: int, memory: int) -> tuple[Array, Array, Array, Array, Array]:
    """Room for `size` coordinates and `memory` past steps; with none, it is gradient descent."""
    history = np.empty((memory, size)), np.empty((memory, size)), np.empty((2, memory))
    return np.zeros(8), np.empty((3, size)), history[0], history[1], history[2]


@kernel
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def _add(target: Array, factor: float, source: Array) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@kernel
def _largest(values: Array) -> float:
    """By size. The bits of such numbers are ordered as they are, NaN last, and compare faster."""
    bits, most = values.view(np.int64), np.zeros(1, np.int64)
    found = 0
    for i in range(len(bits)):
        found = max(found, bits[i] & 0x7FFFFFFFFFFFFFFF)
    most[0] = found
    return most.view(np.float64)[0]


@kernel
def _project(points: Array, vectors: Array) -> float:
    """Make `vectors` tangent at `points`, and return the length of the longest."""
    if len(points) == 1:
        return _largest(vectors[0])
    radial = np.zeros(points.shape[1])
    for axis in range(len(points)):
        for i in range(len(radial)):
            radial[i] += points[axis, i] * vectors[axis, i]
    squares = np.zeros(len(radial))
    for axis in range(len(points)):
        for i in range(len(radial)):
            vectors[axis, i] -= radial[i] * points[axis, i]
            squares[i] += vectors[axis, i] ** 2
    return np.sqrt(squares.max())


@kernel
def _move(points: Array, origin: Array, direction: Array, length: float) -> None:
    flat = points.reshape(-1)
    for i in range(len(flat)):
        flat[i] = origin[i] + length * direction[i]
    if len(points) == 1:
        return
    scales = np.zeros(points.shape[1])
    for axis in range(len(points)):
        for i in range(len(scales)):
            scales[i] += points[axis, i] ** 2
    for i in range(len(scales)):
        scales[i] = 1 / np.sqrt(scales[i])
    for axis in range(len(points)):
        for i in range(len(scales)):
            points[axis, i] *= scales[i]


@kernel
def advance(
    state: Any, points: Array, energy: float, gradient: Array, tolerance: float, reach: float
) -> int:
    """Take in the energy and gradient at `points`, and move them; no point moves beyond `reach`.

    Unless it returns RUNNING, `points` are left at the best place found.
    """
    scalars, vectors, moves, changes, factors = state
    origin, previous, direction = vectors[0], vectors[1], vectors[2]
    force = _project(points, gradient)
    x, g = points.reshape(-1), gradient.reshape(-1)
    memory = len(moves)
    if scalars[_STEPS]:
        rise, slope = energy - scalars[_ENERGY], scalars[_SLOPE]
        within_rounding = abs(rise) <= 1e-13 * abs(energy) and _dot(g, direction) < -0.9 * slope
        if not np.isfinite(force) or not (
            rise <= 1e-4 * scalars[_LENGTH] * slope or within_rounding
        ):
            scalars[_RETRIES] += 1
            scalars[_LENGTH] *= 0.3 if scalars[_RETRIES] <= 20 else 0.0
            _move(points, origin, direction, scalars[_LENGTH])
            return RUNNING if scalars[_LENGTH] else STUCK
        curvature = change = 0.0
        for i in range(len(x)):
            curvature += (x[i] - origin[i]) * (g[i] - previous[i])
            change += (g[i] - previous[i]) ** 2
        if memory and curvature > 0:
            slot = int(scalars[_STORED]) % memory
            for i in range(len(x)):
                moves[slot, i], changes[slot, i] = x[i] - origin[i], g[i] - previous[i]
            factors[0, slot], scalars[_SCALE] = 1 / curvature, curvature / change
            scalars[_STORED] += 1
        else:
            scalars[_SCALE] *= scalars[_LENGTH] * (2.0 if memory else 1.2)
    elif force > 0:
        scalars[_SCALE] = 0.1 * reach / force
    scalars[_ENERGY], scalars[_FORCE], scalars[_RETRIES] = energy, force, 0
    scalars[_STEPS] += 1
    for i in range(len(x)):
        origin[i], previous[i], direction[i] = x[i], g[i], -g[i]
    if force <= tolerance:
        return CONVERGED
    stored = int(scalars[_STORED])
    for k in range(stored - 1, max(stored - memory, 0) - 1, -1):
        slot = k % memory
        factors[1, slot] = factors[0, slot] * _dot(moves[slot], direction)
        _add(direction, -factors[1, slot], changes[slot])
    scale = scalars[_SCALE]
    for i in range(len(x)):
        direction[i] *= scale
    for k in range(max(stored - memory, 0), stored):
        slot = k % memory
        _add(
            direction,
            factors[1, slot] - factors[0, slot] * _dot(changes[slot], direction),
            moves[slot],
        )
    longest = _project(points, direction.reshape(points.shape))
    scalars[_SLOPE], scalars[_LENGTH] = _dot(g, direction), min(1.0, reach / longest)
    _move(points, origin, direction, scalars[_LENGTH])
    return RUNNING


@kernel
def settle(state: Any, points: Array) -> tuple[float, float, int]:
    """Put `points` at the last accepted place, and give its energy, force and number of steps."""
    scalars, flat, origin = state[0], points.reshape(-1), state[1][0]
    for i in range(len(flat)):
        flat[i] = origin[i]
    return scalars[_ENERGY], scalars[_FORCE], int(scalars[_STEPS]) - 1


@dataclass
class _Progress:
    state: Any
    evaluations: int = 0


def minimize(
    objective: Callable[[Array], tuple[float, Array]],
    points: Array,
    *,
    tolerance: float,
    reach: float,
    evaluations: int,
    memory: int = 10,
    enough: float = -np.inf,
    pausable: bool = False,
) -> Descent:
    """Move `points` `(d + 1, N)` in place until forces ≤ `tolerance`, or energy ≤ `enough`.

    A caller that holds `points` and the objective's state as `resumable` makes it `pausable`.
    """
    status = RUNNING
    with resumable(_Progress, lambda: _Progress(new_state(points.size, memory))) as run:
        while run.evaluations <= evaluations:
            energy, gradient = objective(points)
            allowed = np.inf if energy <= enough else float(tolerance)
            if status := advance(run.state, points, float(energy), gradient, allowed, float(reach)):
                break
            run.evaluations += 1
            if pausable:
                may_pause()
    return Descent(status == CONVERGED, *settle(run.state, points))
