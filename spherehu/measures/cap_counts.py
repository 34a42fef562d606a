"""The papers' estimate: count the points in caps with random centres."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.errors import InputError
from spherehu.limits import require_memory
from spherehu.numerics import threads
from spherehu.numerics.geometry import Array, as_angles, as_points, default_angles, random_points
from spherehu.numerics.jit import kernel
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Parameter, Values, expand
from spherehu.parts.sampling import Seed, root_seed
from spherehu.parts.specs import Measure, Variable, each

CAPS = Parameter("caps", int, "number of random caps", 20_000, minimum=2, maximum=10**8)
_PIECE = 2**20  # pairs of a cap and a point, for a thread at a time
_VARIABLES = {
    "cap_counts": Variable(("theta", "count"), "share of random caps that hold `count` points")
}


def _angles(value: object) -> tuple[float, ...]:
    if isinstance(value, dict) and set(value) == {"count"}:
        count = Parameter("count", int, "", minimum=1, maximum=10_000).normalize(value["count"])
        return tuple(default_angles(count).tolist())
    try:
        return tuple(np.unique(as_angles([float(v) for v in expand("theta", value)])).tolist())
    except (ValueError, TypeError) as error:
        raise InputError(str(error)) from None


THETA = Parameter(
    "theta",
    _angles,
    "cap angles in radians: a list, a range, or `{count: M}` for (π/2)(1..M)/M",
    {"count": 64},
)


@threads.with_workers
def cap_counts(
    points: ArrayLike,
    theta: ArrayLike | None = None,
    *,
    caps: int = 20_000,
    seed: Seed = 0,
    workers: int | None = None,
) -> xr.DataArray:
    """The distribution of the number of points in a cap, over `caps` random centres.

    >>> pair = [[0, 0, 1], [0, 0, -1]]
    >>> cap_counts(pair, [np.pi / 2]).values  # every hemisphere holds one of the two
    array([[0., 1., 0.]])
    """
    unit = as_points(points)
    angles = as_angles(default_angles() if theta is None else theta)
    rng = np.random.default_rng(root_seed(seed))
    shares = _distribution(unit, angles.ravel(), CAPS.normalize(caps), rng)
    coords = {"theta": angles.ravel(), "count": np.arange(len(unit) + 1)}
    result = labelled({"cap_counts": shares}, _VARIABLES, coords, len(unit), unit.shape[1] - 1)
    return result.cap_counts if angles.ndim else result.cap_counts.isel(theta=0)


def count_in_caps(
    points: Array, weights: Array | None, theta: Array, caps: int, rng: np.random.Generator
) -> Array:
    """`(caps, θ)`: the weight within each angle of each of `caps` random centres."""
    require_memory(32 * caps * (len(theta) + points.shape[1]), f"counting in {caps:,} caps")
    centres = random_points(caps, rng, points.shape[1] - 1)
    order = np.argsort(theta)
    own = np.ones(len(points)) if weights is None else weights
    bounds, pieces = (
        -np.cos(theta[order]),
        threads.pieces(len(centres), _PIECE // (len(points) + 1)),
    )
    counts = threads.each(lambda rows: _count(points, own, centres[rows], bounds), pieces)
    return np.concatenate(counts)[:, np.argsort(order)]


def _distribution(points: Array, theta: Array, caps: int, rng: np.random.Generator) -> Array:
    require_memory(16 * len(theta) * len(points), "the distribution of counts")
    counts = count_in_caps(points, None, theta, caps, rng).astype(np.int64)
    return np.array([np.bincount(row, minlength=len(points) + 1) for row in counts.T]) / caps


@kernel
def _count(points: Array, weights: Array, centres: Array, bounds: Array) -> Array:
    cells = 1024  # a first guess from a table spares a binary search
    guess = np.searchsorted(bounds, np.linspace(-1, 1, cells + 1) - 1e-9)
    counts = np.zeros((len(centres), len(bounds)))
    for c in range(len(centres)):
        for i in range(len(points)):
            depth = 0.0
            for axis in range(points.shape[1]):
                depth -= centres[c, axis] * points[i, axis]
            k = guess[int((depth + 1) * (cells / 2))]
            while k < len(bounds) and bounds[k] < min(depth, 1.0):
                k += 1
            if k < len(bounds):
                counts[c, k] += weights[i]
        for k in range(1, len(bounds)):
            counts[c, k] += counts[c, k - 1]
    return counts


def most_points(values: Values) -> int:
    """A bound on a sample's size, with room for a Poisson number of points."""
    n = values["n"]
    return n + (int(10 * n**0.5) + 20 if values.get("fluctuating") else 0)


def _measure(points: Array, values: Values, rng: np.random.Generator) -> Array:
    shares = _distribution(points, np.array(values["theta"]), values["caps"], rng)
    return np.pad(shares, ((0, 0), (0, most_points(values) - len(points))))


MEASURE = Measure(
    "The distribution of the number of points in random caps.",
    each(lambda s, values: {"cap_counts": _measure(s.value, values, s.stream("caps"))}),
    _VARIABLES,
    (THETA, CAPS),
    coords=lambda v: {"theta": np.array(v["theta"]), "count": np.arange(most_points(v) + 1)},
    cost=lambda values: values["caps"] * (5e-7 + 6e-9 * values["n"]),
    in_analysis=False,
)
