"""The canonical one- and two-point functions for test particles of any size (Klatt Sec. II C)."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.errors import InputError
from spherehu.numerics.geometry import Array, random_points
from spherehu.packings.measures.grids import Grid
from spherehu.packings.measures.pores import spread_probes
from spherehu.packings.packing import Packing, as_lengths, as_packing
from spherehu.packings.surfaces import Surfaces
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.sampling import Seed, root_seed
from spherehu.parts.specs import Measure, Sample, Variable, each

_R = Grid("canonical_r", "distances of the sampled two-point functions", 0.1, 2.5, 0.2)
_PROBES = Parameter(
    "canonical_probes", int, "test pairs a distance", 20_000, minimum=1000, maximum=10**8
)
_TEST = tuple(
    Parameter(f"b{i}", float, f"radius of test particle {i}, in diameters", 0, above=-0.5)
    for i in (1, 2)
)
_SHELL = 0.05  # thickness that stands for the second surface, as a share of its least radius
_ONE_POINT = {
    "h_v": "share of space available to test particle 1",
    "h_s": "surface of that space, per volume",
}
_TWO_POINT = {
    "h_vv": "both test particles fit",
    "h_sv": "particle 1 is on the surface of its space, and particle 2 fits",
    "h_ss": "both are on the surfaces of their spaces",
}


def _variables(dimension: str) -> dict[str, Variable]:
    return {name: Variable((), text) for name, text in _ONE_POINT.items()} | {
        name: Variable((dimension,), text) for name, text in _TWO_POINT.items()
    }


def canonical_functions(
    packing: Packing,
    r: ArrayLike,
    *,
    b1: float = 0,
    b2: float = 0,
    probes: int = 100_000,
    seed: Seed = 0,
) -> xr.Dataset:
    """`h_v`, `h_s`, `h_vv`, `h_sv` and `h_ss` sampled for test particles of radii `b1` and `b2`.

    The spheres may overlap. With b1 = b2 = 0 these are 1 − φ, s, S₂ + 1 − 2φ, F_sv and F_ss. For
    `h_ss` the second surface is a shell, 5 % as thick as its least radius, and is so far blurred.
    """
    packing = as_packing(packing)
    radii = as_lengths(r, "r", packing.widths.min() / 2, "half its least width")
    sizes = [parameter.normalize(b) for parameter, b in zip(_TEST, (b1, b2), strict=True)]
    if min(sizes) <= -packing.radii.min():
        raise InputError(f"b1 and b2 must be above {-packing.radii.min():.4g}, the least radius")
    arrays = _sample(
        packing, radii, sizes, _PROBES.normalize(probes), np.random.default_rng(root_seed(seed))
    )
    return labelled(arrays, _variables("r"), {"r": radii}, len(packing))


def _sample(
    packing: Packing, radii: Array, sizes: list[float], count: int, rng: np.random.Generator
) -> dict[str, Array]:
    first, second = sizes
    surfaces, inverse = Surfaces(packing, max(*sizes, 0)), np.linalg.inv(packing.lattice)

    def nearest(points: Array) -> Array:
        return surfaces.clearance((points @ inverse % 1) @ packing.lattice)

    anywhere = spread_probes(packing, count, rng)[0]
    in_void = anywhere[nearest(anywhere) >= first]
    reach = packing.radii + first
    areas = np.cumsum(4 * np.pi * reach**2)
    owners = np.searchsorted(areas[:-1], (np.arange(count) + rng.random()) * areas[-1] / count)
    centres = packing.fractions[owners] @ packing.lattice
    on_spheres = centres + reach[owners, None] * random_points(count, rng)
    on_surface = on_spheres[nearest(on_spheres) >= first - 1e-9]
    area = packing.density * areas[-1] / (len(packing) * count)
    thickness = _SHELL * (packing.radii.min() + second)
    rows = []
    for r in radii:
        from_void, from_surface = (
            nearest(start + r * random_points(len(start), rng)) for start in (in_void, on_surface)
        )
        # These weights extrapolate the density within the shell linearly to its outer surface.
        depth = (second - from_surface) / thickness
        in_shell = 4 - 6 * depth[(depth > 0) & (depth < 1)]
        fits = np.count_nonzero(from_void >= second), np.count_nonzero(from_surface >= second)
        rows.append((fits[0] / len(anywhere), fits[1] * area, in_shell.sum() * area / thickness))
    one_point = {
        "h_v": np.array(len(in_void) / len(anywhere)),
        "h_s": np.array(len(on_surface) * area),
    }
    return one_point | dict(zip(_TWO_POINT, np.transpose(rows), strict=True))


def _measure(sample: Sample, values: Values) -> dict[str, Array]:
    radii = _R.within(values, sample.value.widths.min() / 2)
    options = {"b1": values["b1"], "b2": values["b2"], "probes": values["canonical_probes"]}
    found = canonical_functions(sample.value, radii, seed=sample.stream("canonical"), **options)
    return {str(name): variable.values for name, variable in found.data_vars.items()}


MEASURE = Measure(
    "The canonical one- and two-point functions of test particles, by sampling.",
    each(_measure),
    _variables("canonical_r"),
    (_R.setting, *_TEST, _PROBES),
    coords=_R.coords,
    cost=lambda values: 1.5e-6 * values["canonical_probes"] * len(_R.values(values)),
    in_analysis=False,
)
