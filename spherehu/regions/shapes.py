"""Parts of S². Each says which unit vectors it contains."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spherehu.errors import InputError, import_extra
from spherehu.numerics import threads
from spherehu.numerics.geometry import Array, from_angles, normalize, to_angles
from spherehu.numerics.voxels import voxels_of
from spherehu.parts.own.code import Code

_ON_THE_EDGE = 1e-12  # a point so near to it counts as inside
_ROUGHLY = 1e-9  # of a cosine; nearer to a rim, the chord decides, which is precise in small caps
_MANY_POINTS = 50_000
_AT_ONCE = 2**17  # pairs of a point and a cap


class Shape(ABC):
    """Shapes that are equal share all that is prepared for them."""

    @abstractmethod
    def contains(self, points: Array) -> Array: ...

    def landmarks(self) -> Array:
        """Places in or beside each of its parts, lest a coarse grid miss a small one."""
        return np.empty((0, 3))

    @property
    def key(self) -> list[Any]:
        """What it is, in words that every process spells alike."""
        parts = (value for name, value in vars(self).items() if name != "function")
        return [type(self).__name__, *(v.key if isinstance(v, Shape) else v for v in parts)]


def from_degrees(longitude: Any, latitude: Any) -> Array:
    return from_angles(np.radians(90 - np.asarray(latitude)), np.radians(longitude))


def healpix(nside: int, scheme: str = "NEST") -> Any:
    import ducc0

    return ducc0.healpix.Healpix_Base(nside, scheme)


def pixels_of(grid: Any, points: Array) -> Array:
    """ducc0's `vec2pix` fails where a longitude rounds to 2π."""
    return grid.ang2pix(to_angles(points).clip(max=2 * np.pi - 1e-14))


def along_a_curve(points: Array) -> Array:
    """The order in which any run of the points lies close together."""
    return np.argsort(pixels_of(healpix(2**29), points))


@dataclass(frozen=True)
class Cap(Shape):
    """In degrees."""

    longitude: float
    latitude: float
    radius: float

    def contains(self, points: Array) -> Array:
        (centre,), radius = self.landmarks(), np.radians(self.radius)
        cosines = points @ centre
        inside = cosines > np.cos(radius) - _ROUGHLY
        near = np.flatnonzero(inside & (cosines < np.cos(radius) + _ROUGHLY))
        chords = np.linalg.norm(points[near] - centre, axis=1)
        inside[near] = chords <= 2 * np.sin(radius / 2) + _ON_THE_EDGE
        return inside

    def landmarks(self) -> Array:
        return from_degrees([self.longitude], [self.latitude])


@dataclass(frozen=True)
class Band(Shape):
    """Between two latitudes, in degrees."""

    low: float
    high: float

    def contains(self, points: Array) -> Array:
        low, high = np.sin(np.radians([self.low, self.high]))
        return (points[:, 2] >= low - _ON_THE_EDGE) & (points[:, 2] <= high + _ON_THE_EDGE)

    def landmarks(self) -> Array:
        return from_degrees(np.arange(0, 360, 0.5), (self.low + self.high) / 2)


@dataclass(frozen=True)
class Pixels(Shape):
    """HEALPix pixels, as `runs`: the first and one past the last of each, as int64."""

    nside: int
    scheme: str
    runs: bytes = field(repr=False)

    @classmethod
    def of(cls, nside: int, scheme: str, pixels: Array) -> "Pixels":
        """From the sorted numbers of the pixels."""
        breaks = np.flatnonzero(np.diff(pixels) > 1)
        starts, ends = pixels[np.append(0, breaks + 1)], pixels[np.append(breaks, -1)] + 1
        return cls(nside, scheme, np.column_stack([starts, ends]).astype("<i8").tobytes())

    def contains(self, points: Array) -> Array:
        pixels = pixels_of(healpix(self.nside, self.scheme), points)
        return np.searchsorted(np.frombuffer(self.runs, "<i8"), pixels, side="right") % 2 == 1

    def landmarks(self) -> Array:
        ends = np.frombuffer(self.runs, "<i8") % (12 * self.nside**2)
        return healpix(self.nside, self.scheme).pix2vec(ends)


@dataclass(frozen=True)
class Polygons(Shape):
    """Well-known binary. As in GeoJSON, edges are straight in longitude and latitude."""

    binary: bytes = field(repr=False)

    def _geometry(self) -> Any:
        return import_extra("shapely", "regions").from_wkb(self.binary)

    def contains(self, points: Array) -> Array:
        shapely, geometry = import_extra("shapely", "regions"), self._geometry()
        shapely.prepare(geometry)
        colatitude, longitude = np.degrees(to_angles(points)).T
        turns = (shapely.intersects_xy(geometry, longitude - t, 90 - colatitude) for t in (0, 360))
        return np.logical_or(*turns)

    def landmarks(self) -> Array:
        shapely = import_extra("shapely", "regions")
        outline = shapely.segmentize(self._geometry(), 0.5)
        return from_degrees(*shapely.get_coordinates(outline).T)


