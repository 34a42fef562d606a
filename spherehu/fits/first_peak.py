"""Del Bono's extrapolations of STD/mean in N and in α, and their stability study."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from spherehu.fits.extrapolation import N_MIN, described_limit, extrapolate, limit_over
from spherehu.fits.lines import fit_line, has_axis
from spherehu.numerics.geometry import Array
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.reduction import Reduction

Shape = Callable[[Array, Array], Array]

_LARGEST_MISFIT = 0.05  # root mean square residual, as a share of the data's range
_CURVES = {
    "sigmoid": "of STD/mean over α, C + B/(1 + exp(α − A))",
    "double": "of STD/mean(∞; α) over α, C + B/(1 + exp(α − A))",
    "slope": "of c(α) over α, C + B exp(−α/A)",
}
_VARIABLES = {
    **described_limit(
        "spread_inf", "STD/mean at infinite N: by Del Bono Eq. 24, unless the data refute that line"
    ),
    "spread_slope": "c(α), the slope of STD/mean against 1/√N",
    "spread_slope_err": "standard error of spread_slope",
    "stability_shift": "mean STD/mean less that without the perturbation",
    "stability_shift_err": "standard error of stability_shift",
}
for _name, _text in _CURVES.items():
    _VARIABLES |= {
        **described_limit(f"{_name}_limit", f"C, the limit at infinite α of the fit {_text}"),
        f"{_name}_height": f"B of the fit {_text}",
        f"{_name}_scale": f"A of the fit {_text}",
        f"{_name}_fits": "1 if the data are monotonic and that curve follows them, else 0",
    }


def sigmoid(alpha: Array, middle: Array) -> Array:
    return (1 - np.tanh((alpha - middle) / 2)) / 2


def decay(alpha: Array, scale: Array) -> Array:
    return np.exp(-alpha / scale)


def fit_curve(
    alpha: Array, values: Array, shape: Shape, noise: float = 0
) -> tuple[float, float, float, float, float]:
    """C, its error, B and A of C + B shape(α, A), and whether that describes the values.

    The curves are monotonic, so they say nothing of the limit of data that turn round. `noise`
    is the values' typical error, which the curve may miss them by.
    """
    alpha, values = alpha[np.isfinite(values)], values[np.isfinite(values)]
    if len(alpha) < 4 or not np.ptp(values):
        return (np.nan,) * 5
    low, high = (
        (alpha[0] - 8, alpha[-1] + 4)
        if shape is sigmoid
        else (0.05 * np.diff(alpha).min(), 10 * alpha[-1])
    )
    for _ in range(3):  # A by ever finer scans; B and C follow linearly
        scales = np.linspace(low, high, 201)
        basis = shape(alpha, scales[:, None])
        centred = basis - basis.mean(axis=1, keepdims=True)
        heights = centred @ values / ((centred**2).sum(axis=1) + 1e-300)
        squares = ((values - values.mean() - heights[:, None] * centred) ** 2).sum(axis=1)
        best = int(squares.argmin())
        low, high = scales[max(best - 1, 0)], scales[min(best + 1, 200)]
    scale, height = scales[best], heights[best]
    limit = values.mean() - height * basis[best].mean()
    change = (shape(alpha, scale + 1e-5) - shape(alpha, scale - 1e-5)) / 2e-5
    jacobian = np.column_stack([np.ones(len(alpha)), basis[best], change])
    error = np.sqrt(np.linalg.pinv(jacobian.T @ jacobian)[0, 0] * squares[best] / (len(alpha) - 3))
    backwards = np.diff(values) * np.sign(values[0] - values[-1])
    fits = backwards.clip(min=0).sum() < 0.02 * np.ptp(values) and (
        np.sqrt(squares[best] / len(alpha)) < np.fmax(_LARGEST_MISFIT * np.ptp(values), noise)
    )
    return (limit, error, height, scale, 1.0) if fits else (np.nan, np.nan, height, scale, 0.0)


def _limit_in_alpha(
    alpha: Array, values: Array, shape: Shape, noise: float
) -> tuple[float, float, str, float, float, float]:
    """`fit_curve`, checked against a power of α through the last values, and why it is withheld."""
    limit, error, height, scale, fits = fit_curve(alpha, values, shape, noise)
    if fits != 1:
        reason = "the curve does not follow the values" if fits == 0 else ""
        return limit, error, reason, height, scale, fits
    alpha, values = alpha[np.isfinite(values)], values[np.isfinite(values)]
    tail = slice(-max(len(alpha) // 2, 3), None)
    # The values' errors may be shared, and would then say nothing of their scatter.
    rival = extrapolate(alpha[tail], values[tail], np.nan * values[tail], 3, 0.1 * np.ptp(values))
    if rival.withheld:
        return np.nan, np.nan, rival.withheld, height, scale, fits
    return limit, math.hypot(error, rival.value - limit, rival.error), "", height, scale, fits


def _over_alpha(
    name: str, data: xr.DataArray, errors: xr.DataArray, shape: Shape, options: Values
) -> xr.Dataset:
    data = data.sel(alpha=slice(None, options["alpha_max"]))
    parts = ("limit", "limit_err", "limit_withheld", "height", "scale", "fits")
    outputs = xr.apply_ufunc(
        lambda values, noise: _limit_in_alpha(data.alpha.values, values, shape, noise),
        data,
        errors.mean("alpha"),
        input_core_dims=[["alpha"], []],
        output_core_dims=[[]] * len(parts),
        output_dtypes=[object if part.endswith("withheld") else float for part in parts],
        vectorize=True,
    )
    return xr.Dataset({f"{name}_{part}": value for part, value in zip(parts, outputs, strict=True)})


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    spread, error, result = summary.peak_spread, summary.peak_spread_sem, xr.Dataset()
    over_n, over_alpha = has_axis(summary, "n", 3), has_axis(summary, "alpha", 4)
    if over_n:
        used = spread.where(summary.n >= options["n_min"])
        line = fit_line(summary.n**-0.5, used, error, "n")
        result.update(limit_over("spread_inf", "n", used, error, 0.5))
        result["spread_slope"], result["spread_slope_err"] = line.slope, line.slope_err
    if over_alpha:
        result.update(_over_alpha("sigmoid", spread, error, sigmoid, options))
    if over_n and over_alpha:
        result.update(
            _over_alpha("double", result.spread_inf, result.spread_inf_err, sigmoid, options)
        )
        result.update(
            _over_alpha("slope", result.spread_slope, result.spread_slope_err, decay, options)
        )
        # The limits at each α share the error of extrapolating in N, which their scatter hides.
        shared = result.spread_inf_err.sel(alpha=slice(None, options["alpha_max"])).mean("alpha")
        result["double_limit_err"] = (result.double_limit_err**2 + shared**2) ** 0.5
    if has_axis(summary, "perturb", 2) and summary.perturb[0] == 0:
        result["stability_shift"] = spread - spread.isel(perturb=0, drop=True)
        result["stability_shift_err"] = error
    return result


REDUCTIONS = (
    Reduction(
        "first_peak",
        ("peak_spread",),
        _compute,
        variables=_VARIABLES,
        options=(N_MIN, Parameter("alpha_max", float, "largest α in the fits over α", above=0)),
        revision=2,
    ),
)
