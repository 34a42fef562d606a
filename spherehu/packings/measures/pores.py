"""The empty space between spheres: pore sizes, the exclusion probability, and covering."""

import itertools

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.errors import InputError
from spherehu.limits import require_memory
from spherehu.numerics.geometry import Array
from spherehu.packings.packing import Packing, as_lengths, as_packing, ball_volume
from spherehu.packings.surfaces import clearance
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.sampling import Seed, root_seed
from spherehu.parts.specs import Measure, Sample, Variable, each

PROBES = Parameter(
    "probes", int, "random test points a sample", 500_000, minimum=1000, maximum=10**9
)
_DELTA = Parameter(
    "delta", float, "pore radii", {"start": 0, "stop": 0.6, "step": 0.005}, minimum=0, many=True
)
_EXCLUSION = Parameter(
    "exclusion_r",
    float,
    "radii of E_V",
    {"start": 0, "stop": 1.2, "step": 0.01},
    minimum=0,
    many=True,
)
_VARIABLES = {
    "pore_density": Variable(("delta",), "pore-size density P(δ)"),
    "pore_tail": Variable(("delta",), "F(δ), the share of the void with a pore radius above δ"),
    "pore_mean": Variable((), "mean pore radius"),
    "pore_second_moment": Variable((), "mean square pore radius"),
    "quantizer_error": Variable(
        (), "mean square distance from a random point to the nearest centre"
    ),
    "quantizer_error_scaled": Variable((), "that times ρ^(2/3)/3, as tabulated for lattices"),
    "covering_radius": Variable((), "radius of the largest ball without a centre"),
    "exclusion_probability": Variable(
        ("exclusion_r",), "E_V(r): a ball of radius r holds no centre"
    ),
}


def spread_probes(
    packing: Packing, count: int, rng: np.random.Generator | None
) -> tuple[Array, float]:
    """About `count` points, one in each cell of a grid: at random, or without `rng` at its middle.

    Also gives the farthest that a point of the cell is from its middle.
    """
    require_memory(100 * count, f"{count:,} probes")
    lengths = np.linalg.norm(packing.lattice, axis=1)
    grid = np.maximum(np.rint(lengths * (count / lengths.prod()) ** (1 / 3)), 1).astype(int)
    corners = np.indices(grid).reshape(3, -1).T
    steps = packing.lattice / grid[:, None]
    reach = np.linalg.norm(np.array(list(itertools.product((-0.5, 0.5), repeat=3))) @ steps, axis=1)
    return (corners + (rng.random(corners.shape) if rng else 0.5)) @ steps, float(reach.max())


def nearest_centre(packing: Packing, probes: Array) -> Array:
    """The distance from each point of the cell to the nearest centre."""
    reach = 1.5 * packing.density ** (-1 / 3)
    while (distances := packing.tree(reach)[0].query(probes)[0]).max() > reach:
        reach = 1.001 * distances.max()
    return distances


def _probes(packing: Packing, count: int, rng: np.random.Generator) -> Array:
    return spread_probes(packing, PROBES.normalize(count), rng)[0]


def _beyond(distances: Array, r: Array) -> Array:
    return 1 - np.searchsorted(distances, r) / len(distances)


def _exclusion(packing: Packing, distances: Array, r: Array) -> Array:
    exact = 1 - packing.density * ball_volume(r)  # Eq. 21, while the balls do not meet
    return np.where(2 * r <= packing.closest, exact, _beyond(distances, r))


def exclusion_probability(
    packing: Packing, r: ArrayLike, *, probes: int = 500_000, seed: Seed = 0
) -> xr.DataArray:
    """E_V(r), the probability that a random ball of radius r holds no centre.

    It is exact up to half the least distance between centres, and sampled with `probes` beyond.
    """
    packing, radii = as_packing(packing), as_lengths(r, "r")
    places = _probes(packing, probes, np.random.default_rng(root_seed(seed)))
    distances = np.sort(nearest_centre(packing, places))
    declared = {"exclusion_probability": _VARIABLES["exclusion_probability"]._replace(dims=("r",))}
    arrays = {"exclusion_probability": _exclusion(packing, distances, radii)}
    return labelled(arrays, declared, {"r": radii}, len(packing)).exclusion_probability


def pore_sizes(
    packing: Packing, delta: ArrayLike | None = None, *, probes: int = 500_000, seed: Seed = 0
) -> xr.Dataset:
    """P(δ) as `pore_density`, F(δ) as `pore_tail`, their two moments, and the quantizer error.

    δ is the distance from a random point of the void to the nearest sphere (Klatt Eqs. 17-19).
    """
    packing = as_packing(packing)
    sizes = as_lengths(_DELTA.normalize(None) if delta is None else delta, "delta")
    places = _probes(packing, probes, np.random.default_rng(root_seed(seed)))
    arrays = _pores(packing, places, np.sort(nearest_centre(packing, places)), sizes)
    return labelled(arrays, _VARIABLES, {"delta": sizes}, len(packing))


def _pores(packing: Packing, places: Array, distances: Array, delta: Array) -> dict[str, Array]:
    """`distances` are those from the places to the nearest centre, in rising order."""
    room = distances - 0.5 if packing.is_equal else np.sort(clearance(packing, places))
    if not len(pores := room[room > 0]):
        raise InputError("no probe fell outside the spheres; check the diameter")
    low, high = np.maximum(delta - 0.0025, 0), delta + 0.0025
    quantizer = np.mean(distances**2)
    return {
        "pore_density": (_beyond(pores, low) - _beyond(pores, high)) / (high - low),
        "pore_tail": _beyond(pores, delta),
        "pore_mean": pores.mean(),
        "pore_second_moment": np.mean(pores**2),
        "quantizer_error": quantizer,
        "quantizer_error_scaled": quantizer * packing.density ** (2 / 3) / 3,
    }


def covering_radius(packing: Packing) -> xr.DataArray:
    """The radius of the largest ball that holds no centre, exactly, from the Voronoi vertices.

    >>> from spherehu.packings import generate
    >>> round(covering_radius(generate("fcc", n=4)).item() ** 2, 12)
    0.5
    """
    from scipy.spatial import Voronoi

    packing = as_packing(packing)
    probes, slack = spread_probes(packing, 20 * len(packing) + 1000, None)
    bound = nearest_centre(packing, probes).max() + slack
    require_memory(4000 * len(packing), "the covering radius")
    tree = packing.tree(1.01 * bound)[0]
    corners = Voronoi(tree.data).vertices
    inside = (np.abs(corners @ np.linalg.inv(packing.lattice) - 0.5) <= 0.5 + 1e-7).all(axis=1)
    arrays = {"covering_radius": tree.query(corners[inside])[0].max()}
    return labelled(arrays, _VARIABLES, {}, len(packing)).covering_radius


def _measure(sample: Sample, values: Values) -> dict[str, Array]:
    packing = sample.value
    places = _probes(packing, values["probes"], sample.stream("pores"))
    distances = np.sort(nearest_centre(packing, places))
    return _pores(packing, places, distances, np.array(values["delta"])) | {
        "exclusion_probability": _exclusion(packing, distances, np.array(values["exclusion_r"])),
        "covering_radius": covering_radius(packing).values,
    }


MEASURE = Measure(
    "Pore sizes, the exclusion probability, the quantizer error and the covering radius.",
    each(_measure),
    _VARIABLES,
    (_DELTA, _EXCLUSION, PROBES),
    coords=lambda values: {name: np.array(values[name]) for name in ("delta", "exclusion_r")},
    cost=lambda values: 8e-7 * values["probes"] + 1.5e-4 * values["n"],
)
