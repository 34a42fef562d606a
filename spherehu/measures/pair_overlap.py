"""The sum over all pairs of points of the overlap of their caps, from `pair_moments`.

The overlap of caps of angle θ has a kink where it ends, at a distance of 2θ. So bins begin and end
at the kinks, and are anchored at them. Then they are halved until their polynomials fit.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from spherehu.numerics import pair_moments
from spherehu.numerics.geometry import Array, cap_fraction, cap_overlap
from spherehu.numerics.pair_bins import LARGEST, Side, polynomials_of, series_of
from spherehu.numerics.pair_histogram import Histogram
from spherehu.numerics.pair_moments import Bins, Table

_DIRECT_UP_TO = 9  # so few points that the overlap is simply evaluated for every pair
_FEWEST_ANGLES = 128  # for which a table has room
_PROBES, _PROBE_STEP = 16, 0.003
_MISS = 1e-10  # of a polynomial, over the cap's area
_NARROWEST = 1 / 64  # a bin's width in q over its distance from the anchor
_MOST_HALVINGS = 60
_NO_KINK = 1e-30  # so near either end, its effect is below rounding
_SAME_KINK = 1e-11  # as those of θ and π − θ


def overlap_sums(stack: Array, weights: Array | None, theta: Array) -> Array:
    """Σ_{i<j} w_i w_j overlap(ψ_ij; θ) for each set of a stack, and each 0 ≤ θ ≤ π/2."""
    count, n, width = stack.shape
    if n <= _DIRECT_UP_TO:
        each = [None] * count if weights is None else weights
        return np.array([_direct(p, w, theta) for p, w in zip(stack, each, strict=True)])
    # A table grows as the square of its angles, and a further one takes a further pass.
    return _over_tables(
        lambda bins, table: pair_moments.over_pairs(stack, weights, bins, table.sums),
        theta,
        width - 1,
        int(np.clip(n // 16, _FEWEST_ANGLES, 768)),
    )


def excess_overlaps(points: Array, theta: Array) -> tuple[Array, float]:
    """`overlap_sums` of one set on S², less their mean for independent points; and their error.

    They come from a `Histogram`. The error is the most that bins of twice the width would change.
    At a single angle that may be little by chance, so a few angles are joined by their neighbours.
    """
    probes = np.outer(1 - _PROBE_STEP * np.arange(-(-_PROBES // len(theta))), theta).ravel()
    fine = Histogram.of(points)
    pairs = [own.as_pairs() for own in (fine, fine.merged(0), fine.merged(1))]
    sums = _over_tables(
        lambda bins, table: table.sums(np.array([bins.moments(*own) for own in pairs])),
        probes,
        2,
        _FEWEST_ANGLES,
    )
    return sums[0, : len(theta)], float(abs(sums[1:] - sums[0]).max())


def _over_tables(sums: Callable[[Bins, Table], Array], theta: Array, dim: int, most: int) -> Array:
    """`(row, θ)`, from tables of at `most` so many angles."""
    angles, places = np.unique(theta, return_inverse=True)
    groups = np.array_split(angles, -(-len(angles) // most))
    return np.hstack([sums(*_tabulated(group.tobytes(), dim)) for group in groups])[:, places]


def _direct(points: Array, weights: Array | None, theta: Array) -> Array:
    i, j = np.triu_indices(len(points), 1)
    near, far = (np.linalg.norm(points[i] + sign * points[j], axis=1) / 2 for sign in (-1, 1))
    overlaps = cap_overlap(near[:, None], far[:, None], theta, points.shape[1] - 1)
    if weights is not None:
        overlaps *= (weights[i] * weights[j])[:, None]
    return overlaps.sum(axis=0)


@lru_cache(maxsize=8)
def _tabulated(packed: bytes, dim: int) -> tuple[Bins, Table]:
    sides = [_fitted(np.frombuffer(packed), dim, is_far) for is_far in (False, True)]
    polynomials = np.concatenate([side.in_t(polynomials_of(series)) for side, series in sides])
    return Bins.of_sides(sides[0][0], sides[1][0]), Table(polynomials)


def _fitted(theta: Array, dim: int, is_far: bool) -> tuple[Side, Array]:
    """The bins of one side, and the overlaps' series in them."""
    side, allowed, done = _between_kinks(theta, is_far), _MISS * cap_fraction(theta, dim), []
    for halvings in range(_MOST_HALVINGS + 1):
        squares = np.column_stack([side.nodes(), side.low, side.high])[..., None] / 4
        own, other = np.sqrt(squares), np.sqrt(1 - squares)
        values = cap_overlap(*((other, own) if is_far else (own, other)), theta, dim)
        series = series_of(values[:, :-2])
        misses = abs(side.at_ends(series) - values[:, -2:]).max(axis=1)  # nowhere are they larger
        least = np.maximum(_NARROWEST * abs(side.low - side.anchor), _SAME_KINK * side.high)
        fits = (misses <= allowed).all(axis=1) | (side.high - side.low < least)
        fits |= halvings == _MOST_HALVINGS
        done.append((*side.take(fits), series[fits]))
        if fits.all():
            break
        side = side.take(~fits).halved()
        side = side.take(side.low < LARGEST)
    low, high, anchor, series = map(np.concatenate, zip(*done, strict=True))
    order = np.argsort(low)
    return Side(low, high, anchor).take(order), series[order]


def _between_kinks(theta: Array, is_far: bool) -> Side:
    """An overlap lies below its kink on the near side, and above it on the far side.

    At q = 0 it is linear in the distance, so a bin that is much nearer to that is anchored there.
    """
    kinks = np.unique(4 * (np.cos(theta) if is_far else np.sin(theta)) ** 2)
    kinks = kinks[(kinks > _NO_KINK) & (np.diff(kinks, append=np.inf) > _SAME_KINK * kinks)]
    inner = kinks[kinks < LARGEST * (1 - _SAME_KINK)]
    low, high = np.append(0, inner), np.append(inner, LARGEST)
    if is_far:
        return Side(low, high, low)
    above = np.append(inner, max(kinks[len(inner) :].min(initial=4), LARGEST))
    high[-1] = min(above[-1], 1.25 * LARGEST)  # lest it be narrow and far from its anchor
    is_wide, third = low < high / 4, high / 3
    return Side(
        np.append(np.where(is_wide, third, low), low[is_wide]),
        np.append(high, third[is_wide]),
        np.append(above, 0 * low[is_wide]),
    )
