"""The sphere that a set of Cartesian points lies on."""

from typing import NamedTuple

import numpy as np

from spherehu.io.advice import Doubt
from spherehu.numerics.geometry import Array

WARN_ABOVE = 0.01  # largest deviation, as a share of the radius
REFUSE_RMS = 0.1
REFUSE_LARGEST = 0.5
_THIN = 0.03  # rms; many points that stray less show the curvature even of a shallow cap
_ROUGHEST_SHELL = 0.25  # for nine points in ten


class NotOnSphere(Doubt):
    """The numbers are not the coordinates of points on a sphere."""


class InABox(NotOnSphere):
    """They have a periodic box, so they are a packing unless an option finds a sphere in them."""


class Sphere(NamedTuple):
    """A centre and a radius, and each point's distance from the surface in units of the radius."""

    centre: Array
    radius: float
    deviations: Array

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.deviations**2)))

    @property
    def largest(self) -> float:
        return float(np.abs(self.deviations).max())

    @property
    def fits(self) -> bool:
        return self.rms <= REFUSE_RMS and self.largest <= REFUSE_LARGEST


def about(points: Array, centre: Array) -> Sphere:
    """The best sphere with this centre."""
    radii = np.linalg.norm(points - centre, axis=1)
    radius = float(radii.mean())
    return Sphere(centre, radius, radii / radius - 1 if radius else radii + np.inf)


def fit_sphere(points: Array) -> Sphere:
    """The least-squares sphere. Its centre is the origin unless another is clearly better."""
    count, width = points.shape
    origin = about(points, np.zeros(width))
    spare = count - width - 1
    if origin.largest < 1e-12 or spare < 0 or (spare == 0 and origin.largest < WARN_ABOVE):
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
    clear = spare == 0 or gain / width > 8 * (fitted.rms * fitted.radius) ** 2 / spare
    if plausible and clear:
        return fitted
    if origin.rms * origin.radius < max(0.3 * thickness, 1e-3 * origin.radius):
        return origin
    # A small cloud far from the origin: its radii agree, but it is no part of a sphere.
    return about(points, mean) if origin.fits and extent < origin.radius / 2 else origin


def middle(points: Array) -> Sphere:
    """The fitted sphere; or, if none fits, that about the centre of the shells, strays aside."""
    if (fitted := fit_sphere(points)).fits:
        return fitted
    centre = np.median(points, axis=0)
    for _ in range(4):
        offsets = points - centre
        radii = np.linalg.norm(offsets, axis=1)
        near = (radii > 0) & (radii <= 1.5 * np.median(radii))
        if near.sum() <= points.shape[1]:
            break
        step = _towards_the_centre(offsets[near])
        # A step beyond the cloud is on the way to a huge sphere, of which it would be a patch.
        centre = centre + (step if np.linalg.norm(step) < np.median(radii) / 4 else 0)
    return about(points, centre)


def _towards_the_centre(offsets: Array) -> Array:
    """A step of Gauss and Newton, on the spread of the radii."""
    radii = np.maximum(np.linalg.norm(offsets, axis=1), 1e-300)
    slopes = offsets / radii[:, None]
    return np.linalg.lstsq(slopes - slopes.mean(axis=0), radii - radii.mean(), rcond=1e-7)[0]


def as_a_shell(points: Array) -> Sphere | None:
    """For points that were chosen by their radius, which may be rougher, and have a few strays."""
    sphere = middle(points)
    offsets = np.abs(sphere.deviations - np.median(sphere.deviations))
    return sphere if sphere.fits or np.quantile(offsets, 0.9) < _ROUGHEST_SHELL else None
