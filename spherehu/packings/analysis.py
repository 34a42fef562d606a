"""Everything that spherehu can say of one packing, without a config."""

from collections.abc import Callable

import numpy as np
import xarray as xr

from spherehu.packings.fits import verdict
from spherehu.packings.measures.correlations import correlations, longest_distance
from spherehu.packings.measures.jamming import jamming
from spherehu.packings.measures.number_variance import number_variance
from spherehu.packings.measures.pores import covering_radius, pore_sizes
from spherehu.packings.measures.spectral_density import spectral_density, structure_factor
from spherehu.packings.packing import Packing


def analyze(
    packing: Packing,
    *,
    threshold: float = 0.01,
    progress: Callable[[str], None] = lambda step: None,
) -> xr.Dataset:
    """The verdict on a packing, its jamming, correlations, spectrum, pores and number variance."""
    progress("contacts")
    result = jamming(packing).assign(diameter=packing.diameter, threshold=threshold)
    progress("spectrum")
    kmax = min(20.0, 2 * np.pi * 100 / np.linalg.norm(packing.lattice, axis=1).max())  # 200³ modes
    spectrum = structure_factor if packing.penetrable else spectral_density
    result.update(spectrum(packing, max(kmax, 2.5), k_step=0.133))
    result.update(verdict(result, threshold))
    progress("correlations")
    r = np.arange(0, min(longest_distance(packing), 3.0001), 0.015)
    if len(r) > 1 and not packing.penetrable:
        result.update(correlations(packing, r)[["s2", "f_sv", "f_ss", "s", "contact_number"]])
    windows = np.arange(0.25, min(packing.widths.min() / 2, 4.0001), 0.125)
    if len(windows):
        result["number_variance"] = number_variance(packing, windows).rename(r="window")
    progress("pores")
    result.update(pore_sizes(packing))
    result["covering_radius"] = covering_radius(packing)
    return result.assign_attrs(warnings=[])
