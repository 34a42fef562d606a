"""The L² discrepancy over all spherical caps."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.measures.cap_methods import default_series
from spherehu.numerics import lanes, threads
from spherehu.numerics.geometry import Array, as_points, as_weights, mean_size
from spherehu.numerics.jit import kernel
from spherehu.numerics.pair_rows import summed_over_rows
from spherehu.parts.labels import labelled, over_samples
from spherehu.parts.specs import Measure, Sample, Variable

_VARIABLES = {"discrepancy": Variable((), "cap L² discrepancy")}


@threads.with_workers
def discrepancy(
    points: ArrayLike, weights: ArrayLike | None = None, *, workers: int | None = None
) -> xr.DataArray:
    """D = √(∫ σ²(θ) sin θ dθ) / N over 0 ≤ θ ≤ π, on S².

    By Stolarsky's principle 4D² = 4/3 − the mean distance over all N² pairs, which is exact. Where
    `cap_variance` sums S(ℓ) instead, so does this. Independent points have D² = 1/(3N) on average.

    >>> round(discrepancy([[0, 0, 1], [0, 0, -1]]).item() ** 2 * 12, 12)
    1.0
    """
    unit = as_points(points, only_s2="the discrepancy")
    (value,) = of_samples([Sample(unit, weights=(weights := as_weights(weights, unit)))])
    return labelled({"discrepancy": value}, _VARIABLES, {}, mean_size(unit, weights)).discrepancy


def of_samples(samples: Sequence[Sample]) -> Array:
    """D, with no checks. A large set's is as good as its default σ², from the same S(ℓ)."""
    found = np.full(len(samples), np.nan)
    rows = []
    for row, sample in enumerate(samples):
        if sample.weights is not None and not sample.weights.sum():
            continue
        if settled := sample.shared(default_series):
            weights, n = sample.weights, len(sample.value)
            effective = n if weights is None else weights.sum() ** 2 / (weights**2).sum()
            found[row] = settled.series.stolarsky_sum() / effective
        else:
            rows.append(row)
    if rows:
        found[rows] = over_samples([samples[row] for row in rows], _squares)
    return np.sqrt(np.maximum(found, 0))


def _squares(stack: Array, weights: Array | None) -> Array:
    def part(columns: Array, first: int, last: int) -> Array:
        sums = np.empty((len(columns), lanes.WIDTH))
        _deficits(columns, first, last, np.arange(float(lanes.WIDTH)), sums)
        return sums

    own = np.ones(stack.shape[:2]) if weights is None else weights
    deficit = 2 * summed_over_rows(stack, weights, part).sum(axis=1) + 4 / 3 * (own**2).sum(axis=1)
    with np.errstate(invalid="ignore"):  # no points
        return deficit / (4 * own.sum(axis=1) ** 2)


@kernel
def _deficits(columns: Array, first: int, last: int, steps: Array, sums: Array) -> None:
    """Σ w_i w_j (4/3 − |x_i − x_j|), as a part of `summed_over_rows`."""
    lanes.keep_loops()
    length, places = columns.shape[2], lanes.load(steps, 0)
    for sample in range(len(columns)):
        total = zero = lanes.zero()
        for i in range(first, last):
            row = zero
            for j in range(0, i, lanes.WIDTH):
                at = 4 * sample * length + j
                x = lanes.load(columns, at) - columns[sample, 0, i]
                y = lanes.load(columns, at + length) - columns[sample, 1, i]
                z = lanes.load(columns, at + 2 * length) - columns[sample, 2, i]
                chords = lanes.root(x * x + y * y + z * z)
                terms = (chords - 4 / 3) * lanes.load(columns, at + 3 * length)
                row = row - lanes.if_less(places - float(i - j), zero, terms, zero)
            total = total + row * columns[sample, 3, i]
        lanes.store(sums, sample * lanes.WIDTH, total)


MEASURE = Measure(
    "The cap L² discrepancy.",
    lambda samples, values: {"discrepancy": of_samples(samples)},
    _VARIABLES,
    only_s2=True,
    cost=lambda values: 2e-5 + 4e-10 * min(values["n"], 10**5) ** 2,
)
