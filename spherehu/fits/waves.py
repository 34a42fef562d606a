"""The long waves of a spectrum, as the verdict and the class see them, on a sphere or in a box.

Each value is its expectation times χ²_ν/ν. This module settles ν, and pools neighbouring waves.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spherehu.numerics.geometry import Array

ZERO = 1e-13  # S below this is rounding
MODEL_ERROR = 0.012  # no curve is trusted to follow a band more closely
LATE = 0.35
SHORTEST_GAP = 6  # waves; a symmetry silences up to five at the start of a spectrum
_ERROR_OF_A_SHIFT = 0.7  # which is 4 % at ℓ = 1
_BAND_RATIO = 1.15
_SILENT = 1e-4  # of the mean
_MEDIAN_OF_CHI2 = 0.455
_ERROR_OF_A_FLOOR = 0.05
_LEAST_SHARE = 0.01  # of a value that is taken to lie above its floor
_ARRAYS = ("k", "values", "freedom", "shifts", "reach", "floor")


@dataclass(frozen=True)
class Waves:
    """`values` at rising wave numbers `k`, with `freedom` degrees of freedom each.

    `shifts`, of shape `(2, waves)`, are two ways in which log k is open to doubt. `reach` is the
    highest ℓ or k that went into each value. A window holds at least the `narrowest` waves. The
    values are means over `samples` independent sets of `n` points in `dim` dimensions. `floor` is
    the part of each value that is known to have leaked in from short waves. Below `late` times the
    last k, the waves are too few to show much. They see a `share` of the points.
    """

    k: Array
    values: Array
    freedom: Array
    shifts: Array
    reach: Array
    narrowest: int
    n: int
    dim: int
    samples: float
    floor: Any = 0.0
    late: float = LATE
    share: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "floor", self.floor + np.zeros(len(self.k)))

    @property
    def level(self) -> float:
        """The mean of S over all of them."""
        return float(np.average(self.above_floor, weights=self.freedom))

    @property
    def above_floor(self) -> Array:
        return np.maximum(self.values - self.floor, _LEAST_SHARE * self.values)

    def __len__(self) -> int:
        return len(self.k)

    def take(self, chosen: slice | Array) -> "Waves":
        return replace(self, **{name: getattr(self, name)[..., chosen] for name in _ARRAYS})

    def pooled(self, band: Array) -> "Waves":
        """Each run of equal numbers in `band` as one wave."""
        starts = np.flatnonzero(np.diff(band, prepend=-1))
        freedom = np.add.reduceat(self.freedom, starts)
        k, values, shifts, floor = (
            np.add.reduceat(array * self.freedom, starts, axis=-1) / freedom
            for array in (self.k, self.values, self.shifts, self.floor)
        )
        reach = np.maximum.reduceat(self.reach, starts)
        return replace(
            self, k=k, values=values, freedom=freedom, shifts=shifts, reach=reach, floor=floor
        )

    @cached_property
    def table(self) -> Array:
        """Rows of log k and its two shifts."""
        return np.column_stack([np.log(self.k), *self.shifts])


def merged(parts: Sequence[Waves]) -> Waves:
    """All the waves in the order of k, as if they were of the last."""
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in _ARRAYS
    }
    return replace(parts[-1], **arrays).take(np.argsort(arrays["k"], kind="stable"))


def without_silence(waves: Waves) -> Waves:
    """Pool each wave that vanishes with the next that does not, unless it belongs to a gap.

    A symmetry that was not found moves the power of some waves into others. It silences waves all
    along the spectrum, where a gap is one long silence at its start.
    """
    waves = replace(waves, values=np.maximum(waves.values, ZERO))
    silent = waves.values < _SILENT * min(waves.values.mean(), 1)
    leading = int(silent.argmin())
    if leading >= waves.narrowest and silent[leading:].mean() < 0.25:
        silent[:leading] = False
    loud_before = np.cumsum(~silent) - (~silent).astype(int)
    return waves.pooled(np.minimum(loud_before, (~silent).sum() - 1))


def bumps(x: Array, y: Array, variances: Array) -> Array:
    """Each inner y's squared distance from the line between its neighbours, over its variance."""
    left = (x[2:] - x[1:-1]) / (x[2:] - x[:-2])
    distances = y[1:-1] - left * y[:-2] - (1 - left) * y[2:]
    return distances**2 / (
        variances[1:-1] + left**2 * variances[:-2] + (1 - left) ** 2 * variances[2:]
    )


def with_scatter(waves: Waves) -> Waves:
    """Set the degrees of freedom by how far each value lies from the line between its neighbours.

    χ² stands unless that scatter refutes it. A ragged spectrum then has fewer, and one that was
    designed has no noise at all.
    """
    if len(waves) < 5:
        return waves
    freedom = waves.freedom.astype(float)
    weights = trusted(freedom)
    noise = 2 / weights * (1 + 1 / weights)  # the variance of log χ²
    squares = bumps(np.log(waves.k), np.log(waves.values), noise)
    excess = np.median(squares) / _MEDIAN_OF_CHI2
    if excess > 1 + 12 / np.sqrt(len(squares)):  # four standard errors of such a median
        freedom = weights / excess
    smooth = int(np.argmax(np.append(squares, 1) > 0.1**2)) + 2
    if smooth >= SHORTEST_GAP + 1:  # which chance does three times in a million
        freedom[:smooth] = np.maximum(freedom[:smooth], 1e6)
    return replace(waves, freedom=freedom)


def banded(waves: Waves) -> Waves:
    """Bands of equal ratio in k, none of which is trusted beyond the model's error."""
    last_single = min(waves.narrowest, len(waves)) - 1
    steps = np.log(waves.k / waves.k[last_single]) / np.log(_BAND_RATIO)
    band = np.minimum(np.arange(len(waves)), last_single) + np.ceil(steps.clip(min=0))
    pooled = waves.pooled(band)
    # Where k itself is in doubt, at the lowest degrees, so is the form of the curve.
    error = np.hypot(MODEL_ERROR, _ERROR_OF_A_SHIFT * pooled.shifts[1])
    error = np.hypot(
        error, _ERROR_OF_A_FLOOR * pooled.floor / np.maximum(pooled.values, pooled.floor)
    )
    return replace(pooled, freedom=trusted(pooled.freedom, error))


def excess_scatter(values: Array, errors: Array, freedom: Array, samples: float) -> float:
    """How many times the variance of χ² the samples show; 1 unless it is clearly more."""
    usable = (values > ZERO) & np.isfinite(errors)
    if samples < 8 or not usable.any():
        return 1.0
    ratio = float(np.median((errors[usable] / values[usable]) ** 2 * freedom[usable] / 2))
    return ratio if ratio > 1 + 6 / np.sqrt(samples * usable.sum()) else 1.0


def trusted(freedom: Array, error: Array | float = MODEL_ERROR) -> Array:
    """The degrees of freedom that are left once the model's error is added to that of χ²."""
    return 1 / (1 / freedom + error**2 / 2)
