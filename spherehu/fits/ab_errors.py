"""The errors of A and B where the samples are too few to show them, as for one set.

A and B are sums over S(ℓ), and each S(ℓ) scatters as χ² about its expectation.
"""

import itertools

import numpy as np
import xarray as xr

from spherehu.fits.ab import fit_window, solve
from spherehu.fits.degrees import measured_symmetry, symmetry_of
from spherehu.fits.lines import sphere_dim
from spherehu.numerics.geometry import Array
from spherehu.numerics.harmonics import cap_window
from spherehu.parts import registry
from spherehu.parts.parameters import Values
from spherehu.parts.reduction import Reduction

# The spread of fewer samples is itself too uncertain, and so is the worth of correlated ones.
_FEW, _FEW_IF_CORRELATED = 4, 8
_OF_THE_CEILING = 0.5
_HIGHEST = 500  # the variance that a degree adds falls as ℓ⁻⁵ S²


def _variances(
    values: Array, curve: Array, ceiling: float, modes: Array, order: float, dim: int
) -> Array:
    """Of one sample's S(1..lmax)."""
    if not np.isfinite(values).all():
        return values
    symmetry = symmetry_of(values, dim, order, modes)
    gain = symmetry.gain(dim)
    # A value that is low by chance would make its own error low. So the curve is its floor, and
    # as that follows such values, so is a share of what S₀ may be. Beyond the curve, what exceeds
    # 1 is a peak of order, which does not scatter.
    curve = np.maximum(
        curve, np.nan_to_num(np.fmin(_OF_THE_CEILING * ceiling, np.fmax.reduce(curve)))
    )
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


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    worth = summary.effective_samples
    is_few = worth < xr.where(worth < summary.samples, _FEW_IF_CORRELATED, _FEW)
    is_few = is_few & _is_random(summary)
    if not is_few.any():
        return xr.Dataset()
    low, dim = fit_window(summary, options).isel(ell=slice(1, _HIGHEST + 1)), sphere_dim(summary)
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
        variance = xr.dot((summary.n * weights) ** 2, variances, dim="ell")
        error = np.fmax(summary[name], (variance / summary.effective_samples) ** 0.5)
        result[name] = summary[name].where(~is_few, error)
    return result


REDUCTIONS = (
    Reduction("ab_errors", ("A_err", "B_err", "structure_factor_fit"), _compute, order=1),
)
