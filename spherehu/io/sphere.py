"""The sphere that a set of Cartesian points lies on."""

from typing import NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array

WARN_ABOVE = 0.01  # largest deviation, as a share of the radius
REFUSE_RMS = 0.1
REFUSE_LARGEST = 0.5


class NotOnSphere(ValueError):
    """The numbers are not the coordinates of points on a sphere."""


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
    for _ in range(5):  # from the algebraic fit to the geometric one
        offsets = shifted - centre
        radii = np.maximum(np.linalg.norm(offsets, axis=1), 1e-300)
        slopes = offsets / radii[:, None]
        centre += np.linalg.lstsq(slopes - slopes.mean(axis=0), radii - radii.mean(), rcond=1e-7)[0]
    fitted = about(points, mean + extent * centre)
    # A flat or thin cloud lies close to a huge sphere, or to one that it covers little of. That is
    # only believed if the points are close to it by the measure of their own thickness.
    thickness = extent * np.sqrt(max(np.linalg.eigvalsh(np.cov(shifted.T))[0], 0))
    plausible = fitted.rms * fitted.radius < 0.3 * thickness
    gain = (origin.rms * origin.radius) ** 2 - (fitted.rms * fitted.radius) ** 2
    clear = spare == 0 or gain / width > 8 * (fitted.rms * fitted.radius) ** 2 / spare
    if plausible and clear:
        return fitted
    if origin.rms * origin.radius < max(0.3 * thickness, 1e-3 * origin.radius):
        return origin
    # A small cloud far from the origin: its radii agree, but it is no part of a sphere.
    return about(points, mean) if origin.fits and extent < origin.radius / 2 else origin
