"""A region as fine HEALPix pixels: its area, nodes to integrate over it, and its edge."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spherehu.numerics.geometry import Array, normalize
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
        kept = np.union1d(pixels[inside], pixels_of(grid, landmarks) if len(landmarks) else [])
        if nside >= _FINEST or (nside >= 512 and not len(kept)):
            raise ValueError("the region is empty, or too small to be found")
        kept = _with_neighbours(grid, kept.astype(np.int64)) if len(kept) else pixels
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


def _with_neighbours(grid: Any, pixels: Array) -> Array:
    return np.union1d(pixels, _across_the_edge(grid, pixels, slice(None))[1])


def _across_the_edge(grid: Any, pixels: Array, sides: slice = slice(0, 8, 2)) -> Array:
    """Each of the sorted `pixels` that has a neighbour which is none of them, and that one."""
    pairs = []
    for start in range(0, len(pixels), _AT_ONCE):
        own = pixels[start : start + _AT_ONCE]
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
