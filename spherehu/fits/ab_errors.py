"""The errors of A and B where the samples are too few to show them, as for one set.

A and B are sums over S(ℓ), and each S(ℓ) scatters as χ² about its expectation.
"""

import itertools

import numpy as np
import xarray as xr

from spherehu.fits.ab import fit_window, solve
from spherehu.fits.degrees import measured_symmetry, symmetry_of
from spherehu.fits.lines import share_seen, sphere_dim, trend_degree
from spherehu.numerics.geometry import Array
from spherehu.numerics.harmonics import cap_window
from spherehu.parts import registry
from spherehu.parts.labels import whole_n
from spherehu.parts.parameters import Values
from spherehu.parts.reduction import Reduction
from spherehu.regions.hidden import line_weights

# The spread of fewer samples is itself too uncertain, and so is the worth of correlated ones.
_FEW, _FEW_IF_CORRELATED = 4, 8
_OF_THE_CEILING = 0.5
_ROOM = 0.4  # of a region, about, in which the centres of the caps that count most can lie
_HIGHEST = 500  # the variance that a degree adds falls as ℓ⁻⁵ S²


def _floor(curve: Array, ceiling: float) -> Array:
    """A value that is low by chance would make its own error low.

    So the curve is its floor, and as that follows such values, so is a share of what S₀ may be.
    """
    lowest = np.nan_to_num(np.fmin(_OF_THE_CEILING * ceiling, np.fmax.reduce(curve)))
    return np.maximum(curve, lowest)


def _variances(
    values: Array, curve: Array, ceiling: float, modes: Array, order: float, dim: int
) -> Array:
    """Of one sample's S(1..lmax)."""
    if not np.isfinite(values).all():
        return values
    symmetry = symmetry_of(values, dim, order, modes)
    gain, curve = symmetry.gain(dim), _floor(curve, ceiling)
    # Beyond the curve, what exceeds 1 is a peak of order, which does not scatter.
    level = np.where(np.isnan(curve), np.minimum(values, gain), np.maximum(values, curve * gain))
    return 2 * level**2 / np.maximum(symmetry.modes, 1)


def _cap_windows(theta: Array, dim: int, count: int) -> Array:
    return np.array(list(itertools.islice(cap_window(theta, dim), 1, count + 1)))


def _is_random(summary: xr.Dataset) -> xr.DataArray:
    """False for the cells of a built-in construction or optimum, which have no sampling error."""
    name = summary.attrs["generator"]
    known = registry.generator(name) if name in registry.GENERATORS["sphere"] else None
    if known is None or known.reads_files or (known.random and not known.once):
        return xr.DataArray(True)
    return summary.coords.get("perturb", xr.DataArray(0)) > 0


def _without_gaps(low: xr.Dataset) -> xr.Dataset:
    """The degrees that a region hides are taken to be as the longest of its modes."""
    longest = low.mode_spectrum_fit.isel(mode=0, drop=True)
    curve = low.structure_factor_fit.where(
        low.ell > low.mode_degree.isel(mode=0, drop=True), longest
    )
    values = curve.where(curve.notnull(), low.structure_factor.clip(min=0).fillna(1))
    return low.assign(structure_factor=values, structure_factor_fit=curve)


def _of_the_line(
    weights: Array, degrees: Array, curve: Array, ceiling: float, detrend: int
) -> float:
    """The variance of a sum over S(1..), where S is the line through the lowest modes."""
    line, ell = line_weights(degrees, detrend), np.arange(1, len(weights) + 1)
    of_modes = weights @ np.vander(ell * (ell + 1), 2) @ line
    levels = np.nan_to_num(_floor(curve, ceiling)[: len(of_modes)], nan=1)
    return float(2 * ((of_modes * levels) ** 2).sum())


def _variance_inside(
    weights: xr.DataArray, variances: xr.DataArray, low: xr.Dataset
) -> xr.DataArray:
    """Caps see the degrees that the fit of the density leaves, and a line gives back the others."""
    detrend, share = trend_degree(low), share_seen(low)
    # By Weyl's law, the fit's (D + 1)² functions are as many as the degrees below this have there.
    first = np.minimum((detrend + 1) / share**0.5, low.mode_degree.isel(mode=0, drop=True))
    is_hidden = low.ell < first - 0.5
    if low.coords.get("axes", False):  # the even degrees have twice the modes' power
        weights = 2 * weights * (low.ell % 2 == 0)
    of_the_line = xr.apply_ufunc(
        _of_the_line,
        weights * is_hidden,
        low.mode_degree,
        low.mode_spectrum_fit,
        low.S0_high,
        detrend,
        input_core_dims=[["ell"], ["mode"], ["mode"], [], []],
        vectorize=True,
    )
    return xr.dot(weights**2 * ~is_hidden, variances, dim="ell") / (_ROOM * share) + of_the_line


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    worth = summary.effective_samples
    is_few = worth < xr.where(worth < summary.samples, _FEW_IF_CORRELATED, _FEW)
    is_few = is_few & _is_random(summary)
    if not is_few.any():
        return xr.Dataset()
    low, dim = fit_window(summary, options).isel(ell=slice(1, None)), sphere_dim(summary)
    low = _without_gaps(low) if "mode_spectrum" in low else low.isel(ell=slice(_HIGHEST))
    variances = xr.apply_ufunc(
        _variances,
        low.structure_factor,
        low.structure_factor_fit,
        low.S0_high,
        *measured_symmetry(low),
        dim,
        input_core_dims=[["ell"], ["ell"], [], ["ell"], [], []],
        output_core_dims=[["ell"]],
        vectorize=True,
    )
    windows = xr.apply_ufunc(
        lambda d: _cap_windows(low.theta.values, d, low.sizes["ell"]),
        dim,
        output_core_dims=[["ell", "theta"]],
        vectorize=True,
    ).assign_coords(theta=low.theta)
    result = xr.Dataset()
    for name, weights in zip(("A_err", "B_err"), solve(windows, low), strict=True):
        if "mode_spectrum" in low:
            variance = _variance_inside(whole_n(summary) * weights, variances, low)
        else:
            variance = xr.dot((whole_n(summary) * weights) ** 2, variances, dim="ell")
        if "mode_spectrum" in low and "cap_variance_error" in low:  # from the finite number of caps
            of_caps = solve(xr.DataArray(np.eye(low.theta.size), dims=("cap", "theta")), low)
            own = of_caps["AB".index(name[0])].rename(cap="theta")
            variance = variance + ((own * low.cap_variance_error.variable) ** 2).sum("theta")
        error = np.fmax(summary[name], (variance / summary.effective_samples) ** 0.5)
        result[name] = summary[name].where(~is_few, error)
    return result


REDUCTIONS = (
    Reduction(
        "ab_errors", ("A_err", "B_err", "structure_factor_fit"), _compute, order=1, revision=2
    ),
)
