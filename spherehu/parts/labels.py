"""Wraps a measure's arrays as xarray objects, from its declared variables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spherehu.numerics.geometry import Array
from spherehu.parts.specs import Sample, Variable, padded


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
    return xr.Dataset(data, coords={**coords, "n": n, **extra})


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
