"""Limits at infinite N or α, with the error of the model, or withheld with the reason.

The model is y = limit + c x^(−p). The data must choose p, since a line in any one power of x has a
small error whether it is right or not. At p ≤ 0 there is no limit.
"""

from typing import NamedTuple

import numpy as np
import xarray as xr

from spherehu.numerics.geometry import Array
from spherehu.parts.parameters import Parameter

N_MIN = Parameter("n_min", int, "smallest N that enters an extrapolation in N", 0, minimum=0)
_POWERS = np.concatenate([[-1, -0.5, -0.25, -0.1, 1e-6], np.arange(0.02, 5, 0.02)])
_SLOWEST_USUAL = 0.5  # corrections of the order of the spacing fall as N^(−1/2)
_SMALL_CHANGE = 0.05  # of the last value
_ONE_SPARE = 3.0  # errors from one degree of freedom cover in 90 % only if this much wider
_HIGHER_TERMS = 0.2  # of the way from the last value to the limit


class Limit(NamedTuple):
    value: float = np.nan
    error: float = np.nan
    withheld: str = ""


class _Fits(NamedTuple):
    """One for each power. The variances are for a `misfit` of 1 for each degree of freedom."""

    misfit: Array
    limit: Array
    variance: Array
    change: Array
    change_variance: Array
    last: Array


def _fit(x: Array, y: Array, weights: Array, powers: Array) -> _Fits:
    basis = np.expm1(-powers[:, None] * np.log(x / x[-1]))  # 0 at the last x, and −1 in the limit
    centre, mean = basis @ weights / weights.sum(), y @ weights / weights.sum()
    offsets = basis - centre[:, None]
    spread = offsets**2 @ weights
    slope = offsets @ (weights * y) / spread
    misfit = (y - mean - slope[:, None] * offsets) ** 2 @ weights
    variance = 1 / weights.sum() + (1 + centre) ** 2 / spread
    span, last = basis[:, 0], mean - slope * centre
    return _Fits(misfit, last - slope, variance, slope * span, span**2 / spread, last)


def extrapolate(x: Array, y: Array, errors: Array, power: float, small: float = 0) -> Limit:
    """The limit of y at x → ∞: that of the line in x^(−power), unless the data refute the line.

    The error reaches the limits of all powers that fit. A change below `small` is negligible.
    Without `errors` at every point, the scatter stands in for them.
    """
    from scipy.special import stdtrit

    present = np.isfinite(y)
    x, y, errors = x[present].astype(float), y[present], errors[present]
    if len(x) < 3:
        return Limit(withheld="it needs three values" if len(x) else "")
    has_errors, spare = bool((errors > 0).all()), max(len(x) - 3, 1)
    weights = errors**-2 if has_errors else np.ones(len(x))
    powers = np.append(_POWERS, power)
    fits = _fit(x, y, weights, powers)
    best = int(fits.misfit.argmin())
    scatter = fits.misfit[best] / spare
    noise = max(scatter, 1.0 if has_errors else (1e-9 * np.abs(y).max()) ** 2 + 1e-300)
    allowance = noise * (4 if has_errors or len(x) == 3 else stdtrit(spare, 0.975) ** 2)
    has_trend = fits.change[best] ** 2 > 9 * noise * fits.change_variance[best]
    negligible = max(small, _SMALL_CHANGE * abs(y[-1]))
    is_large = has_trend and abs(fits.change[best]) > negligible
    # A small change is taken to end in the usual way, unless the data insist that it does not.
    is_usual = powers >= min(_SLOWEST_USUAL, power)
    insists = len(x) > 4 and fits.misfit[is_usual].min() > fits.misfit[best] + 2 * allowance
    misfit = fits.misfit if is_large or insists else np.where(is_usual, fits.misfit, np.inf)
    slack = misfit.min() + allowance - misfit
    if (slack[powers < 0.01] >= 0).any():
        return Limit(
            withheld="the values do not level off: they may go on as a logarithm, or faster"
        )
    if has_errors and scatter > 25 and np.sqrt(fits.misfit[best] / weights.sum()) > negligible / 2:
        return Limit(withheld="the values follow no power")
    chosen = -1 if slack[-1] >= 0 or len(x) == 3 else int(misfit.argmin())
    value = fits.limit[chosen]
    reach = abs(fits.limit - value) + np.sqrt(fits.variance * slack.clip(min=0))
    model = _HIGHER_TERMS * (value - fits.last[chosen])
    if len(x) > 4 and (not has_errors or scatter > 4):  # how far the larger half moves it
        half = (len(x) - 1) // 2
        upper = _fit(x[half:], y[half:], weights[half:], powers[[chosen]])
        model = np.hypot(model, upper.limit[0] - value)
    if len(x) == 3 and not has_errors:  # any power fits, so the scatter is that about the line
        noise = max(noise, _ONE_SPARE**2 * fits.misfit[chosen])
    error = max(reach[slack >= 0].max() / 2, np.sqrt(fits.variance[chosen] * noise))
    return Limit(float(value), float(np.hypot(error, model)))


def limit_over(
    name: str, dim: str, values: xr.DataArray, errors: xr.DataArray, power: float, small: float = 0
) -> xr.Dataset:
    """`extrapolate` along `dim`, as the variables `name`, `name_err` and `name_withheld`."""
    outputs = xr.apply_ufunc(
        lambda y, noise: extrapolate(values[dim].values, y, noise, power, small),
        values,
        errors,
        input_core_dims=[[dim], [dim]],
        output_core_dims=[[]] * 3,
        output_dtypes=[float, float, object],
        vectorize=True,
    )
    return xr.Dataset(dict(zip((name, f"{name}_err", f"{name}_withheld"), outputs, strict=True)))


def described_limit(name: str, description: str) -> dict[str, str]:
    """The descriptions of the variables of `limit_over`."""
    return {
        name: description,
        f"{name}_err": f"standard error of {name}, with that of the model",
        f"{name}_withheld": f"why {name} is NaN, if it is withheld",
    }
