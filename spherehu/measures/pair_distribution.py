"""The distribution of the distances between points (Del Bono Eq. 8)."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.measures.inside.pairs import share_seen
from spherehu.numerics import threads
from spherehu.numerics.geometry import Array, cap_fraction
from spherehu.numerics.jit import kernel
from spherehu.numerics.pair_rows import row_blocks
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.specs import PART, WHOLE, Measure, Sample, Variable, each
from spherehu.regions.given import Seen
from spherehu.regions.view import View

BINS = Parameter("bins", int, "number of bins of a histogram", 100, minimum=1, maximum=100_000)
_RANGES = {"chord": (0.0, 2.0), "angle": (0.0, np.pi), "cosine": (-1.0, 1.0)}
_VARIABLES = {
    f"{prefix}_{name}": Variable((name,), f"probability density of the {words} {whose}")
    for prefix, whose in (("pair", "of two points"), ("uniform", "of independent points"))
    for name, words in (("chord", "distance"), ("angle", "angle"), ("cosine", "scalar product"))
}


@threads.with_workers
def pair_distribution(
    points: ArrayLike,
    bins: int = 100,
    *,
    region: Any = None,
    exclude: Any = None,
    detrend: int | None = None,
    axes: bool = False,
    workers: int | None = None,
) -> xr.Dataset:
    """Histograms of all pairs in chord, angle and scalar product, each with integral 1.

    `pair_chord`, `pair_angle` and `pair_cosine` come beside `uniform_chord` and so on, the law for
    independent points (Del Bono Eqs. 19-22) averaged over the same bins. Their ratio is g₂.

    In a region, each bin is divided by the share of its pairs that can be seen, and is NaN where
    that is below 5 %. With `detrend`, each point counts as one over the density about it.
    """
    view, bins = View.of(region, exclude, detrend, axes=axes), BINS.normalize(bins)
    sample = Seen(points, None, view, stack=False).first
    n, dim = len(sample.value), sample.value.shape[1] - 1
    arrays = _histograms(sample, bins) | uniform_law(bins, dim)
    return labelled(arrays, _VARIABLES, _centres(bins), n, dim)


def uniform_law(bins: int, dim: int) -> dict[str, Array]:
    """What the histograms hold, on average, for independent points."""
    edges = {name: np.linspace(*ends, bins + 1) for name, ends in _RANGES.items()}
    return {
        f"uniform_{name}": np.abs(np.diff(cap_fraction(angle, dim))) / np.diff(edges[name])
        for name, angle in _as_angles(edges).items()
    }


def _as_angles(values: dict[str, Array]) -> dict[str, Array]:
    return {
        "chord": 2 * np.arcsin(values["chord"] / 2),
        "angle": values["angle"],
        "cosine": np.arccos(values["cosine"]),
    }


def _centres(bins: int) -> dict[str, Array]:
    return {name: np.linspace(*ends, 2 * bins + 1)[1::2] for name, ends in _RANGES.items()}


def _histograms(sample: Sample, bins: int) -> dict[str, Array]:
    points, scene = sample.value, sample.scene
    weights = 1 / scene.relative_density(points) if scene else np.ones(len(points))
    pairs = (weights.sum() ** 2 - weights @ weights) / 2 or np.nan
    parts = threads.each(
        lambda rows: _count_pairs(points, weights, bins, *rows), row_blocks(len(points))
    )
    counts = sum(parts[1:], parts[0])
    if scene:
        angles = _as_angles(_centres(bins)).values()
        counts *= scene.domain.fraction / np.array([share_seen(scene.domain, x) for x in angles])
    return {
        f"pair_{name}": row * bins / (pairs * (high - low))
        for row, (name, (low, high)) in zip(counts, _RANGES.items(), strict=True)
    }


@kernel
def _count_pairs(points: Array, weights: Array, bins: int, first: int, last: int) -> Array:
    counts = np.zeros((3, bins))
    # The angle's bin follows from the chord by a table and a short search, not by an arcsine.
    bounds = 2 * np.sin(np.linspace(0, np.pi / 2, bins + 1)[1:])
    cells = 8 * bins
    guess = np.searchsorted(bounds, np.linspace(0, 2, cells + 1) - 1e-12)
    for i in range(first, last):
        for j in range(i):
            square = 0.0
            for axis in range(points.shape[1]):
                square += (points[i, axis] - points[j, axis]) ** 2
            chord = np.sqrt(square)
            k = guess[int(chord * (cells / 2))]
            while k < bins - 1 and bounds[k] <= chord:
                k += 1
            weight = weights[i] * weights[j]
            counts[0, min(int(chord * (bins / 2)), bins - 1)] += weight
            counts[1, k] += weight
            counts[2, min(int((4 - square) * (bins / 4)), bins - 1)] += weight
    return counts


def _cost(values: Values) -> float:
    return 5e-5 + 3e-9 * values["n"] ** 2


MEASURE = Measure(
    "The distribution of pair distances in chord, angle and scalar product.",
    each(lambda sample, values: _histograms(sample, values["bins"])),
    {name: variable for name, variable in _VARIABLES.items() if name.startswith("pair")},
    (BINS,),
    coords=lambda values: _centres(values["bins"]),
    cost=_cost,
    in_analysis=False,
    grounds=(WHOLE, PART),
)
