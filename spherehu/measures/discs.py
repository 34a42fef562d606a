"""Discs on the sphere as a medium of two phases, the outlook of Božič and Čopar's conclusions."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.errors import InputError, warn_the_caller
from spherehu.limits import MAX_LMAX, require_memory
from spherehu.measures.cap_counts import THETA
from spherehu.measures.structure_factor import LMAX
from spherehu.numerics import form_factors, harmonics, threads
from spherehu.numerics.geometry import (
    Array,
    as_angles,
    as_points,
    as_radii,
    cap_fraction,
    cap_overlap,
    default_angles,
    to_angles,
)
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Values
from spherehu.parts.specs import Measure, Sample, Variable, each

_SPECTRA = {
    "chi": Variable(("ell",), "spectral density χ(ℓ) of the discs, in steradians"),
    "chi_scaled": Variable(
        ("ell",), "that over its mean for independent centres; S(ℓ) if all are equal"
    ),
    "covered": Variable((), "share φ of the sphere that the discs cover"),
}
_VARIANCE = {"covered_variance": Variable(("theta",), "variance of the covered share of a cap")}
_REACH, _FEWEST_DEGREES = 8, 300  # the series' length: in units of √N, and at least
_MOST_SIZES, _NODES = 64, 48  # of a disc's own variance, and of its quadrature
_ROUNDING = 1e-4


@threads.with_workers
def spectral_density(
    points: ArrayLike, radii: ArrayLike, lmax: int = 100, *, workers: int | None = None
) -> xr.Dataset:
    """`chi`, `chi_scaled` and `covered` of discs with these angular `radii`, in radians.

    χ(ℓ) is the mean square of the covered area's harmonic coefficients of degree ℓ. `verdict` takes
    the result. `points` may be a stack, and `radii` one number, one a point, or one a point of each
    set. Where discs overlap, the area counts twice, and a warning says so.

    >>> halves = spectral_density([[0, 0, 1], [0, 0, -1]], np.pi / 2, lmax=3)
    >>> (halves.chi / (4 * np.pi)).values.round(9)
    array([1., 0., 0., 0.])
    """
    lmax = LMAX.normalize(lmax)
    arrays, n = _of_sets(points, radii, partial(_spectra, lmax=lmax))
    return labelled(arrays, _SPECTRA, {"ell": np.arange(lmax + 1)}, n)


@threads.with_workers
def covered_variance(
    points: ArrayLike,
    radii: ArrayLike,
    theta: ArrayLike | None = None,
    *,
    workers: int | None = None,
) -> xr.DataArray:
    """The variance of the share that discs cover of a random cap of angle `theta`.

    The discs are as in `spectral_density`. It falls faster than 1/θ² if they are hyperuniform.
    """
    angles = np.atleast_1d(as_angles(default_angles() if theta is None else theta))
    arrays, n = _of_sets(points, radii, partial(_variance, theta=angles))
    return labelled(arrays, _VARIANCE, {"theta": angles}, n).covered_variance


def _of_sets(
    points: ArrayLike, radii: ArrayLike, compute: Callable[[Array, Array], dict[str, Array]]
) -> tuple[dict[str, Array], int]:
    """For one set or a stack; and their size."""
    unit = as_points(points, stack=True)
    n, sizes = unit.shape[-2], as_radii(radii, unit)
    sets = unit.reshape(-1, n, 3), sizes.reshape(-1, n)
    if note := next(filter(None, map(overlap_note, *sets)), ""):
        warn_the_caller(note)
    rows = list(map(compute, *sets))
    if unit.ndim == 2:
        return rows[0], n
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}, n


def overlap_note(points: Array, radii: Array) -> str:
    """What it costs that discs overlap; empty if they do not."""
    from scipy.spatial import KDTree

    if len(points) < 2:
        return ""
    tree = KDTree(points)

    def depth(first: Array, second: Array) -> float:
        chords = np.linalg.norm(points[first] - points[second], axis=1)
        ratios = 2 * np.arcsin(np.minimum(chords / 2, 1)) / (radii[first] + radii[second])
        return 1 - float(ratios[first != second].min(initial=1))

    rows = np.arange(len(points))
    deepest = depth(rows.repeat(2), tree.query(points, 2)[1].ravel())
    if deepest < 0.5:  # then few lie within reach of each, and a pair is found from its larger disc
        near = tree.query_ball_point(points, 2 * np.sin(radii))
        deepest = depth(rows.repeat([*map(len, near)]), np.concatenate(near))
    if deepest < _ROUNDING:
        return ""
    amount = f"up to {deepest:.2%}" if deepest < 0.5 else "over half"
    return f"discs overlap by {amount} of their distance at contact; what two cover counts twice"


def _mean_over_caps(angles: Array, lmax: int) -> Array:
    """`(ℓ, angle)`: the mean of P_ℓ over a cap about the pole."""
    rest = islice(harmonics.legendre(np.cos(angles), 4), lmax)
    return np.array([np.ones(len(angles)), *(np.cos(angles / 2) ** 2 * row for row in rest)])


def _powers(points: Array, radii: Array, lmax: int) -> tuple[Array, Array, Array]:
    """Σ f_i f_j P_ℓ(x_i · x_j) over all pairs and over i = j, and their ratio.

    f is a disc's share of the sphere, times the mean of P_ℓ over it.
    """
    angles = to_angles(points)

    def forms(sizes: Array) -> Array:
        return (cap_fraction(sizes) * _mean_over_caps(sizes, lmax))[None]

    if not np.ptp(radii):
        ratio = harmonics.power(harmonics.transform(angles, lmax), lmax) / len(radii)
        own = len(radii) * forms(radii[:1])[0, :, 0] ** 2
        return ratio * own, own, ratio
    require_memory(32 * (lmax + 1) ** 2, f"the discs' transform to lmax = {lmax:,}")
    terms, total = form_factors.separated(radii, forms, lmax + 1), np.zeros((), complex)
    degrees = harmonics.degrees.__wrapped__(lmax)  # too large to be cached
    for weights, (factors,) in zip(terms.weights, terms.factors, strict=True):
        total = total + factors[degrees] * harmonics.transform(angles, lmax, weights, 1e-10)
    power, own = harmonics.power(total, lmax), len(radii) * terms.squares[0]
    return power, own, power / own


def _spectra(points: Array, radii: Array, lmax: int) -> dict[str, Array]:
    power, _, ratio = _powers(points, radii, lmax)
    return {"chi": 4 * np.pi * power, "chi_scaled": ratio, "covered": np.sqrt(power[0])}


def _series_length(n: int) -> int:
    return int(np.clip(_REACH * n**0.5, _FEWEST_DEGREES, MAX_LMAX))


def _variance(points: Array, radii: Array, theta: Array) -> dict[str, Array]:
    """Each disc's own part is an integral. Only that of pairs is a series, which is cut off."""
    lmax, folded = _series_length(len(points)), np.minimum(theta, np.pi - theta)
    power, own, _ = _powers(points, radii, lmax)
    weights = (2 * np.arange(1, lmax + 1) + 1) * (power - own)[1:]
    total = weights @ _mean_over_caps(folded, lmax)[1:] ** 2 + _own_variance(radii, folded)
    is_large = theta > folded  # such a cap holds what its complement leaves
    total[is_large] *= np.tan(folded[is_large] / 2) ** 4
    return {"covered_variance": np.maximum(total, 0)}


