"""The modes of a region or a surface as long waves.

They are pooled in groups of 3, 5, 7 and so on, as the harmonics are in degrees. So the verdict sees
the same statistic as on a whole sphere with as many points, at the wave numbers of the modes.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spherehu.fits.degrees import Symmetry, long_waves, table
from spherehu.fits.lines import trend_degree
from spherehu.fits.waves import LATE, ZERO, Waves, excess_scatter, merged
from spherehu.numerics.geometry import Array

SPECTRA = ("structure_factor", "mode_spectrum")  # either gives a verdict
_FEWEST_GROUPS = 3
_ALIKE = 1000  # points; larger sets have the same modes
_LATEST = 0.75


def group_sizes(modes: int) -> Array:
    """Of as many whole groups as there are."""
    return 2 * np.arange(1, int(np.sqrt(modes + 1))) + 1


def grouped(values: Array) -> Array:
    """The mean over each group, along the last axis."""
    sizes = group_sizes(values.shape[-1])
    return np.add.reduceat(values[..., : sizes.sum()], np.cumsum(sizes) - sizes, axis=-1) / sizes


class Modes(NamedTuple):
    """One cell's means of the variables of the measure, and what its samples are worth."""

    mode_spectrum: Array
    mode_spectrum_sem: Array
    mode_degree: Array
    mode_floor: Array
    bridge_spectrum: Array
    bridge_floor: Array
    bridge_degree: Array
    bridge_freedom: Array
    points_seen: float
    equivalent_n: float
    effective_samples: float
    detrend: int

    def k(self, degrees: Array) -> Array:
        return np.sqrt(degrees * (degrees + 1) / self.equivalent_n)

    def waves(self) -> Waves:
        """The groups up to the degree √N."""
        count = int(np.isfinite(self.mode_spectrum).sum())
        degrees, samples = self.mode_degree[:count], self.effective_samples
        k = np.sqrt(grouped(self.k(degrees) ** 2))
        sizes = group_sizes(count)[: max(int((k <= 1).sum()), _FEWEST_GROUPS)]
        values = grouped(self.mode_spectrum[: sizes.sum()])
        waves = long_waves(values, Symmetry(1, sizes), round(self.points_seen), 2, samples)
        used = slice(len(waves))
        errors = np.sqrt(grouped(self.mode_spectrum_sem[: sizes.sum()] ** 2) / sizes)[used]
        freedom = waves.freedom / excess_scatter(waves.values, errors, waves.freedom, samples)
        # Modes of one degree may fill two groups, but the fit needs them in order.
        k = k[used] * (1 + 1e-6 * np.arange(len(waves)))
        reach, floor = degrees[np.cumsum(sizes) - 1][used], grouped(self.mode_floor[:count])[used]
        # By Weyl's law, n points in the room that the modes have would give n k² of them.
        share = min(sizes[used].sum() / (waves.n * k[-1] ** 2), 1)
        return replace(waves, k=k, freedom=freedom, reach=reach, floor=floor, share=share)

    def with_bridges(self, waves: Waves) -> Waves:
        used = np.isfinite(self.bridge_spectrum)
        degrees = self.bridge_degree[used]
        longer = replace(
            waves,
            k=self.k(degrees),
            values=self.bridge_spectrum[used],
            freedom=self.bridge_freedom[used] * waves.samples,
            shifts=table(degrees, waves.n, 2)[:, 1:].T,
            reach=degrees,
            floor=self.bridge_floor[used],
        )
        every = merged([longer, replace(waves, narrowest=waves.narrowest + len(longer))])
        return replace(every, late=_late(every))


def _late(waves: Waves) -> float:
    """Where the waves below know as much as those below `LATE` do for a whole sphere."""
    level = waves.level
    knowledge = np.cumsum(waves.freedom * (level / (level + waves.floor + ZERO)) ** 2)
    k = np.interp(LATE**2 * min(waves.n, _ALIKE) * waves.samples, knowledge, waves.k)
    return float(np.clip(k / waves.k[-1], LATE, _LATEST))


def over_modes(one: Callable[[Modes], Any], summary: xr.Dataset) -> xr.DataArray:
    """An object for each cell, or None where it has no samples."""

    def of_cell(*values: Any) -> Any:
        return one(Modes(*values)) if np.isfinite(values[0][0]) else None

    inputs = [summary[name] for name in Modes._fields[:-1]]
    inputs.append(xr.DataArray(trend_degree(summary)))
    core = [[dim for dim in ("mode", "bridge") if dim in item.dims] for item in inputs]
    return xr.apply_ufunc(
        of_cell, *inputs, input_core_dims=core, vectorize=True, output_dtypes=[object]
    )
