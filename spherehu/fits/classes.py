"""Torquato's classes, by comparing models of how S vanishes.

With k = (ℓ + (d − 1)/2)/N^(1/d), S ∝ k^γ gives σ² that grows as the cap's rim for γ > 1 (class I),
as the rim times a logarithm for γ = 1 (class II), and faster for γ < 1 (class III). Every low
degree of every N is a separate measurement of that, where the variance has few and correlated ones.
"""

import numpy as np
import xarray as xr

from spherehu.fits.ab import N_MIN
from spherehu.fits.lines import sphere_dim
from spherehu.fits.verdict import THRESHOLD, window
from spherehu.numerics.geometry import Array
from spherehu.numerics.harmonics import multiplicity
from spherehu.parts.parameters import Values
from spherehu.parts.reduction import Reduction

# The exponents that each class may take. Between the ranges, data cannot tell a class.
_EXPONENTS = {"I": np.arange(1.25, 12, 0.01), "II": np.ones(1), "III": np.arange(0.25, 0.81, 0.01)}
_DECISIVE = 6.0  # lead in Akaike's criterion
_BANDS = 12
_VARIABLES = {
    "hyperuniformity_class": '"I", "II", "III", "not hyperuniform" or "undecided"',
    "class_margin": "lead of the best model in Akaike's criterion; 6 decides",
    "spectral_exponent": "γ of the best fit S ∝ k^γ at low degree, over all N",
}


def classify(
    spectra: Array,
    errors: Array,
    n: Array,
    dim: int,
    samples: Array,
    verdicts: Array,
    threshold: float,
) -> tuple[str, float, float]:
    """From the mean S(1..lmax) and its standard error for each N, and each N's verdict."""
    ell = np.arange(1, spectra.shape[1] + 1)
    used = (ell <= np.array([window(size, dim) for size in n])[:, None]) & np.isfinite(spectra)
    if not used.any():
        return "", np.nan, np.nan
    last = verdicts[used.any(axis=1)][-1]
    if last == "hyperuniform" and spectra[used].max() < threshold:
        return "I", np.inf, np.nan  # a gap, which no power of k is too steep for
    degree = np.broadcast_to(ell + (dim - 1) / 2, used.shape)[used]
    k = degree / np.broadcast_to(n[:, None] ** (1 / dim), used.shape)[used]
    noise = np.sqrt(2 / (multiplicity(ell, dim) * samples.clip(min=1)[:, None]))
    noise = np.fmax(noise, errors / np.maximum(spectra, 1e-300) * (samples[:, None] >= 10))[used]
    band = np.unique(
        (np.log(k / k.min()) * _BANDS / np.log(1.01 * k.max() / k.min())).astype(int),
        return_inverse=True,
    )[1]
    weight = np.bincount(band, noise**-2)
    if len(weight) < 4:
        return "undecided", np.nan, np.nan

    def banded(values: Array) -> Array:
        return np.bincount(band, values * noise**-2) / weight

    k, logs = banded(k), np.log(np.maximum(banded(spectra[used]), 1e-30))
    # A power law is only the leading term, and is least apt for the lowest degrees.
    weights = 1 / (1 / weight + (0.015 + banded(0.06 / degree)) ** 2)

    def misfit(log_shapes: Array) -> Array:
        residuals = logs - log_shapes
        return (residuals - (residuals @ weights / weights.sum())[..., None]) ** 2 @ weights

    fits = {
        name: (misfit(gammas[:, None] * np.log(k)).min(), 1 + (len(gammas) > 1))
        for name, gammas in _EXPONENTS.items()
    }
    if last != "hyperuniform":
        rises = np.append(0, np.geomspace(1e-2, 1e3, 200))[:, None, None]
        shapes = np.log1p(rises * (k / k.max()) ** np.arange(1, 4.1, 0.1)[:, None])
        above = (logs - shapes) @ weights / weights.sum() > np.log(threshold)
        fits["not hyperuniform"] = (misfit(shapes)[above].min(initial=np.inf), 3)
    scatter = max(1.0, min(chi2 for chi2, _ in fits.values()) / (len(k) - 3))
    ranked = sorted((chi2 / scatter + 2 * count, name) for name, (chi2, count) in fits.items())
    margin = ranked[1][0] - ranked[0][0]
    # Classes II and III are narrow claims, which a poor fit does not support, however it leads.
    decided = margin >= _DECISIVE and (scatter < 4 or ranked[0][1] not in ("II", "III"))
    exponent = np.polyfit(np.log(k), logs, 1, w=np.sqrt(weights))[0]
    return ranked[0][1] if decided else "undecided", margin, exponent


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    if "n" not in summary.attrs["axes"]:
        return xr.Dataset()
    low = summary.isel(ell=slice(1, None))
    outputs = xr.apply_ufunc(
        lambda *arrays: classify(*arrays, options["threshold"]),  # type: ignore[call-arg]
        low.structure_factor.where(summary.n >= options["n_min"]),
        low.structure_factor_sem,
        summary.n,
        sphere_dim(summary),
        summary.samples,
        summary.verdict,
        input_core_dims=[["n", "ell"], ["n", "ell"], ["n"], [], ["n"], ["n"]],
        output_core_dims=[[]] * 3,
        output_dtypes=[object, float, float],
        vectorize=True,
    )
    return xr.Dataset(dict(zip(_VARIABLES, outputs, strict=True)))


REDUCTIONS = (
    Reduction(
        "classes",
        ("structure_factor", "verdict"),
        _compute,
        None,
        _VARIABLES,
        (THRESHOLD, N_MIN),
        order=1,
    ),
)
