"""The structure factor on the reciprocal lattice, and the spectral densities."""

from typing import Any

import numpy as np
import xarray as xr

from spherehu.numerics.geometry import Array
from spherehu.packings.measures.correlations import correlations, longest_distance
from spherehu.packings.measures.grids import seconds_per_sphere
from spherehu.packings.packing import Packing, as_packing
from spherehu.packings.theory import radial_transform
from spherehu.packings.waves import powers
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.specs import Measure, Sample, Variable, each

KMAX = Parameter("kmax", float, "largest wave number, in inverse diameters", 20, above=0)
K_STEP = Parameter("k_step", float, "width of the bins of k", 0.133, minimum=1e-3)
UNEQUAL = "unequal_spheres"  # an attribute of their spectra
_METHOD = Parameter("method", str, "", "direct", choices=("direct", "autocovariance"))
_VARIABLES = {
    "structure_factor": Variable(("k",), "structure factor S(k) of the centres"),
    "chi": Variable(("k",), "spectral density of the spheres"),
    "chi_surface": Variable(("k",), "spectral density of the spheres' surface"),
    "chi_scaled": Variable(
        ("k",),
        "spectral density over that of independent centres; for equal spheres it is S(k), and"
        " left out",
    ),
    "k_mean": Variable(("k",), "mean length of the wave vectors in the bin"),
    "modes": Variable(("k",), "number of wave vectors in the bin, counting k and −k"),
}


def structure_factor(packing: Packing, kmax: float, *, k_step: float | None = None) -> xr.Dataset:
    """S(k) = |Σ exp(−ik·x)|² / N on every reciprocal lattice vector with 0 < |k| ≤ `kmax`.

    The dimension `k` lists each vector by its length, in inverse diameters, with its indices as
    `h1`, `h2`, `h3`. With `k_step`, the vectors are averaged in bins centred on its multiples.
    """
    return _spectrum(as_packing(packing), kmax, k_step, of_centres=True)


def spectral_density(
    packing: Packing, kmax: float, *, k_step: float | None = None, method: str = "direct"
) -> xr.Dataset:
    """The spectral densities `chi` of hard spheres and `chi_surface`, beside `structure_factor`.

    Unequal spheres also have `chi_scaled`, which is 1 for independent centres, and which their
    verdict rests on. `method` is "direct", the squared transform (Klatt Eq. 14), or
    "autocovariance", for `chi` as the transform of S₂ − φ² up to the longest valid r (Eq. 11). The
    latter is isotropic, and unreliable at small k.
    """
    packing, method = as_packing(packing), _METHOD.normalize(method)
    packing.require_hard("the spectral density")
    result = _spectrum(packing, kmax, k_step)
    if method == "autocovariance":
        end = max(min(longest_distance(packing), 12), 0)
        r = np.linspace(0, end, int(50 * end) + 3)
        covariance = correlations(packing, r).s2.values - packing.phi**2
        lengths, inverse = np.unique(result.k.values.round(9), return_inverse=True)
        result["chi"].values = radial_transform(r, covariance, lengths)[inverse]
    return result


def _spectrum(
    packing: Packing, kmax: float, k_step: float | None, *, of_centres: bool = False
) -> xr.Dataset:
    kmax = KMAX.normalize(kmax)
    found = powers(packing, kmax, of_centres=of_centres, listed=k_step is None)
    lengths, indices, arrays = found.lengths, [*found.indices], {"structure_factor": found.centres}
    if not of_centres:
        arrays["chi"] = packing.density * found.spheres
        arrays["chi_surface"] = packing.density * found.surfaces
        arrays |= {} if packing.is_equal else {"chi_scaled": found.spheres / found.independent}
    marks = {} if packing.is_equal else {UNEQUAL: 1}
    del found  # so that each array makes room for the next of the listing
    if k_step is None:
        coords: dict[str, Any] = {"k": lengths.repeat(2)}
        for name in ("h1", "h2", "h3"):
            coords[name] = "k", (both := indices.pop(0).repeat(2))
            both[1::2] *= -1
        arrays = {name: arrays.pop(name).repeat(2) for name in list(arrays)}
        return labelled(arrays, _VARIABLES, coords, len(packing)).assign_attrs(marks)
    centres = _bin_centres({"kmax": kmax, "k_step": K_STEP.normalize(k_step)})
    bins = np.minimum(np.rint(lengths / k_step), len(centres)).astype(int).clip(min=1) - 1
    modes = np.bincount(bins, minlength=len(centres)).astype(float)
    binned = {
        name: np.bincount(bins, array, len(centres)) / np.where(modes, modes, np.nan)
        for name, array in (arrays | {"k_mean": lengths}).items()
    }
    result = labelled(binned | {"modes": 2 * modes}, _VARIABLES, {"k": centres}, len(packing))
    return result.assign_attrs(marks)


def _bin_centres(values: Values) -> Array:
    return values["k_step"] * np.arange(1, max(round(values["kmax"] / values["k_step"]), 1) + 1)


def _measure(sample: Sample, values: Values) -> dict[str, Array]:
    spectrum = structure_factor if sample.value.penetrable else spectral_density
    found = spectrum(sample.value, values["kmax"], k_step=values["k_step"])
    return {name: found.get(name, np.nan * found.modes).values for name in _VARIABLES}


MEASURE = Measure(
    "S(k) and, for hard spheres, the spectral densities of volume and surface, in bins of k.",
    each(_measure),
    _VARIABLES,
    (KMAX, K_STEP),
    coords=lambda values: {"k": _bin_centres(values)},
    cost=seconds_per_sphere(5e-5),
)
