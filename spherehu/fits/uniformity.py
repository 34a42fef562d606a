"""Tests against independent, uniform points, which answer where a verdict cannot.

For those points, the sum of Z(ℓ) S(ℓ) over any degrees is close to χ² with ΣZ degrees of freedom.
Rayleigh's test is that of ℓ = 1, and Bingham's that of ℓ = 2.
"""

import numpy as np
import xarray as xr

from spherehu.fits.degrees import measured_symmetry, symmetry_of, window
from spherehu.fits.lines import sphere_dim
from spherehu.fits.modes import SPECTRA, Modes, over_modes
from spherehu.numerics.geometry import Array, gauss_nodes
from spherehu.numerics.harmonics import multiplicity
from spherehu.parts.labels import whole_n
from spherehu.parts.parameters import Values
from spherehu.parts.reduction import Reduction

_VARIABLES = {
    "p_uniform": "p-value against independent uniform points, if these are more even or less",
    "p_rayleigh": "p-value of Rayleigh's test: do the points lean to one side?",
    "p_bingham": "p-value of Bingham's test: do they gather at an axis or a great circle?",
}
_SMALLEST = 1e-300


def _tests(
    spectrum: Array, free: Array, order: float, n: int, dim: int, samples: float
) -> tuple[float, float, float]:
    """From the mean S(0..lmax). Points that come in opposite pairs are tested as axes."""
    from scipy.special import chdtrc

    if not np.isfinite(spectrum).all() or spectrum[0] < 2:
        return np.nan, np.nan, np.nan
    values = spectrum[1:]
    are_axes = len(values) > 1 and not symmetry_of(values, dim, order, free[1:]).modes[::2].any()
    copies = 2 if are_axes else 1
    ell = np.arange(copies, min(max(window(n, dim), 4), len(values)) + 1, copies)
    # Pairs of a point with itself do not fluctuate. S(0) counts the points, weights and all.
    freedom = samples * multiplicity(ell, dim) / max(1 - copies / spectrum[0], 0.5)
    sums = freedom * values[ell - 1] / copies
    upper = dict(zip(ell, chdtrc(freedom, sums), strict=True))
    return _nested(freedom, sums), upper.get(1, 1.0), upper.get(2, np.nan)


def _of_modes(modes: Modes) -> float:
    waves = modes.waves()
    return _nested(waves.freedom, waves.freedom * waves.values)


def _nested(freedom: Array, sums: Array) -> float:
    """The p-value of all these χ² together, of their first half, of their first quarter, ..."""
    from scipy.special import chdtr, chdtrc

    count = len(sums)
    ends = np.unique(np.ceil(count / 2 ** np.arange(count.bit_length() + 1))).astype(int) - 1
    freedom, sums = np.cumsum(freedom)[ends], np.cumsum(sums)[ends]
    tail = np.minimum(chdtr(freedom, sums), chdtrc(freedom, sums)).min()
    return _any_as_far(max(tail, _SMALLEST), freedom)


def _any_as_far(tail: float, freedom: Array) -> float:
    """The chance that any of some nested sums lies as far out in either tail.

    Their normal scores are a Markov chain, so follow the density of those that have stayed within.
    """
    from scipy.special import ndtr, ndtri

    if tail < 1e-12:  # so far out, no two sums go there together
        return 2 * tail * len(freedom)
    bound, (nodes, weights) = -ndtri(tail), gauss_nodes(48)
    z, weights = bound * (2 * nodes - 1), 2 * bound * weights / np.sqrt(2 * np.pi)
    mass, chance = weights * np.exp(-(z**2) / 2), 2 * tail
    for memory in np.sqrt(freedom[:-1] / freedom[1:]):
        spread = np.sqrt(1 - memory**2)
        chance += 2 * mass @ ndtr((memory * z - bound) / spread)
        mass = weights / spread * (np.exp(-(((z[:, None] - memory * z) / spread) ** 2) / 2) @ mass)
    return float(min(chance, 1))


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    if "mode_spectrum" in summary:
        return xr.Dataset({"p_uniform": over_modes(_of_modes, summary).astype(float)})
    outputs = xr.apply_ufunc(
        _tests,
        summary.structure_factor,
        *measured_symmetry(summary),
        whole_n(summary),
        sphere_dim(summary),
        summary.effective_samples,
        input_core_dims=[["ell"], ["ell"], [], [], [], []],
        output_core_dims=[[]] * 3,
        vectorize=True,
    )
    return xr.Dataset(dict(zip(_VARIABLES, outputs, strict=True)))


REDUCTIONS = (
    Reduction("uniformity", ("effective_samples",), _compute, None, _VARIABLES, any_of=SPECTRA),
)
