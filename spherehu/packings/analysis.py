"""Everything that spherehu can say of one packing, without a config."""

import warnings

import numpy as np
import xarray as xr

from spherehu.errors import SpherehuWarning, warn_the_caller
from spherehu.fits.apply import without_working_variables
from spherehu.fits.judgement import THRESHOLD
from spherehu.fits.one_cell import Progress, fit_all, measure_all
from spherehu.packings.measures.correlations import longest_distance
from spherehu.packings.packing import Packing, as_packing
from spherehu.parts.labels import described
from spherehu.parts.specs import Sample


def analyze(
    packing: Packing, *, threshold: float = 0.01, progress: Progress = lambda step: None
) -> xr.Dataset:
    """The verdict on a packing, its jamming, correlations, spectra, pores and variances.

    These are a sweep's measures and fits, on grids of lengths that suit the box. `diameter`
    is the mean one, which is the unit of the rest.
    """
    packing, threshold = as_packing(packing), THRESHOLD.normalize(threshold)
    kmax = min(20.0, 2 * np.pi * 100 / np.linalg.norm(packing.lattice, axis=1).max())  # 200³ modes
    r = np.arange(0, min(longest_distance(packing), 3.0001), 0.015)
    windows = np.arange(0.25, min(packing.widths.min() / 2, 4.0001), 0.125)
    impossible = {
        "correlations": len(r) < 2 or packing.penetrable,
        "number_variance": not len(windows),
        "phase_variance": not len(windows) or packing.penetrable,
    }
    values = {"n": len(packing), "kmax": max(kmax, 2.5), "r": r, "window": windows}
    leave_out = [name for name in impossible if impossible[name]]
    with warnings.catch_warnings():  # each measure would say it again
        warnings.filterwarnings("ignore", "spheres overlap by", SpherehuWarning)
        measured = measure_all([Sample(packing)], "box", values, progress, leave_out)
    result = without_working_variables(fit_all(measured, {"threshold": threshold}))
    for name in ("contacts", "rattlers", "excess_contacts"):
        if result[name].notnull():
            result[name] = result[name].astype(int)
    if packing.is_equal:
        result = result.drop_vars("chi_scaled")
    else:
        ends = {
            "least_diameter": np.min(packing.diameter),
            "largest_diameter": np.max(packing.diameter),
        }
        result = result.assign(ends)
    told = [packing.overlap_note] if packing.overlap_note else []
    for text in told:
        warn_the_caller(text)
    return described(result.assign(diameter=packing.mean_diameter)).assign_attrs(warnings=told)
