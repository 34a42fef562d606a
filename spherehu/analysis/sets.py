"""From what `analyze` is given to the samples that it measures."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from spherehu.errors import InputError
from spherehu.measures.discs import overlap_note
from spherehu.numerics.geometry import Array, as_radii, as_weights, copies
from spherehu.parts.labels import stacked
from spherehu.parts.specs import Sample
from spherehu.regions.given import as_given
from spherehu.regions.view import View

Set = tuple[Any, ...]  # points, their weights, and perhaps their radii

_SIMILAR_SIZES = 1.25
_SAME_POINT = 1e-9


def sets_of(points: Any, weights: Any, view: View) -> tuple[Iterator[Set], Array]:
    """Also the first set as it lies."""
    is_list = isinstance(points, list | tuple) and all(getattr(p, "ndim", 0) == 2 for p in points)
    if is_list and len(points) > 1:
        units = [as_given(own, view, stack=False) for own in points]
        first = np.asarray(points[0], float)
        if len({unit.shape[1] for unit in units}) > 1:
            raise InputError("the sets lie on spheres of different dimensions")
        if len({len(unit) for unit in units}) > 1 or (
            isinstance(weights, list) and any(w is None for w in weights)
        ):
            each = [None] * len(units) if weights is None else weights
            if len(each) != len(units):
                raise InputError(f"there are {len(units)} sets, but weights for {len(each)}")
            return ((u, as_weights(own, u)) for u, own in zip(units, each, strict=True)), first
        unit = as_given(units, view)
    else:
        unit = as_given(points, view)
        first = np.asarray(points, float).reshape(-1, *unit.shape[-2:])[0]
    stack, each = stacked(unit, as_weights(weights, unit))
    return zip(stack, [None] * len(stack) if each is None else each, strict=True), first


def as_discs(sets: Iterable[Set], radii: Any) -> Iterator[Set]:
    """`radii` are those of every set, or a list with those of each."""
    sets = list(sets)
    is_nested = np.ndim(radii[:1] if isinstance(radii, list | tuple) else radii) == 2
    if is_nested and len(radii) != len(sets):
        raise InputError(f"there are {len(sets)} sets, but radii for {len(radii)}")
    return ((*own, radii[index] if is_nested else radii) for index, own in enumerate(sets))


def _is_first_repeated(points: Array) -> bool:
    alike = points[abs(points[:, 0] - points[0, 0]) < _SAME_POINT]
    return len(alike) > 1 and (abs(alike - points[0]).max(axis=1) < _SAME_POINT).sum() > 1


class Samples:
    """Sets as a view sees them, without the rows of weight 0, and once where all are repeated.

    `positions` is the first set as it lies, about the centre of its sphere.
    """

    def __init__(self, sets: Iterable[Set], view: View, positions: Array) -> None:
        self.sizes: list[int] = []
        self.repeats, self.positions = 0, positions
        samples = itertools.starmap(self._sample, sets)
        self.given = next(samples)
        self.view = view.settled(self.given)
        self._rest = map(self._seen, samples)
        self.first = self._seen(self.given)

    def __iter__(self) -> Iterator[Sample]:
        return itertools.chain([self.first], self._rest)

    def _seen(self, sample: Sample) -> Sample:
        sample = self.view.see(sample)
        self.sizes.append(len(sample.value))
        return sample

    def _sample(self, points: Array, weights: Array | None, radii: Any = None) -> Sample:
        if radii is not None:
            return Sample(points, weights=weights, radii=as_radii(radii, points))
        if weights is not None:
            weights = as_weights(weights, points)
            points, weights = points[weights != 0], weights[weights != 0]  # type: ignore[index]
        elif _is_first_repeated(points):
            first, counts = copies(points)
            if counts.min() == counts.max() and len(first) > 1:
                points, self.repeats = points[np.sort(first)], int(counts[0])
        if len(points) < 2:
            raise InputError("too few points: only one has a weight other than 0")
        return Sample(points, weights=weights)

    def doubts(self) -> Iterator[str]:
        if self.given.radii is not None:
            yield from filter(None, [overlap_note(self.given.value, self.given.radii)])
        if self.repeats:
            count = len(self.given.value)
            yield f"the rows are {count:,} points, {self.repeats} times each, taken once"
        if max(self.sizes) > _SIMILAR_SIZES * min(self.sizes):
            yield (
                f"the frames have from {min(self.sizes):,} to {max(self.sizes):,} points, and are"
                " pooled as if they had their mean number"
            )
