"""Božič and Čopar's order parameters: σ²(θ) ≈ A N sin²θ / 4 + B √N sin θ / (4√3)."""

import numpy as np
import xarray as xr

from spherehu.errors import InputError
from spherehu.fits.extrapolation import N_MIN, described_limit, limit_over
from spherehu.fits.lines import cap_share, has_axis, sine, sphere_dim
from spherehu.numerics.geometry import Array, as_angles
from spherehu.parts.labels import whole_n
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.reduction import Reduction

_SMALLEST_CAP = 5  # points; if no cap of a region holds as many, its rim is all of it
_FEWEST_INSIDE = 8  # angles, or else most of those that were asked for
_NEGLIGIBLE = 0.01  # change of A or B over all N
_VARIABLES = {
    "A": "weight of the random term of σ²: 1 for independent points, 0 if hyperuniform",
    "B": "weight of the term of σ² that grows as the cap's rim",
    "A_err": "standard error of A, from the spread between samples, or from χ² if they are few",
    "B_err": "standard error of B, likewise",
    "A_sample": "A of each sample",
    "B_sample": "B of each sample",
    "A_joint": "one A fitted over all N and θ together",
    "B_joint": "one B fitted over all N and θ together",
    "A_joint_err": "standard error of A_joint",
    "B_joint_err": "standard error of B_joint",
}
_LIMITS = {
    **described_limit("A_inf", "A extrapolated to infinite N"),
    **described_limit("B_inf", "B extrapolated to infinite N"),
}


def fit_ab(variance: xr.DataArray) -> xr.Dataset:
    """A and B by unweighted least squares over all of `theta` (Božič Eq. 19).

    `variance` is a result of `cap_variance`; its other dimensions, such as `sample`, are kept.
    On S^d the two terms are A N a(1 − a), with a the cap's share, and B (N^(1/d) sin
    θ)^(d−1)/(4√3). For axes the first is A N a(1 − 2a), so that independent ones have A = 1 too.

    >>> import spherehu as sh
    >>> fit = fit_ab(sh.cap_variance(sh.generate("spiral", n=500)))
    >>> abs(round(fit.A.item(), 3)), round(fit.B.item(), 3)
    (0.0, 0.892)
    """
    if not isinstance(variance, xr.DataArray) or not {"theta", "n"} <= set(variance.coords):
        raise InputError("fit_ab needs a result of cap_variance, with coordinates `theta` and `n`")
    require_two_angles(as_angles(variance.theta.values))
    a, b = solve(variance.drop_vars("error", errors="ignore"))
    return xr.Dataset(
        {name: fit.assign_attrs(description=_VARIABLES[name]) for name, fit in (("A", a), ("B", b))}
    )


def terms(like: xr.Dataset | xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """The two terms at A = B = 1, on the coordinates of `like`."""
    dim, n = sphere_dim(like), whole_n(like)
    share = cap_share(like.theta, dim)
    rest = 1 - share
    if like.coords.get("axes", False):  # a cap and its opposite hold the same axes
        share = share.clip(max=rest)
        rest = 1 - 2 * share
    return n * share * rest, (n ** (1 / dim) * sine(like.theta)) ** (dim - 1) / 48**0.5


def _fitted_terms(like: xr.Dataset | xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """They are 0 for the caps that are too large for a region, which leaves those out."""
    f, g = terms(like)
    if "equivalent_n" not in like.coords:
        return f, g
    fits = (like.cap_variance if isinstance(like, xr.Dataset) else like).notnull()
    has_angles = fits.sum("theta") >= min(_FEWEST_INSIDE, like.theta.size // 2 + 1)
    fits = fits.where(has_angles & ((f * fits).max("theta") >= _SMALLEST_CAP))
    return f * fits, g * fits


def ab_curve(fit: xr.Dataset, a: str = "A", b: str = "B") -> xr.DataArray:
    """The fitted σ²(θ), from a Dataset with the coordinates `theta` and `n`."""
    random, rim = terms(fit)
    return fit[a] * random + fit[b] * rim


def require_two_angles(theta: Array) -> None:
    if not _enough(theta):
        raise InputError("fitting A and B needs at least two angles with different sin θ above 0")


def _enough(theta: Array) -> bool:
    sines = np.sin(np.atleast_1d(theta)).round(9)
    return len(np.unique(sines[sines > 0])) >= 2


def _gram(like: xr.Dataset | xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    f, g = _fitted_terms(like)
    return (f * f).sum("theta"), (f * g).sum("theta"), (g * g).sum("theta")


def solve(
    variance: xr.DataArray, like: xr.Dataset | None = None
) -> tuple[xr.DataArray, xr.DataArray]:
    """A and B, for the N and θ of `like` if the variance does not carry them."""
    f, g = _fitted_terms(variance if like is None else like)
    ff, fg, gg = _gram(variance if like is None else like)
    determinant = ff * gg - fg**2
    if "equivalent_n" in variance.coords:
        variance = variance.fillna(0)
    a = xr.dot(variance, (gg * f - fg * g) / determinant, dim="theta", optimize=False)
    b = xr.dot(variance, (ff * g - fg * f) / determinant, dim="theta", optimize=False)
    return a.drop_attrs(), b.drop_attrs()


def fit_window(data: xr.Dataset, options: Values) -> xr.Dataset:
    """The angles that enter the fit."""
    return data.sel(theta=slice(options["theta_min"], options["theta_max"]))


def _per_sample(chunk: xr.Dataset, means: xr.Dataset, options: Values) -> xr.Dataset:
    variance = fit_window(chunk, options).cap_variance
    if not _enough(variance.theta.values):
        return xr.Dataset()
    a, b = solve(variance)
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
    result.update(_joint(result, covariance, fit_window(summary, options)))
    return result


def _limits(summary: xr.Dataset, options: Values) -> xr.Dataset:
    if not has_axis(summary, "n", 3):
        return xr.Dataset()
    fit = summary[["A", "B", "A_err", "B_err"]].where(summary.n >= options["n_min"])
    result = xr.merge(
        limit_over(f"{x}_inf", "n", fit[x], fit[f"{x}_err"], options["power"], _NEGLIGIBLE)
        for x in "AB"
    )
    if "hyperuniformity_class" in summary:
        has_limit = ~summary.hyperuniformity_class.isin(["II", "III"])
        reason = "B grows without bound in classes II and III"
        for name, other in (("B_inf", np.nan), ("B_inf_err", np.nan), ("B_inf_withheld", reason)):
            result[name] = result[name].where(has_limit, other)
    return result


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


_POWER = Parameter(
    "power",
    float,
    "A and B are extrapolated as lines in N^(−power), unless the data refute that",
    1,
    above=0,
)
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
        ),
        errors=("A_err", "B_err"),
        revision=2,
    ),
    Reduction(
        "ab_limits", ("A", "B", "A_err", "B_err"), _limits, None, _LIMITS, (_POWER, N_MIN), order=2
    ),
)
