"""Samples that remember each other: the frames of a file or a stack, and the steps of a chain.

The longest waves are the slowest, so their memory is taken for that of every result.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from spherehu.fits.lines import sphere_dim
from spherehu.fits.means import FEW_CHAINS, batch_size
from spherehu.fits.modes import group_sizes, grouped
from spherehu.fits.waves import MODEL_ERROR, bumps
from spherehu.numerics.autocorrelation import correlation_time
from spherehu.numerics.geometry import Array
from spherehu.numerics.harmonics import multiplicity
from spherehu.parts.parameters import Values
from spherehu.parts.reduction import Reduction

# The first of these that is measured is watched.
WATCHED = ("mode_spectrum", "structure_factor", "cap_variance", "number_variance")
_WAVES = 12  # that are watched
_SLOWEST = 4
_GROUPS = (1, 2, _SLOWEST, _WAVES)  # of longest waves, tested together: often only a few are slow
_CANDIDATES = 64  # among which they are chosen, since a gap or a symmetry silences some
_SIGNIFICANT = 3.0  # standard errors
_SHORT = 3  # a series worth fewer samples than this is too short to show how far it would wander


def effective_samples(series: Array, freedom: Array) -> float:
    """How many independent samples the rows of `series` are worth; all, unless that is refuted.

    Its columns are S at rising wave numbers, each with `freedom` degrees of freedom.
    """
    count, mean = len(series), series.mean(axis=0)
    is_loud = mean > max(1e-6 * mean[:_CANDIDATES].mean(), 1e-10)
    if count < 2 or not is_loud.any():
        return float(count)
    watched = np.flatnonzero(is_loud & (series.std(axis=0) > 1e-4 * mean))[:_WAVES]
    if not len(watched):
        return 1.0
    series = series[:, watched] / mean[watched]
    steps = (np.diff(series, axis=0) ** 2).mean(axis=0) / 2
    spread = series.var(axis=0, ddof=1)
    # Von Neumann's ratio sees neighbours that are more alike than other pairs.
    weights = 1 / np.arange(1, len(watched) + 1)
    likeness = (1 - steps / spread) @ weights / np.linalg.norm(weights)
    is_ordered = likeness * np.sqrt(count + 1) > _SIGNIFICANT
    # χ² tells how far independent samples differ, so it sees those that hardly move at all.
    change = steps / np.maximum(spread, 2 / freedom[watched])
    worth = [float(count)]
    if is_ordered or any(_is_frozen(change[:waves], count) for waves in _GROUPS):
        worth = [_worth(*column) for column in zip(series.T[:_SLOWEST], change, strict=False)]
    pinned = _shared_variance(mean[watched], spread, freedom[watched], watched, count)
    return float(
        min(worth[0], 1 / np.mean(np.reciprocal(worth)), count / (1 + pinned * (count - 1)))
    )


def _is_frozen(change: Array, count: int) -> bool:
    """Whether the steps of some waves, as shares of those between independent samples, are tiny."""
    from scipy.special import chdtr

    pairs = len(change) * (count // 2)
    if pairs < 2 or change.mean() >= 0.35:  # one step alone is often small by chance
        return False
    return bool(chdtr(pairs, pairs * change.mean()) < 5e-3)


def _shared_variance(
    mean: Array, spread: Array, freedom: Array, places: Array, count: int
) -> float:
    """The share of χ²'s variance that lies in a structure which all samples vibrate about.

    The samples then differ less than χ² requires. So do independent ones with a few defects each,
    but their mean is smooth, where one structure leaves it ragged.
    """
    from scipy.special import chdtr

    own = (spread * freedom / 2)[:_SLOWEST]
    pairs = len(own) * (count - 1) / 2
    if len(mean) < 5 or own.mean() > 0.7 or chdtr(pairs, pairs * own.mean()) > 1e-3:
        return 0.0
    squares = bumps(np.log(places + 1.5), np.log(mean), spread / count + MODEL_ERROR**2)
    return float(1 - own.mean()) if np.median(squares) > 2 else 0.0


def _worth(series: Array, change: float) -> float:
    """Of one series, whose neighbours are correlated by 1 − `change`."""
    count, lags = len(series), np.arange(1, len(series))
    if_exponential = count / (1 + 2 * (1 - lags / count) @ max(1 - change, 0) ** lags)
    if if_exponential < _SHORT:
        return float(if_exponential)
    # Taking out the series' own mean hides the memory of about three samples.
    return float(np.clip(count / correlation_time(series) - _SHORT, 1, count))


def _series(samples: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray] | None:
    """The longest waves along `wave`, and their degrees of freedom, which may be unknown."""
    if "mode_spectrum" in samples:
        dims: dict[str, Any] = {"input_core_dims": [["mode"]], "output_core_dims": [["wave"]]}
        values = xr.apply_ufunc(grouped, samples.mode_spectrum.load(), **dims)
        return values, xr.DataArray(group_sizes(samples.sizes["mode"]), dims="wave")
    if "structure_factor" in samples and "ell" in samples.structure_factor.dims:
        values = samples.structure_factor.isel(ell=slice(1, _CANDIDATES + 1)).rename(ell="wave")
        modes = xr.apply_ufunc(
            multiplicity,
            values.wave,
            sphere_dim(samples),
            input_core_dims=[["wave"], []],
            output_core_dims=[["wave"]],
            vectorize=True,
        )
        return values, modes
    if "structure_factor" in samples and "modes" in samples:
        low = samples[["structure_factor", "modes"]].isel(k=slice(_CANDIDATES)).rename(k="wave")
        return low.structure_factor, low.modes.isel(seed=0, drop=True)
    for name, dim in (("cap_variance", "theta"), ("number_variance", "window")):
        if name in samples and dim in samples[name].dims:
            largest = samples[name].isel({dim: [samples.sizes[dim] // 2]}).rename({dim: "wave"})
            return largest, xr.full_like(largest.wave, np.inf, float)
    return None


def _per_series(samples: xr.Dataset) -> xr.Dataset:
    """Samples from seeds of their own are independent, and are not tested."""
    has_order = samples.attrs["chained"] or samples.attrs.get("generator") == "file"
    if not has_order or samples.sizes["seed"] < 2 or (found := _series(samples)) is None:
        return xr.Dataset()

    def one(series: Array, freedom: Array) -> float:
        series = series[np.isfinite(series).any(axis=1)]
        whole = np.isfinite(series).all(axis=0) & (freedom > 0)
        return effective_samples(series[:, whole], freedom[whole]) if len(series) else np.nan

    values, freedom = (array.load() for array in found)
    core = [["seed", "wave"], ["wave"]]
    worth = xr.apply_ufunc(one, values, freedom, input_core_dims=core, vectorize=True)
    return xr.Dataset({"_worth": worth})


def _errors(summary: xr.Dataset) -> Iterator[str]:
    return (str(name) for name in summary.data_vars if str(name).endswith("_sem"))


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    counted = summary.samples.astype(float)
    if "_worth" not in summary:
        return xr.Dataset({"effective_samples": counted.where(counted > 0)})
    worth = summary["_worth"]
    if summary.attrs["chained"]:  # whose errors come from batches
        chains = np.ceil(summary.samples / summary.coords[summary.attrs["chained"]])
        worth = np.maximum(worth, chains)
        counted = np.ceil(summary.samples / batch_size(summary)).where(chains < FEW_CHAINS, worth)
    # The spread of M samples that are worth m is that of m − 1, so this holds down to m = 1.
    factor = ((counted - 1) / (worth - 1)).where(worth > 1) ** 0.5
    factor = factor.where(worth < counted, 1)
    widened = {name: summary.variables[name] * factor.variable for name in _errors(summary)}
    return xr.Dataset({"effective_samples": worth, **widened})


MEMORY = Reduction(
    "memory",
    (),
    _compute,
    variables={"effective_samples": "how many independent samples these are worth"},
    order=-3,
    per_series=_per_series,
)
REDUCTIONS = (MEMORY,)
