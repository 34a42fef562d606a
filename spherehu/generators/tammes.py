"""The Tammes problem: the arrangement whose closest two points are farthest apart.

The search works with soft discs slightly too large to fit, whose energy is the sum of the squared
overlaps. At a minimum the overlaps are the contact forces, and the force-weighted mean of the
contact distances estimates, from above, the diameter at which the arrangement jams. Shrinking the
discs towards it sharpens the estimate, and an arrangement is dropped once it cannot be the best.
"""

from dataclasses import dataclass

import numpy as np

from spherehu.generators.search import EFFORT, moved, symmetric_start
from spherehu.generators.sizes import LATTICE_MEASURES
from spherehu.numerics.descent import advance, new_state, settle
from spherehu.numerics.geometry import Array, hexagonal_spacing
from spherehu.numerics.jit import kernel
from spherehu.numerics.pausing import may_pause, resumable
from spherehu.parts.parameters import Values, size_parameter
from spherehu.parts.specs import Generator, Sample

_PATIENCE = 150  # hops without a gain, after which a walk starts afresh
_POLISH = 0.25  # the length of the final polish, relative to the search


def _evaluation_seconds(n: int) -> float:
    return 6e-7 + 2.7e-8 * n + 2e-11 * n * n


def _budget(n: int, effort: float) -> int:
    """Evaluations of the energy. Counting them, not seconds, makes a search repeatable."""
    seconds = min(8.0, 8.0 * (n / 55) ** 3 + 0.03)
    return int(effort * max(seconds / _evaluation_seconds(n), 100_000 * (n > 100)))


@dataclass
class _Walk:
    """Symmetric `starts` at one diameter, then hops from the best of them, of energy `level`."""

    diameter: float
    walker: Array
    level: float = np.inf
    starts: int = 0
    lowest: float | None = None  # since the hops began
    idle: int = 0


class _Search:
    def __init__(self, n: int, rng: np.random.Generator) -> None:
        self.n, self.rng, self.spent = n, rng, 0
        self.best = symmetric_start(n, rng)
        self.record = _closest(self.best)
        self._seen: set[tuple[float, float]] = set()
        self.walking, self.end = False, 0.0
        self.consider(symmetric_start(n, rng), min(float(hexagonal_spacing(n)), 2.01))

    def descend(self, columns: Array, diameter: float, sharpness: float) -> tuple[float, float]:
        energy, estimate, steps = _descend(columns, diameter, sharpness)
        self.spent += steps + 12
        return energy, estimate

    def consider(self, columns: Array, diameter: float) -> float:
        """Descend at this diameter, follow up a promising minimum, and return its energy."""
        energy, estimate = self.descend(columns, diameter, 3e-3)
        mark = (diameter, round(estimate / diameter, 6))
        if estimate > self.record and mark not in self._seen:
            self._seen.add(mark)
            self.jam(columns.copy(), diameter, estimate, 1e-7)
        return energy

    def jam(self, columns: Array, diameter: float, estimate: float, precision: float) -> None:
        for _ in range(60):
            excess = diameter - estimate
            if estimate < self.record * (1 + precision) or 0 < excess < precision * diameter:
                break
            diameter = min(estimate + excess / 5 if excess else diameter * 1.01, 2.01)
            estimate = self.descend(columns, diameter, min(1e-3, 1e6 * precision))[1]
            if estimate > self.record and (closest := _closest(columns)) > self.record:
                self.best, self.record = columns.copy(), closest

    def _new_walk(self) -> _Walk:
        # Larger discs smooth the landscape; smaller ones rank its minima more truly.
        return _Walk(self.record * (1 + 0.005 * 10 ** self.rng.random()), self.best)

    def walk(self, budget: float) -> None:
        rng, self.walking = self.rng, True
        with resumable(_Walk, self._new_walk) as walk:
            while walk.starts < _PATIENCE and self.spent < budget:
                trial = symmetric_start(self.n, rng, defects=int(rng.integers(3)))
                if (energy := self.consider(trial, walk.diameter)) < walk.level:
                    walk.walker, walk.level = trial, energy
                walk.starts += 1
                may_pause()
            if walk.lowest is None:
                if rng.random() < 0.25:
                    walk.walker = self.best.copy()
                    walk.level = self.consider(walk.walker, walk.diameter)
                walk.lowest = walk.level
            while walk.idle < _PATIENCE and self.spent < budget:
                trial = moved(walk.walker, rng)
                energy, walk.idle = self.consider(trial, walk.diameter), walk.idle + 1
                if energy < walk.level * (1 + 0.02 * rng.exponential()):
                    walk.walker, walk.level = trial, energy
                if energy < walk.lowest * (1 - 1e-3):
                    walk.lowest, walk.idle = energy, 0
                may_pause()
        self.walking = False

    def polish(self, budget: float) -> None:
        """Shake the best and jam it again, until the budget is spent.

        A symmetric arrangement can jam on a saddle, and a minimum can have close relatives that
        only discs of almost the right size tell apart.
        """
        self.end = self.end or self.spent + budget
        while self.spent < self.end:
            shake = self.record * 10 ** self.rng.uniform(-2.5, -0.7)
            shaken = self.best + self.rng.normal(0, shake, self.best.shape)
            shaken /= np.linalg.norm(shaken, axis=0)
            diameter = self.record * (1 + 10 ** self.rng.uniform(-4.5, -3))
            self.jam(shaken, diameter, self.descend(shaken, diameter, 1e-5)[1], 1e-9)
            may_pause()
        self.jam(self.best.copy(), self.record * (1 + 1e-5), self.record * (1 + 1e-6), 1e-12)


