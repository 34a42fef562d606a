"""How the cap variance grows: Meyra's exponent δ, and Brauchart's three regimes."""

import numpy as np
import xarray as xr

from spherehu.fits.extrapolation import N_MIN
from spherehu.fits.grand_canonical import ensemble_variance
from spherehu.fits.lines import cap_share, fit_line, has_axis, log, sine, sphere_dim
from spherehu.parts.labels import whole_n
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.reduction import Reduction

_DELTA_OPTIONS = (
    Parameter(
        "delta_from",
        float,
        "smallest a√ρ in the fit of δ; √2 is a = 2 at ρ = 0.5",
        2**0.5,
        minimum=0,
    ),
    Parameter("delta_to", float, "largest a/R in the fit of δ", 1, above=0, maximum=1),
)
_DELTA = {
    "delta": "Meyra's exponent δ of σ² ∝ a^δ on S², a being the radius of the cap's base",
    "delta_err": "standard error of δ, from the spread between samples",
    "scaled_variance": "σ²/(ρs): the cap variance over the mean count",
    "scaled_radius": "a√ρ, the radius of the cap's base in units of the mean spacing",
}
_T = np.arange(4, 10.5, 1.0)
_REGIMES = {
    "large_cap_exponent": "p of σ² ∝ N^p for caps of π/4 to π/2; hyperuniform if p < 1",
    "small_cap_exponent": "p of σ²/(N a) ∝ N^p for caps of θ = N^(−1/2d); hyperuniform if p < 0",
    "threshold_exponent": (
        "p of σ² ∝ t^p at θ = t N^(−1/d), 4 ≤ t ≤ 10, at the largest N; from d − 1 if hyperuniform"
        " to d"
    ),
    "log_slope": "slope against log N of σ²/(N^(1/d) sin θ)^(d−1) for large caps; 0 in class I",
}


def scaled_radius(like: xr.Dataset) -> xr.DataArray:
    """a√ρ = sin θ √(N/4π)."""
    return sine(like.theta) * (whole_n(like) / (4 * np.pi)) ** 0.5


def delta_weights(like: xr.Dataset, options: Values) -> xr.DataArray:
    """Weights w with δ = Σ w log σ²: the least-squares slope on log-log axes, evenly in a."""
    base = sine(like.theta)
    inside = (like.theta <= np.pi / 2) & (base > 0) & (base <= options["delta_to"])
    inside = inside & (scaled_radius(like) >= options["delta_from"]) & (sphere_dim(like) == 2)
    width = base.copy(data=np.abs(np.gradient(base.values))).where(inside)
    offset = np.log(base) - (width * np.log(base)).sum("theta") / width.sum("theta")
    spread = (width * offset**2).sum("theta").where(inside.sum("theta") >= 3)
    return (width * offset).fillna(0) / spread


def _delta_per_sample(chunk: xr.Dataset, means: xr.Dataset, options: Values) -> xr.Dataset:
    if chunk.sizes["theta"] < 3:
        return xr.Dataset()
    # To first order, a sample moves log σ² by its own σ² over the mean.
    mean = means.cap_variance
    if means.attrs["fluctuating"]:
        mean = (
            mean
            + means.point_count_sem**2
            * means.samples
            * cap_share(means.theta, sphere_dim(means)) ** 2
        )
    weights = (delta_weights(means, options) / mean.where(mean > 1e-9)).fillna(0)
    return xr.Dataset(
        {"_delta": xr.dot(ensemble_variance(chunk, means), weights, dim="theta", optimize=False)}
    )


def _delta(summary: xr.Dataset, options: Values) -> xr.Dataset:
    if "_delta" not in summary or not (on_s2 := sphere_dim(summary) == 2).any():
        return xr.Dataset()
    variance = summary.cap_variance
    # A set with a centre of symmetry has σ² = 0 at θ = π/2, where the weight all but vanishes.
    logs = np.log(variance.clip(min=1e-3 * variance.max("theta")))
    delta = (delta_weights(summary, options) * logs).sum("theta", skipna=False)
    return xr.Dataset(
        {
            "delta": delta,
            "delta_err": summary["_delta_sem"].where(delta.notnull()),
            "scaled_variance": variance
            / (whole_n(summary) * cap_share(summary.theta, sphere_dim(summary))),
            "scaled_radius": scaled_radius(summary).where(on_s2),
        }
    )


