"""Mitchell's best-candidate algorithm."""

import functools
import math
import re
from typing import Any

import numpy as np

from spherehu.errors import InputError
from spherehu.numerics import lanes
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import inline_kernel, kernel
from spherehu.parts.parameters import Parameter, Values, integer, size_parameter
from spherehu.parts.specs import Generator

_MAX_CANDIDATES = 10**7
_BATCH = 512  # random numbers that are drawn at a time
_STEP = np.uint64(0x9E3779B97F4A7C15)  # of SplitMix64's state, for each
_SCAN_UP_TO = 600  # beyond this, a grid finds the nearest point sooner than a scan does
_CELLS_A_POINT = 6  # of the chart by which candidates are sifted
# Each placed point visits all those cells, which pays only if there are enough candidates.
_SIFT_FROM, _CELLS_A_CANDIDATE = 40, 100


def _candidates(value: Any) -> int | str:
    if match := re.fullmatch(r"\s*(\d*\.?\d*)\s*\*?\s*[nN]\s*", str(value)):
        factor = float(match[1].rstrip(".") or 1)
        if factor > 0:
            return "N" if factor == 1 else f"{factor:.15g}N"
    try:
        if 1 <= (count := integer(value)) <= _MAX_CANDIDATES:
            return count
    except InputError:
        pass
    raise InputError(
        f"must be a whole number from 1 to {_MAX_CANDIDATES:,}, or a multiple of N such as 2N; "
        f"got {value!r}"
    )


def _count(k: int | str, n: int) -> int:
    return k if isinstance(k, int) else max(1, round(float(k[:-1] or 1) * n))


def mitchell(n: int, k: int | str, rng: np.random.Generator) -> Array:
    """Each new point is the farthest of `k` uniform candidates from those placed so far."""
    count = _count(k, n)
    seed = int(rng.bit_generator.random_raw()) >> 1
    return _place(n, count, seed, _chart(_chart_side(n, count)))


def _chart_side(n: int, count: int) -> int:
    """0 if the candidates are not to be sifted."""
    cells = _CELLS_A_POINT * n
    return math.isqrt(cells) if count >= max(_SIFT_FROM, cells / _CELLS_A_CANDIDATE) else 0


@functools.lru_cache(maxsize=2)
def _chart(side: int) -> Array:
    """`(axis, row, column)`: where `_lift` takes the centres of a grid over the disc."""
    u, v = (np.indices((side, side)) + 0.5) * 2 / max(side, 1) - 1
    shrink = np.maximum(np.hypot(u, v), 1)
    centres = np.stack([u / shrink, v / shrink, u])
    _lift(*centres.reshape(3, -1))
    return centres


@kernel
def _place(n: int, k: int, seed: int, chart: Array) -> Array:
    """With a `chart`, each of its cells knows the placed point that is nearest to its centre.

    A candidate is no farther from the set than from its cell's point, which rules most of them out.
    """
    points, columns = np.empty((n, 3)), np.empty((3, _SCAN_UP_TO + lanes.WIDTH))
    batch, rows = min(2 * n * k, _BATCH), chart.shape[1]
    x, y, z, scratch = np.empty(batch), np.empty(batch), np.empty(batch), np.empty(lanes.WIDTH)
    cells, centres = np.empty(batch, np.uint32), chart.reshape(3, rows * rows)
    owner, closeness = np.zeros(rows * rows, np.uint64), np.full(rows * rows, -2.0)
    side = int(np.sqrt(n) / 3) + 1 if n > _SCAN_UP_TO else 1
    head, following = np.full(side * side * side, -1, np.int32), np.empty(n, np.int32)
    state, used, drawn = np.uint64(seed), 0, 0
    for i in range(n):
        best, left = 2.0, k if i else 1
        while left:
            if used == drawn:
                used, drawn = 0, _draw(state, x, y, cells, rows)
                state += np.uint64(batch) * _STEP
                _lift(x[:drawn], y, z)
            size = min(left, drawn - used)
            left, used = left - size, used + size
            for c in range(np.uint64(used - size), np.uint64(used)):
                u, v, w = x[c], y[c], z[c]
                if rows and i:
                    j = owner[cells[c]]
                    if points[j, 0] * u + points[j, 1] * v + points[j, 2] * w > best:
                        continue
                if i > _SCAN_UP_TO:
                    nearest = _search(points, head, following, side, u, v, w)
                else:
                    nearest = _scan(columns, i, u, v, w, scratch)
                if nearest < best:
                    best, points[i, 0], points[i, 1], points[i, 2] = nearest, u, v, w
        u, v, w = points[i, 0], points[i, 1], points[i, 2]
        if i <= _SCAN_UP_TO:  # copies of the last point fill up the lanes
            for axis in range(3):
                lanes.store(columns, axis * columns.shape[1] + i, lanes.zero() + points[i, axis])
        home = (_cell(u, side) * side + _cell(v, side)) * side + _cell(w, side)
        following[i], head[home] = head[home], i
        for c in range(len(owner)):
            product = u * centres[0, c] + v * centres[1, c] + w * centres[2, c]
            owner[c] = np.uint64(i) if product > closeness[c] else owner[c]
            closeness[c] = _larger(product, closeness[c])
    return points


@kernel
def _draw(state: np.uint64, x: Array, y: Array, cells: Array, rows: int) -> int:
    """Uniform points of the disc and their cells, from `len(x)` steps of SplitMix64; how many.

    A numpy Generator costs many times this. Rejection has a loop of its own, so the rest vectorise.
    """
    for c in range(len(x)):
        state += _STEP
        bits = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        bits ^= bits >> np.uint64(31)
        x[c] = u = (np.int64(bits >> np.uint64(32)) + 0.5) / 2**31 - 1
        y[c] = v = (np.int64(bits & np.uint64(0xFFFFFFFF)) + 0.5) / 2**31 - 1
        cells[c] = u * u + v * v < 1
    count = 0
    for c in range(len(x)):
        x[np.uint64(count)], y[np.uint64(count)] = x[c], y[c]
        count += cells[c]
    for c in range(count):
        cells[c] = np.int32((x[c] + 1) * rows / 2) * rows + np.int32((y[c] + 1) * rows / 2)
    return count


@kernel
def _lift(x: Array, y: Array, z: Array) -> None:
    """From the disc to the sphere by Marsaglia's map, which keeps areas in proportion."""
    for c in range(len(x)):
        square = x[c] * x[c] + y[c] * y[c]
        scale = 2 * np.sqrt(_larger(1 - square, 0.0))
        x[c], y[c], z[c] = x[c] * scale, y[c] * scale, 1 - 2 * square


@inline_kernel
def _scan(columns: Array, count: int, x: float, y: float, z: float, scratch: Array) -> float:
    """The largest scalar product with the first `count` points."""
    largest, length = lanes.zero() - 1.0, columns.shape[1]
    for j in range(0, count, lanes.WIDTH):
        product = lanes.load(columns, j) * x + lanes.load(columns, length + j) * y
        product = product + lanes.load(columns, 2 * length + j) * z
        largest = lanes.if_less(largest, product, product, largest)
    lanes.store(scratch, 0, largest)
    first = _larger(_larger(scratch[0], scratch[1]), _larger(scratch[2], scratch[3]))
    return _larger(first, _larger(_larger(scratch[4], scratch[5]), _larger(scratch[6], scratch[7])))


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
    candidate = 1.5e-8 if _chart_side(n, k) else 2e-8 + 6e-11 * min(n, 2000)
    return 3e-5 + n * (1.5e-7 + k * candidate)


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
