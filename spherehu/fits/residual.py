"""What the fit of A and B leaves over: the oscillation ξ(θ) of an ordered set."""

import numpy as np
import xarray as xr

from spherehu.errors import InputError
from spherehu.fits.ab import ab_curve, fit_ab
from spherehu.fits.lines import sphere_dim
from spherehu.numerics.geometry import Array
from spherehu.parts.labels import whole_n
from spherehu.parts.parameters import Values
from spherehu.parts.reduction import Reduction
from spherehu.theory.estimates import peak_degree

_WIDTHS = np.geomspace(0.02, 20, 1001)
_VARIABLES = {
    "residual": "ξ(θ): σ² less the fit of A and B",
    "residual_fit": "Božič Eq. C4 fitted to ξ(θ)",
    "residual_C": "amplitude C of that fit",
    "residual_lambda": "λ of that fit: the larger, the narrower the first peak of S",
    "residual_peaks": "number of peaks of ξ up to θ = π/2; NaN if the angles are too few to tell",
}


def fit_residual(variance: xr.DataArray, ell0: float | None = None) -> xr.Dataset:
    """The residual ξ(θ), the count of its peaks, and its fit by Božič Eq. C4, on S².

    ξ ≈ −C N/(2πℓ₀) ϑ(θ)/ϑ(0) sin θ sin((2ℓ₀ + 1)θ), with ϑ(θ) = Σ_k exp(−λk²) cos 2kθ. As in the
    paper, ℓ₀ is π√(N/3) unless given. λ is searched from 0.02 to 20, in steps of 0.7 %.
    """
    fit = fit_ab(variance).assign_coords(theta=variance.theta)
    if (sphere_dim(variance) != 2).any():
        raise InputError("the residual's fit exists only on S²")
    result = _fit(variance.drop_vars("error", errors="ignore") - ab_curve(fit), ell0)
    return result.assign({k: result[k].assign_attrs(description=v) for k, v in _VARIABLES.items()})


def _fit(residual: xr.DataArray, ell0: float | None) -> xr.Dataset:
    residual = residual.sortby("theta").transpose(..., "theta").drop_attrs()
    cells = residual.isel(theta=0, drop=True)
    theta, values = residual.theta.values, residual.values.reshape(-1, residual.theta.size)
    n = whole_n(residual).broadcast_like(cells).transpose(*cells.dims).values.reshape(-1, 1)
    degree = peak_degree(n) if ell0 is None else np.full(n.shape, ell0)
    wave = -n / (2 * np.pi * degree) * np.sin(theta) * np.sin((2 * degree + 1) * theta)
    k = np.arange(-40, 41)
    terms = np.exp(-np.outer(_WIDTHS, k**2))
    envelopes = terms @ np.cos(2 * np.outer(k, theta)) / terms.sum(axis=1, keepdims=True)
    best, amplitude = np.zeros(len(n), int), np.zeros(len(n))
    for start in range(0, len(n), 256):
        rows = slice(start, start + 256)
        overlap = (values[rows] * wave[rows]) @ envelopes.T
        norm = wave[rows] ** 2 @ (envelopes**2).T + 1e-300
        best[rows] = np.nan_to_num(overlap**2 / norm).argmax(axis=1)
        amplitude[rows] = np.take_along_axis(overlap / norm, best[rows, None], axis=1)[:, 0]
    scalars = {
        "residual_C": amplitude,
        "residual_lambda": np.where(np.isnan(amplitude), np.nan, _WIDTHS[best]),
        "residual_peaks": _count_peaks(values, theta, degree[:, 0]),
    }
    curve = (amplitude[:, None] * wave * envelopes[best]).reshape(residual.shape)
    result = {name: cells.copy(data=array.reshape(cells.shape)) for name, array in scalars.items()}
    return xr.Dataset({"residual": residual, "residual_fit": residual.copy(data=curve), **result})


def _count_peaks(values: Array, theta: Array, degree: Array) -> Array:
    half = theta <= np.pi / 2 + 1e-9
    steps = np.diff(np.concatenate([[0], theta[half], [np.pi / 2]]))
    rising = np.diff(values[:, half], axis=1, prepend=0) > 0
    # ξ is mirrored at π/2, so a curve that rises up to there has a peak there.
    count = (rising[:, :-1] & ~rising[:, 1:]).sum(axis=1) + rising[:, -1:].sum(axis=1)
    resolved = 2.5 * steps.max() <= np.pi / degree
    return np.where(resolved & np.isfinite(values).all(axis=1), count, np.nan)


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    on_s2 = sphere_dim(summary) == 2
    if summary.attrs["fluctuating"] or not on_s2.any():
        return xr.Dataset()
    return _fit(summary.cap_variance - ab_curve(summary), None).where(on_s2)


REDUCTIONS = (
    Reduction(
        "residual", ("cap_variance", "A"), _compute, None, _VARIABLES, order=1, whole_sphere=True
    ),
)
