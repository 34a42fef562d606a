"""The hard-sphere liquid in equilibrium, by event-chain Monte Carlo.

A sphere moves along an axis until it meets another, which then moves on in its place. The extra
distance that the motion gains at each handover gives the pressure.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from spherehu.errors import SpherehuWarning
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel
from spherehu.packings.generators.defaults import HARD_MEASURES
from spherehu.packings.generators.start import separated
from spherehu.packings.packing import Packing, cube_edge
from spherehu.packings.theory import carnahan_starling
from spherehu.parts.parameters import Parameter, size_parameter
from spherehu.parts.specs import Generator, Sample

_CHAIN = 2.0  # total displacement of one event chain, in diameters


def hard_sphere_liquid(
    n: int,
    phi: float,
    equilibration: float,
    interval: float,
    chain_length: int,
    rng: np.random.Generator,
) -> Iterator[Sample]:
    """Equilibrate, then yield a sample whenever the spheres have moved by `interval` each."""
    start = separated(n, phi, rng)
    edge = float(start.cell[0, 0])
    side = max(min(int(edge), int((2 * n) ** (1 / 3))), 3)
    places = np.ascontiguousarray(start.fractions * edge)

    def run(distance: float) -> float:
        return _event_chains(places, edge, side, max(round(distance * n / _CHAIN), 1), rng)

    run(equilibration / 2)
    pressure, expected = run(equilibration / 2), carnahan_starling(phi)
    noise = 5 * np.sqrt(expected / (n * equilibration)) + 3 / n
    if abs(pressure / expected - 1) > 0.02 + noise:
        warnings.warn(
            f"the pressure is {pressure:.3g} where Carnahan-Starling gives {expected:.3g}: the"
            " liquid has not equilibrated, or has begun to freeze",
            SpherehuWarning,
            stacklevel=2,
        )
    while True:
        pressure = run(interval)
        reports = {"pressure": pressure, "pressure_ratio": pressure / expected}
        yield Sample(Packing(places, start.cell, 1.0), reports)


@kernel
def _event_chains(
    places: Array, edge: float, side: int, chains: int, rng: np.random.Generator
) -> float:
    """Move the spheres in place, and return P/ρkT. Cells are at least a diameter wide."""
    n, size = len(places), edge / side
    cells = np.minimum((places / size).astype(np.int64), side - 1)
    heads, following = np.full(side**3, -1, np.int64), np.empty(n, np.int64)
    strides = (side * side, side, 1)
    for i in range(n):
        home = (cells[i, 0] * side + cells[i, 1]) * side + cells[i, 2]
        following[i], heads[home] = heads[home], i
    # For the cell index plus one: the wrapped index, and the shift of that periodic copy.
    wrapped = (np.arange(side + 2) - 1) % side
    shifts = (np.arange(side + 2) - 1) // side * edge
    gained = 0.0
    for _ in range(chains):
        i, direction = int(rng.random() * n), int(rng.random() * 6)
        a, b, c, sign = (
            direction % 3,
            (direction + 1) % 3,
            (direction + 2) % 3,
            1 - 2 * (direction // 3),
        )
        left = _CHAIN
        while left > 0:
            wall = (cells[i, a] + (sign > 0)) * size
            to_wall = max(sign * (wall - places[i, a]), 0.0)
            move, hit, gain = min(left, to_wall), -1, 0.0
            for p in (cells[i, a] + 1, cells[i, a] + 1 + sign):
                for q in range(cells[i, b], cells[i, b] + 3):
                    for r in range(cells[i, c], cells[i, c] + 3):
                        j = heads[
                            wrapped[p] * strides[a]
                            + wrapped[q] * strides[b]
                            + wrapped[r] * strides[c]
                        ]
                        while j >= 0:
                            ahead = sign * (places[j, a] + shifts[p] - places[i, a])
                            room = 1 - (places[j, b] + shifts[q] - places[i, b]) ** 2
                            room -= (places[j, c] + shifts[r] - places[i, c]) ** 2
                            if (room > 0) & (ahead > 0):
                                touch = np.sqrt(room)
                                if ahead - touch < move:
                                    move, hit, gain = max(ahead - touch, 0.0), j, touch
                            j = following[j]
            places[i, a] += sign * move
            left -= move
            if hit >= 0:
                i, gained = hit, gained + gain
            elif left > 0:  # on into the next cell
                home, p = (
                    (cells[i, 0] * side + cells[i, 1]) * side + cells[i, 2],
                    cells[i, a] + 1 + sign,
                )
                j = heads[home]
                if j == i:
                    heads[home] = following[i]
                else:
                    while following[j] != i:
                        j = following[j]
                    following[j] = following[i]
                home += (wrapped[p] - cells[i, a]) * strides[a]
                cells[i, a], places[i, a] = wrapped[p], wall - shifts[p]
                following[i], heads[home] = heads[home], i
    return 1 + gained / (chains * _CHAIN)


def _complete(cell: dict[str, Any]) -> dict[str, Any]:
    if cube_edge(cell["n"], cell["phi"]) < 3:
        raise ValueError(f"the box must be 3 diameters wide; use n ≥ {int(52 * cell['phi']) + 1}")
    return cell


GENERATORS = (
    Generator(
        "hard_sphere_liquid",
        "Hard spheres in equilibrium. They freeze above φ = 0.494.",
        hard_sphere_liquid,
        (
            size_parameter(maximum=2_000_000),
            Parameter("phi", float, "volume fraction", 0.478, above=0, maximum=0.55),
            Parameter(
                "equilibration", float, "distance each sphere moves before sampling", 100, above=0
            ),
            Parameter("interval", float, "distance each sphere moves between samples", 10, above=0),
            Parameter("chain_length", int, "samples that one Markov chain yields", 10, minimum=1),
        ),
        complete=_complete,
        chain="chain_length",
        cost=lambda cell: (
            4e-6 * cell["n"] * (cell["interval"] + cell["equilibration"] / cell["chain_length"])
        ),
        reports={
            "pressure": "P/ρkT since the sample before",
            "pressure_ratio": "that over Carnahan and Starling's",
        },
        measures=HARD_MEASURES,
    ),
)