def tammes(n: int, effort: float, rng: np.random.Generator) -> Sample:
    """The best of jammed symmetric starts, and of basin hopping from the most promising ones."""
    budget = _budget(n, effort)
    with resumable(_Search, lambda: _Search(n, rng)) as search:
        while search.walking or search.spent < budget:
            search.walk(budget)
        search.polish(_POLISH * budget)
    separation = 2 * np.arcsin(min(search.record / 2, 1))
    return Sample(np.ascontiguousarray(search.best.T), {"tammes_angle": separation})


@kernel
def _closest(columns: Array) -> float:
    x, y, z = columns[0], columns[1], columns[2]
    least = 4.0
    for i in range(len(x)):
        for j in range(i):
            least = min(least, (x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 + (z[i] - z[j]) ** 2)
    return np.sqrt(least)


@kernel
def _near_pairs(columns: Array, radius: float, pairs: Array) -> int:
    x, y, z = columns[0], columns[1], columns[2]
    bound, count, cosines = 1 - radius * radius / 2, 0, np.empty(len(x))
    for i in range(len(x)):
        for j in range(i):
            cosines[j] = x[i] * x[j] + y[i] * y[j] + z[i] * z[j]
        for j in range(i):
            if cosines[j] >= bound:
                pairs[0, count], pairs[1, count] = i, j
                count += 1
    return count


@kernel
def _descend(columns: Array, diameter: float, sharpness: float) -> tuple[float, float, int]:
    """Until no net force exceeds `sharpness` times a typical contact force.

    Returns the energy, the estimate of the jamming diameter, and the evaluations spent.
    """
    n, skin = columns.shape[1], 0.3 * diameter
    state, gradient, listed_at = new_state(columns.size, 5), np.empty_like(columns), columns + 9
    pairs, count = np.empty((2, n * (n - 1) // 2), np.uint32), 0
    x, y, z = columns[0], columns[1], columns[2]
    gx, gy, gz = gradient[0], gradient[1], gradient[2]
    offsets = np.empty((4, 0))
    energy = total = 0.0
    spent = 0
    while spent < 20_000:
        strayed = 0
        for i in range(n):
            shift = (x[i] - listed_at[0, i]) ** 2 + (y[i] - listed_at[1, i]) ** 2
            strayed += shift + (z[i] - listed_at[2, i]) ** 2 > skin * skin / 4
        if strayed:
            count, listed_at = _near_pairs(columns, diameter + skin, pairs), columns.copy()
            offsets = np.empty((4, count))
            spent += 1
        dx, dy, dz, push = offsets[0], offsets[1], offsets[2], offsets[3]
        for k in range(count):
            i, j = pairs[0, k], pairs[1, k]
            dx[k], dy[k], dz[k] = x[i] - x[j], y[i] - y[j], z[i] - z[j]
        energy = total = 0.0
        for k in range(count):
            distance = np.sqrt(dx[k] ** 2 + dy[k] ** 2 + dz[k] ** 2 + 1e-300)
            overlap = diameter - distance if distance < diameter else 0.0
            energy += overlap * overlap
            total += overlap
            push[k] = 2 * overlap / distance
        gradient[:] = 0.0
        for k in range(count):
            i, j = pairs[0, k], pairs[1, k]
            fx, fy, fz = push[k] * dx[k], push[k] * dy[k], push[k] * dz[k]
            gx[i], gy[i], gz[i] = gx[i] - fx, gy[i] - fy, gz[i] - fz
            gx[j], gy[j], gz[j] = gx[j] + fx, gy[j] + fy, gz[j] + fz
        spent += 1
        tolerance = max(2 * sharpness * np.sqrt(energy / (2 * n)), 2e-15)
        if advance(state, columns, energy, gradient, tolerance, 0.4 * diameter):
            break
    return settle(state, columns)[0], diameter - (energy / total if total > 1e-14 else 0.0), spent


def _cost(cell: Values) -> float:
    return (1 + _POLISH) * _budget(cell["n"], cell["effort"]) * _evaluation_seconds(cell["n"])


GENERATORS = (
    Generator(
        "tammes",
        "The greatest separation that a global search finds.",
        tammes,
        (size_parameter(maximum=3000), EFFORT),
        once=True,
        iterative=True,
        cost=_cost,
        reports={"tammes_angle": "the separation that the search reached, in radians"},
        measures=LATTICE_MEASURES,
    ),
)
