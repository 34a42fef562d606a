"""From the arguments of a function of the library to samples as a view sees them."""

import itertools
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.errors import InputError, SpherehuWarning
from spherehu.io.sphere import WARN_ABOVE, fit_sphere
from spherehu.numerics import blas
from spherehu.numerics.geometry import Array, as_points, as_weights, normalize, real_array
from spherehu.parts.labels import labelled, stacked
from spherehu.parts.specs import PART, Sample, Variable
from spherehu.regions.view import View


def as_given(
    points: ArrayLike, view: View, *, stack: bool = True, only_s2: str | None = None
) -> Array:
    """Checked unit vectors; on a surface, the points as they lie."""
    if not view.surface:
        points = _centred(real_array(points, "points")) if view.ground == PART else points
        return as_points(points, stack=stack, only_s2=only_s2)
    array = real_array(points, "points")
    if array.ndim not in (2, 2 + stack) or array.shape[-1] != 3 or not array.size:
        raise InputError(f"points on a surface have shape (N, 3); got {array.shape}")
    return np.ascontiguousarray(array)


def _centred(points: Array) -> Array:
    """Part of a sphere need not lie about the origin. Directions that fit no sphere stay."""
    if (
        points.ndim not in (2, 3)
        or points.shape[-1] != 3
        or points.shape[-2] < 5
        or not points.size
    ):
        return points
    if points.ndim == 3:
        return np.array([_centred(own) for own in points])
    if not (sphere := fit_sphere(points)).fits or not sphere.centre.any():
        return points
    if sphere.largest > WARN_ABOVE:
        text = f"the points stray from their sphere by up to {sphere.largest:.1%} of its radius"
        warnings.warn(f"{text}, and were projected onto it", SpherehuWarning, stacklevel=2)
    return normalize(points - sphere.centre)


class Seen:
    """One set or a stack. Each may have a domain of its own, so only the `first` is kept."""

    def __init__(
        self,
        points: ArrayLike,
        weights: ArrayLike | None,
        view: View,
        *,
        stack: bool = True,
        only_s2: str | None = None,
        always_a_scene: bool = False,
    ) -> None:
        given = as_given(points, view, stack=stack, only_s2=only_s2)
        sets, each = stacked(given, as_weights(weights, given))
        samples = (Sample(x, weights=None if each is None else each[i]) for i, x in enumerate(sets))
        see = partial(view.settled(first := next(samples)).see, always_a_scene=always_a_scene)
        self.first, self._rest = see(first), map(see, samples)
        self._pick = slice(None) if given.ndim == 3 else 0

    @blas.one_thread()
    def labelled(
        self,
        compute: Callable[[Sample], Mapping[str, Any]],
        variables: Mapping[str, Variable],
        coords: Mapping[str, Any],
    ) -> xr.Dataset:
        """For sets with a scene. `n` counts the points seen; fits take `equivalent_n`."""
        rows, sizes = [], []
        for sample in itertools.chain([self.first], self._rest):
            rows.append(compute(sample))
            sizes.append([len(sample.value), sample.scene.equivalent_n])
        arrays = {name: np.array([row[name] for row in rows])[self._pick] for name in rows[0]}
        n, whole = np.mean(sizes, axis=0)
        coords = coords if "equivalent_n" in arrays else {**coords, "equivalent_n": whole}
        return labelled(arrays, variables, coords, round(n))

    def on_the_whole(self) -> tuple[Array, Array | None]:
        """Sets that have no scene, as points and weights again."""
        samples = [self.first, *self._rest]
        if len({len(sample.value) for sample in samples}) > 1:
            raise InputError("the sets have different numbers of axes; pass one at a time")
        weights = [sample.weights for sample in samples if sample.weights is not None]
        points = np.stack([sample.value for sample in samples])[self._pick]
        return points, np.stack(weights)[self._pick] if weights else None
