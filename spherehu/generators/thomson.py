"""The Thomson problem: the arrangement of least Coulomb energy."""

from dataclasses import dataclass

import numpy as np

from spherehu.generators.search import EFFORT, moved, symmetric_start
from spherehu.generators.sizes import LATTICE_MEASURES
from spherehu.numerics.descent import advance, new_state, settle
from spherehu.numerics.geometry import Array, hexagonal_spacing
from spherehu.numerics.jit import kernel
from spherehu.numerics.pausing import may_pause, resumable
from spherehu.numerics.potentials import coulomb
from spherehu.parts.parameters import AXES, Values, size_parameter
from spherehu.parts.specs import Generator, Sample

_ROUGH, _FINE = 2e-4, 1e-9  # forces, relative to that between neighbours


def _evaluation_seconds(n: int) -> float:
    return 1.5e-6 + 4e-8 * n + 4.5e-10 * n * n


def _budget(n: int, effort: float) -> int:
    """Evaluations of the energy. Counting them, not seconds, makes a search repeatable."""
    seconds = min(3.2, 3.2 * (n / 110) ** 3 + 0.01)
    return int(effort * max(seconds / _evaluation_seconds(n), min(80 * n, 40_000)))


@dataclass
class _Search:
    """The `best` minimum, of energy `least`, and the `walker` that hops start from, at `level`."""

    rng: np.random.Generator
    best: Array
    walker: Array
    least: float = np.inf
    level: float = np.inf
    spent: int = 0

    def try_one(self, budget: int, spacing: float, axes: bool) -> None:
        rng, n = self.rng, self.best.shape[1]
        hopping = self.spent > budget / 4 and rng.random() < 0.6
        trial = moved(self.walker, rng) if hopping else symmetric_start(n, rng, axes=axes)
        energy, steps = _descend(trial, _ROUGH, spacing, self.level, axes)
        self.spent += steps + 20
        # Minima differ by about 10⁻⁵ of the energy, so the walker accepts smaller rises.
        if energy < self.level * (1 + 2e-6 * rng.exponential() * hopping):
            self.walker, self.level = trial, energy
        if energy < self.least * (1 + 1e-7) and abs(energy - self.least) > 1e-10 * energy:
            energy, steps = _descend(trial, 1e-3 * _ROUGH, spacing, np.inf, axes)
            self.spent += steps
            if energy < self.least:
                self.best, self.least = trial.copy(), energy


def thomson(n: int, effort: float, rng: np.random.Generator, axes: bool | None = None) -> Sample:
    """The best of descents from symmetric starts, and of basin hopping from the best so far.

    With `axes`, each of the n points repels the others' antipodes too.
    """
    charges = 2 * n if axes else n
    spacing, budget = float(hexagonal_spacing(charges)), _budget(charges, effort)
    with resumable(
        _Search, lambda: _Search(rng, start := symmetric_start(n, rng), start)
    ) as search:
        while search.spent < budget or not search.spent:
            search.try_one(budget, spacing, bool(axes))
            may_pause()
    least, _ = _descend(search.best, _FINE, spacing, np.inf, bool(axes))
    return Sample(np.ascontiguousarray(search.best.T), {"thomson_energy": least})


@kernel
def _descend(
    columns: Array, tolerance: float, spacing: float, rival: float, axes: bool
) -> tuple[float, int]:
    """Gives up early on a basin whose floor is clearly above `rival`."""
    state, gradient = new_state(columns.size, 6), np.empty_like(columns)
    steps = 0
    for steps in range(1, 5000):  # noqa: B007
        energy = _with_antipodes(columns, gradient) if axes else coulomb(columns, gradient)
        slack = 10 if energy > rival * (1 + 1e-5) else 1
        if advance(state, columns, energy, gradient, slack * tolerance / spacing**2, 0.4 * spacing):
            break
    return settle(state, columns)[0], steps


@kernel
def _with_antipodes(columns: Array, gradient: Array) -> float:
    """Σ 1/|x − y| + 1/|x + y| over the pairs of axes."""
    n = columns.shape[1]
    doubled, both = np.empty((3, 2 * n)), np.empty((3, 2 * n))
    for axis in range(3):
        for i in range(n):
            doubled[axis, i], doubled[axis, n + i] = columns[axis, i], -columns[axis, i]
    energy = coulomb(doubled, both)
    for axis in range(3):
        for i in range(n):
            gradient[axis, i] = both[axis, i]
    return energy / 2 - n / 4


def _cost(cell: Values) -> float:
    charges = 2 * cell["n"] if cell["axes"] else cell["n"]
    return _budget(charges, cell["effort"]) * _evaluation_seconds(charges)


GENERATORS = (
    Generator(
        "thomson",
        "The least Coulomb energy that a global search finds.",
        thomson,
        (size_parameter(maximum=10_000), EFFORT, AXES),
        once=True,
        iterative=True,
        cost=_cost,
        reports={"thomson_energy": "the Coulomb energy reached; of axes, Σ 1/|x − y| + 1/|x + y|"},
        measures=LATTICE_MEASURES,
    ),
)
