"""Polynomials in x, y and z up to a degree, as the smooth part of a density."""

import itertools
from collections.abc import Iterator

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.numerics.harmonics import legendre, real_harmonics
from spherehu.regions.mesh import Mesh

_AT_ONCE = 2**15
# Combinations that are so much smaller than the largest vanish on the surface, but for rounding;
# or, on the user's mesh, but for its facets.
_ROUNDING, _FACETS = 1e-9, 1e-4


class Polynomials:
    """A basis p_k that is orthonormal under the `taper` W, and orthogonal under W².

    The least-squares fit to the density of points, weighted by W, is then Σ_k p_k Σ_i W_i p_k(x_i).
    `gains` are ∫ W² p_k², the variances of those coefficients for white noise of density 1.
    """

    def __init__(self, mesh: Mesh, degree: int, taper: Array) -> None:
        self.degree, self._mesh = degree, mesh
        self._origin, self._size = mesh.vertices.mean(axis=0), mesh.vertices.std(axis=0).max()
        some = mesh.vertices[:: len(mesh.vertices) // _AT_ONCE + 1]
        _, sizes, directions = np.linalg.svd(self._terms(some), full_matrices=False)
        counts = sizes > sizes[0] * (_FACETS if mesh.semiaxes is None else _ROUNDING)
        self._mixture = directions[counts].T / sizes[counts]
        nodes, weights, hats = mesh.quadrature
        values, taper = self.at(nodes), hats @ taper
        once, twice = (values.T @ (values * (weights * w)[:, None]) for w in (abs(taper), taper**2))
        root = np.linalg.inv(np.linalg.cholesky(once)).T
        self.gains, turn = np.linalg.eigh(root.T @ twice @ root)
        self._mixture = self._mixture @ root @ turn

    def _terms(self, points: Array) -> Array:
        if not self.degree:
            return np.ones((len(points), 1))
        if self._mesh.semiaxes is not None:
            return real_harmonics(points, self.degree).T
        scaled = (points - self._origin).T / (2 * self._size)
        x, y, z = np.polynomial.legendre.legvander(scaled, self.degree)
        powers = itertools.product(range(self.degree + 1), repeat=3)
        return np.column_stack(
            [x[:, i] * y[:, j] * z[:, k] for i, j, k in powers if i + j + k <= self.degree]
        )

    def _pieces(self, points: Array) -> Iterator[tuple[slice, Array]]:
        for start in range(0, len(points), _AT_ONCE):
            rows = slice(start, start + _AT_ONCE)
            yield rows, self._terms(points[rows])

    def at(self, points: Array, coefficients: Array | None = None) -> Array:
        """`(N, K)` values of the basis, or the `N` of one polynomial."""
        mixture = self._mixture if coefficients is None else self._mixture @ coefficients
        return np.concatenate([terms @ mixture for _, terms in self._pieces(points)])

    def sums(self, points: Array, weights: Array) -> Array:
        """Σ_i w_i p_k(x_i)."""
        return np.sum([weights[rows] @ t @ self._mixture for rows, t in self._pieces(points)], 0)

    def over_caps(self, centres: Array, theta: Array, coefficients: Array) -> Array:
        """`(centres, θ)`: a polynomial's integrals over caps of the sphere, by Funk and Hecke."""
        terms = self._terms(centres) * (self._mixture @ coefficients)
        by_degree = np.add.reduceat(terms, np.arange(self.degree + 1) ** 2, axis=1)
        slopes = itertools.islice(legendre(np.cos(theta), 4), self.degree)
        factors = [4 * np.sin(theta / 2) ** 2, *(np.sin(theta) ** 2 * slope for slope in slopes)]
        return np.pi * by_degree @ np.array(factors)
