"""What is read off the mean structure factor of each cell."""

import xarray as xr

from spherehu.fits.lines import share_seen, sphere_dim
from spherehu.measures.structure_factor import above_noise, first_peak
from spherehu.parts.labels import whole_n
from spherehu.parts.parameters import Values
from spherehu.parts.reduction import Reduction


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    spectrum = summary.structure_factor
    clear = above_noise(spectrum, summary.samples * share_seen(summary))
    return xr.Dataset(
        {
            "ell0": first_peak(clear).where(sphere_dim(summary) == 2),
            "multipoles": (spectrum.clip(min=0) * whole_n(summary)) ** 0.5,
        }
    )


REDUCTIONS = (
    Reduction(
        "spectrum",
        ("structure_factor",),
        _compute,
        variables={
            "ell0": "degree ℓ₀ of the first peak of S(ℓ) on S²; NaN if there is none",
            "multipoles": "root mean square multipole magnitude, Q_ℓ = √(N S(ℓ))",
        },
        revision=2,
    ),
)
