"""From the arguments of a function of the library to samples as a view sees them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.numerics.geometry import Array, as_points, as_weights, real_array
from spherehu.parts.labels import labelled, stacked
from spherehu.parts.specs import Sample, Variable
from spherehu.regions.view import View


def as_given(
    points: ArrayLike, view: View, *, stack: bool = True, only_s2: str | None = None
) -> Array:
    """Checked unit vectors; on a surface, the points as they lie."""
    if not view.surface:
        return as_points(points, stack=stack, only_s2=only_s2)
    array = real_array(points, "points")
    if array.ndim not in (2, 2 + stack) or array.shape[-1] != 3 or not array.size:
        raise ValueError(f"points on a surface have shape (N, 3); got {array.shape}")
    return np.ascontiguousarray(array)


def seen_samples(
    points: ArrayLike,
    weights: ArrayLike | None,
    view: View,
    *,
    stack: bool = True,
    only_s2: str | None = None,
    always_a_scene: bool = False,
) -> tuple[list[Sample], bool]:
    """Also tells whether the points were a stack."""
    given = as_given(points, view, stack=stack, only_s2=only_s2)
    sets, each = stacked(given, as_weights(weights, given))
    samples = [Sample(x, weights=None if each is None else each[i]) for i, x in enumerate(sets)]
    view = view.settled(samples[0])
    return [view.see(sample, always_a_scene) for sample in samples], given.ndim == 3


def labelled_inside(
    arrays: Mapping[str, Array],
    variables: Mapping[str, Variable],
    coords: Mapping[str, Any],
    samples: Sequence[Sample],
    is_stack: bool = False,
) -> xr.Dataset:
    """From arrays over the samples. `n` counts the points seen; fits take `equivalent_n`."""
    n = np.mean([len(sample.value) for sample in samples])
    whole = {"equivalent_n": np.mean([sample.scene.equivalent_n for sample in samples])}
    own = {name: values if is_stack else values[0] for name, values in arrays.items()}
    return labelled(own, variables, {**coords, **whole}, round(n))


def on_the_whole(samples: Sequence[Sample], is_stack: bool) -> tuple[Array, Array | None]:
    """Samples that have no scene, as points and weights again."""
    if len({len(sample.value) for sample in samples}) > 1:
        raise ValueError("the sets have different numbers of axes; pass one at a time")
    pick = slice(None) if is_stack else 0
    weights = [sample.weights for sample in samples if sample.weights is not None]
    return np.stack([s.value for s in samples])[pick], np.stack(weights)[pick] if weights else None
