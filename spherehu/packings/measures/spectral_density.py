"""The structure factor on the reciprocal lattice, and the spectral density of the spheres."""

from typing import Any

import numpy as np
import xarray as xr

from spherehu.limits import require_memory
from spherehu.numerics.geometry import Array
from spherehu.packings.measures.correlations import correlations, longest_distance
from spherehu.packings.measures.grids import seconds_per_sphere
from spherehu.packings.packing import Packing, as_packing
from spherehu.packings.theory import radial_transform, sphere_transform
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.specs import Measure, Sample, Variable, each

KMAX = Parameter("kmax", float, "largest wave number, in inverse diameters", 20, above=0)
K_STEP = Parameter("k_step", float, "width of the bins of k", 0.133, minimum=1e-3)
_METHOD = Parameter("method", str, "", "direct", choices=("direct", "autocovariance"))
_VARIABLES = {
    "structure_factor": Variable(("k",), "structure factor S(k) of the centres"),
    "chi": Variable(("k",), "spectral density of the spheres"),
    "k_mean": Variable(("k",), "mean length of the wave vectors in the bin"),
    "modes": Variable(("k",), "number of wave vectors in the bin, counting k and −k"),
}


def structure_factor(packing: Packing, kmax: float, *, k_step: float | None = None) -> xr.Dataset:
    """S(k) = |Σ exp(−ik·x)|² / N on every reciprocal lattice vector with 0 < |k| ≤ `kmax`.

    The dimension `k` lists each vector by its length, in inverse diameters, with its indices as
    `h1`, `h2`, `h3`. With `k_step`, the vectors are averaged in bins centred on its multiples.
    """
    return _spectrum(as_packing(packing), kmax, k_step).drop_vars("chi")


def spectral_density(
    packing: Packing, kmax: float, *, k_step: float | None = None, method: str = "direct"
) -> xr.Dataset:
    """The spectral density `chi` of hard spheres, beside all that `structure_factor` gives.

    `method` is "direct", ρ m̃(k)² S(k) (Klatt Eq. 14), or "autocovariance", the transform of
    S₂ − φ² up to the longest valid r (Eq. 11). The latter is isotropic, and unreliable at small k.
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


def _spectrum(packing: Packing, kmax: float, k_step: float | None) -> xr.Dataset:
    kmax = KMAX.normalize(kmax)
    lengths, indices, values = _on_lattice(packing, kmax)
    arrays = {
        "structure_factor": values,
        "chi": packing.density * sphere_transform(lengths) ** 2 * values,
    }
    if k_step is None:
        order = np.argsort(lengths)
        coords: dict[str, Any] = {"k": lengths[order].repeat(2)}
        for axis, row in enumerate(indices):
            coords[f"h{axis + 1}"] = "k", np.outer(row[order], [1, -1]).ravel()
        arrays = {name: array[order].repeat(2) for name, array in arrays.items()}
        return labelled(arrays, _VARIABLES, coords, len(packing))
    centres = _bin_centres({"kmax": kmax, "k_step": K_STEP.normalize(k_step)})
    bins = np.minimum(np.rint(lengths / k_step), len(centres)).astype(int).clip(min=1) - 1
    modes = np.bincount(bins, minlength=len(centres)).astype(float)
    binned = {
        name: np.bincount(bins, array, len(centres)) / np.where(modes, modes, np.nan)
        for name, array in (arrays | {"k_mean": lengths}).items()
    }
    return labelled(binned | {"modes": 2 * modes}, _VARIABLES, {"k": centres}, len(packing))


def _bin_centres(values: Values) -> Array:
    return values["k_step"] * np.arange(1, max(round(values["kmax"] / values["k_step"]), 1) + 1)


def _on_lattice(packing: Packing, kmax: float) -> tuple[Array, tuple[Array, ...], Array]:
    """Lengths, indices and S of one of each pair k, −k, by one non-uniform FFT."""
    import ducc0

    highest = np.floor(kmax * np.linalg.norm(packing.lattice, axis=1) / (2 * np.pi) + 1e-9)
    require_memory(130 * np.prod(2 * highest + 2), f"S(k) up to kmax = {kmax:g}")
    shape = 2 * highest.astype(int) + 2
    shape[0] = 2 * (shape[0] // 4 + 1)
    phases = np.ascontiguousarray(2 * np.pi * packing.fractions)
    amplitudes = ducc0.nufft.nu2u(
        points=np.exp(-1j * (shape[0] // 2) * phases[:, 0]),  # so that the first index starts at 0
        coord=phases,
        forward=True,
        epsilon=1e-11,
        out=np.empty(shape, complex),
        sigma_max=1.8,
        nthreads=1,
    )
    reciprocal = 2 * np.pi * np.linalg.inv(packing.lattice).T
    origin = 0, shape[1] // 2, shape[2] // 2
    grids = np.ix_(*(np.arange(size) - zero for size, zero in zip(shape, origin, strict=True)))
    squares: Any = sum(
        sum(h * b for h, b in zip(grids, column, strict=True)) ** 2 for column in reciprocal.T
    )
    kept = squares <= kmax**2 * (1 + 1e-12)
    kept[0, : origin[1]] = kept[0, origin[1], : origin[2] + 1] = False
    if not np.any(kept):
        raise ValueError(f"this box has no wave vector up to kmax = {kmax:g}; raise kmax")
    indices = tuple(row - zero for row, zero in zip(np.nonzero(kept), origin, strict=True))
    chosen = amplitudes[kept]
    return np.sqrt(squares[kept]), indices, (chosen.real**2 + chosen.imag**2) / len(packing)


def _measure(sample: Sample, values: Values) -> xr.Dataset:
    packing, arguments = sample.value, {"kmax": values["kmax"], "k_step": values["k_step"]}
    if not packing.penetrable:
        return spectral_density(packing, **arguments)
    result = structure_factor(packing, **arguments)
    return result.assign(chi=np.nan * result.modes)


MEASURE = Measure(
    "S(k) and, for hard spheres, the spectral density, in bins of k.",
    each(_measure),
    _VARIABLES,
    (KMAX, K_STEP),
    coords=lambda values: {"k": _bin_centres(values)},
    cost=seconds_per_sphere(5e-5),
)
