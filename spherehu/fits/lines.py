"""Straight-line fits along one dimension, with errors: the core of every extrapolation."""

import numpy as np
import xarray as xr


def fit_line(x: xr.DataArray, y: xr.DataArray, sem: xr.DataArray | None, dim: str) -> xr.Dataset:
    """`intercept`, `slope`, their `*_err`, and `misfit`, the χ² for each degree of freedom.

    Points with standard errors are weighted by them, and the errors are widened if the scatter is
    larger than those allow. Otherwise the errors come from the scatter alone, and need 3 points.
    Missing points are left out.
    """
    present = (abs(y) < np.inf) & (abs(x) < np.inf)
    sem = xr.full_like(y, np.nan) if sem is None else sem
    weighted = ((sem > 0) | ~present).all(dim)
    weight = xr.where(weighted, sem.where(sem > 0) ** -2, 1.0).where(present)
    count = present.sum(dim)
    total = weight.sum(dim).where(count >= 2)
    x_mean, y_mean = (weight * x).sum(dim) / total, (weight * y).sum(dim) / total
    spread = (weight * (x - x_mean) ** 2).sum(dim)
    spread = spread.where(spread > 0)
    slope = (weight * (x - x_mean) * (y - y_mean)).sum(dim) / spread
    intercept = y_mean - slope * x_mean
    misfit = (weight * (y - intercept - slope * x) ** 2).sum(dim) / (count - 2).where(count > 2)
    scale = xr.where(weighted, np.fmax(misfit, 1), misfit)
    return xr.Dataset(
        {
            "intercept": intercept,
            "intercept_err": (scale * (1 / total + x_mean**2 / spread)) ** 0.5,
            "slope": slope,
            "slope_err": (scale / spread) ** 0.5,
            "misfit": misfit.where(weighted),
        }
    )


def has_axis(summary: xr.Dataset, name: str, at_least: int) -> bool:
    """Whether the sweep has this axis, with so many values."""
    return name in summary.attrs["axes"] and summary.sizes[name] >= at_least


def sphere_dim(data: xr.Dataset | xr.DataArray) -> xr.DataArray:
    """The d of S^d that the data carry as a coordinate; 2 if they carry none."""
    return data.coords["dim"] if "dim" in data.coords else xr.DataArray(2)


def share_seen(summary: xr.Dataset) -> xr.DataArray | float:
    """The share of the sphere that the region covers."""
    return summary.points_seen / summary.equivalent_n if "points_seen" in summary else 1.0


def trend_degree(summary: xr.Dataset) -> int:
    """That of `detrend`. An axis or a text of that name is an argument of the user's code."""
    given = summary.coords.get("detrend", xr.DataArray(0))
    return int(given) if given.ndim == 0 and given.dtype.kind == "i" else 0


def cap_share(theta: xr.DataArray, dim: xr.DataArray) -> xr.DataArray:
    """`geometry.cap_fraction` for labelled angles and dimensions."""
    if (dim == 2).all():
        return xr.apply_ufunc(np.sin, theta / 2) ** 2
    from scipy.special import betainc

    return xr.apply_ufunc(betainc, dim / 2, dim / 2, np.sin(theta / 2) ** 2)


def log(values: xr.DataArray) -> xr.DataArray:
    """The logarithm, labelled like `values`."""
    return xr.apply_ufunc(np.log, values)


def sine(theta: xr.DataArray) -> xr.DataArray:
    """sin θ, labelled like `theta`."""
    return xr.apply_ufunc(np.sin, theta)
