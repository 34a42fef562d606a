"""The variance of the number of centres in a spherical window."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.numerics.geometry import Array
from spherehu.packings.measures.grids import WINDOW, seconds_per_sphere
from spherehu.packings.packing import Packing, as_lengths, as_packing, ball_volume
from spherehu.packings.pair_sums import pair_moments, tent_sums
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.sampling import Seed, root_seed
from spherehu.parts.specs import Measure, Sample, Variable, each

_METHOD = Parameter("method", str, "", "pairs", choices=("pairs", "throws"))
_COVERED = 0.8  # the paper's φ_B
_MOST_THROWS = 10**6
_VARIABLES = {
    "number_variance": Variable(("window",), "number variance σ²(R), exactly from the pairs"),
    "number_variance_throws": Variable(("window",), "σ²(R) by the paper's random throws"),
}


def window_radii(packing: Packing, r: ArrayLike) -> Array:
    """Checked radii of windows that do not meet their own periodic copies."""
    return as_lengths(r, "r", packing.widths.min() / 2, "half its least width")


def count_in_windows(
    packing: Packing, tree: Any, radius: float, throws: int, rng: np.random.Generator
) -> Array:
    """The number of centres in each of so many random windows; `tree` must reach `radius`."""
    return tree.query_ball_point(
        rng.random((throws, 3)) @ packing.lattice, radius, return_length=True
    )


def number_variance(
    packing: Packing, r: ArrayLike, *, method: str = "pairs", seed: Seed = 0
) -> xr.DataArray:
    """σ²(R) for window radii `r`, up to half the cell's least width.

    "pairs" is the exact variance over all positions of the window. "throws" is the paper's
    estimate, from as many random windows as are expected to cover 80 % of the box.
    """
    packing, method = as_packing(packing), _METHOD.normalize(method)
    radii = window_radii(packing, r)
    rng = np.random.default_rng(root_seed(seed))
    values = _exact(packing, radii) if method == "pairs" else _thrown(packing, radii, rng)
    declared = {"number_variance": Variable(("r",), "number variance σ²(R)")}
    return labelled(
        {"number_variance": values}, declared, {"r": radii}, len(packing)
    ).number_variance


def _exact(packing: Packing, radii: Array) -> Array:
    if not radii.any():
        return np.zeros(len(radii))
    edges = np.unique(np.append(2 * radii, 0))
    sums = tent_sums(edges, pair_moments(packing, edges, 1e-7), np.zeros(len(radii)), 2 * radii)
    # Two windows ρ apart share (π/12) u² (6R − u), with u = 2R − ρ; the sums carry a 1/ρ to undo.
    shared = np.pi / 12 * (12 * radii**2 * sums[:, 2] - 8 * radii * sums[:, 3] + sums[:, 4])
    mean = packing.density * ball_volume(radii)
    return np.maximum(mean - mean**2 + 2 * shared * packing.density / len(packing), 0)


def _thrown(packing: Packing, radii: Array, rng: np.random.Generator) -> Array:
    tree, values = packing.tree(radii.max())[0], np.zeros(len(radii))
    for index in np.flatnonzero(radii):
        mean = packing.density * ball_volume(radii[index])
        throws = np.clip(np.log1p(-_COVERED) / np.log1p(-mean / len(packing)), 1, _MOST_THROWS)
        counts = count_in_windows(packing, tree, radii[index], int(throws), rng)
        values[index] = np.mean(
            (counts - mean) ** 2
        )  # about the known mean, so that few throws suffice
    return values


def _measure(sample: Sample, values: Values) -> dict[str, Array]:
    packing = sample.value
    radii = window_radii(packing, WINDOW.within(values, packing.widths.min() / 2))
    thrown = _thrown(packing, radii, sample.stream("throws"))
    return {"number_variance": _exact(packing, radii), "number_variance_throws": thrown}


MEASURE = Measure(
    "The number variance, exactly and by the paper's throws.",
    each(_measure),
    _VARIABLES,
    (WINDOW.setting,),
    coords=WINDOW.coords,
    cost=seconds_per_sphere(8e-5),
)
