"""The L² discrepancy over all spherical caps."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.measures.cap_variance import PAIRS_UP_TO, spectrum_of
from spherehu.numerics.geometry import Array, as_points, as_weights, mean_size
from spherehu.numerics.jit import kernel
from spherehu.parts.labels import labelled
from spherehu.parts.specs import Measure, Sample, Variable, each

_VARIABLES = {"discrepancy": Variable((), "cap L² discrepancy")}


def discrepancy(points: ArrayLike, weights: ArrayLike | None = None) -> xr.DataArray:
    """D = √(∫ σ²(θ) sin θ dθ) / N over 0 ≤ θ ≤ π, on S².

    By Stolarsky's principle 4D² = 4/3 − the mean distance over all N² pairs, which is exact. Beyond
    50,000 points it is summed from S(ℓ) instead. Independent points have D² = 1/(3N) on average.

    >>> round(discrepancy([[0, 0, 1], [0, 0, -1]]).item() ** 2 * 12, 12)
    1.0
    """
    unit = as_points(points, only_s2="the discrepancy")
    value = of_sample(Sample(unit, weights=(weights := as_weights(weights, unit))))
    return labelled({"discrepancy": value}, _VARIABLES, {}, mean_size(unit, weights)).discrepancy


def from_spectrum(spectrum: Array) -> float:
    """D from S(0..lmax), taking S = 1 beyond lmax."""
    ell = np.arange(1, len(spectrum))
    total = 1 / 3 + ((spectrum[1:] - 1) / ((2 * ell - 1) * (2 * ell + 3))).sum()
    return float(np.sqrt(max(total, 0) / spectrum[0]))


def of_sample(sample: Sample) -> float:
    """D, with no checks."""
    points, weights = sample.value, sample.weights
    if len(points) > PAIRS_UP_TO:
        return from_spectrum(sample.shared(spectrum_of))
    own = np.ones(len(points)) if weights is None else weights
    if not own.sum():
        return np.nan
    deficit = _distance_deficit(np.ascontiguousarray(points.T), own) / own.sum() ** 2
    return float(np.sqrt(max(deficit, 0) / 4))


@kernel
def _distance_deficit(columns: Array, weights: Array) -> float:
    x, y, z = columns[0], columns[1], columns[2]
    total = 0.0
    for i in range(len(x)):
        row = 0.0
        for j in range(len(x)):  # whole rows, as each then nearly cancels
            chord = np.sqrt((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2 + (z[i] - z[j]) ** 2)
            row += weights[j] * (4 / 3 - chord)
        total += weights[i] * row
    return total


MEASURE = Measure(
    "The cap L² discrepancy.",
    each(lambda sample, values: {"discrepancy": of_sample(sample)}),
    _VARIABLES,
    only_s2=True,
    cost=lambda values: 2e-5 + 1e-9 * min(values["n"], 2 * PAIRS_UP_TO) ** 2,
)
