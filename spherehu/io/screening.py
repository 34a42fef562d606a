"""Tells, for many frames or points at once, that the closer look at them would find nothing."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from spherehu.errors import InputError
from spherehu.io.periodic import SURELY_WHOLE
from spherehu.io.positions import Positions
from spherehu.io.sphere import EXACT, WARN_ABOVE, lengths, no_centre_is_better
from spherehu.numerics.geometry import Array, normalize

T = TypeVar("T")

_BATCH = 2**12  # points; a batch of frames ends once it has so many
_PIECE = 2**15  # points
_MIXER = np.int64(0x5851F42D4C957F2D)  # its powers, which wrap around, hash a point's coordinates


def batches(items: Iterable[tuple[int, T]]) -> Iterator[list[tuple[int, T]]]:
    """The first frame alone, then a few at a time. An error waits for the frames before it."""
    batch, size = [], _BATCH
    try:
        for index, item in items:
            batch.append((index, item))
            size += len(item.vectors) + 16 if isinstance(item, Positions) else _BATCH
            if size >= _BATCH:
                yield batch
                batch, size = [], 0
    except InputError:
        yield batch
        raise
    yield batch


def plain_directions(items: Sequence[object]) -> list[Array | None]:
    """The unit vectors of each frame that is only distinct points on a sphere about the origin.

    Such a frame has no row to drop, nothing to join across a box, and nothing to note.
    """
    found: list[Array | None] = [None] * len(items)
    alike: dict[tuple[int, ...], dict[int, Positions]] = {}
    for place, item in enumerate(items):
        if isinstance(item, Positions) and item.weights is None and 1 < len(item.vectors) < _BATCH:
            alike.setdefault(item.vectors.shape, {})[place] = item
    for group in (group for group in alike.values() if len(group) > 1):
        stack = np.array([item.vectors for item in group.values()], order="C")
        in_a_box = np.array([item.frame.cell is not None for item in group.values()])
        with np.errstate(all="ignore"):  # NaN fails every comparison
            radii = lengths(stack)
            radius = radii.mean(axis=1)
            deviations = radii / radius[:, None] - 1
            largest = abs(deviations).max(axis=1)
            is_plain = largest < 0.9 * np.where(in_a_box, SURELY_WHOLE, WARN_ABOVE)
            is_plain &= (radius > 1e-100) & (radius < 1e100)
            if not (is_exact := largest < 0.9 * EXACT).all():
                is_plain &= is_exact | no_centre_is_better(stack, radius, deviations)
        if is_plain.any():
            points = normalize(stack if is_plain.all() else stack[is_plain])
            places = np.compress(is_plain, list(group)).tolist()
            for place, own, is_sound in zip(places, points, are_distinct(points), strict=True):
                found[place] = own.copy() if is_sound else None
    return found


def are_distinct(points: Array) -> Array:
    """For a set of unit vectors, or each of a stack: True if `copies` is sure to find none."""
    rows = points.reshape(-1, points.shape[-1])
    keys, mixers = np.empty(len(rows), np.int64), np.full(rows.shape[1], _MIXER).cumprod()
    for start in range(0, len(rows), _PIECE):
        own = slice(start, start + _PIECE)
        keys[own] = np.rint(rows[own] * 1e10).astype(np.int64) @ mixers
    ordered = keys.reshape(points.shape[:-1])
    ordered.sort()
    return (ordered[..., 1:] != ordered[..., :-1]).all(axis=-1)
