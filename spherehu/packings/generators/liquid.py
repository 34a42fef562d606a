"""The hard-sphere liquid in equilibrium, by event-chain Monte Carlo.

A sphere moves along an axis until it meets another, which then moves on in its place. The extra
distance that the motion gains at each handover gives the pressure.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from spherehu.errors import SpherehuWarning
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel
from spherehu.numerics.pausing import may_pause, resumable
from spherehu.packings.generators import sizes
from spherehu.packings.generators.defaults import HARD_MEASURES
from spherehu.packings.generators.start import separated
from spherehu.packings.packing import Packing
from spherehu.packings.theory import carnahan_starling
from spherehu.parts.parameters import Parameter, size_parameter
from spherehu.parts.specs import Generator, Sample

_CHAIN = 2.0  # total displacement of one event chain, in diameters
_CHAINS_A_CALL = 20_000  # the liquid can pause between two calls of its kernel


@dataclass
class _Run:
    """A run of event chains so far: its cell lists, and the distance gained at handovers."""

    lists: tuple[Array, Array, Array]
    done: int = 0
    gained: float = 0.0


class _Liquid:
    def __init__(
        self, n: int, phi: float, rng: np.random.Generator, diameter: float | Array
    ) -> None:
        start = separated(n, phi, rng, diameter)
        self.cell, self.rng, self.runs = start.cell, rng, 0
        self.edge = float(start.cell[0, 0])
        self.places = np.ascontiguousarray(start.fractions * self.edge)

    def run(self, distance: float, radii: Array) -> float:
        """Move each sphere by `distance` on average, and return P/ρkT."""
        n, places, edge = len(self.places), self.places, self.edge
        side = max(min(int(edge / (2 * radii.max())), int((2 * n) ** (1 / 3))), 3)
        chains = max(round(distance * n / _CHAIN), 1)
        with resumable(_Run, lambda: _Run(_cell_lists(places, edge, side))) as run:
            while count := min(chains - run.done, _CHAINS_A_CALL):
                run.gained = _event_chains(
                    places, radii, run.lists, edge, side, count, self.rng, run.gained
                )
                run.done += count
                may_pause()
        self.runs += 1
        return 1 + run.gained / (chains * _CHAIN)


def hard_sphere_liquid(
    n: int,
    phi: float,
    equilibration: float,
    interval: float,
    chain_length: int,
    rng: np.random.Generator,
    **mixture: Any,
) -> Iterator[Sample]:
    """Equilibrate, then yield a sample whenever the spheres have moved by `interval` each."""
    diameter = sizes.diameters(n, **mixture)
    expected, radii = carnahan_starling(phi, diameter), np.full(n, diameter / 2)
    noise = 5 * np.sqrt(expected / (n * equilibration)) + 3 / n
    with resumable(_Liquid, lambda: _Liquid(n, phi, rng, diameter)) as liquid:
        while liquid.runs < 2:
            pressure = liquid.run(equilibration / 2, radii)
            if liquid.runs == 2 and abs(pressure / expected - 1) > 0.02 + noise:
                warnings.warn(
                    f"the pressure is {pressure:.3g} where Carnahan-Starling gives {expected:.3g}:"
                    " the liquid has not equilibrated, or has begun to freeze",
                    SpherehuWarning,
                    stacklevel=2,
                )
        while True:
            pressure = liquid.run(interval, radii)
            reports = {"pressure": pressure, "pressure_ratio": pressure / expected}
            yield Sample(Packing(liquid.places, liquid.cell, diameter), reports)


@kernel
def _cell_lists(places: Array, edge: float, side: int) -> tuple[Array, Array, Array]:
    """Each sphere's cell, the first sphere of each cell, and the one that follows each sphere."""
    n, size = len(places), edge / side
    cells = np.minimum((places / size).astype(np.int64), side - 1)
    heads, following = np.full(side**3, -1, np.int64), np.empty(n, np.int64)
    for i in range(n):
        home = (cells[i, 0] * side + cells[i, 1]) * side + cells[i, 2]
        following[i], heads[home] = heads[home], i
    return cells, heads, following


@kernel
def _event_chains(
    places: Array,
    radii: Array,
    lists: tuple[Array, Array, Array],
    edge: float,
    side: int,
    chains: int,
    rng: np.random.Generator,
    gained: float,
) -> float:
    """Move the spheres in place, and add to `gained`. Cells are as wide as any sphere."""
    n, size = len(places), edge / side
    cells, heads, following = lists
    strides = (side * side, side, 1)
    # For the cell index plus one: the wrapped index, and the shift of that periodic copy.
    wrapped = (np.arange(side + 2) - 1) % side
    shifts = (np.arange(side + 2) - 1) // side * edge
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
                            room = (radii[i] + radii[j]) ** 2
                            room -= (places[j, b] + shifts[q] - places[i, b]) ** 2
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
    return gained


def _complete(cell: dict[str, Any]) -> dict[str, Any]:
    return sizes.with_room(cell, cell["phi"], 3)


GENERATORS = (
    Generator(
        "hard_sphere_liquid",
        "Hard spheres in equilibrium. Equal ones freeze above φ = 0.494.",
        hard_sphere_liquid,
        (
            size_parameter(maximum=2_000_000),
            Parameter("phi", float, "volume fraction", 0.478, above=0, maximum=0.55),
            Parameter(
                "equilibration",
                float,
                "distance each sphere moves before sampling",
                100,
                above=0,
                units="diameter",
            ),
            Parameter(
                "interval",
                float,
                "distance each sphere moves between samples",
                10,
                above=0,
                units="diameter",
            ),
            Parameter("chain_length", int, "samples that one Markov chain yields", 10, minimum=1),
            *sizes.SIZES,
        ),
        complete=_complete,
        chain="chain_length",
        iterative=True,
        cost=lambda cell: (
            4e-6 * cell["n"] * (cell["interval"] + cell["equilibration"] / cell["chain_length"])
        ),
        reports={
            "pressure": "P/ρkT since the sample before",
            "pressure_ratio": "that over Carnahan and Starling's, or for a mixture Boublík's",
        },
        measures=HARD_MEASURES,
    ),
)