def _own_variance(radii: Array, theta: Array) -> Array:
    """The sum over the discs of the variance that each would have alone."""
    from scipy.interpolate import CubicSpline

    sizes, counts = np.unique(radii, return_counts=True)
    if len(sizes) <= _MOST_SIZES:
        return counts @ np.array([*_alone(sizes, theta)])
    grid = np.geomspace(sizes[0], sizes[-1], _MOST_SIZES)
    curves = CubicSpline(np.log(grid), np.log([*_alone(grid, theta)]).T, axis=1)
    return np.array([counts @ np.exp(row) for row in curves(np.log(sizes))])


def _alone(sizes: Array, theta: Array) -> Iterator[Array]:
    """The mean over the angle ψ between two places: both lie in the disc, and both in the cap."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    turn, cap = (nodes[:, None] + 1) * np.pi / 4, np.maximum(theta, 1e-7)
    for size in sizes:
        end = np.minimum(size, cap)
        half = end * np.sin(turn)  # ψ/2, in a way that smooths the root at the end
        halves = np.sin(half), np.cos(half)
        both = cap_overlap(*halves, size, 2) * cap_overlap(*halves, cap, 2)
        mean = np.pi / 4 * weights @ (both * np.sin(2 * half) * end * np.cos(turn))
        yield mean / cap_fraction(cap) ** 2 - cap_fraction(size) ** 2


def _measure(sample: Sample, values: Values) -> dict[str, Array]:
    if sample.radii is None or sample.weights is not None:
        raise InputError("discs need their `radii`, and take no weights")
    discs = sample.value, sample.radii
    return _spectra(*discs, values["lmax"]) | _variance(*discs, np.array(values["theta"]))


def _check(values: Values) -> None:
    if values["generator"] != "file":
        raise InputError("only the points of a file can be discs, with the key `radii`")


MEASURE = Measure(
    "The spectral density of discs, and the variance of the covered share of a cap.",
    each(_measure),
    _SPECTRA | _VARIANCE,
    (replace(LMAX, minimum=1), THETA),
    coords=lambda values: {
        "ell": np.arange(values["lmax"] + 1),
        "theta": np.array(values["theta"]),
    },
    check=_check,
    only_s2=True,
    cost=lambda values: 15 * harmonics.transform_cost(values["n"], _series_length(values["n"])),
)
