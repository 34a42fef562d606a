"""The distribution f_R(N) of the number of centres in a spherical window."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.numerics.geometry import Array
from spherehu.packings.measures.grids import Grid
from spherehu.packings.measures.number_variance import count_in_windows, window_radii
from spherehu.packings.packing import Packing, as_packing
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.sampling import Seed, root_seed
from spherehu.parts.specs import Measure, Sample, Variable, each, padded

_RADII = Grid("count_window", "radii of the windows for f_R(N)", 0.5, 3, 0.5)
THROWS = Parameter("throws", int, "random windows a radius", 20_000, minimum=10, maximum=10**8)
GAUSSIAN_DISTANCE = "total variation distance of f_R(N) from the Gaussian of its mean and variance"
_VARIABLES = {"number_distribution": Variable(("count_window", "count"), "f_R(N)")}


def number_distribution(
    packing: Packing, r: ArrayLike, *, throws: int = 20_000, seed: Seed = 0
) -> xr.Dataset:
    """`number_distribution` over `r` and `count`, and its `gaussian_distance`, from 0 to 1."""
    packing = as_packing(packing)
    radii = window_radii(packing, r)
    shares = _shares(
        packing, radii, THROWS.normalize(throws), np.random.default_rng(root_seed(seed))
    )
    declared = {"number_distribution": Variable(("r", "count"), "f_R(N)")}
    coords = {"r": radii, "count": np.arange(shares.shape[1])}
    result = labelled({"number_distribution": shares}, declared, coords, len(packing))
    distance = gaussian_distance(result.number_distribution)
    return result.assign(gaussian_distance=distance.assign_attrs(description=GAUSSIAN_DISTANCE))


def gaussian_distance(shares: xr.DataArray) -> xr.DataArray:
    """Half the summed difference from a Gaussian density, taken at the whole numbers."""
    count = shares["count"]
    mean = (shares * count).sum("count", skipna=False)
    variance = (shares * (count - mean) ** 2).sum("count")
    variance = variance.where(variance > 0)
    exponent = -((count - mean) ** 2) / (2 * variance)
    gaussian = xr.apply_ufunc(np.exp, exponent) / (2 * np.pi * variance) ** 0.5
    outside = (1 - gaussian.sum("count")).clip(min=0)
    return (abs(shares - gaussian).sum("count", skipna=False) + outside) / 2


def _shares(
    packing: Packing, radii: Array, throws: int, rng: np.random.Generator, size: int = 0
) -> Array:
    tree = packing.tree(radii.max())[0]
    counts = (count_in_windows(packing, tree, radius, throws, rng) for radius in radii)
    return np.nan_to_num(padded([np.bincount(row, minlength=size) / throws for row in counts]))


def _most(values: Values) -> int:
    """More centres than the largest window can hold, or is ever likely to."""
    filled = max(
        0.8, -1.5 * np.log1p(-values["phi"]) if values["generator"] == "overlapping" else 0
    )
    return int(filled * (2 * _RADII.values(values).max() + 1) ** 3) + 20


def _measure(sample: Sample, values: Values) -> dict[str, Array]:
    packing = sample.value
    radii = window_radii(packing, _RADII.within(values, packing.widths.min() / 2))
    shares = _shares(packing, radii, values["throws"], sample.stream("counts"), _most(values))
    return {"number_distribution": shares}


MEASURE = Measure(
    "The distribution of the number of centres in a window.",
    each(_measure),
    _VARIABLES,
    (_RADII.setting, THROWS),
    coords=lambda values: _RADII.coords(values) | {"count": np.arange(_most(values))},
    cost=lambda values: 3e-5 * values["throws"],
    in_analysis=False,
)