@dataclass(frozen=True)
class Rule(Shape):
    """The user's function from unit vectors to booleans. It is known by its `identity`."""

    function: Callable[[Array], Any] | Code = field(compare=False)
    identity: Any

    def contains(self, points: Array) -> Array:
        if isinstance(self.function, Code):
            found = self.function.call((points.copy(),), {}, np.array)
        else:
            found = np.array(self.function(points.copy()))
        if found.dtype != bool or found.shape != (len(points),):
            raise InputError(
                f"a region's function must return one boolean for each of {len(points):,} unit"
                f" vectors; it returned {found.dtype} of shape {found.shape}"
            )
        return found


@dataclass(frozen=True, eq=False)
class Voids(Shape):
    """The insides of many caps, about these `centres`, with these angles as `radii`.

    The points `beside` them are outside.
    """

    centres: Array
    radii: Array
    beside: Array

    def contains(self, points: Array) -> Array:
        if len(points) < _MANY_POINTS:
            return self._contains(points)
        # Only the points in a voxel that a rim may cross are tested.
        middles, owners, radius = voxels_of(points, 64)
        middles, reach = normalize(middles), np.arcsin(radius)
        is_full, is_touched = self._contains(middles, -reach), self._contains(middles, reach)
        inside, rows = is_full[owners], np.flatnonzero((is_touched & ~is_full)[owners])
        inside[rows] = self._contains(points[rows])
        return inside

    def _contains(self, points: Array, widened_by: float = 0.0) -> Array:
        radii = np.maximum(self.radii + widened_by, 0)
        caps = np.column_stack([self.centres, np.where(radii > np.pi, -2, np.cos(radii) + 1e-14)])
        inside = np.zeros(len(points), bool)
        for rows in threads.pieces(len(points), _AT_ONCE):
            order = rows.start + along_a_curve(points[rows])
            inside[order] = _in_any(caps, points[order])
        return inside

    def landmarks(self) -> Array:
        return self.beside


def _in_any(caps: Array, points: Array) -> Array:
    """A compact block of points is tested only against the caps whose rims it may cross."""
    middle = points[len(points) // 2]
    steps, cosines = points - middle, caps[:, :3] @ middle
    across, down = np.sqrt(np.einsum("ij,ij->i", steps, steps).max()), abs(steps @ middle).max()
    # How far a height can change within the block. Near a cap's centre it hardly does.
    change = np.sqrt(abs(1 - cosines**2) + 1e-15) * across + down + 1e-15
    heights = cosines - caps[:, 3]
    if (heights > change).any():
        return np.full(len(points), True)
    caps = caps[heights > -change]
    if len(points) * len(caps) > _AT_ONCE and len(points) >= 4:
        return np.concatenate([_in_any(caps, part) for part in np.array_split(points, 4)])
    return (caps[:, :3] @ points.T > caps[:, 3:]).any(axis=0)


@dataclass(frozen=True)
class Stretched(Shape):
    """The unit vectors whose images under a `matrix`, as float64, point into a `shape`."""

    shape: Shape
    matrix: bytes

    def contains(self, points: Array) -> Array:
        return self.shape.contains(normalize(points @ np.frombuffer(self.matrix).reshape(3, 3)))

    def landmarks(self) -> Array:
        inverse = np.linalg.inv(np.frombuffer(self.matrix).reshape(3, 3))
        return normalize(self.shape.landmarks() @ inverse)


def with_opposites(shapes: tuple[Shape, ...]) -> tuple[Shape, ...]:
    """An axis lies in a shape if either of its ends does."""
    return (*shapes, *(Stretched(shape, (-np.eye(3)).tobytes()) for shape in shapes))


@dataclass(frozen=True)
class Region(Shape):
    """What lies in any `included` shape, or anywhere if there is none, and in none `excluded`."""

    included: tuple[Shape, ...] = ()
    excluded: tuple[Shape, ...] = ()

    def contains(self, points: Array) -> Array:
        inside = np.full(len(points), not self.included)
        for shape in self.included if len(points) else ():
            inside |= shape.contains(points)
        for shape in self.excluded if len(points) else ():
            inside &= ~shape.contains(points)
        return inside

    def landmarks(self) -> Array:
        of_shapes = (shape.landmarks() for shape in (*self.included, *self.excluded))
        return np.concatenate([np.empty((0, 3)), *of_shapes])
