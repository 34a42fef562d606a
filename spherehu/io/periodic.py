"""Puts a shell together again that a periodic box has cut."""

from collections.abc import Sequence

import numpy as np

from spherehu.io.sphere import Sphere, middle
from spherehu.numerics.geometry import Array

SURELY_WHOLE = 1e-4  # rms; points that stray less from a sphere have not been cut
_SAMPLE = 20_000
_CLEARLY_SMALLER = 0.9


def unwrapped(points: Array, cell: Array, periodic: Sequence[bool]) -> Array:
    """The images of the points that fill the smallest shell; `points` itself if that is it."""
    is_box = abs(cell).max() < 1e100 and abs(np.linalg.det(cell)) > 1e-300
    if points.shape[1] != 3 or len(points) < 5 or not is_box:
        return points
    some = np.random.default_rng(0).choice(points, _SAMPLE) if len(points) > _SAMPLE else points
    if (as_stored := middle(some)).rms < SURELY_WHOLE:
        return points
    fractions = some @ np.linalg.inv(cell)
    if as_stored.fits and np.ptp(fractions, axis=0).max() > 1.1:  # wider than the box, so not cut
        return points
    turns = np.exp(2j * np.pi * fractions).mean(axis=0)
    trials = []
    for start in (_opposite_the_widest_gap(fractions), np.angle(turns) / (2 * np.pi)):
        centre = np.where(periodic, start, fractions.mean(axis=0)) @ cell
        for _ in range(2):
            centre = (sphere := middle(nearest_images(some, centre, cell, periodic))).centre
        trials.append(sphere)
    best = min(trials, key=_volume)
    if not _volume(best) < _CLEARLY_SMALLER * _volume(as_stored):
        return points
    images = nearest_images(points, best.centre, cell, periodic)
    return images if np.ptp(images - points, axis=0).max() > 1e-6 * best.radius else points


def _volume(sphere: Sphere) -> float:
    """Of the shell that the points fill, in which far strays count for little."""
    offsets = np.abs(sphere.deviations - np.median(sphere.deviations))
    return float(np.minimum(offsets, 0.5).mean() * sphere.radius**3)


def _opposite_the_widest_gap(fractions: Array) -> Array:
    ordered = np.sort(fractions % 1, axis=0)
    gaps = np.diff(ordered, axis=0, append=ordered[:1] + 1)
    return np.take_along_axis(ordered + gaps / 2, gaps.argmax(axis=0)[None], axis=0)[0] - 0.5


def nearest_images(points: Array, centre: Array, cell: Array, periodic: Sequence[bool]) -> Array:
    """Each point's image nearest the centre. In a tilted cell, rounding alone can miss it."""
    offsets = points - centre
    offsets -= np.rint(offsets @ np.linalg.inv(cell)) * periodic @ cell
    if np.count_nonzero(cell) > 3:
        for step in (np.indices((3, 3, 3)).reshape(3, -1).T - 1) * periodic @ cell:
            offsets[2 * offsets @ step > step @ step * (1 + 1e-9)] -= step
    return centre + offsets
