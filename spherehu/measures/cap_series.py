"""σ²(θ) as a series over S(ℓ) (Božič Eq. 14), carried as far as a tolerance asks."""

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from spherehu.limits import MAX_LMAX
from spherehu.measures.structure_factor import transformed
from spherehu.numerics import gridding, harmonics
from spherehu.numerics.geometry import Array, cap_fraction
from spherehu.parts.specs import Sample

# In units of √N. The first peak of an even set is at 3.8, and its error falls as 1/ℓ² past the
# next two.
_FIRST_TRY, _PAST_THE_PEAKS = 3, 7
_LOWEST_TRY, _HIGHEST_FIRST_TRY = 100, 3000
_MARGIN, _LEAST_STEP = 1.08, 1.2
_DEGREES = 2**14  # times angles, at a time


class Series(NamedTuple):
    """At high degree S(ℓ) oscillates about `same` + (−1)^ℓ `opposite`.

    These come from the pairs of points that coincide, and from antipodal ones. Their part is summed
    in closed form, and only the `excess` is cut off.
    """

    n: int
    same: float
    opposite: float
    excess: Array

    @classmethod
    def of(cls, sample: Sample, lmax: int, is_rough: bool = False) -> "Series":
        same, opposite = sample.shared(_coincident_shares)
        excess = (
            transformed(sample, lmax, is_rough) - same - opposite * (-1.0) ** np.arange(lmax + 1)
        )
        excess[0] = 0
        return cls(len(sample.value), same, opposite, excess)

    def stolarsky_sum(self) -> float:
        """Σ S(ℓ)/((2ℓ − 1)(2ℓ + 3)) over all ℓ ≥ 1."""
        return self.same / 3 - self.opposite / 6 + float(_faded(self._drift_terms())[0])

    def variance(self, theta: Array) -> tuple[Array, Array]:
        """σ² for θ ≤ π/2, and an estimate of its error.

        The terms oscillate about those of `stolarsky_sum`, times (2/π) sin θ. That drift's limit is
        known far better from a sum with a fading end. So the error has three parts: how far the
        partial sums stray about the drift in their last third, what the drift has left, and what a
        fading that ends a fifth earlier changes.
        """
        share, lmax, terms = cap_fraction(theta), len(self.excess) - 1, self._drift_terms()
        # The oscillation is too slow to average out in tiny caps, and alternates in hemispheres.
        plain = -np.sin(theta) * np.expm1(-((lmax * theta / 2) ** 2))
        drift = np.stack([plain, -np.exp(-((lmax * (np.pi - 2 * theta)) ** 2))]) * (2 / np.pi)
        total = self.same * share * (1 - share) - self.opposite * share**2
        lowest, highest = np.full(len(theta), np.inf), np.full(len(theta), -np.inf)
        for rows, windows in _windows(theta, lmax):
            steps = self.excess[rows, None] * windows - np.einsum(
                "kl,kt->lt", terms[:, rows], drift
            )
            partial = total + steps.cumsum(axis=0)
            late, total = partial[max(2 * lmax // 3 - rows.start, 0) :], partial[-1]
            lowest = np.minimum(lowest, late.min(axis=0, initial=np.inf))
            highest = np.maximum(highest, late.max(axis=0, initial=-np.inf))
        limit, summed = _faded(terms), terms.sum(axis=1)
        parts = np.array([summed, limit - summed, limit - _faded(terms[:, : int(0.8 * lmax)])])
        so_far, left, change = np.einsum("pk,kt->pt", parts, drift)
        # A drift that falls only as 1/ℓ has four times that change to come.
        error = np.maximum(highest - total, total - lowest) + abs(left) + 5 * abs(change)
        return self.n * np.maximum(total + so_far, 0), self.n * error

    def _drift_terms(self) -> Array:
        """Two rows, the second with alternating signs."""
        ell = np.arange(len(self.excess))
        terms = self.excess / ((2 * ell - 1) * (2 * ell + 3))
        return np.stack([terms, terms * (-1.0) ** ell])


def _faded(terms: Array) -> Array:
    """The sum of each row, fading out smoothly. Only pairs closer than about 20/ℓ can tell."""
    start = int(0.3 * terms.shape[1])
    rise = np.kaiser(terms.shape[1] - start, 8).cumsum()
    return (terms * np.append(np.ones(start), 1 - rise / rise[-1])).sum(axis=1)


def _windows(theta: Array, lmax: int) -> Iterator[tuple[slice, Array]]:
    """`harmonics.cap_window`, some degrees at a time."""
    size, windows = max(_DEGREES // len(theta), 1), islice(harmonics.cap_window(theta), 1, lmax + 1)
    for first in range(1, lmax + 1, size):
        yield slice(first, first + size), np.array(list(islice(windows, size)))


class Found(NamedTuple):
    values: Array
    errors: Array
    series: Series

    def meets(self, tolerance: float) -> bool:
        return bool(self.errors.max() <= tolerance * self.values.max())


def first_degree(n: int) -> int:
    """That of the first try; for most sizes, an analysis has S(ℓ) so far anyway."""
    return int(np.clip(_FIRST_TRY * n**0.5, _LOWEST_TRY, _HIGHEST_FIRST_TRY))


def up_to(sample: Sample, theta: Array, lmax: int, tolerance: float = 0) -> Found:
    """A long series takes a rough transform if the tolerance allows; that moves σ² by 1e-7."""
    series = Series.of(sample, lmax, lmax > _HIGHEST_FIRST_TRY and tolerance >= gridding.ROUGH)
    return Found(*series.variance(theta), series)


def within(
    sample: Sample, theta: Array, tolerance: float, highest: int | None, rival: float
) -> Found | None:
    """The first try that meets the tolerance, or that reaches the `highest` degree.

    None as soon as the last is likely to take longer than `rival`, in seconds.
    """
    n, last = len(sample.value), highest or MAX_LMAX
    lmax = min(first_degree(n), last)
    while not (found := up_to(sample, theta, lmax, tolerance)).meets(tolerance):
        excess = found.errors.max() / max(tolerance * found.values.max(), 1e-300)
        wanted = likely = lmax * max(_MARGIN * excess**0.5, _LEAST_STEP)
        if lmax < _PAST_THE_PEAKS * n**0.5 / _LEAST_STEP:
            # Here the error is mostly the peaks that are still to come, so it foretells little:
            # a sixteenth of that may do, and points in rows need a quarter or more.
            wanted, likely = (
                min(wanted, max(wanted / part, _PAST_THE_PEAKS * n**0.5)) for part in (16, 4)
            )
        if harmonics.transform_cost(n, int(min(likely, highest or 1e9))) > rival:
            return None
        if lmax == last:
            break
        lmax = last if wanted * _LEAST_STEP > last else int(wanted)
    return found


def _coincident_shares(sample: Sample) -> tuple[float, float]:
    """Σ w_i w_j / Σ w² over pairs with x_i = x_j (i = j too), and over those with x_i = −x_j."""
    grid = np.rint(sample.value * 2.0**24).astype(np.int64)
    keys = grid @ np.array([0x2545F4914F6CDD1D, 0x1B03738712FAD5C9, 0x5851F42D4C957F2D])
    if np.diff(np.sort(abs(keys))).all():
        return 1.0, 0.0
    own = np.ones(len(keys)) if sample.weights is None else sample.weights
    distinct, inverse = np.unique(keys, return_inverse=True)
    mass = np.bincount(inverse, own)
    _, here, there = np.intersect1d(distinct, -distinct, assume_unique=True, return_indices=True)
    norm = (own**2).sum()
    return (mass**2).sum() / norm, (mass[here] * mass[there]).sum() / norm
