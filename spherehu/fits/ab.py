"""Božič and Čopar's order parameters: σ²(θ) ≈ A N sin²θ / 4 + B √N sin θ / (4√3)."""

import numpy as np
import xarray as xr

from spherehu.fits.lines import cap_share, fit_line, has_axis, sine, sphere_dim
from spherehu.numerics.geometry import Array, as_angles
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.reduction import Reduction

_VARIABLES = {
    "A": "weight of the random term of σ²: 1 for independent points, 0 if hyperuniform",
    "B": "weight of the term of σ² that grows as the cap's rim",
    "A_err": "standard error of A, from the spread between samples",
    "B_err": "standard error of B, from the spread between samples",
    "A_sample": "A of each sample",
    "B_sample": "B of each sample",
    "A_joint": "one A fitted over all N and θ together",
    "B_joint": "one B fitted over all N and θ together",
    "A_joint_err": "standard error of A_joint",
    "B_joint_err": "standard error of B_joint",
    "A_inf": "A extrapolated to infinite N",
    "B_inf": "B extrapolated to infinite N",
    "A_inf_err": "standard error of A_inf",
    "B_inf_err": "standard error of B_inf",
}


def fit_ab(variance: xr.DataArray) -> xr.Dataset:
    """A and B by unweighted least squares over all of `theta` (Božič Eq. 19).

    `variance` is a result of `cap_variance`; its other dimensions, such as `sample`, are kept.
    On S^d the two terms are A N a(1 − a), with a the cap's share, and B (N^(1/d) sin
    θ)^(d−1)/(4√3).

    >>> import spherehu as sh
    >>> fit = fit_ab(sh.cap_variance(sh.generate("spiral", n=500)))
    >>> abs(round(fit.A.item(), 3)), round(fit.B.item(), 3)
    (0.0, 0.892)
    """
    if not isinstance(variance, xr.DataArray) or not {"theta", "n"} <= set(variance.coords):
        raise ValueError("fit_ab needs a result of cap_variance, with coordinates `theta` and `n`")
    require_two_angles(as_angles(variance.theta.values))
    a, b = _solve(variance.drop_vars("error", errors="ignore"))
    return xr.Dataset(
        {name: fit.assign_attrs(description=_VARIABLES[name]) for name, fit in (("A", a), ("B", b))}
    )


def terms(like: xr.Dataset | xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The two terms at A = B = 1, on the coordinates of `like`."""
    dim, n = sphere_dim(like), like.coords["n"]
    share = cap_share(like.theta, dim)
    return n * share * (1 - share), (n ** (1 / dim) * sine(like.theta)) ** (dim - 1) / 48**0.5


def ab_curve(fit: xr.Dataset, a: str = "A", b: str = "B") -> xr.DataArray:
    """The fitted σ²(θ), from a Dataset with the coordinates `theta` and `n`."""
    random, rim = terms(fit)
    return fit[a] * random + fit[b] * rim


def require_two_angles(theta: Array) -> None:
    if not _enough(theta):
        raise ValueError("fitting A and B needs at least two angles with different sin θ above 0")


def _enough(theta: Array) -> bool:
    sines = np.sin(np.atleast_1d(theta)).round(9)
    return len(np.unique(sines[sines > 0])) >= 2


def _gram(like: xr.Dataset | xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    f, g = terms(like)
    return (f * f).sum("theta"), (f * g).sum("theta"), (g * g).sum("theta")


def _solve(variance: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    f, g = terms(variance)
    ff, fg, gg = _gram(variance)
    determinant = ff * gg - fg**2
    a = xr.dot(variance, (gg * f - fg * g) / determinant, dim="theta", optimize=False)
    b = xr.dot(variance, (ff * g - fg * f) / determinant, dim="theta", optimize=False)
    return a.drop_attrs(), b.drop_attrs()


def _window(data: xr.Dataset, options: Values) -> xr.Dataset:
    return data.sel(theta=slice(options["theta_min"], options["theta_max"]))


def _per_sample(chunk: xr.Dataset, means: xr.Dataset, options: Values) -> xr.Dataset:
    variance = _window(chunk, options).cap_variance
    if not _enough(variance.theta.values):
        return xr.Dataset()
    a, b = _solve(variance)
    return xr.Dataset({"A_sample": a, "B_sample": b, "_A_plus_B": a + b})


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    if "_A_sample" not in summary:
        return xr.Dataset()
    result = xr.Dataset()
    for name in "AB":
        result[name], result[f"{name}_err"] = (
            summary[f"_{name}_sample"],
            summary[f"_{name}_sample_sem"],
        )
    if "n" not in summary.attrs["axes"]:
        return result
    covariance = (summary["_A_plus_B_sem"] ** 2 - result.A_err**2 - result.B_err**2) / 2
    result.update(_joint(result, covariance, _window(summary, options)))
    if has_axis(summary, "n", 3):
        for name in "AB":
            values = result[name].where(summary.n >= options["n_min"])
            limit = _extrapolate(values, result[f"{name}_err"], options["power"])
            result[f"{name}_inf"], result[f"{name}_inf_err"] = limit
    return result


def _extrapolate(
    values: xr.DataArray, errors: xr.DataArray, power: float
) -> tuple[xr.DataArray, xr.DataArray]:
    """Without sampling noise, the error includes how far the limit moves on the larger N."""
    x = values.n**-power
    line = fit_line(x, values, errors, "n")
    upper = fit_line(x, values.where(values.n >= values.n.median()), errors, "n")
    drift = (upper.intercept - line.intercept).where(errors.isnull().all("n")).fillna(0)
    return line.intercept, (line.intercept_err**2 + drift**2) ** 0.5


def _joint(fit: xr.Dataset, covariance: xr.DataArray, window: xr.Dataset) -> xr.Dataset:
    """The joint fit is a linear combination of the fits at each N, which are independent."""
    present = fit.A.notnull()
    ff, fg, gg = (entry.where(present) for entry in _gram(window))
    sum_ff, sum_fg, sum_gg = (entry.sum("n", min_count=1) for entry in (ff, fg, gg))
    determinant = sum_ff * sum_gg - sum_fg**2
    result = xr.Dataset()
    for name, (first, second) in {"A": (sum_gg, -sum_fg), "B": (-sum_fg, sum_ff)}.items():
        of_a = (first * ff + second * fg) / determinant
        of_b = (first * fg + second * gg) / determinant
        variance = (of_a * fit.A_err) ** 2 + (of_b * fit.B_err) ** 2 + 2 * of_a * of_b * covariance
        result[f"{name}_joint"] = (of_a * fit.A + of_b * fit.B).sum("n", min_count=1)
        result[f"{name}_joint_err"] = variance.where(present, 0).sum("n", skipna=False) ** 0.5
    return result


N_MIN = Parameter("n_min", int, "smallest N that enters an extrapolation in N", 0, minimum=0)
REDUCTIONS = (
    Reduction(
        "ab",
        ("cap_variance",),
        _compute,
        _per_sample,
        _VARIABLES,
        (
            Parameter(
                "theta_min", float, "smallest θ in the fit of A and B", 0, minimum=0, maximum=np.pi
            ),
            Parameter(
                "theta_max", float, "largest θ in the fit of A and B", np.pi, above=0, maximum=np.pi
            ),
            Parameter(
                "power", float, "A and B are extrapolated as lines in N^(−power)", 1, above=0
            ),
            N_MIN,
        ),
        errors=("A_err", "B_err"),
    ),
)
