"""One set of points on its domain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spherehu.numerics.ellipsoid import Ellipsoid
from spherehu.numerics.geometry import Array
from spherehu.regions.domain import Domain
from spherehu.regions.mesh import Places

_THINNEST = 0.05  # of the mean density; a polynomial may dip below 0 where there are few points


@dataclass(frozen=True, eq=False)
class Scene:
    """`points` are those that are seen, as the domain's mesh takes them, from these `rows`.

    The `weights` have a mean square of 1.
    """

    domain: Domain
    points: Array
    weights: Array
    rows: Array
    ellipsoid: Ellipsoid | None = None

    @property
    def equivalent_n(self) -> float:
        """The number of points that would cover the whole surface at this density."""
        return len(self.points) / self.domain.fraction

    @property
    def density(self) -> float:
        """The mean number of points in a unit of area."""
        return self.equivalent_n / self.domain.whole_area

    @cached_property
    def places(self) -> Places:
        return self.domain.mesh.locate(self.points)

    @cached_property
    def taper(self) -> Array:
        return self.places.interpolate(self.domain.taper)

    @cached_property
    def trend(self) -> Array:
        """The coefficients of the density of the weights. The taper keeps the edge out of them."""
        return self.domain.trend.sums(self.points, self.weights * self.taper)

    @cached_property
    def powers(self) -> Array:
        """Of the modes, each against the density where it lives."""
        areas, modes = self.domain.areas, self.domain.modes.values
        # With the mean taken out first, single precision is enough.
        excess = self.weights @ self.places.matrix(len(areas))
        excess -= self.weights.sum() * areas / areas.sum()
        powers = (excess.astype(np.float32) @ modes).astype(float) ** 2 / self.density
        powers /= self.domain.copies
        if not self.domain.degree:
            return powers
        trend = self.relative_density(self.domain.mesh.vertices, self.weights**2)
        local, norms = np.stack([areas * trend, areas], dtype=np.float32) @ modes**2
        return powers * norms / local

    def relative_density(self, where: Array, weights: Array | float = 1.0) -> Array:
        """The trend in the number of points, or in the sum of these weights, over `density`."""
        if not self.domain.degree:
            return np.ones(len(where))
        polynomials = self.domain.trend
        fitted = polynomials.at(where, polynomials.sums(self.points, weights * self.taper))
        return np.maximum(fitted / self.density, _THINNEST)