def _at(data: xr.DataArray, angles: xr.DataArray) -> xr.DataArray:
    """Interpolated on log-log axes; NaN outside the angles that were measured."""
    logs = np.log(data.theta.values)
    return xr.apply_ufunc(
        lambda values, angle: np.exp(
            np.interp(np.log(angle), logs, np.log(values), np.nan, np.nan)
        ),
        data,
        angles,
        input_core_dims=[["theta"], []],
        vectorize=True,
    )


def large_cap_level(summary: xr.Dataset, name: str = "cap_variance") -> xr.DataArray:
    """σ²/(N^(1/d) sin θ)^(d−1), averaged over π/4 ≤ θ ≤ π/2."""
    dim = sphere_dim(summary)
    rim = (whole_n(summary) ** (1 / dim) * sine(summary.theta)) ** (dim - 1)
    return (summary[name] / rim).sel(theta=slice(np.pi / 4, np.pi / 2 + 1e-9)).mean("theta")


def _regimes(summary: xr.Dataset, options: Values) -> xr.Dataset:
    summary = summary.sel(theta=slice(1e-12, np.pi / 2 + 1e-9))
    if not has_axis(summary, "n", 3) or (summary.theta >= np.pi / 4).sum() < 2:
        return xr.Dataset()
    dim, log_n = (
        sphere_dim(summary),
        log(summary.n.where(summary.n >= options["n_min"])),
    )
    # Nearby angles are strongly correlated, so their mean is taken to be as uncertain as each.
    level, level_error = large_cap_level(summary), large_cap_level(summary, "cap_variance_sem")
    angle = whole_n(summary) ** (-0.5 / dim)
    small, small_error = (
        _at(summary[name], angle) for name in ("cap_variance", "cap_variance_sem")
    )
    share = cap_share(angle, dim)
    lines = {
        "large_cap_exponent": fit_line(
            log_n, log(level) + (1 - 1 / dim) * log_n, level_error / level, "n"
        ),
        # The factor 1 − a tends to 1, and makes the exponent of independent points 0 at any N.
        "small_cap_exponent": fit_line(
            log_n, log(small / (whole_n(summary) * share * (1 - share))), small_error / small, "n"
        ),
        "threshold_exponent": _threshold(summary),
        "log_slope": fit_line(log_n, level, level_error, "n"),
    }
    return xr.Dataset({k + end: v[f"slope{end}"] for k, v in lines.items() for end in ("", "_err")})


def _threshold(summary: xr.Dataset) -> xr.Dataset:
    last = (summary.n * (summary.samples > 0)).argmax("n")
    largest = summary[["cap_variance", "cap_variance_sem"]].isel(n=last)
    dim = sphere_dim(summary)
    angles = xr.DataArray(_T, dims="t") * whole_n(largest) ** (-1 / dim)
    variance, error = (_at(largest[name], angles) for name in largest.data_vars)
    # Against sin θ, which is θ in the limit, and has less of the sphere's curvature before it.
    line = fit_line(log(sine(angles)), log(variance), error / variance, "t")
    return line.drop_vars(["n", "equivalent_n"], errors="ignore")


REDUCTIONS = (
    Reduction(
        "delta",
        ("cap_variance",),
        _delta,
        _delta_per_sample,
        _DELTA,
        _DELTA_OPTIONS,
        errors=("delta_err",),
        whole_sphere=True,
    ),
    Reduction(
        "regimes",
        ("cap_variance",),
        _regimes,
        variables=_REGIMES | {f"{name}_err": f"standard error of {name}" for name in _REGIMES},
        options=(N_MIN,),
        whole_sphere=True,
    ),
)
