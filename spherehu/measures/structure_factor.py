"""The spherical structure factor S(ℓ), and what is read off it."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.limits import MAX_LMAX, require_memory
from spherehu.measures.inside.spectrum import spectrum_inside
from spherehu.numerics import harmonics
from spherehu.numerics.geometry import Array, as_points, as_weights, mean_size, to_angles
from spherehu.numerics.jit import kernel
from spherehu.parts.labels import labelled, over_samples, stacked, whole_n
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.specs import PART, WHOLE, Measure, Sample, Variable, each
from spherehu.regions.given import Seen
from spherehu.regions.view import View

LMAX = Parameter("lmax", int, "highest degree ℓ of S(ℓ)", 100, minimum=0, maximum=MAX_LMAX)
_METHOD = Parameter("method", str, "", "auto", choices=("auto", "pairs", "harmonics"))
_VARIABLES = {"structure_factor": Variable(("ell",), "structure factor S(ℓ); S(0) = N")}
_BLOCK = 1024  # pairs at a time: four arrays of this length stay in the first-level cache
_PAIR_ROUNDING = 1e-11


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
        raise ValueError("first_peak needs a result of structure_factor, over `ell`")
    window = spectrum.where(
        (spectrum.ell >= 1) & (spectrum.ell <= 1.5 * np.pi * (whole_n(spectrum) / 3) ** 0.5)
    )
    window = window.fillna(-1.0)
    peak = window.idxmax("ell").astype(float)
    peak = peak.where((window.max("ell") > 1) & (peak > 1) & (peak < spectrum.ell.max()))
    return peak.rename("ell0").assign_attrs(description="degree ℓ₀ of the first peak of S(ℓ)")


def above_noise(mean: xr.DataArray, samples: Any) -> xr.DataArray:
    """A mean S(ℓ), with NaN wherever independent points could reach as high by chance."""
    spread = (2 / (9 * (2 * mean.ell + 1) * samples)) ** 0.5  # of a χ²'s cube root, which is normal
    return mean.where(mean > (1 + 4 * spread) ** 3)


def spectra(stack: Array, weights: Array | None, lmax: int, method: str = "auto") -> Array:
    """S(0..lmax) of every set in a stack of unit vectors, with no checks."""
    count, n, width = stack.shape
    require_memory(24 * count * (lmax + 1), "the structure factor")
    if n == 0:
        return np.full((count, lmax + 1), np.nan)
    automatic = method == "auto" and width == 3
    result = np.empty((count, lmax + 1))
    transformed: Any = range(count)
    if method != "harmonics" and not (automatic and _harmonic_cost(n, lmax) < _pair_cost(n, lmax)):
        columns = np.ascontiguousarray(stack.transpose(0, 2, 1))
        _legendre_sums(columns, weights, result)
        np.maximum(result, 0, out=result)
        # A pair sum leaves rounding of about 1e-14 where S vanishes; a sum of squares leaves 1e-25.
        vanishing = automatic and lmax > 0 and lmax <= 1000
        transformed = (
            np.flatnonzero(result[:, 1:3].max(axis=1) < _PAIR_ROUNDING) if vanishing else ()
        )
    # The error is relative to all coefficients together, so it matters most when S(0) = N dwarfs
    # the rest. With more coefficients than points, 1e-10 leaves S good to 1e-11 and is quicker.
    epsilon = 1e-10 if 10**5 < n < lmax**2 else harmonics.EPSILON
    for index in transformed:
        own = None if weights is None else weights[index]
        coefficients = harmonics.transform(to_angles(stack[index]), lmax, own, epsilon)
        result[index] = harmonics.power(coefficients, lmax)
        result[index, 0] = n * n if own is None else own.sum() ** 2
        result[index] /= n if own is None else (own * own).sum()
    return result


def _pair_cost(n: int, lmax: int) -> float:
    return n * n / 2 * (1.5e-9 + 6e-11 * lmax) + 2e-10 * lmax**2


def _harmonic_cost(n: int, lmax: int) -> float:
    return 1.2e-4 + 1.5e-7 * n + 4e-8 * lmax**2 + 4e-11 * lmax**3


@kernel
def _legendre_sums(columns: Array, weights: Array | None, result: Array) -> None:
    """Sum Chebyshev polynomials over the pairs, which takes half the work, then convert."""
    count, width, n = columns.shape
    lmax = result.shape[1] - 1
    # P_ℓ(cos ψ) ∝ Σ_k g_k g_{ℓ−k} cos((ℓ − 2k)ψ), with g_k = ((d − 1)/2)_k / k! > 0.
    g = np.ones(lmax + 1)
    for k in range(1, lmax + 1):
        g[k] = g[k - 1] * ((width - 2) / 2 + k - 1) / k
    products = np.empty(8 * (lmax // 8 + 1))
    x, w, low, high = np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK), np.empty(_BLOCK)
    for sample in range(count):
        products[:] = 0.0
        filled, norm = 0, 0.0
        for i in range(n):
            norm += 1.0 if weights is None else weights[sample, i] ** 2
            start = 0
            while start < i:
                size = min(i - start, _BLOCK - filled)
                _cosines(columns[sample], i, start, x[filled : filled + size], low)
                if weights is not None:
                    for j in range(size):
                        w[filled + j] = weights[sample, i] * weights[sample, start + j]
                filled += size
                start += size
                if filled == _BLOCK or start == n - 1:
                    if weights is None:
                        _chebyshev_products(x[:filled], None, low, high, products)
                    else:
                        _chebyshev_products(x[:filled], w, low, high, products)
                    filled = 0
        for k in range(2, lmax + 1):  # T_{2k} = 2 T_k² − T_0, T_{2k+1} = 2 T_k T_{k+1} − T_1
            products[k] = 2 * products[k] - products[k % 2]
        for ell in range(lmax + 1):
            total, scale = 0.0, 0.0
            for k in range(ell // 2 + 1):
                weight = g[k] * g[ell - k] * (1.0 if 2 * k == ell else 2.0)
                total += weight * products[ell - 2 * k]
                scale += weight
            result[sample, ell] = 1 + 2 * (total / scale) / norm
        if weights is None:
            result[sample, 0] = n


@kernel
def _cosines(columns: Array, i: int, start: int, out: Array, scratch: Array) -> None:
    """From the shorter of |x − y| and |x + y|, so that equal and opposite points give just ±1."""
    size = len(out)
    for j in range(size):
        out[j] = scratch[j] = 0.0
    for axis in range(len(columns)):
        own, others = columns[axis, i], columns[axis, start : start + size]
        for j in range(size):
            out[j] += (others[j] - own) ** 2
            scratch[j] += (others[j] + own) ** 2
    for j in range(size):
        out[j] = 1 - 0.5 * out[j] if out[j] < scratch[j] else 0.5 * scratch[j] - 1


@kernel
def _chebyshev_products(x: Array, w: Array | None, low: Array, high: Array, sums: Array) -> None:
    """Add Σ w T_k² to sums[2k] and Σ w T_k T_{k+1} to sums[2k + 1], four k to a pass."""
    size = len(x)
    for j in range(size):
        low[j] = 1.0
        high[j] = x[j]
        x[j] *= 2
    for k in range(0, len(sums), 8):
        s0 = s1 = s2 = s3 = s4 = s5 = s6 = s7 = 0.0
        for j in range(size):
            twice, t0, t1 = x[j], low[j], high[j]
            t2 = twice * t1 - t0
            t3 = twice * t2 - t1
            t4 = twice * t3 - t2
            low[j] = t4
            high[j] = twice * t4 - t3
            u0, u1, u2, u3 = t0, t1, t2, t3
            if w is not None:
                u0, u1, u2, u3 = w[j] * t0, w[j] * t1, w[j] * t2, w[j] * t3
            s0 += u0 * t0
            s1 += u0 * t1
            s2 += u1 * t1
            s3 += u1 * t2
            s4 += u2 * t2
            s5 += u2 * t3
            s6 += u3 * t3
            s7 += u3 * t4
        for offset, total in enumerate((s0, s1, s2, s3, s4, s5, s6, s7)):
            sums[k + offset] += total


def _inside(lmax: int, sample: Sample) -> dict[str, Array]:
    return {"structure_factor": spectrum_inside(sample.scene, lmax)}


def _measure(samples: Sequence[Sample], values: Values) -> dict[str, Array]:
    if samples[0].scene:
        return each(lambda sample, values: _inside(values["lmax"], sample))(samples, values)
    return {"structure_factor": over_samples(samples, lambda p, w: spectra(p, w, values["lmax"]))}


def _cost(values: Values) -> float:
    pairs = _pair_cost(values["n"], values["lmax"])
    on_s2 = values.get("dim", 2) == 2
    return min(pairs, _harmonic_cost(values["n"], values["lmax"])) if on_s2 else pairs


MEASURE = Measure(
    "The structure factor S(ℓ).",
    _measure,
    _VARIABLES,
    (replace(LMAX, minimum=1),),
    coords=lambda values: {"ell": np.arange(values["lmax"] + 1)},
    cost=_cost,
    grounds=(WHOLE, PART),
)
