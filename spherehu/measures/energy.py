"""Energies of a point set on S² (Del Bono Eqs. 3-7 and 14-17)."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.errors import SpherehuWarning
from spherehu.measures.local_order import shortest_chords
from spherehu.numerics.geometry import Array, as_points
from spherehu.numerics.potentials import POTENTIALS, energy_and_gradient, ignored_alpha, law
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.specs import Measure, Sample, Variable, each

_POTENTIAL = Parameter(
    "potential", str, "", "coulomb", choices=(*POTENTIALS, "harmonic", "spacing")
)
_S = Parameter("riesz_s", float, "exponent s of the Riesz energy", 2, above=0, maximum=500)
_STORED = {
    "coulomb": "Σ 1/r over pairs",
    "riesz": "Σ r^−s over pairs",
    "log": "Σ log(1/r) over pairs",
    "harmonic": "Σ r² over pairs",
    "spacing": "the shortest chord",
}


def energy(
    points: ArrayLike, potential: str = "coulomb", alpha: float | None = None
) -> xr.DataArray:
    """The sum of a potential of the chord r over all pairs i < j, with no cut-off.

    `potential` is one of those of `relax`, with the exponent `alpha`, 7 unless given; "harmonic",
    r²; or "spacing", which gives the shortest r. Points that coincide have infinite energy.

    >>> energy([[0, 0, 1], [0, 0, -1]]).item()
    0.5
    """
    unit, potential = as_points(points, only_s2="the energy"), _POTENTIAL.normalize(potential)
    for text in ignored_alpha(potential, alpha):
        warnings.warn(text, SpherehuWarning, stacklevel=2)
    value = _energy(unit, potential, replace(_S, name="alpha", default=7).normalize(alpha))
    return labelled(
        {"energy": value}, {"energy": Variable((), f"{potential} energy")}, {}, len(unit)
    ).energy


def _energy(points: Array, potential: str, alpha: float) -> float:
    if len(points) < 2:
        return np.nan
    if potential == "harmonic":
        return len(points) ** 2 - float((points.sum(axis=0) ** 2).sum())
    if potential == "spacing":
        return float(shortest_chords(points, 1)[0])
    total = energy_and_gradient(np.ascontiguousarray(points.T), law(potential, alpha, len(points)))[
        0
    ]
    return np.inf if np.isnan(total) else total


def _measure(sample: Sample, values: Values) -> dict[str, float]:
    return {f"{name}_energy": _energy(sample.value, name, values["riesz_s"]) for name in _STORED}


MEASURE = Measure(
    "The Coulomb, Riesz, logarithmic and harmonic energies, and the shortest chord.",
    each(_measure),
    {f"{name}_energy": Variable((), text) for name, text in _STORED.items()},
    (_S,),
    only_s2=True,
    cost=lambda values: 3e-4 + 5e-9 * values["n"] ** 2,
    in_analysis=False,
)
