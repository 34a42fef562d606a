"""The cap variance of an ensemble whose number of points fluctuates (Meyra Eq. 5)."""

import xarray as xr

from spherehu.fits.lines import cap_share, sphere_dim
from spherehu.parts.parameters import Values
from spherehu.parts.reduction import Reduction


def ensemble_variance(chunk: xr.Dataset, means: xr.Dataset) -> xr.DataArray:
    """Each sample's σ² plus its part of Var(N) a², so that the mean is the ensemble's variance."""
    if not means.attrs["fluctuating"]:
        return chunk.cap_variance
    unbiased = means.samples / (means.samples - 1).clip(min=1)
    share = cap_share(chunk.theta, sphere_dim(chunk))
    return chunk.cap_variance + unbiased * (chunk.point_count - means.point_count) ** 2 * share**2


def _per_sample(chunk: xr.Dataset, means: xr.Dataset, options: Values) -> xr.Dataset:
    fluctuating = means.attrs["fluctuating"]
    return xr.Dataset({"_total": ensemble_variance(chunk, means)} if fluctuating else {})


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    if "_total" not in summary:
        return xr.Dataset()
    return xr.Dataset(
        {"cap_variance": summary["_total"], "cap_variance_sem": summary["_total_sem"]}
    )


REDUCTIONS = (
    Reduction(
        "grand_canonical", ("cap_variance",), _compute, _per_sample, order=-1, whole_sphere=True
    ),
)
