"""Moves points to the nearest minimum of a repulsive energy."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spherehu.errors import InputError, SpherehuWarning
from spherehu.limits import require_memory
from spherehu.numerics.descent import minimize
from spherehu.numerics.geometry import Array, as_points, hexagonal_spacing
from spherehu.numerics.own_potential import OwnPotential
from spherehu.numerics.pausing import resumable
from spherehu.numerics.potentials import (
    OWN,
    POTENTIALS,
    SOFT,
    Law,
    NeighbourList,
    energy_and_gradient,
    ignored_alpha,
    law,
)
from spherehu.parts.own.finding import Functions, is_own
from spherehu.parts.own.roles import as_potential
from spherehu.parts.parameters import AXES, Parameter

Objective = Callable[[Array], tuple[float, Array]]

POTENTIAL = Parameter("potential", str, "the pair potential", "v3", choices=POTENTIALS)
ALPHA = Parameter("alpha", float, "exponent α of the potential", 7, above=0, maximum=500)
TOLERANCE = Parameter(
    "tolerance", float, "largest net force, over the largest pair force", 1e-8, minimum=1e-13
)
METHOD = Parameter(
    "method", str, "L-BFGS, or the paper's plain descent", "lbfgs", choices=("lbfgs", "gradient")
)
MAX_STEPS = Parameter("max_steps", int, "most evaluations of the energy", 20_000, minimum=1)

_EXACT_UP_TO = 4000
_CROWDED = 0.4  # closest pair, in r₀, below which soft discs first push the points apart
_SKIN = 0.5


class Relaxation(NamedTuple):
    """The points, and whether their largest net `force` (see `relax`) met the tolerance."""

    points: Array
    converged: bool
    force: float
    steps: int


def relax(
    points: ArrayLike,
    potential: str | Callable[..., float] = "v3",
    alpha: float | None = None,
    *,
    tolerance: float = 1e-8,
    method: str = "lbfgs",
    max_steps: int = 20_000,
    axes: bool = False,
) -> Array:
    """The local minimum of the energy that `points` on S² descend to. Warns if it is not reached.

    With r the chord and r₀ the hexagonal spacing, the potentials are "v1" or "riesz", r^−α; "v2",
    r^−α exp(−r/r₀); "v3" and "v4", those times r₀^α, with the same minima; "coulomb"; and "log".
    α is 7 unless given, and the last two have none. A function of r serves as a potential too.
    It has converged when no net force exceeds `tolerance` times the force between the closest pair.
    Beyond 4,000 points, a steep potential is cut off smoothly where 10⁻⁴ of its pressure is left.
    With `axes`, each point stands for itself and its antipode, and repels the others' antipodes.

    >>> import spherehu as sh
    >>> grid = relax(sh.generate("icosahedral", h=4, k=4), "v3", alpha=7)
    >>> round(sh.local_order(grid).peak_spread.item(), 5)
    0.04789
    """
    pair: str | OwnPotential
    if is_own(potential):
        pair = as_potential(Functions().find(potential), {"alpha": alpha})
    else:
        pair = POTENTIAL.normalize(potential)
        for text in ignored_alpha(pair, alpha):
            warnings.warn(text, SpherehuWarning, stacklevel=2)
    return relaxation(
        points, pair, alpha, tolerance=tolerance, method=method, max_steps=max_steps, axes=axes
    ).points


def relaxation(
    points: ArrayLike,
    potential: str | OwnPotential = "v3",
    alpha: float | None = None,
    *,
    tolerance: float = 1e-8,
    method: str = "lbfgs",
    max_steps: int = 20_000,
    axes: bool = False,
) -> Relaxation:
    """`relax`, with the report of its convergence."""
    unit = as_points(points, only_s2="relaxation")
    axes = bool(AXES.normalize(axes))
    count = 2 * len(unit) if axes else len(unit)
    if isinstance(potential, OwnPotential):
        potential.table(2, hard_core=False)
        pair = Law(OWN, own=potential.evaluate)
    else:
        pair = law(POTENTIAL.normalize(potential), ALPHA.normalize(alpha), count)
    tolerance, left = TOLERANCE.normalize(tolerance), MAX_STEPS.normalize(max_steps)
    memory = 10 if METHOD.normalize(method) == "lbfgs" else 0
    require_memory(4000 * count, "relaxation")
    spacing = float(hexagonal_spacing(count))
    # A steep potential is approached through gentler ones, whose minima lie close by.
    exponents = [pair.alpha]
    while memory and exponents[0] > 24:
        exponents.insert(0, float(round(exponents[0] / 2)))
    with resumable(_Relaxing, lambda: _start(unit, spacing, exponents, axes)) as state:
        while state.exponents:
            exponent = state.exponents[0]
            goal = tolerance if exponent == pair.alpha else max(tolerance, 1e-4)
            # In units of the closest pair's energy nothing overflows, whatever α is.
            scaled = pair._replace(alpha=exponent, length=state.closest)
            with _objective(scaled, count, spacing) as objective:
                done = minimize(
                    _of_axes(objective) if axes else objective,
                    state.columns,
                    tolerance=goal * scaled.largest_force(state.closest),
                    reach=0.2 * spacing * min(1, 12 / max(exponent, 1)),
                    evaluations=max(left - state.steps, 0),
                    memory=memory,
                    pausable=True,
                )
            state.steps += done.steps
            state.closest = _closest(state.columns, axes)
            force = done.force and done.force / scaled.largest_force(state.closest)
            if force <= goal or not done.converged or not done.steps:
                del state.exponents[0]
    steps = state.steps
    if not force <= tolerance:
        warnings.warn(
            f"relaxation stopped after {steps} steps at a force of {force:.2g}, above the tolerance"
            f" {tolerance:g}",
            SpherehuWarning,
            stacklevel=3,
        )
    unit[state.order] = state.columns.T
    return Relaxation(unit, force <= tolerance, force, steps)


@dataclass
class _Relaxing:
    """`closest` is the least distance when the present descent began."""

    order: Array
    columns: Array
    closest: float
    exponents: list[float]
    steps: int = 0


def _start(unit: Array, spacing: float, exponents: list[float], axes: bool) -> _Relaxing:
    order = _memory_order(unit)
    columns = np.ascontiguousarray(unit[order].T)
    if (closest := _closest(columns, axes)) < 1e-14:
        what = "axes" if axes else "points"
        raise InputError(f"two {what} coincide, so the energy is infinite; remove or perturb one")
    if closest < _CROWDED * spacing:
        spread_out(columns, 0.8 * spacing, axes=axes)
        closest = _closest(columns, axes)
    return _Relaxing(order, columns, closest, exponents)


def spread_out(columns: Array, diameter: float, evaluations: int = 60, axes: bool = False) -> None:
    """Push crowded points `(3, N)` apart as soft discs, whose forces stay finite."""
    discs = NeighbourList(Law(SOFT, diameter), diameter, diameter)
    minimize(
        _of_axes(discs) if axes else discs,
        columns,
        tolerance=0.02 / diameter,
        reach=0.3 * diameter,
        evaluations=evaluations,
    )


def _memory_order(points: Array) -> Array:
    """An order that keeps neighbours close in memory."""
    from scipy.spatial import KDTree

    return KDTree(points).indices


def _of_axes(objective: Objective) -> Objective:
    """Half the energy of the points with their antipodes."""

    def halved(columns: Array) -> tuple[float, Array]:
        energy, gradient = objective(np.hstack([columns, -columns]))
        return energy / 2, np.ascontiguousarray(gradient[:, : columns.shape[1]])

    return halved


def _closest(columns: Array, axes: bool) -> float:
    from scipy.spatial import KDTree

    columns = np.hstack([columns, -columns]) if axes else columns
    return float(KDTree(columns.T).query(columns.T, k=[2])[0].min())


def cutoff(pair: Law, n: int) -> float | None:
    """Where the potential ends, in r₀; None if a neighbour list would not pay."""
    spacing = float(hexagonal_spacing(n))
    radii = np.arange(2, min(0.6 / spacing, 30), 0.1)
    if pair.own is None:
        tail = radii ** (2 - pair.alpha) * np.exp(-pair.decay * spacing * (radii - 1))
    else:  # the same measure, r³V′ from each radius on, over its largest value from r₀ on
        chords = np.geomspace(min(spacing, 1), 2, 2000)
        beyond = np.maximum.accumulate(np.abs(chords**4 * pair.at(chords)[1])[::-1])[::-1]
        tail = np.interp(radii * spacing, chords, beyond) / (beyond[0] or 1)
    negligible = radii[tail < (1e-12 if n <= _EXACT_UP_TO else 1e-4)]
    return float(negligible[0]) if len(negligible) else None


@contextlib.contextmanager
def _objective(pair: Law, n: int, spacing: float) -> Iterator[Objective]:
    if (reach := cutoff(pair, n)) is None:
        yield partial(energy_and_gradient, pair=pair)
        return
    require_memory(50 * n * (reach + _SKIN) ** 2, "the neighbour list")
    fresh = partial(NeighbourList, pair, reach * spacing, _SKIN * spacing)
    with resumable(NeighbourList, fresh) as listed:
        yield partial(listed, own=pair.own)


def prefixed(parameter: Parameter) -> Parameter:
    """One of the parameters above, as a sweep names it."""
    return replace(parameter, name=f"relax_{parameter.name}")
