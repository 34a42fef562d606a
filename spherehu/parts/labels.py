"""Wraps a measure's arrays as xarray objects, and gives every variable its name and units."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spherehu.numerics.geometry import Array
from spherehu.parts.specs import Sample, Variable, padded

# The long name and the units of each dimension of a measure. Packings are measured in diameters.
DIMENSIONS = {
    "n": ("number of points N", "1"),
    "equivalent_n": ("number of points that would cover the whole at this density", "1"),
    "axes": ("whether each point stands for its antipode too", "1"),
    "detrend": ("degree of the trend that is removed", "1"),
    "dim": ("dimension d of the sphere", "1"),
    "seed": ("index of the sample", "1"),
    "point": ("index of the point", "1"),
    "axis": ("Cartesian axis", "1"),
    "ell": ("degree ℓ", "1"),
    "mode": ("index of the mode, from the longest wave on", "1"),
    "bridge": ("index of the wave across holes", "1"),
    "theta": ("cap angle θ", "rad"),
    "count": ("number of points in the window", "1"),
    "chord": ("chord between two points", "radius"),
    "angle": ("angle between two points", "rad"),
    "cosine": ("scalar product of two points", "1"),
    "kind": ("kind of pair", "1"),
    "distance": ("chord between two points", "spacing"),
    "k": ("wave number k", "1/diameter"),
    "r": ("distance r", "diameter"),
    "canonical_r": ("distance r", "diameter"),
    "window": ("window radius R", "diameter"),
    "count_window": ("window radius R", "diameter"),
    "delta": ("pore radius δ", "diameter"),
    "exclusion_r": ("radius r of the empty ball", "diameter"),
}


def variable_attributes(description: str) -> dict[str, str]:
    """The `long_name`, which labels plots, is the description without its remarks.

    >>> variable_attributes("structure factor S(ℓ); S(0) = N")["long_name"]
    'structure factor S(ℓ)'
    """
    return {"description": description, "long_name": re.split("[;:] ", description)[0]}


def described(data: xr.Dataset) -> xr.Dataset:
    """`data` with a `long_name` on every variable, and `units` on every coordinate."""
    data = data.copy()
    for key, variable in data.variables.items():
        name, attributes = str(key), variable.attrs
        long_name, units = DIMENSIONS.get(name, (name, "1"))
        if "description" in attributes:
            long_name = variable_attributes(attributes["description"])["long_name"]
        defaults = {"long_name": long_name} | ({"units": units} if name in data.coords else {})
        variable.attrs = defaults | attributes
    return data


def labelled(
    arrays: Mapping[str, Any],
    variables: Mapping[str, Variable],
    coords: Mapping[str, Any],
    n: int,
    dim: int | None = None,
) -> xr.Dataset:
    """A Dataset that carries `n`. An array with one axis more than declared is over `sample`."""
    data = {}
    for name, array in arrays.items():
        dims, description = variables[name]
        if np.ndim(array) > len(dims):
            dims = ("sample", *dims)
        data[name] = (dims, array, {"description": description})
    extra = {} if dim in (None, 2) else {"dim": dim}
    return described(xr.Dataset(data, coords={**coords, "n": n, **extra}))


def whole_n(data: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The N of the formulas: twice n for axes; in a region, as many as would cover the sphere."""
    return data.coords["equivalent_n" if "equivalent_n" in data.coords else "n"]


def over_samples(
    samples: Sequence[Sample], compute: Callable[[Array, Array | None], Array]
) -> Array:
    """Apply `compute(stack, weights)` to all samples at once, or to each if they differ in kind."""
    if len({len(s.value) for s in samples}) == 1 and all(s.weights is None for s in samples):
        return compute(np.stack([sample.value for sample in samples]), None)
    return padded(
        [compute(s.value[None], None if s.weights is None else s.weights[None])[0] for s in samples]
    )


def stacked(points: Array, weights: Array | None) -> tuple[Array, Array | None]:
    """Give a single set, and its weights, a leading axis of length one."""
    if points.ndim == 3:
        return points, weights
    return points[None], None if weights is None else weights[None]
