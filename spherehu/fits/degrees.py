"""S(ℓ) as long waves: which degrees count, and what a symmetry does to them.

A set with a group G of symmetries has only m(ℓ) free modes among the Z(ℓ) of a degree. Its S(ℓ) is
|G| χ²_m/Z times what it would be on average without the symmetry.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from spherehu.fits.waves import SHORTEST_GAP, ZERO, Waves
from spherehu.numerics.geometry import Array
from spherehu.numerics.harmonics import multiplicity

# Ih, I, Th, O and T show in S(ℓ) alone; Oh and Td look like Th and T. Each has its order, the
# degrees of two basic invariants and of any third, and the last silent degree that is looked at.
_POLYHEDRAL = (
    (120, (6, 10), None, 15),
    (60, (6, 10), 15, 14),
    (24, (4, 6), 6, 9),
    (24, (4, 6), 9, 11),
    (12, (3, 4), 6, 5),
)
_QUIET = 0.1  # forbidden degrees over allowed ones; noise fills them in a little


class Symmetry(NamedTuple):
    """The group's `order`, and the free `modes` at ℓ = 1, 2, ..."""

    order: float
    modes: Array

    def gain(self, dim: int) -> Array:
        """The mean factor that the symmetry puts on S(ℓ)."""
        return self.order * self.modes / multiplicity(np.arange(1, len(self.modes) + 1), dim)


def window(n: int, dim: int = 2) -> int:
    """The highest degree that can count as low: √N on S², where N harmonics lie below it."""
    if dim == 2:
        return max(int(np.sqrt(n)), 3)
    below = np.cumsum(multiplicity(np.arange(5000), dim))
    return max(int(np.searchsorted(below, n, side="right")), 3)


def table(ell: Array, n: int, dim: int) -> Array:
    """Rows as in `Waves.table`, for k = √(ℓ(ℓ + d − 1))/N^(1/d).

    The shifts lead to ℓ and to ℓ + (d − 1)/2, which models also use, and which differ at low ℓ.
    """
    logs = np.log(ell * (ell + dim - 1)) / 2
    shifts = np.log(ell) - logs, np.log(ell + (dim - 1) / 2) - logs
    return np.column_stack([logs - np.log(n) / dim, *shifts])


def long_waves(values: Array, symmetry: Symmetry, n: int, dim: int, samples: float) -> Waves:
    """The allowed degrees within the window, from the mean S(1..lmax) of independent samples."""
    gain = symmetry.gain(dim)[: window(n, dim)]
    used = np.flatnonzero(gain > 0)
    rows = table(used + 1.0, n, dim)
    narrowest = max(int((used < min(SHORTEST_GAP, window(n, dim) // 2)).sum()), 3)
    freedom = symmetry.modes[used] * samples
    k, shifts = np.exp(rows[:, 0]), rows[:, 1:].T
    smooth = values[used] / gain[used]
    return Waves(k, smooth, freedom, shifts, used + 1.0, narrowest, n, dim, samples)


def measured_symmetry(summary: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Each cell's `free_modes` and `symmetry_order`; the order is 1 if they were not measured."""
    if "symmetry_order" in summary and "free_modes" in summary:
        return summary.free_modes, summary.symmetry_order
    return summary.ell * np.nan, xr.DataArray(1.0)


def symmetry_of(values: Array, dim: int, order: float, modes: Array) -> Symmetry:
    """The symmetry that was measured, or a larger one whose forbidden degrees are quiet."""
    count = len(values)
    for size, basic, third, highest in _POLYHEDRAL if dim == 2 else ():
        if size > order and _shows(values[:highest], _invariants(basic, third, count)[:highest]):
            return Symmetry(size, _invariants(basic, third, count))
    if order < 60 and dim == 2 and _shows_through_noise(values):
        return Symmetry(60, _invariants((6, 10), 15, count))
    if order > 1:
        return Symmetry(order, modes)
    all_modes = multiplicity(np.arange(1, count + 1), dim)
    even_modes = all_modes * (np.arange(count) % 2)
    return Symmetry(2, even_modes) if _shows(values[:7], even_modes[:7]) else Symmetry(1, all_modes)


@lru_cache(maxsize=64)
def _invariants(basic: tuple[int, int], third: int | None, count: int) -> Array:
    """Molien's series (1 + t^third)/Π(1 − t^basic), from t¹ on."""
    series = np.zeros(count + 16)
    series[[0, third or 0]] = 1
    for step in basic:
        for start in range(step):
            series[start::step] = np.cumsum(series[start::step])
    series.flags.writeable = False
    return series[1 : count + 1]


def _shows(values: Array, modes: Array) -> bool:
    """Whether allowed degrees stand out among the forbidden, which a gap or a rise would not do."""
    forbidden = np.flatnonzero(modes == 0)
    between = values[: forbidden[-1]][modes[: forbidden[-1]] > 0]
    if not len(between):
        return False
    level = between.sum() / len(between)
    if not max(values[forbidden].max(), ZERO) < _QUIET * level:
        return False
    noise = max(values[forbidden[:-1]].max(), 1e-7 * level)
    return bool(values[forbidden[-1]] < 30 * noise)  # and not just low by chance


def _shows_through_noise(values: Array) -> bool:
    """Whether the icosahedral degrees stand out above a rise as ℓ(ℓ + 1), which noise gives."""
    if len(values) < 14:
        return False
    ell, is_allowed = np.arange(1, 15), _invariants((6, 10), 15, 14) > 0
    flat = values[:14] / (ell * (ell + 1))
    noise = flat[~is_allowed]
    return bool(noise.mean() < flat[is_allowed].mean() / 4 and noise.mean() < 2 * np.median(noise))
