"""The variances of the volume fraction and of the specific surface in a spherical window.

Each is an integral of S₂ − φ², or of F_ss − s², times the overlap of two windows (Klatt Sec. VII).
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.numerics.geometry import Array
from spherehu.packings import two_body
from spherehu.packings.measures.correlations import check_hard
from spherehu.packings.measures.grids import WINDOW, seconds_per_sphere
from spherehu.packings.measures.number_variance import window_radii
from spherehu.packings.packing import Packing, as_packing, ball_volume
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Values
from spherehu.parts.specs import Measure, Sample, Variable, each

_TEXTS = {
    "volume_fraction_variance": "variance of the spheres' share of a window's volume",
    "surface_variance": "variance of the spheres' area in a window, over its volume",
}


def volume_fraction_variance(packing: Packing, r: ArrayLike) -> xr.DataArray:
    """σ_V²(R) for window radii `r`, exactly, up to half the cell's least width.

    It falls faster than 1/R³ if the packing is hyperuniform.

    >>> lonely = Packing([[0, 0, 0]], cell=10, diameter=1)
    >>> bool(np.isclose(volume_fraction_variance(lonely, 0), lonely.phi * (1 - lonely.phi)))
    True
    """
    return _labelled(packing, r).volume_fraction_variance


def surface_variance(packing: Packing, r: ArrayLike) -> xr.DataArray:
    """σ_S²(R), the variance of the area in a window over its volume, for the same radii."""
    return _labelled(packing, r).surface_variance


def _labelled(packing: Packing, r: ArrayLike) -> xr.Dataset:
    radii = window_radii(packing := as_packing(packing), r)
    declared = {name: Variable(("r",), text) for name, text in _TEXTS.items()}
    return labelled(_variances(packing, radii), declared, {"r": radii}, len(packing))


def _variances(packing: Packing, windows: Array) -> dict[str, Array]:
    packing.require_hard("the variance of the volume fraction or of the surface")
    phi, r = packing.phi, np.where(windows > 0, windows, 1)
    pairs = two_body.of_all_pairs(packing, 2 * r, integrated=True)
    # Two windows x apart share 1 − 3x/4R + x³/16R³ of their volume. Times x, that is
    # (12R²u² − 8Ru³ + u⁴)/16R³ with u = 2R − x, and a power of u picks an integral.
    factors = np.array([24 * r**2, -48 * r, 24 + 0 * r]) * np.pi / (4 * r**3)
    shared = np.array([(factors * own[3:]).sum(axis=0) for own in (pairs.s2, pairs.f_ss)])
    means = np.array([[phi], [packing.surface]])
    found = (shared + _one_body(packing, r)) / ball_volume(r) - means**2
    found = np.where(windows > 0, np.maximum(found, 0), [[phi * (1 - phi)], [np.inf]])
    return dict(zip(_TEXTS, found, strict=True))


def _one_body(packing: Packing, windows: Array) -> Array:
    """The same integrals over Eqs. A6 and A20, up to the window's or the sphere's diameter."""
    sizes, counts = np.unique(2 * packing.radii, return_counts=True)
    columns = []
    for radius in windows:
        x = np.minimum(sizes, 2 * radius)
        # moments[m] is the integral of 4π xᵐ⁺¹ times the windows' overlap.
        y, m = x / radius, np.arange(5)[:, None]
        moments = (
            4 * np.pi * x ** (m + 2) * (1 / (m + 2) - 0.75 * y / (m + 3) + y**3 / (16 * m + 80))
        )
        volume = np.pi / 12 * (2 * sizes**3 * moments[1] - 3 * sizes**2 * moments[2] + moments[4])
        columns.append([counts @ volume, counts @ (np.pi / 2 * sizes**2 * moments[0])])
    return np.transpose(columns) * packing.density / len(packing)


def _measure(sample: Sample, values: Values) -> dict[str, Array]:
    packing = sample.value
    return _variances(
        packing, window_radii(packing, WINDOW.within(values, packing.widths.min() / 2))
    )


MEASURE = Measure(
    "The variances of the volume fraction and of the specific surface in a window, exactly.",
    each(_measure),
    {name: Variable(("window",), text) for name, text in _TEXTS.items()},
    (WINDOW.setting,),
    coords=WINDOW.coords,
    check=check_hard,
    cost=seconds_per_sphere(2e-4),
)
