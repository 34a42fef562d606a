"""Closed forms for overlapping spheres and the hard-sphere liquid. Lengths are in diameters."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.numerics.geometry import Array
from spherehu.packings.packing import as_lengths
from spherehu.parts.parameters import Parameter

_PHI = Parameter("phi", float, "volume fraction", above=0, maximum=0.999999, required=True)


def sphere_transform(k: Array) -> Array:
    """m̃(k), the Fourier transform of a sphere of unit diameter (Klatt Eq. 15)."""
    x, series = np.maximum(k / 2, 0.05), np.polyval([-1 / 967_680, 1 / 4480, -1 / 40, 1], k * k)
    return np.pi / 6 * np.where(k > 0.1, 3 * (np.sin(x) - x * np.cos(x)) / (x * x * x), series)


def surface_transform(k: Array) -> Array:
    """That of its surface."""
    return np.pi * np.sinc(k / (2 * np.pi))


def radial_transform(r: Array, values: Array, k: Array) -> Array:
    """4π ∫ values(r) r sin(kr)/k dr (Eq. 11), over the last axis of `values`."""
    widths = np.gradient(r) * np.r_[0.5, np.ones(len(r) - 2), 0.5]
    weighted = 4 * np.pi * values * widths * r**2
    pieces = np.array_split(k, len(k) // 2000 + 1)
    return np.concatenate(
        [weighted @ np.sinc(np.outer(r, piece) / np.pi) for piece in pieces], axis=-1
    )


def overlapping_correlations(phi: float, r: ArrayLike) -> xr.Dataset:
    """`s2`, `f_sv`, `f_ss` and `s` of independent spheres that cover the share `phi` of space.

    >>> round(overlapping_correlations(0.636, [2]).s.item(), 2)
    2.21
    """
    eta, radii = -np.log1p(-_PHI.normalize(phi)), as_lengths(r, "r")
    x = np.minimum(radii, 1)
    void = np.exp(-eta * (1 + 1.5 * x - 0.5 * x**3))  # two points, both outside every sphere
    exposed = 6 * eta * (1 + x) / 2
    with np.errstate(divide="ignore"):
        own = np.where(radii < 1, 3 * eta / radii, 0)
    curves = {"s2": void + 2 * phi - 1, "f_sv": exposed * void, "f_ss": (exposed**2 + own) * void}
    scalars = {"phi": phi, "s": 6 * eta * (1 - phi)}
    return xr.Dataset({k: ("r", v) for k, v in curves.items()} | scalars, {"r": radii})


def overlapping_spectral_density(phi: float, k: ArrayLike) -> xr.DataArray:
    """The transform of their autocovariance, which ends at one diameter."""
    numbers, r = as_lengths(k, "k"), np.linspace(0, 1, 2001)
    covariance = overlapping_correlations(phi, r).s2.values - phi**2
    return xr.DataArray(radial_transform(r, covariance, numbers), {"k": numbers}, name="chi")


def overlapping_exclusion(phi: float, r: Any) -> Any:
    """E_V(r) = (1 − φ)^(8r³)."""
    return (1 - phi) ** (8 * r**3)


def liquid_exclusion(phi: float, r: Any) -> Any:
    """E_V(r) of the liquid below freezing, in the approximation of Klatt Fig. 7.

    Its cubic is fixed by E_V and its slope at r = ½, and by the Carnahan-Starling pressure and
    chemical potential.
    """
    a0 = carnahan_starling(phi)
    a1 = phi * (3 * phi**2 - 4 * phi - 3) / (2 * (1 - phi) ** 3)
    a2 = phi**2 * (2 - phi) / (2 * (1 - phi) ** 3)
    beyond = np.exp(-phi * (a0 * (8 * r**3 - 1) + 3 * a1 * (4 * r**2 - 1) + 12 * a2 * (2 * r - 1)))
    return np.where(r < 0.5, 1 - 8 * phi * r**3, (1 - phi) * beyond)


def carnahan_starling(phi: Any, diameter: float | Array = 1.0) -> Any:
    """The liquid's pressure, P/ρkT; for a mixture of these diameters, in Boublík's form."""
    first, second, third = (np.mean(diameter**power) for power in (1, 2, 3))
    a, b = first * second / third, second**3 / third**2
    return (1 + (3 * a - 2) * phi + (1 - 3 * a + 3 * b) * phi**2 - b * phi**3) / (1 - phi) ** 3


def liquid_compressibility(phi: Any) -> Any:
    """Its S(0) (Klatt Eq. 32), from that pressure."""
    return (1 - phi) ** 4 / (1 + 4 * phi + 4 * phi**2 - 4 * phi**3 + phi**4)
