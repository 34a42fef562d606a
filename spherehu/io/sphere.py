"""The sphere that a set of Cartesian points lies on."""

import math
from typing import NamedTuple

import numpy as np

from spherehu.io.advice import Doubt
from spherehu.numerics.geometry import Array

WARN_ABOVE = 0.01  # largest deviation, as a share of the radius
EXACT = 1e-12  # the same; below it, no other centre is looked for
REFUSE_RMS = 0.1
REFUSE_LARGEST = 0.5
_CLEAR = 8  # Fisher's F, from which a fitted centre is better than the origin
_THIN = 0.03  # rms; many points that stray less show the curvature even of a shallow cap
_ROUGHEST_SHELL = 0.25  # for nine points in ten
_PIECE = 2**13  # points that stay in the processor's cache


class NotOnSphere(Doubt):
    """The numbers are not the coordinates of points on a sphere."""


class InABox(NotOnSphere):
    """They have a periodic box, so they are a packing unless an option finds a sphere in them."""


class Sphere(NamedTuple):
    """A centre and a radius, and each point's distance from the surface in units of the radius.

    `rms` and `largest` sum up those distances.
    """

    centre: Array
    radius: float
    deviations: Array
    rms: float
    largest: float

    @property
    def fits(self) -> bool:
        return self.rms <= REFUSE_RMS and self.largest <= REFUSE_LARGEST


def lengths(vectors: Array) -> Array:
    """Of the rows. Whole columns are added, which is quicker than a sum along each short row."""
    if vectors.shape[-1] != 3:
        return np.linalg.norm(vectors, axis=-1)
    x, y, z = vectors[..., 0], vectors[..., 1], vectors[..., 2]
    total = x * x
    total += y * y
    total += z * z
    return np.sqrt(total, out=total)


def about(points: Array, centre: Array) -> Sphere:
    """The best sphere with this centre."""
    radii = lengths(points - centre if np.count_nonzero(centre) else points)
    radius = float(np.add.reduce(radii)) / len(radii)
    deviations = radii / radius - 1 if radius else radii + np.inf
    rms = math.sqrt(float(np.add.reduce(deviations * deviations)) / len(radii))
    return Sphere(centre, radius, deviations, rms, float(np.maximum.reduce(abs(deviations))))


def fit_sphere(points: Array) -> Sphere:
    """The least-squares sphere. Its centre is the origin unless another is clearly better."""
    count, width = points.shape
    origin = about(points, np.zeros(width))
    spare = count - width - 1
    if origin.largest < EXACT or spare < 0 or (spare == 0 and origin.largest < WARN_ABOVE):
        return origin
    if no_centre_is_better(points[None], np.array([origin.radius]), origin.deviations[None])[0]:
        return origin
    mean = points.mean(axis=0)
    shifted = points - mean
    extent = np.abs(shifted).max()
    if not extent:
        return origin
    shifted /= extent
    squares = (shifted**2).sum(axis=1)
    centre = np.linalg.lstsq(2 * shifted, squares - squares.mean(), rcond=1e-7)[0]
    for count_of_steps in range(1, 40):  # from the algebraic fit to the geometric one
        centre += (step := _towards_the_centre(shifted - centre))
        if count_of_steps >= 5 and abs(step).max() < 1e-3:  # a shallow cap starts far off
            break
    fitted = about(points, mean + extent * centre)
    # A flat or thin cloud lies close to a huge sphere, or to one that it covers little of. That is
    # only believed if the points are close to it by the measure of their own thickness.
    thickness = extent * np.sqrt(max(np.linalg.eigvalsh(np.cov(shifted.T))[0], 0))
    is_thin_shell = count >= 50 and fitted.rms < _THIN
    plausible = fitted.rms * fitted.radius < (0.8 if is_thin_shell else 0.3) * thickness
    gain = (origin.rms * origin.radius) ** 2 - (fitted.rms * fitted.radius) ** 2
    clear = spare == 0 or gain / width > _CLEAR * (fitted.rms * fitted.radius) ** 2 / spare
    if plausible and clear:
        return fitted
    if origin.rms * origin.radius < max(0.3 * thickness, 1e-3 * origin.radius):
        return origin
    # A small cloud far from the origin: its radii agree, but it is no part of a sphere.
    return about(points, mean) if origin.fits and extent < origin.radius / 2 else origin


def no_centre_is_better(stack: Array, radius: Array, deviations: Array) -> Array:
    """For each set, given its sphere about the origin: whether a fit is sure to gain too little.

    On a thin shell that is spread in all directions, the fit is a linear regression of the radii
    on the directions, to well within the margin of a fifth that is left here.
    """
    sets, count, width = stack.shape
    is_thin = abs(deviations).max(axis=1) < 0.1
    if count < 20 or not is_thin.any():
        return np.zeros(sets, bool)
    rows = np.ones((sets, width + 2, min(count, _PIECE)))  # directions, deviations, ones
    means = np.zeros((sets, width + 2, width + 2))
    for start in range(0, count, _PIECE):
        piece, own = slice(start, start + _PIECE), rows[..., : count - start]
        own[:, width] = deviations[:, piece]
        np.divide(
            stack[:, piece].mT, (own[:, width, None] + 1) * radius[:, None, None], own[:, :width]
        )
        means += own @ own.mT / count
    means[~is_thin] = 0
    spread = means[:, :-1, :-1] - means[:, -1:, :-1] * means[:, :-1, -1:]
    variances, axes = np.linalg.eigh(spread[:, :width, :width])
    gain = ((spread[:, width:, :width] @ axes)[:, 0] ** 2 / np.maximum(variances, 0.01)).sum(axis=1)
    square, least = spread[:, width, width], variances[:, 0]
    is_linear = (least > 0.01) & (square < (0.05 * least) ** 2)
    return is_linear & (gain / width < 0.8 * _CLEAR * (square - gain) / (count - width - 1))


def middle(points: Array) -> Sphere:
    """The fitted sphere; or, if none fits, that about the centre of the shells, strays aside."""
    if (fitted := fit_sphere(points)).fits:
        return fitted
    centre = np.median(points, axis=0)
    for _ in range(4):
        offsets = points - centre
        radii = lengths(offsets)
        near = (radii > 0) & (radii <= 1.5 * np.median(radii))
        if near.sum() <= points.shape[1]:
            break
        step = _towards_the_centre(offsets[near])
        # A step beyond the cloud is on the way to a huge sphere, of which it would be a patch.
        centre = centre + (step if np.linalg.norm(step) < np.median(radii) / 4 else 0)
    return about(points, centre)


def _towards_the_centre(offsets: Array) -> Array:
    """A step of Gauss and Newton, on the spread of the radii."""
    radii = np.maximum(lengths(offsets), 1e-300)
    slopes = offsets / radii[:, None]
    return np.linalg.lstsq(slopes - slopes.mean(axis=0), radii - radii.mean(), rcond=1e-7)[0]


def as_a_shell(points: Array) -> Sphere | None:
    """For points that were chosen by their radius, which may be rougher, and have a few strays."""
    sphere = middle(points)
    offsets = np.abs(sphere.deviations - np.median(sphere.deviations))
    return sphere if sphere.fits or np.quantile(offsets, 0.9) < _ROUGHEST_SHELL else None
