"""What is prepared once for a region or a surface, whatever points lie on it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spherehu.limits import require_memory
from spherehu.numerics import threads
from spherehu.numerics.blas import one_thread
from spherehu.numerics.eigen import lowest_modes
from spherehu.numerics.geometry import Array
from spherehu.regions.mesh import Mesh
from spherehu.regions.meshing import mesh_of_region, mesh_of_surface
from spherehu.regions.raster import Raster, rasterize
from spherehu.regions.shapes import Shape
from spherehu.regions.trend import Polynomials

T = TypeVar("T")

MODES = 675  # as many as there are harmonics from ℓ = 1 to 25
_NODES = 40_000  # of a raster, for up to twice as many points
_NODES_AT_ONCE = 2**19
_TAPER = 0.06  # its width, over the root of the area, unless the region is too narrow for that
_REMEMBERED = 8  # results for each domain


class Surface(NamedTuple):
    """The user's mesh: `(V, 3)` float64 and `(T, 3)` int64."""

    vertices: bytes
    triangles: bytes


class Modes(NamedTuple):
    """Orthonormal functions, as columns of `values` at the vertices.

    `degrees` are the ℓ at which harmonics are as steep, on a sphere of the whole surface's area.
    """

    values: Array
    degrees: Array


@dataclass(frozen=True, eq=False)
class Domain:
    """A trend of this `degree` is removed; at 0, only the mean. The user's mesh has no `raster`.

    It `is_even` for axes, which have only the modes that are the same at opposite places.
    """

    mesh: Mesh
    raster: Raster | None
    degree: int
    is_even: bool = False
    _kept: dict[Any, Any] = field(default_factory=dict, repr=False)

    def kept(self, compute: Callable[..., T], *arguments: Any) -> T:
        """`compute(self, *arguments)`, done once for all samples."""
        if (key := (compute, arguments)) not in self._kept:
            if len(self._kept) >= _REMEMBERED:
                self._kept.clear()
            with one_thread():
                self._kept[key] = compute(self, *arguments)
        return self._kept[key]

    @property
    def copies(self) -> int:
        """The points that each independent one brings."""
        return 2 if self.is_even else 1

    @property
    def pixels(self) -> Raster:
        """The raster, for what exists only on the sphere."""
        if self.raster is None:
            raise ValueError("this exists only on the sphere")
        return self.raster

    @cached_property
    def areas(self) -> Array:
        """Of the vertices."""
        return self.mesh.mass.sum(axis=1)

    def at_pixels(self, values: Array) -> Array:
        """From those at the vertices. The nodes' places take much memory, and are not kept."""
        nodes, found = self.pixels.nodes, np.empty((len(self.pixels.nodes), *values.shape[1:]))
        for rows in threads.pieces(len(nodes), _NODES_AT_ONCE):
            found[rows] = self.mesh.locate(nodes[rows]).interpolate(values)
        return found

    @cached_property
    def opposite(self) -> Any:
        """The matrix from values at the vertices to those at their antipodes."""
        return self.mesh.locate(-self.mesh.vertices).matrix(len(self.areas))

    @cached_property
    def whole_area(self) -> float:
        """Of the surface that the region is a part of."""
        if self.mesh.semiaxes is None:
            return float(self.areas.sum())
        from scipy.special import elliprg

        return float(4 * np.pi * self.mesh.semiaxes.prod() * elliprg(*self.mesh.semiaxes**-2.0))

    @cached_property
    def fraction(self) -> float:
        """The region's share of that."""
        if self.raster is None or self.mesh.semiaxes is None or not len(self.raster.edge):
            return 1.0
        semiaxes = self.mesh.semiaxes
        stretch = semiaxes.prod() * np.linalg.norm(self.raster.spread(10**5) / semiaxes, axis=1)
        return float(4 * np.pi * self.raster.fraction * stretch.mean() / self.whole_area)

    @cached_property
    def _bending(self) -> tuple[Any, Any]:
        """∫ (Δφ)² and ∫ φ² between the free vertices.

        φ is continued by 0, so a slope at the edge costs too. Modes that merely vanish there have
        a kink, through which a lattice's peaks leak 3 to 30 times as much.
        """
        free = self.mesh.free
        laplacian = self.mesh.stiffness[:, free]
        return laplacian.T @ (laplacian / self.areas[:, None]), self.mesh.mass[free][:, free]

    @cached_property
    def taper(self) -> Array:
        """W at the vertices: about 1 within, and falling smoothly to 0 at the edge."""
        from scipy.sparse.linalg import spsolve

        taper, free = self.mesh.free.astype(float), self.mesh.free
        if not free.all():
            (bending, mass), width = self._bending, _TAPER * np.sqrt(self.areas.sum())
            width = min(width, self.raster.breadth / 2) if self.raster else width
            system = (mass + width**4 * bending).tocsc()
            taper[free] = abs(spsolve(system, self.areas[free], "MMD_AT_PLUS_A"))
        return taper / taper.max()

    @cached_property
    def trend(self) -> Polynomials:
        return Polynomials(self.mesh, self.degree, self.taper)

    @cached_property
    def modes(self) -> Modes:
        """The smoothest functions that vanish at the edge and are orthogonal to every trend.

        On a closed surface, and without a trend, they are those of Laplace's operator.
        """
        mesh, (bending, mass), unit = self.mesh, self._bending, 4 * np.pi / self.whole_area
        nodes, weights, hats = mesh.quadrature
        trends = (hats.T @ (weights[:, None] * self.trend.at(nodes)))[mesh.free]
        require_memory(25 * MODES * len(trends), "finding the modes of the surface")
        # The shift keeps the constant of a closed surface from swamping the others.
        shift = (40 * np.pi / self.areas.sum()) ** 2
        with one_thread():
            found = lowest_modes(bending + shift * mass, mass, trends, MODES)
        values = np.zeros((len(mesh.free), found.shape[1]), np.float32)
        values[mesh.free] = found
        values = self._even(values) if self.is_even else values
        steepness = np.einsum("ij,ij->j", values, mesh.stiffness @ values) / unit
        # One that is constant on each piece of the surface is no wave.
        order = np.argsort(steepness)[(steepness < 1e-3).sum() :]
        values = values[:, order]
        return Modes(values, np.sqrt(steepness[order] + 0.25) - 0.5)

    def _even(self, values: Array) -> Array:
        """The combinations of these modes that are even, in the order of their energy."""
        free, bending = self.mesh.free, self._bending[0]
        with one_thread():
            parity = values.T @ (self.mesh.mass @ (self.opposite @ values))
            signs, mixtures = np.linalg.eigh(parity + parity.T)
            even = values @ mixtures[:, signs > 1.9]
            turn = np.linalg.eigh(even[free].T @ (bending @ even[free]))[1]
            return (even @ turn).astype(np.float32)


def on_ellipsoid(
    region: Shape, semiaxes: tuple[float, ...], degree: int, n: int, is_even: bool = False
) -> Domain:
    """For about `n` points. All sizes up to 80,000 share one."""
    finer = int(np.ceil(np.log2(max(n / (2 * _NODES), 1)) / 2))
    return _on_ellipsoid(region, semiaxes, degree, _NODES * 4**finer, is_even)


@lru_cache(maxsize=4)
def _on_ellipsoid(
    region: Shape, semiaxes: tuple[float, ...], degree: int, nodes: int, is_even: bool
) -> Domain:
    raster = rasterize(region, nodes)
    return Domain(mesh_of_region(raster, np.array(semiaxes)), raster, degree, is_even)


@lru_cache(maxsize=4)
def on_mesh(surface: Surface, degree: int) -> Domain:
    vertices, triangles = np.frombuffer(surface.vertices), np.frombuffer(surface.triangles, "<i8")
    return Domain(mesh_of_surface(vertices.reshape(-1, 3), triangles.reshape(-1, 3)), None, degree)
