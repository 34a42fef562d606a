"""Exact sums of piecewise polynomials of the distance between centres, in one pass."""

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel
from spherehu.packings.cells import Cells, first_guesses, gather, partners, summed_over_cells
from spherehu.packings.packing import Packing

DEGREE = 5


def pair_moments(packing: Packing, edges: Array, floor: float = 1e-100) -> Array:
    """`(interval, m)`: Σ (ρ − edge)^m / ρ over the pairs whose distance ρ lies in each interval.

    `edges` rise from 0; m runs to 5. Periodic copies count, and ρ is raised to `floor`.
    """
    guesses = np.maximum(first_guesses(edges) - 1, 0)
    return summed_over_cells(packing, max(float(edges[-1]), 1e-9), _moments, edges, guesses, floor)


@kernel
def _moments(
    cells: Cells, first: int, stop: int, near: Array, edges: Array, guesses: Array, floor: float
) -> Array:
    reach, last, slots = edges[-1], len(edges) - 2, len(guesses) - 1
    sums = np.zeros((len(edges) - 1, DEGREE + 1))
    squares, radii = np.empty(near.shape[1]), np.empty(near.shape[1])
    for cell in range(first, stop):
        count = gather(cells, cell, near)
        for i in range(cells.starts[cell + 1] - cells.starts[cell]):
            for j in range(partners(near, i, count, reach, squares, radii)):
                distance = min(max(np.sqrt(squares[j]), floor), reach)
                k = guesses[int(distance * (slots / reach))]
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
