"""The histogram of short distances, split by whether the two points are defects."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.measures.pair_distribution import BINS
from spherehu.numerics.geometry import Array, as_points, hexagonal_spacing
from spherehu.numerics.voronoi import voronoi
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.specs import Measure, Variable, each

REACH = Parameter("reach", float, "longest distance in the histogram, in units of r₀", 4, above=0)
_VARIABLES = {
    "defect_distances": Variable(
        ("kind", "distance"), "mean number of points in a bin of chord distance/r₀ from a point"
    )
}


def defect_distances(points: ArrayLike, bins: int = 100, reach: float = 4) -> xr.DataArray:
    """Neighbours of a point by distance, for each `kind` of pair (Del Bono Figs. 4 and 5).

    The kinds are "normal-normal", "normal-defect" and "defect-defect"; a defect is a point without
    exactly six Voronoi neighbours. `distance` is the chord in units of the hexagonal spacing r₀.
    """
    unit = as_points(points, only_s2="defect_distances")
    values = {"bins": BINS.normalize(bins), "reach": REACH.normalize(reach)}
    return labelled(
        _histograms(unit, values), _VARIABLES, _coords(values), len(unit)
    ).defect_distances


def _coords(values: Values) -> dict[str, Array]:
    return {
        "kind": np.array(["normal-normal", "normal-defect", "defect-defect"], object),
        "distance": np.linspace(0, values["reach"], 2 * values["bins"] + 1)[1::2],
    }


def _histograms(points: Array, values: Values) -> dict[str, Array]:
    from scipy.spatial import KDTree

    if len(points) < 2:
        return {"defect_distances": np.full((3, values["bins"]), np.nan)}
    edges = np.linspace(0, values["reach"], values["bins"] + 1)[1:] * hexagonal_spacing(len(points))
    is_defect = voronoi(points).coordination != 6
    normal, defect = KDTree(points[~is_defect]), KDTree(points[is_defect])
    within = [
        a.count_neighbors(b, edges) * (1 if a is b else 2) - (a.n if a is b else 0)
        for a, b in ((normal, normal), (normal, defect), (defect, defect))
    ]
    return {"defect_distances": np.diff(within, prepend=0) / len(points)}


MEASURE = Measure(
    "Histograms of short distances for normal-normal, normal-defect and defect-defect pairs.",
    each(lambda sample, values: _histograms(sample.value, values)),
    _VARIABLES,
    (BINS, REACH),
    coords=_coords,
    only_s2=True,
    cost=lambda values: 5e-4 + 1.5e-5 * values["n"],
    in_analysis=False,
)
