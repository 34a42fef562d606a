"""Linear finite elements on triangles, which may stand for a part of an ellipsoid."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from spherehu.numerics import threads
from spherehu.numerics.geometry import Array, normalize
from spherehu.numerics.jit import kernel
from spherehu.numerics.voxels import voxels_of

# Dunavant's rule of degree 4 on a triangle: barycentric coordinates, and weights that sum to 1.
_NODES = np.vstack([a + (1 - 3 * a) * np.eye(3) for a in (0.445948490915965, 0.091576213509771)])
_WEIGHTS = np.repeat([0.223381589678011, 0.109951743655322], 3)
_CANDIDATES = (1, 4, 16, 48)  # triangles that are tried for a point, in turn
_AT_ONCE = 2**18
_WORTH_A_WALK, _MOST_STEPS = 200_000, 200


class Places(NamedTuple):
    """Points on a mesh: the `corners` of each one's triangle, and its barycentric `shares`."""

    corners: Array
    shares: Array

    def interpolate(self, values: Array) -> Array:
        return self.matrix(len(values)) @ values

    def matrix(self, vertices: int) -> Any:
        """The hat function of each vertex at each point."""
        from scipy.sparse import csr_array

        starts = np.arange(0, self.shares.size + 1, 3, dtype=self.corners.dtype)
        shape = len(self.shares), vertices
        return csr_array((self.shares.ravel(), self.corners.ravel(), starts), shape=shape)


class Quadrature(NamedTuple):
    """`hats` has the hat function of each vertex at each of the `nodes`."""

    nodes: Array
    weights: Array
    hats: Any


