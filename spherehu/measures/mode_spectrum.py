"""The spectrum over the modes of a region or a surface, on which the verdict there rests."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.measures.inside.bridges import BRIDGES, bridges_of
from spherehu.parts.specs import PART, SURFACE, Measure, Sample, Variable, each, padded
from spherehu.regions.domain import MODES
from spherehu.regions.given import Seen
from spherehu.regions.view import View

_VARIABLES = {
    "mode_spectrum": Variable(("mode",), "power S in each mode; 1 for independent points"),
    "mode_degree": Variable(("mode",), "degree ℓ of the harmonics that are as long as the mode"),
    "mode_floor": Variable(("mode",), "the part of that power which a ragged edge lets in"),
    "bridge_spectrum": Variable(("bridge",), "S of waves that run across a ragged region's holes"),
    "bridge_floor": Variable(("bridge",), "the part of that which the holes let in"),
    "bridge_degree": Variable(("bridge",), "degree ℓ of those waves"),
    "bridge_freedom": Variable(("bridge",), "their degrees of freedom in one sample"),
    "points_seen": Variable((), "number of points in the region or on the surface"),
    "equivalent_n": Variable((), "number of points that would cover the whole at this density"),
}
_COORDS = {"mode": np.arange(MODES), "bridge": np.arange(BRIDGES)}


def mode_spectrum(
    points: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    region: Any = None,
    exclude: Any = None,
    detrend: int | None = None,
    surface: Any = None,
    axes: bool = False,
) -> xr.Dataset:
    """S_j = (Σ_i w_i φ_j(x_i))²/ρ for the 675 smoothest modes φ_j, each with its `mode_degree`.

    The modes vanish at the edge, and are orthogonal to the mean and to any trend. Each S_j is close
    to χ² with one degree of freedom. `verdict` takes the result. `analyze` explains the options.

    >>> import spherehu as sh
    >>> modes = mode_spectrum(sh.generate("spiral", n=2000), region="lat:0,90")
    >>> sh.verdict(modes).verdict.item()
    'hyperuniform'
    """
    view = View.of(region, exclude, detrend, surface, axes)
    seen = Seen(points, weights, view, always_a_scene=True)
    return seen.labelled(_one, _VARIABLES, _COORDS | view.labels)


def _one(sample: Sample) -> dict[str, Any]:
    scene = sample.scene
    found = bridges_of(scene)._asdict()
    found |= {"mode_spectrum": scene.powers, "mode_degree": scene.domain.modes.degrees}
    full = {k: padded([_COORDS[_VARIABLES[k].dims[0]], v])[1] for k, v in found.items()}
    return full | {"points_seen": len(scene.points), "equivalent_n": scene.equivalent_n}


MEASURE = Measure(
    "The spectrum over the modes of a region or a surface. A sweep that has one adds it.",
    each(lambda sample, values: _one(sample)),
    _VARIABLES,
    coords=lambda values: _COORDS,
    only_s2=True,
    cost=lambda values: 5e-3 + 3e-6 * values["n"],
    grounds=(PART, SURFACE),
)
