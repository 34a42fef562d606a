"""The spherical structure factor S(ℓ), and what is read off it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.errors import InputError
from spherehu.limits import MAX_LMAX, require_memory
from spherehu.measures import pair_spectrum
from spherehu.measures.inside.spectrum import spectrum_inside
from spherehu.numerics import gridding, harmonics, threads
from spherehu.numerics.geometry import Array, as_points, as_weights, mean_size
from spherehu.parts.labels import labelled, over_samples, stacked, whole_n
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.specs import PART, WHOLE, Measure, Sample, Variable, each
from spherehu.regions.given import Seen
from spherehu.regions.view import View

LMAX = Parameter("lmax", int, "highest degree ℓ of S(ℓ)", 100, minimum=0, maximum=MAX_LMAX)
_METHOD = Parameter("method", str, "", "auto", choices=("auto", "pairs", "harmonics"))
_VARIABLES = {"structure_factor": Variable(("ell",), "structure factor S(ℓ); S(0) = N")}
_SMALL_TRANSFORM = 0.1  # seconds
_PAIR_ROUNDING = 1e-11


@threads.with_workers
def structure_factor(
    points: ArrayLike,
    lmax: int = 100,
    weights: ArrayLike | None = None,
    *,
    method: str = "auto",
    region: Any = None,
    exclude: Any = None,
    detrend: int | None = None,
    axes: bool = False,
    workers: int | None = None,
) -> xr.DataArray:
    """S(ℓ) = Σ_ij w_i w_j P_ℓ(x_i · x_j) / Σ_i w_i² for ℓ = 0..lmax (Božič Eq. 5).

    Without weights S(0) = N, and independent points have S(ℓ) = 1 on average. `points` is
    `(N, d + 1)` or a stack `(samples, N, d + 1)`; on S^d, P_ℓ is the Gegenbauer polynomial with
    P_ℓ(1) = 1. `method` is "pairs", "harmonics" (S² only) or "auto", the faster of the two.

    The other options are those of `analyze`. With a region or a trend, this estimates the S(ℓ) that
    such points have on the whole sphere, and is NaN at the degrees that cannot be seen.

    >>> octahedron = np.vstack([np.eye(3), -np.eye(3)])
    >>> structure_factor(octahedron, lmax=4).values.round(12)
    array([6. , 0. , 0. , 0. , 3.5])
    """
    lmax, method = LMAX.normalize(lmax), _METHOD.normalize(method)
    coords = {"ell": np.arange(lmax + 1)}
    if view := View.of(region, exclude, detrend, axes=axes):
        if (seen := Seen(points, weights, view)).first.scene:
            return seen.labelled(partial(_inside, lmax), _VARIABLES, coords).structure_factor
        points, weights = seen.on_the_whole()
    only_s2 = "method 'harmonics'" if method == "harmonics" else None
    unit = as_points(points, stack=True, only_s2=only_s2)
    stack, stack_weights = stacked(unit, as_weights(weights, unit))
    values = spectra(stack, stack_weights, lmax, method)
    arrays = {"structure_factor": values if unit.ndim == 3 else values[0]}
    n, dim = mean_size(stack, stack_weights), unit.shape[-1] - 1
    return labelled(arrays, _VARIABLES, coords, n, dim).structure_factor


def multipoles(points: ArrayLike, lmax: int = 100) -> xr.DataArray:
    """The multipole magnitudes Q_ℓ = √(N S(ℓ)) (Božič Eqs. 3 and 6)."""
    spectrum = structure_factor(points, lmax)
    result = (spectrum * spectrum.n) ** 0.5
    return result.rename("multipoles").assign_attrs(description="multipole magnitude Q_ℓ")


def first_peak(spectrum: xr.DataArray) -> xr.DataArray:
    """ℓ₀, the degree of the first peak of S(ℓ); NaN if there is none up to lmax.

    It is the ℓ of the largest S in 1 ≤ ℓ ≤ 1.5 π√(N/3), which ends before the second peak of a
    hexagonal arrangement. There is no peak if that value is not above 1, or lies at either end.
    """
    if not isinstance(spectrum, xr.DataArray) or "ell" not in spectrum.dims:
        raise InputError("first_peak needs a result of structure_factor, over `ell`")
    window = spectrum.where(_may_be_the_peak(spectrum)).fillna(-1.0)
    peak = window.idxmax("ell").astype(float)
    peak = peak.where((window.max("ell") > 1) & (peak > 1) & (peak < spectrum.ell.max()))
    return peak.rename("ell0").assign_attrs(description="degree ℓ₀ of the first peak of S(ℓ)")


def _may_be_the_peak(spectrum: xr.DataArray) -> xr.DataArray:
    return (spectrum.ell >= 1) & (spectrum.ell <= 1.5 * np.pi * (whole_n(spectrum) / 3) ** 0.5)


def above_noise(mean: xr.DataArray, samples: Any) -> xr.DataArray:
    """A mean S(ℓ), with NaN wherever independent points could reach as high by chance.

    That is four standard errors for up to 100 degrees, where a peak is looked for. With more, it
    rises so that the chance at any of them stays below 0.3 %.
    """
    tries = np.maximum(_may_be_the_peak(mean).sum("ell") / 100, 1)
    spread = (2 / (9 * (2 * mean.ell + 1) * samples)) ** 0.5  # of a χ²'s cube root, which is normal
    return mean.where(mean > (1 + (4**2 + 2 * np.log(tries)) ** 0.5 * spread) ** 3)


def spectra(stack: Array, weights: Array | None, lmax: int, method: str = "auto") -> Array:
    """S(0..lmax) of every set in a stack of unit vectors, with no checks."""
    count, n, width = stack.shape
    require_memory(24 * count * (lmax + 1), "the structure factor")
    if n == 0:
        return np.full((count, lmax + 1), np.nan)
    automatic = method == "auto" and width == 3
    result = np.empty((count, lmax + 1))
    rows: Any = range(count)
    if method != "harmonics" and not (automatic and _prefers_harmonics(n, lmax)):
        result = np.maximum(pair_spectrum.spectra(stack, weights, lmax), 0)
        # A pair sum leaves rounding of about 1e-14 where S vanishes; a sum of squares leaves 1e-25.
        vanishing = automatic and lmax > 0 and lmax <= 1000
        rows = np.flatnonzero(result[:, 1:3].max(axis=1) < _PAIR_ROUNDING) if vanishing else ()

    def fill(row: int) -> None:
        result[row] = _transformed(stack[row], None if weights is None else weights[row], lmax)

    # Large transforms have threads of their own, and several would not fit in memory.
    is_small = harmonics.transform_cost(n, lmax) < _SMALL_TRANSFORM
    for group in [rows] if is_small else ([row] for row in rows):
        threads.each(fill, group)
    return result


def transformed(sample: Sample, lmax: int, is_rough: bool = False) -> Array:
    """S(0..lmax) on S² by a transform, which is done once for all the measures that ask."""
    if (lmax, is_rough) not in (known := sample.shared(_known_spectra)):
        known[lmax, is_rough] = _transformed(sample.value, sample.weights, lmax, is_rough)
    return known[lmax, is_rough]


def _known_spectra(sample: Sample) -> dict[tuple[int, bool], Array]:
    return {}


def _transformed(points: Array, weights: Array | None, lmax: int, is_rough: bool = False) -> Array:
    n = len(points)
    # The error is relative to all coefficients together, so it matters most when S(0) = N dwarfs
    # the rest. With more coefficients than points, 1e-10 leaves S good to 1e-11 and is quicker.
    epsilon = 1e-10 if n < lmax**2 and (n > 10**5 or lmax > 1000) else harmonics.EPSILON
    epsilon = gridding.ROUGH if is_rough else epsilon
    power = harmonics.power(harmonics.transform(points, lmax, weights, epsilon), lmax)
    power[0] = n * n if weights is None else weights.sum() ** 2
    return power / (n if weights is None else (weights * weights).sum())


def _prefers_harmonics(n: int, lmax: int) -> bool:
    return harmonics.transform_cost(n, lmax) < pair_spectrum.cost(n, lmax)


def _inside(lmax: int, sample: Sample) -> dict[str, Array]:
    return {"structure_factor": spectrum_inside(sample.scene, lmax)}


def _measure(samples: Sequence[Sample], values: Values) -> dict[str, Array]:
    if samples[0].scene:
        return each(lambda sample, values: _inside(values["lmax"], sample))(samples, values)
    lmax, (n, width) = values["lmax"], min(sample.value.shape for sample in samples)
    is_large = harmonics.transform_cost(n, lmax) > _SMALL_TRANSFORM
    if width == 3 and is_large and _prefers_harmonics(n, lmax):
        return {"structure_factor": np.array([transformed(sample, lmax) for sample in samples])}
    return {"structure_factor": over_samples(samples, lambda p, w: spectra(p, w, lmax))}


def _cost(values: Values) -> float:
    pairs = pair_spectrum.cost(values["n"], values["lmax"])
    on_s2 = values.get("dim", 2) == 2
    return min(pairs, harmonics.transform_cost(values["n"], values["lmax"])) if on_s2 else pairs


MEASURE = Measure(
    "The structure factor S(ℓ).",
    _measure,
    _VARIABLES,
    (replace(LMAX, minimum=1),),
    coords=lambda values: {"ell": np.arange(values["lmax"] + 1)},
    cost=_cost,
    grounds=(WHOLE, PART),
)