@dataclass(frozen=True, eq=False)
class Mesh:
    """Functions on it vanish at the vertices that are not `free`.

    With `semiaxes`, the vertices and all points are unit vectors, and stand for their images on
    the ellipsoid. Triangles then bulge to fit it exactly, since flat ones would make an even
    density look uneven.
    """

    vertices: Array
    triangles: Array
    free: Array
    semiaxes: Array | None = None

    @cached_property
    def positions(self) -> Array:
        return self.vertices if self.semiaxes is None else self.vertices * self.semiaxes

    @cached_property
    def normals(self) -> Array:
        """Twice as long as the flat triangles' areas."""
        a, b, c = self.positions[self.triangles.T]
        return np.cross(b - a, c - a)

    @cached_property
    def quadrature(self) -> Quadrature:
        count = len(_WEIGHTS)
        shares = np.tile(_NODES, (len(self.triangles), 1))
        places = Places(self.triangles.repeat(count, axis=0), shares)
        nodes, hats = places.interpolate(self.vertices), places.matrix(len(self.vertices))
        if self.semiaxes is None:
            areas = np.linalg.norm(self.normals, axis=1) / 2
            return Quadrature(nodes, np.outer(areas, _WEIGHTS).ravel(), hats)
        volumes = abs(np.einsum("ij,ij->i", self.normals, self.positions[self.triangles[:, 0]]))
        stretch = np.linalg.norm(nodes / self.semiaxes, axis=1) / (nodes**2).sum(axis=1) ** 2
        return Quadrature(normalize(nodes), np.outer(volumes / 2, _WEIGHTS).ravel() * stretch, hats)

    @cached_property
    def mass(self) -> Any:
        """∫ φ_i φ_j over the hat functions."""
        _, weights, hats = self.quadrature
        return (hats.T @ (hats * weights[:, None])).tocsr()

    @cached_property
    def stiffness(self) -> Any:
        """∫ ∇φ_i · ∇φ_j."""
        from scipy.sparse import coo_array

        corners = self.positions[self.triangles]
        opposite = np.roll(corners, 1, axis=1) - np.roll(corners, 2, axis=1)
        entries = np.einsum("tik,tjk->tij", opposite, opposite)
        entries /= 2 * np.linalg.norm(self.normals, axis=1)[:, None, None]
        rows, columns = self.triangles.repeat(3, axis=1), np.tile(self.triangles, 3)
        size = len(self.vertices)
        return coo_array((entries.ravel(), (rows.ravel(), columns.ravel())), (size, size)).tocsr()

    @cached_property
    def _finder(self) -> tuple[Any, Array, Array, Array]:
        """A tree of the triangles' middles; their sizes; and a projection onto each from its apex.

        That is the centre of an ellipsoid, and far below a flat triangle.
        """
        from scipy.spatial import KDTree

        corners = self.vertices[self.triangles]
        middles = corners.mean(axis=1)
        sizes = np.linalg.norm(corners - middles[:, None], axis=2).max(axis=1)
        apexes = np.zeros_like(middles)
        if self.semiaxes is None:
            apexes = middles - 1e3 * sizes[:, None] * normalize(self.normals)
        return KDTree(middles), sizes, apexes, np.linalg.inv(corners - apexes[:, None])

    def locate(self, points: Array) -> Places:
        """Where the points are, or about where the mesh is nearest to them."""
        owners, shares = np.zeros(len(points), int), np.zeros((len(points), 3))
        waiting, size = np.arange(len(points)), len(self._finder[1])
        if self.semiaxes is not None and len(points) >= _WORTH_A_WALK:
            owners = self._walked_to(points, shares)
            waiting = np.flatnonzero(owners < 0)
        for count in (min(count, size) for count in _CANDIDATES):
            if len(waiting):
                own = [
                    points[waiting[rows]]
                    for rows in threads.pieces(len(waiting), _AT_ONCE // count)
                ]
                found = threads.each(partial(self._best_of, count), own)
                owners[waiting], shares[waiting], gaps = map(
                    np.concatenate, zip(*found, strict=True)
                )
                waiting = waiting[gaps > 0]
        return Places(self.triangles.astype(np.int32).take(owners, axis=0), shares)

    def _walked_to(self, points: Array, shares: Array) -> Array:
        """The triangle under each point, from one that is near; −1 where the walk fails."""
        from scipy.sparse import csr_array

        tree, _, _, inverses = self._finder
        middles, owners, _ = voxels_of(points, 64)
        owners = tree.query(middles)[1][owners]
        # Two triangles are neighbours if they share a side, whichever way each runs along it.
        sides = np.sort([np.roll(self.triangles, k, axis=1).ravel() for k in (1, 2)], axis=0)
        numbers = np.arange(1, len(self.triangles) + 1).repeat(3)
        across = (csr_array((numbers, tuple(sides)))[tuple(sides)] - numbers - 1).reshape(-1, 3)
        pieces = threads.pieces(len(points), _AT_ONCE)
        threads.each(
            lambda own: _walk(points[own], inverses, across, owners[own], shares[own]), pieces
        )
        return owners

    def _best_of(self, count: int, points: Array) -> tuple[Array, Array, Array]:
        """Of so many near triangles: the best, the corners' shares, and the gap; 0 if over it."""
        (tree, sizes, apexes, inverses), own = self._finder, points[:, None]
        tried = tree.query(points, k=range(1, count + 1))[1]
        found = np.einsum("pti,ptij->ptj", own - apexes[tried], inverses[tried])
        is_over, found = found.min(axis=2) >= 0, found.clip(min=1e-300)
        found /= found.sum(axis=2, keepdims=True)
        feet = np.einsum("ptj,ptji->pti", found, self.vertices[self.triangles[tried]])
        gaps = np.linalg.norm(feet - own, axis=2)
        gaps[is_over & (gaps < sizes[tried] / 8)] = 0
        best = np.arange(len(points)), gaps.argmin(axis=1)
        return tried[best], found[best], gaps[best]


@kernel
def _walk(points: Array, inverses: Array, across: Array, owners: Array, shares: Array) -> None:
    """Step over the side that faces the least share, until none is negative."""
    for i in range(len(points)):
        at, x, y, z = owners[i], points[i, 0], points[i, 1], points[i, 2]
        owners[i] = -1
        for _ in range(_MOST_STEPS):
            a = x * inverses[at, 0, 0] + y * inverses[at, 1, 0] + z * inverses[at, 2, 0]
            b = x * inverses[at, 0, 1] + y * inverses[at, 1, 1] + z * inverses[at, 2, 1]
            c = x * inverses[at, 0, 2] + y * inverses[at, 1, 2] + z * inverses[at, 2, 2]
            if min(a, b, c) > 0:
                total, owners[i] = a + b + c, at
                shares[i, 0], shares[i, 1], shares[i, 2] = a / total, b / total, c / total
                break
            at = across[at, 0 if a <= min(b, c) else 1 if b <= c else 2]
            if not 0 <= at < len(across):
                break


def without_unused(triangles: Array) -> tuple[Array, Array]:
    """The vertices in use, by their numbers, and the triangles in terms of those."""
    used, renumbered = np.unique(triangles, return_inverse=True)
    return used, renumbered.reshape(-1, 3)
