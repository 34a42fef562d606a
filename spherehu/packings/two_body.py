"""The parts of S₂, F_sv and F_ss that come from pairs of spheres, for spheres of any sizes.

Along a line, a sphere of radius a has the volume π(a² − x²) and the area 2πa for each length. A
pair at the distance ρ adds the convolution of two such profiles at r − ρ, over 4πρr, each way.
For equal spheres that gives Klatt's Eqs. A7, A14 and A21. So r times each function is a piecewise
polynomial, whose derivatives jump where r = ρ ± a ± b. Each jump is carried to the next radius that
is asked for, and Taylor's formula leads from one radius to the next. A pair so costs the same
however many radii there are, and the integrals over r come with it.
"""

from typing import NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import inline_kernel, kernel
from spherehu.packings.cells import Cells, first_guesses, gather, partners, summed_over_cells
from spherehu.packings.packing import Packing, Pairs

INTEGRALS = 5
# A row of sums holds the derivatives of r S₂, r F_sv and r F_ss, each from its highest down to
# its fifth integral.
_S2, _SV, _SS, _ROW = 0, 6 + INTEGRALS, 10 + 2 * INTEGRALS, 12 + 3 * INTEGRALS
_DEGREES = {_S2: 5, _SV: 3, _SS: 1}


class TwoBody(NamedTuple):
    """Each is `(integral, radius)`: r times the function, then its repeated integrals from 0.

    `f_sv` pairs the surface with the spheres, as in Klatt's Eq. B1.
    """

    s2: Array
    f_sv: Array
    f_ss: Array


def of_all_pairs(packing: Packing, r: Array, *, integrated: bool = False) -> TwoBody:
    """Periodic copies count. Spheres that overlap count as touching."""
    grid, places = np.unique(r, return_inverse=True)
    reach, guesses = grid[-1] + 2 * packing.radii.max(), first_guesses(grid)
    jumps = summed_over_cells(packing, reach, _of_cells, reach, grid, guesses, integrated)
    return _carried(packing, jumps, grid, places, INTEGRALS if integrated else 0)


def of_contacts(packing: Packing, pairs: Pairs, weights: Array, r: Array) -> TwoBody:
    """Of these pairs, as if each touched."""
    grid, places = np.unique(r, return_inverse=True)
    first, second = packing.radii[pairs.first], packing.radii[pairs.second]
    jumps = _of_contacts(first, second, weights, grid, first_guesses(grid))
    return _carried(packing, jumps, grid, places, 0)


def _carried(packing: Packing, jumps: Array, grid: Array, places: Array, depth: int) -> TwoBody:
    functions, scale = [], 2 * np.pi * packing.density / len(packing)
    for start, degree in _DEGREES.items():
        sums = jumps[:, start : start + degree + 1 + depth].T.copy()
        steps = np.cumprod(np.diff(grid) / np.arange(1, len(sums))[:, None], axis=0)
        for m, row in enumerate(sums):
            row[1:] += (sums[:m, :-1] * steps[:m][::-1]).sum(axis=0)
            np.cumsum(row, out=row)
        functions.append(scale * sums[degree:, places])
    return TwoBody(*functions)


@kernel
def _of_cells(
    cells: Cells,
    first: int,
    stop: int,
    near: Array,
    reach: float,
    grid: Array,
    guesses: Array,
    integrated: bool,
) -> Array:
    sums = np.zeros((len(grid), _ROW))
    squares, radii = np.empty(near.shape[1]), np.empty(near.shape[1])
    for cell in range(first, stop):
        count = gather(cells, cell, near)
        for i in range(cells.starts[cell + 1] - cells.starts[cell]):
            for j in range(partners(near, i, count, reach, squares, radii)):
                a, b = near[3, i], radii[j]
                distance = max(np.sqrt(squares[j]), a + b)
                _add_pair(sums, grid, guesses, distance, a, b, 1 / distance, integrated)
    return sums


@kernel
def _of_contacts(a: Array, b: Array, weights: Array, grid: Array, guesses: Array) -> Array:
    sums = np.zeros((len(grid), _ROW))
    for j in range(len(a)):
        _add_pair(sums, grid, guesses, a[j] + b[j], a[j], b[j], weights[j] / (a[j] + b[j]), False)
    return sums


@inline_kernel
def _add_pair(
    sums: Array,
    grid: Array,
    guesses: Array,
    distance: float,
    a: float,
    b: float,
    weight: float,
    integrated: bool,
) -> None:
    """α and β are the radii, with the signs of the ends of their profiles."""
    end, size = grid[-1], a + b
    slots = (len(guesses) - 1) / end
    for corner in range(4):
        alpha, beta = a if corner & 2 else -a, b if corner & 1 else -b
        place = max(distance + (alpha + beta), 0.0)
        if place >= end or (a == b and corner == 2):
            continue
        k = np.uint64(guesses[np.uint64(place * slots)])
        while grid[k] < place:
            k += np.uint64(1)
        share = weight if corner in (0, 3) else -2 * weight if a == b else -weight
        step = grid[k] - place
        e1 = share * step  # eₘ = share stepᵐ/m!
        e2 = e1 * step * (1 / 2)
        e3 = e2 * step * (1 / 3)
        e4 = e3 * step * (1 / 4)
        e5 = e4 * step * (1 / 5)
        total, product, mixed, area = alpha + beta, alpha * beta, a * beta + b * alpha, a * b
        sums[k, _S2] += share
        sums[k, _S2 + 1] += e1 + total * share
        sums[k, _S2 + 2] += e2 + total * e1 + product * share
        sums[k, _S2 + 3] += e3 + total * e2 + product * e1
        sums[k, _S2 + 4] += e4 + total * e3 + product * e2
        sums[k, _S2 + 5] += e5 + total * e4 + product * e3
        sums[k, _SV] -= size * share / 2
        sums[k, _SV + 1] -= (size * e1 + mixed * share) / 2
        sums[k, _SV + 2] -= (size * e2 + mixed * e1) / 2
        sums[k, _SV + 3] -= (size * e3 + mixed * e2) / 2
        sums[k, _SS] += area * share
        sums[k, _SS + 1] += area * e1
        for m in range(INTEGRALS if integrated else 0):  # F_sv has no use for them
            e1, e2, e3, e4, e5 = e2, e3, e4, e5, e5 * step * (1 / (6 + m))
            sums[k, _S2 + 6 + m] += e5 + total * e4 + product * e3
            sums[k, _SS + 2 + m] += area * e1
