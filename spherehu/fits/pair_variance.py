"""The cap variance from the mean pair correlation (Meyra Eq. 4), as a cross-check."""

import numpy as np
import xarray as xr

from spherehu.fits.lines import sphere_dim
from spherehu.numerics.geometry import Array, angle_density, cap_fraction, cap_overlap, gauss_nodes
from spherehu.parts.labels import whole_n
from spherehu.parts.parameters import Values
from spherehu.parts.reduction import Reduction


def _for_dimension(summary: xr.Dataset, dim: int) -> xr.Dataset:
    width = np.pi / summary.sizes["angle"]
    nodes, weights = gauss_nodes(4)
    psi = summary.angle.values[:, None] + width * (nodes - 0.5)
    mass: Array = width * weights * angle_density(psi, dim)
    theta = np.minimum(summary.theta.values, np.pi - summary.theta.values)
    overlap = [
        (mass * cap_overlap(np.sin(psi / 2), np.cos(psi / 2), t, dim)).sum(axis=1) for t in theta
    ]
    g2 = summary.pair_angle * width / summary.angle.copy(data=mass.sum(axis=1))
    share = summary.theta.copy(data=cap_fraction(theta, dim))
    # Only g₂ − 1 is integrated: the uniform part is known, and would swamp the rest.
    excess = xr.dot(g2 - 1, xr.DataArray(overlap, dims=("theta", "angle")), dim="angle")
    n = whole_n(summary)
    variance = n * share * (1 - share) + n * (n - 1) * excess
    return xr.Dataset({"g2": g2, "cap_variance_from_g2": variance})


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    if summary.attrs["fluctuating"]:
        return xr.Dataset()
    dim = sphere_dim(summary)
    if not dim.ndim:
        return _for_dimension(summary, int(dim))
    return xr.concat(
        [_for_dimension(summary.sel(dim=[d]), d) for d in dim.values],
        "dim",
        coords="minimal",
        compat="override",
    )


REDUCTIONS = (
    Reduction(
        "pair_variance",
        ("pair_angle", "cap_variance"),
        _compute,
        variables={
            "g2": "pair correlation over the angle, 1 for independent points",
            "cap_variance_from_g2": (
                "σ² from the binned g₂ (Meyra Eq. 4); it needs bins well below the spacing"
            ),
        },
        whole_sphere=True,
    ),
)
