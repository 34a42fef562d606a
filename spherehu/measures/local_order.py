"""How evenly neighbours are spaced: separation, covering, defects, and the first peak of g(r)."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.limits import require_memory
from spherehu.measures.voronoi import voronoi
from spherehu.numerics.geometry import Array, as_points, hexagonal_spacing
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Parameter
from spherehu.parts.specs import Measure, Variable, each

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
}


def local_order(points: ArrayLike, *, nu: int = 100) -> xr.Dataset:
    """Measures of the local order of points on S²; each variable has a `description`.

    `separation` and `covering_radius` are angles, exact wherever the points lie. The `peak_*` are
    chords (Del Bono Sec. IV D); `nu` is the ν of their Eq. 23. Cells that meet only at a corner are
    not neighbours, so every vertex of a cube has three.

    >>> order = local_order(np.vstack([np.eye(3), -np.eye(3)]))
    >>> np.degrees([order.separation, order.covering_radius]).round(2), int(order.defects)
    (array([90.  , 54.74]), 6)
    """
    unit = as_points(points, only_s2="local_order")
    return labelled(_order(unit, NU.normalize(nu)), _VARIABLES | _PER_POINT, {}, len(unit))


def _order(points: Array, nu: int) -> dict[str, ArrayLike]:
    n = len(points)
    if n < 2:
        return dict.fromkeys(_SCALARS, np.nan)
    require_memory(1500 * n, "local order")
    cells = voronoi(points)
    count = max(3 * (n - 2), 1)
    chords = shortest_chords(points, count + (nu + 1) // 2)
    peak = chords[:count]
    separation = 2 * np.arcsin(min(chords[0] / 2, 1))
    # Eq. 23 counts ordered pairs, so each distance comes twice.
    below = (peak[-1] - np.repeat(peak[-nu - 1 :], 2)[:-1][::-1]).round(14)
    above = (np.repeat(chords[count:], 2) - peak[-1]).round(14)
    width = min(nu, len(below), len(above))
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "separation": separation,
            "covering_radius": cells.covering_radius,
            "mesh_ratio": cells.covering_radius / separation,
            "defects": np.count_nonzero(cells.coordination != 6),
            "area_spread": cells.areas.std() / cells.areas.mean(),
            "peak_mean": peak.mean(),
            "peak_gap": peak.mean() - peak[0],
            "peak_std": peak.std(),
            "peak_spread": peak.std() / peak.mean(),
            "peak_ratio": below[:width].sum() / above[:width].sum(),
            "coordination": cells.coordination,
            "cell_area": cells.areas,
        }


def shortest_chords(points: Array, count: int) -> Array:
    """The `count` shortest distances between points, sorted; all of them if there are fewer."""
    from scipy.spatial import KDTree

    n, tree = len(points), KDTree(points, balanced_tree=False)
    count = min(count, n * (n - 1) // 2)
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


MEASURE = Measure(
    "Separation, covering radius, defects, and the first peak of the distances.",
    each(
        lambda s, values: {k: v for k, v in _order(s.value, values["nu"]).items() if k in _SCALARS}
    ),
    _VARIABLES,
    (NU,),
    only_s2=True,
    cost=lambda values: 5e-4 + 8e-6 * values["n"],
)
