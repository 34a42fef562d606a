"""A region as fine HEALPix pixels: its area, nodes to integrate over it, and its edge."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spherehu.errors import InputError
from spherehu.numerics.geometry import Array, normalize
from spherehu.numerics.voxels import voxels_of
from spherehu.regions.shapes import Shape, healpix, pixels_of

_COARSEST, _FINEST = 32, 2**22  # nside; the finest pixels are a twentieth of an arcsecond
_BISECTIONS = 12
_AT_ONCE = 2**18


@dataclass(frozen=True, eq=False)
class Raster:
    """`nodes` are the centres of the pixels inside. `edge` has about one point to a pixel.

    `fraction` is the region's share of the sphere.
    """

    region: Shape
    nside: int
    nodes: Array
    edge: Array
    fraction: float

    @property
    def step(self) -> float:
        """The side of a pixel."""
        return float(np.sqrt(np.pi / 3) / self.nside)

    @property
    def breadth(self) -> float:
        """About its area over the length of its edge."""
        return 1.2 * self.step * len(self.nodes) / max(len(self.edge), 1)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.edge)

    def depth(self, points: Array, up_to: float = np.pi) -> Array:
        """The angle from each point to the edge, or `up_to` if that is less."""
        if not len(self.edge):
            return np.full(len(points), up_to)
        longest = 2 * np.sin(up_to / 2)
        chords = self._tree.query(points, distance_upper_bound=longest)[0]
        return 2 * np.arcsin(np.minimum(chords, longest) / 2)

    def holds(self, centres: Array, radii: Array) -> Array:
        """Whether each cap lies inside. Most of the small ones are told by their voxel alone."""
        middles, owners, radius = voxels_of(centres, 64)
        is_clear = self.depth(middles, 2 * radius) > 1.9 * radius
        found = self.region.contains(centres)
        rows = np.flatnonzero(found & ~(is_clear[owners] & (radii < 0.8 * radius)))
        for own in np.array_split(rows[np.argsort(radii[rows])], 8):  # near ones are found quickly
            reach = min(1.1 * radii[own].max(initial=0), np.pi)
            found[own] = self.depth(centres[own], reach) >= radii[own]
        return found

    def spread(self, count: int) -> Array:
        """At most `count` nodes from all over it, with no pattern that a lattice could share."""
        if (total := len(self.nodes)) <= count:
            return self.nodes
        places = (np.arange(count) + np.random.default_rng(0).random(count)) * (total / count)
        return self.nodes[places.astype(int)]


def rasterize(region: Shape, count: int) -> Raster:
    """With `count` to four times as many nodes. Pixels are split only in and beside the region."""
    nside, pixels, landmarks = _COARSEST, np.arange(12 * _COARSEST**2), region.landmarks()
    while True:
        grid = healpix(nside)
        inside = region.contains(centres := grid.pix2vec(pixels))
        if inside.sum() >= count:
            break
        kept = _joined(pixels[inside], pixels_of(grid, landmarks) if len(landmarks) else pixels[:0])
        if nside >= _FINEST or (nside >= 512 and not len(kept)):
            raise InputError("the region is empty, or too small to be found")
        kept = _with_neighbours(grid, kept) if len(kept) else pixels
        nside, pixels = 2 * nside, _children(kept, 4)
    first, second = _across_the_edge(grid, pixels[inside])
    # The pixels on both sides of the edge count by the share of them that is inside.
    rim, finer = np.union1d(first, second), healpix(8 * nside)
    within = region.contains(finer.pix2vec(_children(rim, 64))).sum() / 64 if len(rim) else 0
    fraction = (inside.sum() - len(np.unique(first)) + within) / grid.npix()
    edge = _crossings(region, *map(grid.pix2vec, (first, second))) if len(rim) else centres[:0]
    return Raster(region, nside, centres[inside], edge, float(fraction))


def _children(pixels: Array, count: int) -> Array:
    return (count * pixels[:, None] + np.arange(count)).ravel()


def _joined(pixels: Array, few: Array) -> Array:
    """Their union, for `pixels` that are sorted."""
    few = np.unique(few)
    places = np.searchsorted(pixels, few)
    is_new = np.append(pixels, -1)[places] != few
    return np.insert(pixels, places[is_new], few[is_new])


def _with_neighbours(grid: Any, pixels: Array) -> Array:
    return _joined(pixels, _across_the_edge(grid, pixels, slice(None))[1])


def _near_the_edge(grid: Any, pixels: Array) -> Array:
    """Without those of the full blocks of 8 by 8 that lie among other full ones."""
    counts = np.diff(np.flatnonzero(np.diff(pixels // 64, prepend=-1, append=-1)))
    blocks = pixels[counts.cumsum() - 1] // 64
    around = healpix(grid.nside() // 8).neighbors(blocks)
    is_deep = (counts == 64) & (np.isin(around, blocks[counts == 64]) | (around < 0)).all(axis=1)
    return pixels[~is_deep.repeat(counts)]


def _across_the_edge(grid: Any, pixels: Array, sides: slice = slice(0, 8, 2)) -> Array:
    """Each of the sorted `pixels` that has a neighbour which is none of them, and that one."""
    pairs, near = [np.empty((2, 0), np.int64)], _near_the_edge(grid, pixels)
    for start in range(0, len(near), _AT_ONCE):
        own = near[start : start + _AT_ONCE]
        others = grid.neighbors(own)[:, sides]
        places = np.searchsorted(pixels, others).clip(max=len(pixels) - 1)
        rows, columns = np.nonzero((pixels[places] != others) & (others >= 0))
        pairs.append(np.stack([own[rows], others[rows, columns]]))
    return np.concatenate(pairs, axis=1)


def _crossings(region: Shape, inside: Array, outside: Array) -> Array:
    for _ in range(_BISECTIONS):
        middle = normalize(inside + outside)
        is_inside = region.contains(middle)[:, None]
        inside, outside = np.where(is_inside, middle, inside), np.where(is_inside, outside, middle)
    return inside
