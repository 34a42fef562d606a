"""Fits for packings: the growth of the number variance, and the limit of S(k) at k → 0."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from spherehu.errors import InputError
from spherehu.fits.classes import CLASSES
from spherehu.fits.correlated import MEMORY
from spherehu.fits.judgement import (
    SCALED,
    THRESHOLD,
    UNDECIDED,
    VARIABLES,
    WHY_SCALED,
    Judgement,
    judge,
    judged_spectrum,
    over_cells,
)
from spherehu.fits.low_limit import choose_window
from spherehu.fits.waves import SHORTEST_GAP, Waves, excess_scatter
from spherehu.numerics.geometry import Array
from spherehu.packings.measures.number_distribution import GAUSSIAN_DISTANCE, gaussian_distance
from spherehu.packings.measures.spectral_density import UNEQUAL
from spherehu.packings.theory import radial_transform
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.reduction import Reduction

_R_MIN = Parameter("r_min", float, "smallest window in the fit of b₂R² + b₃R³", 1.5, minimum=0)
_K_FIT = Parameter(
    "k_fit", float, "largest k from which S(0) of a packing is extrapolated", 2.5, above=0
)
_SHELL = 0.04  # wave vectors whose lengths differ by less than this share are one wave
_GROWTH = {
    "b2": "b₂ of σ² = b₂R² + b₃R³",
    "b3": "b₃ of that fit; 0 if hyperuniform",
    "b2_alone": "b₂ of σ² = b₂R²",
}
_TAILS = {
    "pore_tail_denser": "F(δ) of the packings whose φ is above the mean (Klatt Fig. 7)",
    "pore_tail_looser": "F(δ) of those below it",
}


def fit_number_variance(variance: xr.DataArray, r_min: float = 1.5) -> xr.Dataset:
    """`b2` and `b3` of σ² = b₂R² + b₃R³, and `b2_alone` of σ² = b₂R², over R ≥ `r_min`.

    σ²/R² is fitted, so that each radius has a like weight. The paper starts where f_R(N) is
    Gaussian.
    """
    if not isinstance(variance, xr.DataArray) or "r" not in variance.dims:
        raise InputError("fit_number_variance needs a result of number_variance, over `r`")
    if (variance.r >= max(_R_MIN.normalize(r_min), 1e-9)).sum() < 3:
        raise InputError(f"the fit needs at least three radii from r_min = {r_min:g} on")
    return _growth(variance, "r", r_min)


def _growth(variance: xr.DataArray, dim: str, r_min: float) -> xr.Dataset:
    radius = variance[dim].where(
        (variance[dim] >= r_min) & (variance[dim] > 0) & variance.notnull()
    )
    scaled, offset = variance / radius**2, radius - radius.mean(dim)
    spread = (offset**2).sum(dim).where(radius.count(dim) >= 3)
    b3 = (scaled * offset).sum(dim) / spread
    level = scaled.mean(dim).where(spread > 0)
    return xr.Dataset({"b2": level - b3 * radius.mean(dim), "b3": b3, "b2_alone": level})


def verdict(spectrum: xr.Dataset, threshold: float = 0.01, k_fit: float = 2.5) -> xr.Dataset:
    """`verdict`, `reason` and `S0` with its 95 % interval, from `structure_factor` up to `k_fit`.

    S(k) at one wave vector is exponentially distributed, so it is fitted by maximum likelihood, as
    Klatt and Torquato propose. The method is that of the sphere, in docs/verdict.md. Unequal
    spheres need a result of `spectral_density`, and `S0` is then the limit of its `chi_scaled`.
    """
    if not isinstance(spectrum, xr.Dataset) or "structure_factor" not in spectrum:
        raise InputError("verdict needs a result of structure_factor or spectral_density")
    if spectrum.attrs.get(UNEQUAL) and "chi_scaled" not in spectrum:
        raise InputError(
            "the verdict on unequal spheres needs a result of spectral_density, since S(k) of their"
            " centres does not vanish even where their volume is hyperuniform"
        )
    k, is_unequal = spectrum.get("k_mean", spectrum.k).values, "chi_scaled" in spectrum
    values = spectrum["chi_scaled" if is_unequal else "structure_factor"].values
    modes = spectrum["modes"].values if "modes" in spectrum else np.ones(len(k))
    n, limits = int(spectrum.n), (_K_FIT.normalize(k_fit), THRESHOLD.normalize(threshold))
    found = _judge(values, np.nan * values, k, modes, n, 1, is_unequal, *limits)
    return replace(found, verdict=found.verdict or UNDECIDED).labelled(n)


def _judge(
    values: Array,
    errors: Array,
    k: Array,
    modes: Array,
    n: int,
    samples: float,
    is_unequal: bool,
    k_fit: float,
    threshold: float,
) -> Judgement:
    """The verdict on the mean S(k), with its standard errors, of independent samples."""
    used = np.flatnonzero((k <= k_fit) & np.isfinite(values))
    used = used[np.argsort(k[used], kind="stable")]
    used = used[np.cumsum(modes[used]) - modes[used] < n]  # as on the sphere, N modes are long
    freedom, none = modes[used] * samples, np.zeros((2, len(used)))
    waves = Waves(k[used], values[used], freedom, none, k[used], SHORTEST_GAP, n, 3, samples)
    shells = np.unique((np.log(k[used]) / _SHELL).round(), return_inverse=True)[1]
    if shells.max(initial=0) < 2:
        return Judgement("", f"The box has too few long wave vectors, up to k = {k_fit:g}.")
    scatter = excess_scatter(values[used], errors[used], freedom, samples)
    fit = choose_window(replace(waves, freedom=freedom / scatter).pooled(shells))
    within = used[k[used] <= fit.bands.reach[-1]]
    curve = np.full(len(k), np.nan)
    curve[within] = fit.curve_at(waves.table[: len(within)])
    subject = SCALED if is_unequal else "S(k)"
    found = judge(fit, fit.limit, f"{subject} up to k = {fit.bands.reach[-1]:.3g}", threshold)
    return replace(found, curve=curve, reason=found.reason + (WHY_SCALED if is_unequal else ""))


def _verdicts(summary: xr.Dataset, options: Values) -> xr.Dataset:
    values, errors, is_unequal = judged_spectrum(summary, "k")
    return over_cells(
        partial(_judge, k_fit=options["k_fit"], threshold=options["threshold"]),
        "k",
        values,
        errors,
        summary.k_mean,
        summary.modes,
        summary.n,
        summary.effective_samples,
        is_unequal,
    )


def _growth_per_sample(chunk: xr.Dataset, means: xr.Dataset, options: Values) -> xr.Dataset:
    fit = _growth(chunk.number_variance, "window", options["r_min"])
    return fit.rename({name: f"_{name}" for name in _GROWTH})


def _growth_means(summary: xr.Dataset, options: Values) -> xr.Dataset:
    return xr.Dataset(
        {
            k + new: summary[f"_{k}{old}"]
            for k in _GROWTH
            for new, old in (("", ""), ("_err", "_sem"))
        }
    )


def _second_route(summary: xr.Dataset, options: Values) -> xr.Dataset:
    if summary.sizes["r"] < 30 or summary.r[0] > 0.05:
        return xr.Dataset()
    phi = summary.s / 6  # of equal spheres
    if "chi_scaled" in summary and summary.chi_scaled.notnull().any():
        start = summary.isel(r=0, drop=True)  # S₂ begins as φ − sr/4
        is_unequal = summary.chi_scaled.notnull().any("k")
        phi = xr.where(is_unequal, start.s2 + start.s * summary.r.values[0] / 4, phi)
    covariance = (summary.s2 - phi**2).fillna(0).transpose(..., "r")
    chi = xr.apply_ufunc(
        lambda values: radial_transform(summary.r.values, values, summary.k.values),
        covariance,
        input_core_dims=[["r"]],
        output_core_dims=[["k"]],
    )
    return xr.Dataset({"chi_from_s2": chi.where(summary.samples > 0)})


def _tails_per_sample(chunk: xr.Dataset, means: xr.Dataset, options: Values) -> xr.Dataset:
    excess = chunk.phi - means.phi
    sides = zip(_TAILS, (excess > 1e-9, excess < -1e-9), strict=True)
    return xr.Dataset({f"_{name}": chunk.pore_tail.where(side) for name, side in sides})


def _tails(summary: xr.Dataset, options: Values) -> xr.Dataset:
    found = xr.Dataset({name: summary[f"_{name}"] for name in _TAILS})
    return found if found.pore_tail_denser.notnull().any() else xr.Dataset()


REDUCTIONS = (
    Reduction("tails", ("pore_tail", "phi"), _tails, _tails_per_sample, _TAILS),
    Reduction(
        "growth",
        ("number_variance",),
        _growth_means,
        _growth_per_sample,
        _GROWTH | {f"{name}_err": f"standard error of {name}" for name in _GROWTH},
        (_R_MIN,),
        errors=tuple(f"{name}_err" for name in _GROWTH),
    ),
    MEMORY,
    Reduction(
        "limit",
        ("structure_factor", "effective_samples"),
        _verdicts,
        None,
        VARIABLES,
        (THRESHOLD, _K_FIT),
        order=-2,
        revision=2,
        cell_by_cell=True,
    ),
    CLASSES,
    Reduction(
        "gaussian",
        ("number_distribution",),
        lambda summary, options: xr.Dataset(
            {"gaussian_distance": gaussian_distance(summary.number_distribution)}
        ),
        variables={"gaussian_distance": GAUSSIAN_DISTANCE},
    ),
    Reduction(
        "second_route",
        ("s2", "chi"),
        _second_route,
        variables={"chi_from_s2": "spectral density as the transform of S₂ − φ² (Klatt Eq. 11)"},
    ),
)
