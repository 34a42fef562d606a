"""Mitchell's best-candidate algorithm."""

import re
from typing import Any

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import inline_kernel, kernel
from spherehu.parts.parameters import Parameter, Values, integer, size_parameter
from spherehu.parts.specs import Generator

_MAX_CANDIDATES = 10**7
_SCAN_UP_TO = 600  # beyond this, a grid finds the nearest point sooner than a scan does


def _candidates(value: Any) -> int | str:
    if match := re.fullmatch(r"\s*(\d*\.?\d*)\s*\*?\s*[nN]\s*", str(value)):
        factor = float(match[1].rstrip(".") or 1)
        if factor > 0:
            return "N" if factor == 1 else f"{factor:.15g}N"
    try:
        if 1 <= (count := integer(value)) <= _MAX_CANDIDATES:
            return count
    except ValueError:
        pass
    raise ValueError(
        f"must be a whole number from 1 to {_MAX_CANDIDATES:,}, or a multiple of N such as 2N; "
        f"got {value!r}"
    )


def _count(k: int | str, n: int) -> int:
    return k if isinstance(k, int) else max(1, round(float(k[:-1] or 1) * n))


def mitchell(n: int, k: int | str, rng: np.random.Generator) -> Array:
    """Each new point is the farthest of `k` uniform candidates from those placed so far."""
    return _place(n, _count(k, n), int(rng.bit_generator.random_raw()) >> 1)


@kernel
def _place(n: int, k: int, seed: int) -> Array:
    points = np.empty((n, 3))
    batch = min(k, 512)
    x, y, z, nearest = np.empty(batch), np.empty(batch), np.empty(batch), np.empty(batch)
    side = int(np.sqrt(n) / 3) + 1 if n > _SCAN_UP_TO else 1
    head, following = np.full(side * side * side, -1, np.int32), np.empty(n, np.int32)
    state = np.uint64(seed)
    for i in range(n):
        best, left = 2.0, k if i else 1
        while left:
            size = min(left, batch)
            left -= size
            state = _draw(state, x[:size], y, z)
            if i > _SCAN_UP_TO:
                for c in range(size):
                    nearest[c] = _search(points, head, following, side, x[c], y[c], z[c])
            else:
                _scan(points[:i], x[:size], y, z, nearest)
            for c in range(size):
                if nearest[c] < best:
                    best = nearest[c]
                    points[i, 0], points[i, 1], points[i, 2] = x[c], y[c], z[c]
        home = (_cell(points[i, 0], side) * side + _cell(points[i, 1], side)) * side
        home += _cell(points[i, 2], side)
        following[i], head[home] = head[home], i
    return points


@kernel
def _draw(state: np.uint64, x: Array, y: Array, z: Array) -> np.uint64:
    """Uniform points by Marsaglia's method, from a SplitMix64 stream; returns the new state.

    Candidates are most of the work for small k, and a numpy Generator costs several times this.
    """
    c = 0
    while c < len(x):
        state += np.uint64(0x9E3779B97F4A7C15)
        bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        u = (np.int64(bits >> np.uint64(32)) + 0.5) / 2**31 - 1
        v = (np.int64(bits & np.uint64(0xFFFFFFFF)) + 0.5) / 2**31 - 1
        x[np.uint64(c)], y[np.uint64(c)] = u, v
        c += int(u * u + v * v < 1)
    for c in range(len(x)):
        square = x[c] * x[c] + y[c] * y[c]
        scale = 2 * np.sqrt(_larger(1 - square, 0.0))
        x[c], y[c], z[c] = x[c] * scale, y[c] * scale, 1 - 2 * square
    return state


@kernel
def _scan(points: Array, x: Array, y: Array, z: Array, nearest: Array) -> None:
    """The largest scalar product of each candidate with `points`, four of them to a pass."""
    nearest[: len(x)] = -1.0
    last = len(points) - 1
    for j in range(0, len(points), 4):
        ax, ay, az = points[j]
        bx, by, bz = points[min(j + 1, last)]
        cx, cy, cz = points[min(j + 2, last)]
        dx, dy, dz = points[min(j + 3, last)]
        for c in range(len(x)):
            u, v, w = x[c], y[c], z[c]
            first = _larger(ax * u + ay * v + az * w, bx * u + by * v + bz * w)
            second = _larger(cx * u + cy * v + cz * w, dx * u + dy * v + dz * w)
            nearest[c] = _larger(nearest[c], _larger(first, second))


@inline_kernel
def _larger(a: float, b: float) -> float:
    return a if a > b else b  # one instruction; max() also has to look for NaN


@kernel
def _cell(coordinate: float, side: int) -> int:
    return min(max(int((coordinate + 1) * side / 2), 0), side - 1)


@kernel
def _search(
    points: Array, head: Array, following: Array, side: int, x: float, y: float, z: float
) -> float:
    """The largest scalar product with a placed point, from ever larger boxes of grid cells."""
    reach = 1.0 / side
    while True:
        best = -1.0
        for a in range(_cell(x - reach, side), _cell(x + reach, side) + 1):
            for b in range(_cell(y - reach, side), _cell(y + reach, side) + 1):
                for c in range(_cell(z - reach, side), _cell(z + reach, side) + 1):
                    j = head[(a * side + b) * side + c]
                    while j >= 0:
                        best = max(best, x * points[j, 0] + y * points[j, 1] + z * points[j, 2])
                        j = following[j]
        if 2 - 2 * best <= reach * reach:
            return best
        reach *= 2


def _cost(cell: Values) -> float:
    n, k = cell["n"], _count(cell["k"], cell["n"])
    return 4e-5 + n * (max(k, 8) * 1.5e-10 * min(n, 2000) + 5e-9 * k)


GENERATORS = (
    Generator(
        "mitchell",
        "Mitchell's best candidate: each point is the most isolated of k random ones.",
        mitchell,
        (
            size_parameter(maximum=2_000_000),
            Parameter(
                "k", _candidates, "candidates a point: a number, or a multiple such as 2N", 3
            ),
        ),
        cost=_cost,
    ),
)
