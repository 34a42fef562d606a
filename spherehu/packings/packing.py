"""Spheres in a periodic cell, and the geometry that every measure shares."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from spherehu.errors import InputError, warn_the_caller
from spherehu.limits import MAX_GRID_VALUES, MAX_POINTS, require_memory
from spherehu.numerics.geometry import Array, real_array

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# Coordinates saved with six or seven digits make touching spheres overlap by about this much.
OVERLAP_TOLERANCE = 1e-4
SOFTEST = 0.01  # the deepest overlap, as a share of the distance at contact, that passes for hard
_SAME_SIZE = 1e-6


class Pairs(NamedTuple):
    """The `vectors` from first to second, their `lengths`, and the lengths at `contact`."""

    first: Array
    second: Array
    vectors: Array
    lengths: Array
    contact: Array

    @classmethod
    def of(cls, radii: Array, first: Array, second: Array, vectors: Array) -> "Pairs":
        lengths = np.linalg.norm(vectors, axis=1)
        return cls(first, second, vectors, lengths, radii[first] + radii[second])

    @property
    def ratios(self) -> Array:
        return self.lengths / self.contact

    def take(self, rows: Array) -> "Pairs":
        return Pairs(*(column[rows] for column in self))


@dataclass(frozen=True, eq=False)
class Packing:
    """`centres` `(N, 3)`, `cell` with three lattice vectors as rows, and the `diameter`.

    The three share any one unit. `cell` may also be one or three edge lengths, and `diameter` one
    number or one for each sphere; those that are all the same become one number. Spheres that are
    `penetrable` are meant to overlap. What is derived from them is in mean diameters.
    """

    centres: Array
    cell: Array
    diameter: float | Array
    penetrable: bool = False

    def __post_init__(self) -> None:
        centres = real_array(self.centres, "centres").copy()
        if centres.ndim != 2 or centres.shape[1] != 3 or not 0 < len(centres) <= MAX_POINTS:
            raise InputError(f"centres have shape {centres.shape}; expected (N, 3)")
        cell = as_cell(self.cell)
        centres.flags.writeable = cell.flags.writeable = False
        diameter = as_diameter(self.diameter, len(centres))
        largest = float(np.max(diameter))
        if not all(1e-50 < edge / largest < 1e50 for edge in abs(cell).max(axis=1).tolist()):
            raise InputError("the diameter is out of all proportion to the box")
        vars(self).update(centres=centres, cell=cell, diameter=diameter)

    def __len__(self) -> int:
        return len(self.centres)

    def __repr__(self) -> str:
        return f"Packing(n={len(self)}, diameter={self.sizes_text('.6g')}, phi={self.phi:.6g})"

    def sizes_text(self, form: str) -> str:
        """The diameter, or the range of the diameters."""
        ends = dict.fromkeys([np.min(self.diameter), np.max(self.diameter)])
        return " to ".join(format(end, form) for end in ends)

    @property
    def n(self) -> int:
        return len(self)

    @property
    def is_equal(self) -> bool:
        """Whether the spheres are of one size."""
        return isinstance(self.diameter, float)

    @cached_property
    def mean_diameter(self) -> float:
        """The unit of all results, in that of `centres`."""
        return float(np.mean(self.diameter))

    @cached_property
    def radii(self) -> Array:
        """Of each sphere, in mean diameters."""
        return np.full(len(self), self.diameter / self.mean_diameter / 2)

    @cached_property
    def lattice(self) -> Array:
        """The cell in mean diameters."""
        return self.cell / self.mean_diameter

    @cached_property
    def fractions(self) -> Array:
        """The centres in lattice coordinates, wrapped into [0, 1)."""
        return np.linalg.solve(self.cell.T, self.centres.T).T % 1 % 1  # −1e-17 % 1 is 1

    @cached_property
    def widths(self) -> Array:
        """The distances between opposite faces of the cell, in diameters."""
        return 1 / np.linalg.norm(np.linalg.inv(self.lattice), axis=0)

    @cached_property
    def density(self) -> float:
        """Centres per cubic diameter."""
        return len(self) / abs(float(np.linalg.det(self.lattice)))

    @cached_property
    def filled(self) -> float:
        """The sum of the spheres' volumes, over the cell's."""
        return np.pi / 6 * self.density * float(np.mean((2 * self.radii) ** 3))

    @property
    def phi(self) -> float:
        """The volume fraction; for penetrable spheres, that expected of independent ones."""
        return float(-np.expm1(-self.filled)) if self.penetrable else self.filled

    @cached_property
    def surface(self) -> float:
        """The sum of the spheres' areas, over the cell's volume."""
        return np.pi * self.density * float(np.mean((2 * self.radii) ** 2))

    @cached_property
    def _nearest(self) -> tuple[float, float]:
        """The least distance to a nearest neighbour: as it is, and over that at contact."""
        reach = 1.001 * (np.sqrt(2) / self.density) ** (1 / 3)  # no packing beats FCC
        tree, owners = self.tree(reach)
        own = tree.indices[tree.indices < len(self)]  # the tree's order keeps the cache warm
        distances, others = (found[:, 0] for found in tree.query(tree.data[own], k=[2]))
        contact = self.radii[own] + self.radii[owners[others]]
        return float(distances.min()), float((distances / contact).min())

    @property
    def closest(self) -> float:
        """The least distance between two centres, periodic copies included, in mean diameters."""
        return self._nearest[0]

    @cached_property
    def tightest(self) -> float:
        """The factor on all diameters at which two spheres first touch; below 1 if they overlap."""
        bound = self._nearest[1]
        if self.is_equal or not bound:
            return bound
        return float(self.near_pairs(bound * (1 + 1e-9)).ratios.min())

    @property
    def is_hard(self) -> bool:
        """Whether the spheres overlap so little that the formulas of hard ones apply."""
        return not self.penetrable and self.tightest >= 1 - SOFTEST - OVERLAP_TOLERANCE

    def require_hard(self, what: str) -> None:
        """Refuse spheres that overlap by more than a little, and say what a little costs."""
        if not self.is_hard:
            raise InputError(
                f"{what} needs spheres that overlap by at most {SOFTEST:.0%}, but two centres are"
                f" {self.tightest:.6g} diameters apart; check the diameter, or sample with"
                " canonical_functions"
            )
        if self.overlap_note:
            warn_the_caller(self.overlap_note)

    @cached_property
    def overlap_note(self) -> str:
        """What it costs to take soft spheres for hard ones; empty if only rounding overlaps."""
        if self.penetrable or self.tightest >= 1 - OVERLAP_TOLERANCE:
            return ""
        pairs = self.near_pairs(1)
        a, b = self.radii[pairs.first], self.radii[pairs.second]
        # Two caps, whose heights add up to the depth, lie within the other sphere.
        depth, reduced = (a + b) * (1 - pairs.ratios), a * b / (a + b)
        per_volume = np.pi * self.density / len(self)
        twice, hidden = per_volume * reduced @ depth**2, 4 * per_volume * reduced @ depth
        return (
            f"spheres overlap by up to {1 - self.tightest:.2%} of their diameter, and are taken as"
            f" touching: φ counts {twice:.1e} of the volume twice, {hidden / self.surface:.2%} of"
            " the surface is hidden but counted, and the correlations are blurred over that depth"
        )

    @cached_property
    def size_classes(self) -> list[Array]:
        """The indices of spheres whose sizes lie within a factor of two, the largest first."""
        octaves = (np.log2(self.radii.max() / self.radii) * (1 - 1e-9)).astype(int)
        return [np.flatnonzero(octaves == octave) for octave in np.unique(octaves)]

    def images(self, reach: float) -> tuple[Array, Array]:
        """The centres, then their copies within `reach` of the cell; and whose each is."""
        margins = reach / self.widths
        require_memory(100 * len(self) * np.prod(1 + 2 * margins), "the periodic copies")
        fractions, owners = self.fractions, np.arange(len(self))
        for axis, margin in enumerate(margins):
            count = int(np.ceil(margin))
            shifts = np.array([0, *itertools.chain(range(-count, 0), range(1, count + 1))])
            turn, rows = np.nonzero(
                np.abs(fractions[:, axis] + shifts[:, None] - 0.5) <= 0.5 + margin
            )
            fractions, owners = fractions[rows], owners[rows]
            fractions[:, axis] += shifts[turn]
        return fractions @ self.lattice, owners

    def tree(self, reach: float) -> tuple["KDTree", Array]:
        """A k-d tree of `images(reach)`, and whose each of its points is."""
        from scipy.spatial import KDTree

        points, owners = self.images(reach)
        return KDTree(points, balanced_tree=False), owners

    def bonds(self, reach: float) -> tuple[Array, Array, Array]:
        """Each pair within `reach` once: its two indices, and the vector from first to second."""
        tree, owners = self.tree(reach)
        pairs = tree.query_pairs(reach, output_type="ndarray")
        first, image = pairs[pairs[:, 0] < len(self)].T
        vectors, second = tree.data[image] - tree.data[first], owners[image]
        once = _is_forward(first, second, vectors)
        return first[once], second[once], vectors[once]

    def near_pairs(self, ratio: float) -> Pairs:
        """Each pair once whose distance is at most `ratio` times that at contact."""
        if self.is_equal:
            return Pairs.of(self.radii, *self.bonds(ratio))
        from scipy.spatial import KDTree

        radii, parts = self.radii, []
        tree, owners = self.tree(2 * ratio * radii.max())
        for members in self.size_classes:  # a pair is found from its larger sphere
            found = KDTree(tree.data[members]).sparse_distance_matrix(
                tree, 2 * ratio * radii[members].max(), output_type="ndarray"
            )
            found = found[
                found["v"] <= ratio * (radii[members[found["i"]]] + radii[owners[found["j"]]])
            ]
            first, second = members[found["i"]], owners[found["j"]]
            vectors, excess = tree.data[found["j"]] - tree.data[first], radii[first] - radii[second]
            once = np.where(excess == 0, _is_forward(first, second, vectors), excess > 0)
            parts.append((first[once], second[once], vectors[once]))
        return Pairs.of(radii, *map(np.concatenate, zip(*parts, strict=True)))


def _is_forward(first: Array, second: Array, vectors: Array) -> Array:
    """True for one of the two ways in which a pair is found, be it of a sphere and its copy."""
    return (first < second) | ((first == second) & (vectors @ [1, np.pi, np.exp(1)] > 0))


def as_cell(cell: ArrayLike | None) -> Array:
    """Three lattice vectors as rows, from one, three or nine numbers."""
    if cell is None:
        raise InputError("the periodic box is missing")
    values = real_array(cell, "the box")
    if values.size not in (1, 3, 9):
        raise InputError(
            f"the box needs 1 or 3 edge lengths, or 3 lattice vectors; got {values.size} numbers"
        )
    matrix = values.reshape(3, 3).copy() if values.size == 9 else np.eye(3) * values.ravel()
    if abs(np.linalg.det(matrix)) <= 1e-9 * np.linalg.norm(matrix, axis=1).prod():
        raise InputError("the box has no volume")
    return matrix


def as_diameter(diameters: ArrayLike, n: int) -> float | Array:
    """One number if they are all the same, and else one for each of n spheres."""
    sizes = real_array(diameters, "diameter").flatten()
    if sizes.size not in (1, n):
        raise InputError(f"diameter must be one number, or {n:,} of them; got {sizes.size:,}")
    if sizes.min() <= 0:
        whose = f" at index {sizes.argmin()}" if sizes.size > 1 else ""
        raise InputError(f"diameter must be above 0; got {sizes.min():g}{whose}")
    sizes.flags.writeable = False
    return sizes if np.ptp(sizes) > _SAME_SIZE * sizes.max() else float(sizes[0])


def as_packing(packing: object) -> Packing:
    """`packing` itself, if it is one."""
    if not isinstance(packing, Packing):
        raise InputError(
            f"expected a Packing(centres, cell, diameter); got {type(packing).__name__}"
        )
    return packing


def as_lengths(values: ArrayLike, name: str, limit: float = np.inf, why: str = "") -> Array:
    """Checked lengths from 0 up to `limit`, as a 1-d array."""
    array = np.atleast_1d(real_array(values, name))
    if array.ndim > 1 or not 0 < array.size <= MAX_GRID_VALUES or array.min() < 0:
        raise InputError(
            f"{name} must be a list of 1 to {MAX_GRID_VALUES:,} lengths, none negative"
        )
    if array.max() > limit * (1 + 1e-12):
        raise InputError(
            f"{name} = {array.max():g} is beyond the valid range of this box, which ends at "
            f"{limit:.4g} diameters ({why})"
        )
    return array


def ball_volume(radius: ArrayLike) -> Array:
    return 4 * np.pi / 3 * np.asarray(radius) ** 3


def cube_edge(n: int, filled: float, diameter: float | Array = 1.0) -> float:
    """The edge of the cube of which n spheres add up to this share."""
    return (n * np.pi * float(np.mean(diameter**3)) / (6 * filled)) ** (1 / 3)
