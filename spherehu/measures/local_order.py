"""How evenly neighbours are spaced: separation, covering, defects, and the first peak of g(r)."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.limits import require_memory
from spherehu.measures import bond_order
from spherehu.measures.inside.cells import inner_cells, inner_corners
from spherehu.measures.joined import over_joined
from spherehu.numerics import delaunay, short_chords
from spherehu.numerics.geometry import Array, hexagonal_spacing
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Parameter
from spherehu.parts.specs import PART, WHOLE, Measure, Sample, Variable
from spherehu.regions.given import Seen
from spherehu.regions.outline import cells_of
from spherehu.regions.view import View

NU = Parameter("nu", int, "distances on each side of the peak's end that enter R", 100, minimum=1)
_SCALARS = {
    "separation": "angle between the closest two points",
    "covering_radius": "angle of the largest empty cap",
    "mesh_ratio": "covering radius over separation",
    "defects": "number of points without exactly six Voronoi neighbours",
    "area_spread": "standard deviation of the Voronoi cells' areas, over their mean",
    "peak_mean": "mean chord of the first peak, the 3(N − 2) shortest distances",
    "peak_gap": "that mean less the shortest chord",
    "peak_std": "standard deviation of the chords of the first peak",
    "peak_spread": "STD/mean of the first peak",
    "peak_ratio": "Del Bono's R: near 0 if the first peak stands apart, near 1 if not",
}
_VARIABLES = {name: Variable((), text) for name, text in _SCALARS.items()}
_PER_POINT = {
    "coordination": Variable(("point",), "number of Voronoi neighbours"),
    "cell_area": Variable(("point",), "area of the Voronoi cell"),
    "inner": Variable(("point",), "whether the cell is clear of the region's edge"),
}
_NEAR = 15  # points about each, itself included, among which its share of the first peak lies


def local_order(
    points: ArrayLike,
    *,
    nu: int = 100,
    region: Any = None,
    exclude: Any = None,
    detrend: int | None = None,
    axes: bool = False,
) -> xr.Dataset:
    """Measures of the local order of points on S²; each variable has a `description`.

    `separation` and `covering_radius` are angles, exact wherever the points lie. The `peak_*` are
    chords (Del Bono Sec. IV D); `nu` is the ν of their Eq. 23. Cells that meet only at a corner are
    not neighbours, so every vertex of a cube has three. Each point has its `psi6` and `charge`.

    In a region, only the cells that are `inner` count, and `point` numbers the rows that are seen.
    With `detrend`, lengths and areas are those that they would be at the mean density.

    >>> order = local_order(np.vstack([np.eye(3), -np.eye(3)]))
    >>> np.degrees([order.separation, order.covering_radius]).round(2), int(order.defects)
    (array([90.  , 54.74]), 6)
    """
    view = View.of(region, exclude, detrend, axes=axes)
    sample = Seen(points, None, view, stack=False, only_s2="local_order").first
    found = _order(sample, NU.normalize(nu)) | bond_order.bond_order(sample)
    found |= {name: found[name][0] for name in (*_SCALARS, *bond_order.SCALARS)}
    variables = _VARIABLES | _PER_POINT | bond_order.SCALARS | bond_order.PER_POINT
    coords = {"point": sample.scene.rows} if sample.scene else {}
    return labelled(found, variables, coords, len(sample.value))


def _order(sample: Sample, nu: int) -> dict[str, Any]:
    """The `_SCALARS` have a row for each joined set."""
    points, unknown = sample.value, {name: [np.nan] for name in _SCALARS}
    if len(points) < 2:
        return unknown
    require_memory(500 * len(points), "local order")
    cells, is_inner = sample.shared(cells_of), sample.shared(inner_cells)
    per_point = {"coordination": cells.coordination, "cell_area": cells.areas}
    if not sample.scene:
        count, areas = max(3 * (len(points) // cells.sets - 2), 1), cells.areas
        chords = shortest_chords(points, count + (nu + 1) // 2, cells.mesh)
        covering = cells.radii if cells.sets > 1 else np.array(cells.covering_radius)
    elif is_inner.any():
        density, corners = sample.scene.relative_density, sample.shared(inner_corners)
        count, areas = 3 * int(is_inner.sum()), (cells.areas * density(points))[is_inner]
        covering = cells.radii[corners] * density(cells.corners[corners]) ** 0.5
        chords = _local_chords(points, is_inner, density(points), count + nu, cells.mesh)
        per_point |= {"cell_area": np.where(is_inner, cells.areas, np.nan), "inner": is_inner}
    else:
        return unknown | per_point | {"inner": is_inner}
    chords, areas, covering, defects = (
        own.reshape(cells.sets, -1)
        for own in (chords, areas, covering, (cells.coordination != 6) & is_inner)
    )
    separation = 2 * np.arcsin(np.minimum(chords[:, 0] / 2, 1))
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "separation": separation,
            "covering_radius": covering.max(axis=1),
            "mesh_ratio": covering.max(axis=1) / separation,
            "defects": defects.sum(axis=1),
            "area_spread": areas.std(axis=1) / areas.mean(axis=1),
            **_first_peak(chords, count, nu),
            **per_point,
        }


def _first_peak(chords: Array, count: int, nu: int) -> dict[str, Array]:
    peak = chords[:, :count]
    mean, std, end = peak.mean(axis=1), peak.std(axis=1), peak[:, -1:]
    # Eq. 23 counts ordered pairs, so each distance comes twice.
    below = (end - peak[:, -nu - 1 :].repeat(2, axis=1)[:, -2::-1]).round(14)
    above = (chords[:, count : count + nu].repeat(2, axis=1) - end).round(14)
    width = min(nu, below.shape[1], above.shape[1])
    return {
        "peak_mean": mean,
        "peak_gap": mean - peak[:, 0],
        "peak_std": std,
        "peak_spread": std / mean,
        "peak_ratio": below[:, :width].sum(axis=1) / above[:, :width].sum(axis=1),
    }


def _local_chords(
    points: Array, is_inner: Array, density: Array, count: int, mesh: delaunay.Delaunay | None
) -> Array:
    """From the inner points to those near them, sorted. Two inner ones give theirs twice."""
    if mesh and mesh.is_whole:
        count = min(2 * count, int(is_inner.sum()) * (len(points) - 1))
        return short_chords.of_a_mesh(mesh, count, density**0.5, is_inner)[0, ::2]
    from scipy.spatial import KDTree

    ranks = range(2, min(_NEAR, len(points)) + 1)
    chords, others = KDTree(points, balanced_tree=False).query(points[is_inner], k=ranks)
    chords *= (density[is_inner, None] * density[others]) ** 0.25
    return np.sort(chords, axis=None)[::2]


def shortest_chords(points: Array, count: int, mesh: delaunay.Delaunay | None = None) -> Array:
    """The `count` shortest distances between points, sorted; all of them if there are fewer.

    Those of a mesh's joined sets follow one another.
    """
    n = len(points) // (mesh.sets if mesh else 1)
    count = min(count, n * (n - 1) // 2)
    if mesh and mesh.is_whole:
        return short_chords.of_a_mesh(mesh, count).ravel()
    from scipy.spatial import KDTree

    tree = KDTree(points, balanced_tree=False)
    # Counting is cheap even for a tight cluster, whose pairs could not be listed.
    low, high, radius = 0.0, np.inf, 1.45 * hexagonal_spacing(n)
    while not count <= (found := (tree.count_neighbors(tree, radius) - n) // 2) <= 4 * count:
        low, high = (radius, high) if found < count else (low, radius)
        if high - low < 1e-15:  # a great many pairs at one distance
            break
        radius = min(1.4 * radius, (low + high) / 2)
    tied = found < count or found > 4 * count
    pairs = (
        tree.query_pairs(low if tied else radius, output_type="ndarray")
        if low or not tied
        else np.empty((0, 2), int)
    )
    chords = np.sort(np.linalg.norm(points[pairs[:, 0]] - points[pairs[:, 1]], axis=1))[:count]
    return np.pad(chords, (0, count - len(chords)), constant_values=low)


def _measured(nu: int, sample: Sample) -> dict[str, Any]:
    found = _order(sample, nu)
    if sample.scene:  # nothing later needs the cells there, and a region's spectrum needs the room
        sample.forget(cells_of)
    return found


MEASURE = Measure(
    "Separation, covering radius, defects, and the first peak of the distances.",
    lambda samples, values: over_joined(partial(_measured, values["nu"]), [*_SCALARS], samples),
    _VARIABLES,
    (NU,),
    only_s2=True,
    cost=lambda values: 3e-4 + 2e-6 * values["n"],
    grounds=(WHOLE, PART),
    track="cells",
)
