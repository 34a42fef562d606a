"""Equal spheres in a periodic cell, and the geometry that every measure shares."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from spherehu.limits import MAX_GRID_VALUES, MAX_POINTS, require_memory
from spherehu.numerics.geometry import Array, real_array
from spherehu.parts.parameters import Parameter

if TYPE_CHECKING:
    from scipy.spatial import KDTree

# Coordinates saved with six or seven digits make touching spheres overlap by about this much.
OVERLAP_TOLERANCE = 1e-4


@dataclass(frozen=True, eq=False)
class Packing:
    """`centres` `(N, 3)`, `cell` with three lattice vectors as rows, and the `diameter`.

    The three share any one unit. `cell` may also be one or three edge lengths. Spheres that are
    `penetrable` are meant to overlap.
    """

    centres: Array
    cell: Array
    diameter: float
    penetrable: bool = False

    def __post_init__(self) -> None:
        centres = real_array(self.centres, "centres").copy()
        if centres.ndim != 2 or centres.shape[1] != 3 or not 0 < len(centres) <= MAX_POINTS:
            raise ValueError(f"centres have shape {centres.shape}; expected (N, 3)")
        cell = as_cell(self.cell)
        centres.flags.writeable = cell.flags.writeable = False
        vars(self).update(centres=centres, cell=cell, diameter=as_diameter(self.diameter))

    def __len__(self) -> int:
        return len(self.centres)

    def __repr__(self) -> str:
        return f"Packing(n={len(self)}, diameter={self.diameter:.6g}, phi={self.phi:.6g})"

    @property
    def n(self) -> int:
        return len(self)

    @cached_property
    def lattice(self) -> Array:
        """The cell in diameters."""
        return self.cell / self.diameter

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

    @property
    def phi(self) -> float:
        """The volume fraction; for penetrable spheres, that expected of independent ones."""
        filled = np.pi / 6 * self.density
        return float(-np.expm1(-filled)) if self.penetrable else filled

    @cached_property
    def closest(self) -> float:
        """The least distance between two centres, periodic copies included, in diameters."""
        reach = 1.001 * (np.sqrt(2) / self.density) ** (1 / 3)  # no packing beats FCC
        tree = self.tree(reach)[0]
        own = tree.indices[tree.indices < len(self)]  # the tree's order keeps the cache warm
        return float(tree.query(tree.data[own], k=[2])[0].min())

    def require_hard(self, what: str) -> None:
        """Refuse spheres that overlap."""
        if self.penetrable or self.closest < 1 - OVERLAP_TOLERANCE:
            raise ValueError(
                f"{what} needs spheres that do not overlap, but two centres are {self.closest:.6g} "
                "diameters apart; check the diameter, or sample with canonical_functions"
            )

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
        # A pair across the boundary is found from both sides.
        forward = vectors @ [1, np.pi, np.exp(1)] > 0
        once = (first < second) | ((first == second) & forward)
        return first[once], second[once], vectors[once]


def as_cell(cell: ArrayLike | None) -> Array:
    """Three lattice vectors as rows, from one, three or nine numbers."""
    if cell is None:
        raise ValueError("the periodic box is missing")
    values = real_array(cell, "the box")
    if values.size not in (1, 3, 9):
        raise ValueError(
            f"the box needs 1 or 3 edge lengths, or 3 lattice vectors; got {values.size} numbers"
        )
    matrix = values.reshape(3, 3).copy() if values.size == 9 else np.eye(3) * values.ravel()
    if abs(np.linalg.det(matrix)) <= 1e-9 * np.linalg.norm(matrix, axis=1).prod():
        raise ValueError("the box has no volume")
    return matrix


def as_diameter(diameters: ArrayLike) -> float:
    """The one diameter that all of these are."""
    sizes = real_array(diameters, "diameter").ravel()
    if sizes.size and np.ptp(sizes) > 1e-6 * abs(sizes.max()):
        raise ValueError(
            f"the spheres are unequal (diameters {sizes.min():g} to {sizes.max():g}); "
            "only equal ones can be analysed"
        )
    size = Parameter("diameter", float, "that of every sphere", above=0, required=True)
    return size.normalize(next(iter(sizes), None))


def as_packing(packing: object) -> Packing:
    """`packing` itself, if it is one."""
    if not isinstance(packing, Packing):
        raise ValueError(
            f"expected a Packing(centres, cell, diameter); got {type(packing).__name__}"
        )
    return packing


def as_lengths(values: ArrayLike, name: str, limit: float = np.inf, why: str = "") -> Array:
    """Checked lengths from 0 up to `limit`, as a 1-d array."""
    array = np.atleast_1d(real_array(values, name))
    if array.ndim > 1 or not 0 < array.size <= MAX_GRID_VALUES or array.min() < 0:
        raise ValueError(
            f"{name} must be a list of 1 to {MAX_GRID_VALUES:,} lengths, none negative"
        )
    if array.max() > limit * (1 + 1e-12):
        raise ValueError(
            f"{name} = {array.max():g} is beyond the valid range of this box, which ends at "
            f"{limit:.4g} diameters ({why})"
        )
    return array


def ball_volume(radius: ArrayLike) -> Array:
    return 4 * np.pi / 3 * np.asarray(radius) ** 3


def cube_edge(n: int, filled: float) -> float:
    """The edge of the cube of which n spheres of unit diameter add up to this share."""
    return (n * np.pi / (6 * filled)) ** (1 / 3)
