"""How a weight W on the points mixes the degrees of their spectrum, and how to undo that.

W multiplies the pair correlation by its own autocorrelation w(γ). The first p terms of
1/w = Σ (1 − w)^k undo that wherever there are pairs, and stay bounded where there are none. The
result is exact for an S that is a polynomial in ℓ(ℓ + 1) of a degree below p.
"""

import numpy as np

from spherehu.numerics import harmonics
from spherehu.numerics.geometry import Array
from spherehu.regions.raster import Raster

EPSILON = 1e-9


class Mixing:
    """For spectra up to the degree `top`, and the `weight` W at the nodes of a raster.

    More `terms` undo more where w is small, but spread what the mean has taken over more degrees.
    """

    def __init__(self, raster: Raster, weight: Array, top: int, terms: int) -> None:
        import ducc0

        self.top, self._reach = top, min(top, 2 * raster.nside)  # as far as the nodes integrate
        self._nodes, self._weight = raster.nodes, weight
        self._cosines = np.cos(ducc0.misc.GL_thetas(2 * top))
        self._areas = ducc0.misc.GL_weights(2 * top, 1) / (4 * np.pi)
        self._coefficients = harmonics.transform(self._nodes, self._reach, weight, EPSILON)
        power = harmonics.power(self._coefficients, self._reach)
        overlap = self._correlation(power) / (raster.step**-2 * 4 * np.pi * (weight @ weight))
        self._overlap = overlap.clip(1e-12, 1)
        self._inverse = (1 - (1 - self._overlap) ** terms) / self._overlap

    def measure(self, points: Array, weights: Array, density: Array | None = None) -> Array:
        """The mixed spectrum of the points, less their mean, or less a `density` at the nodes."""
        reach, top, smooth = self._reach, self.top, self._coefficients
        if density is not None:
            smooth = harmonics.transform(self._nodes, reach, self._weight * density, EPSILON)
        coefficients = harmonics.transform(points, top, weights, EPSILON)
        rows = (m * (2 * top + 1 - m) // 2 + np.arange(m, reach + 1) for m in range(reach + 1))
        # Scaled to the points' own total, which takes the quadrature's largest error away.
        coefficients[np.concatenate([*rows])] -= smooth * (coefficients[0].real / smooth[0].real)
        return harmonics.power(coefficients, top) / (weights @ weights)

    def mix(self, spectrum: Array) -> Array:
        """Of a spectrum that ends well before `top`."""
        return self._filtered(spectrum, self._overlap, self.top + 1)

    def unmix(self, spectrum: Array, count: int | None = None) -> Array:
        """At the lowest `count` degrees, or at all."""
        return self._filtered(spectrum, self._inverse, count or self.top + 1)

    def _correlation(self, spectrum: Array) -> Array:
        sizes, total = (2 * np.arange(len(spectrum)) + 1) * spectrum, np.zeros(len(self._cosines))
        for size, polynomial in zip(sizes, harmonics.legendre(self._cosines), strict=False):
            total += size * polynomial
        return total

    def _filtered(self, spectrum: Array, factor: Array, count: int) -> Array:
        """The spectrum whose correlation function is `factor` times that of this one."""
        product = self._correlation(spectrum) * factor * self._areas
        polynomials = zip(range(count), harmonics.legendre(self._cosines), strict=False)
        return np.array([product @ polynomial for _, polynomial in polynomials])
