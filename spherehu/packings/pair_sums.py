"""Exact sums of piecewise polynomials of the pair distance, in one pass and O(N) memory."""

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel
from spherehu.packings.packing import Packing

DEGREE = 5


def pair_moments(packing: Packing, edges: Array, floor: float = 1e-100) -> Array:
    """`(interval, m)`: Σ (ρ − edge)^m / ρ over the pairs whose distance ρ lies in each interval.

    `edges` rise from 0; m runs to 5. Periodic copies count, and ρ is raised to `floor`.
    """
    reach = max(float(edges[-1]), 1e-9)
    size = max(reach / 2.5, (6 / packing.density) ** (1 / 3))
    grid = np.maximum((packing.widths / size).astype(np.int64), 1)
    span = np.ceil(reach * grid / packing.widths).astype(np.int64)
    cells = np.ravel_multi_index(np.minimum(packing.fractions * grid, grid - 1).astype(int).T, grid)
    order = np.argsort(cells, kind="stable")
    starts = np.searchsorted(cells[order], np.arange(grid.prod() + 1))
    columns = np.ascontiguousarray((packing.fractions[order] @ packing.lattice).T)
    return _moments(columns, starts, grid, span, packing.lattice, edges, floor)


@kernel
def _moments(
    columns: Array,
    starts: Array,
    grid: Array,
    span: Array,
    lattice: Array,
    edges: Array,
    floor: float,
) -> Array:
    reach, last = edges[-1], len(edges) - 2
    sums = np.zeros((len(edges) - 1, DEGREE + 1))
    slots = 16 * len(edges)
    guess = np.maximum(
        np.searchsorted(edges, np.linspace(0, reach, slots + 1) * (1 - 1e-12)) - 1, 0
    )
    offsets = [
        (a, b, c)
        for a in range(-span[0], span[0] + 1)
        for b in range(-span[1], span[1] + 1)
        for c in range(-span[2], span[2] + 1)
    ]
    offsets = offsets[len(offsets) // 2 :]  # the cell itself, then one of each opposite pair
    room = np.diff(starts).max() * len(offsets) + 1
    near, squares = np.empty((3, room)), np.empty(room)
    x, y, z = near[0], near[1], near[2]
    for cell in range(len(starts) - 1):
        p, q, r, count = cell // (grid[1] * grid[2]), cell // grid[2] % grid[1], cell % grid[2], 0
        for a, b, c in offsets:
            turn_a, u = divmod(p + a, grid[0])
            turn_b, v = divmod(q + b, grid[1])
            turn_c, w = divmod(r + c, grid[2])
            other = (u * grid[1] + v) * grid[2] + w
            for axis in range(3):
                shift = (
                    turn_a * lattice[0, axis]
                    + turn_b * lattice[1, axis]
                    + turn_c * lattice[2, axis]
                )
                for j in range(starts[other + 1] - starts[other]):
                    near[axis, count + j] = columns[axis, starts[other] + j] + shift
            count += starts[other + 1] - starts[other]
        for i in range(starts[cell + 1] - starts[cell]):
            found = 0
            for j in range(i + 1, count):
                square = (x[j] - x[i]) ** 2 + (y[j] - y[i]) ** 2 + (z[j] - z[i]) ** 2
                squares[found] = square
                found += square < reach * reach
            for j in range(found):
                distance = min(max(np.sqrt(squares[j]), floor), reach)
                k = guess[int(distance * (slots / reach))]
                while k < last and edges[k + 1] <= distance:
                    k += 1
                term, offset = 1 / distance, distance - edges[k]
                for m in range(DEGREE + 1):
                    sums[k, m] += term
                    term *= offset
    return sums


@kernel
def tent_sums(edges: Array, moments: Array, peaks: Array, half_widths: Array) -> Array:
    """`(peak, m)`: Σ u^m / ρ over pairs with u = half width − |ρ − peak| > 0.

    The edges must include each peak and the two feet of its tent, as far as those are above 0.
    """
    result, powers = np.zeros((len(peaks), DEGREE + 1)), np.empty(DEGREE + 1)
    middles = (edges[:-1] + edges[1:]) / 2
    for index in range(len(peaks)):
        peak, half = peaks[index], half_widths[index]
        for k in range(
            np.searchsorted(middles, peak - half), np.searchsorted(middles, peak + half)
        ):
            sign = 1.0 if middles[k] < peak else -1.0
            start = half + sign * (edges[k] - peak)
            for m in range(DEGREE + 1):
                powers[m] = moments[k, m] * sign**m
            for first in range(
                1, DEGREE + 1
            ):  # from powers of the offset to those of start + offset
                for m in range(DEGREE, first - 1, -1):
                    powers[m] += start * powers[m - 1]
            for m in range(DEGREE + 1):
                result[index, m] += powers[m]
    return result
