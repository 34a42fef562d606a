"""Is it hyperuniform? An interval for S(ℓ → 0), held against a threshold."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from spherehu.fits.correlated import effective_samples
from spherehu.fits.degrees import long_waves, measured_symmetry, symmetry_of, table, window
from spherehu.fits.judgement import (
    THRESHOLD,
    UNDECIDED,
    VARIABLES,
    Judgement,
    decide,
    judge,
    over_cells,
)
from spherehu.fits.lines import sphere_dim
from spherehu.fits.low_limit import Interval, Window, choose_window
from spherehu.fits.waves import SHORTEST_GAP, ZERO, Waves, excess_scatter, without_silence
from spherehu.numerics.geometry import Array
from spherehu.numerics.harmonics import multiplicity
from spherehu.parts.parameters import Values
from spherehu.parts.reduction import Reduction

_JUMP = 30  # times the largest S before it
_CHANCE_OF_A_TREND = 1e-4  # for each number of degrees that it may reach


def verdict(spectrum: xr.DataArray, threshold: float = 0.01) -> xr.Dataset:
    """`verdict`, its `reason`, and the interval `S0_low` to `S0_high` about `S0` that it rests on.

    `spectrum` is a result of `structure_factor`. A `sample` dimension is pooled, as so many
    `effective_samples`. `uneven` is true if the density varies over the sphere. This sees only the
    symmetries that silence some degrees, where `analyze` sees all. docs/verdict.md has the method.

    >>> import spherehu as sh
    >>> verdict(sh.structure_factor(sh.generate("fibonacci", n=1000))).verdict.item()
    'hyperuniform'
    """
    found, samples = judge_spectrum(spectrum, THRESHOLD.normalize(threshold))
    return found.labelled(int(spectrum.n)).assign(uneven=found.uneven, effective_samples=samples)


def judge_spectrum(spectrum: xr.DataArray, threshold: float = 0.01) -> tuple[Judgement, float]:
    """The verdict on a result of `structure_factor`, and how many samples that is worth."""
    if not isinstance(spectrum, xr.DataArray) or set(spectrum.dims) - {"sample"} != {"ell"}:
        raise ValueError("verdict needs a result of structure_factor, over `ell`")
    if "n" not in spectrum.coords:
        raise ValueError("verdict needs the number of points, as the coordinate `n`")
    low = spectrum.sel(ell=slice(1, None)).transpose(..., "ell")
    if not low.size or (low.ell != np.arange(1, low.sizes["ell"] + 1)).any():
        raise ValueError("verdict needs S(ℓ) at every degree from ℓ = 1 on")
    if not np.isfinite(rows := np.atleast_2d(low.values)).all():
        raise ValueError("verdict needs finite values of S(ℓ)")
    n, dim = int(spectrum.n), int(sphere_dim(spectrum))
    modes = multiplicity(low.ell.values, dim)
    samples = effective_samples(rows, modes)
    errors = rows.std(axis=0) / np.sqrt(samples - 1) if samples > 1 else np.nan * modes
    return _judge(rows.mean(axis=0), errors, modes, 1, n, dim, samples, threshold), samples


def _judge(
    values: Array,
    errors: Array,
    modes: Array,
    order: float,
    n: int,
    dim: int,
    samples: float,
    threshold: float,
) -> Judgement:
    """The verdict on the mean S(1..lmax), with its standard errors, of independent samples."""
    symmetry = symmetry_of(values, dim, order, modes)
    waves = long_waves(values, symmetry, n, dim, samples)
    if not len(waves):
        first = int(np.argmax(np.append(symmetry.modes, 1) > 0)) + 1
        return _too_short(
            f"The set's symmetry forbids every degree up to ℓ = {first - 1}", first, dim
        )
    waves = _with_scatter_of_samples(waves, values, errors)
    fit = choose_window(waves)
    curve, reach = np.full(len(values), np.nan), int(fit.bands.reach[-1])
    curve[:reach] = fit.curve_at(table(np.arange(1.0, reach + 1), n, dim))
    return replace(_conclude(fit, waves, values, threshold), curve=curve)


def _with_scatter_of_samples(waves: Waves, values: Array, errors: Array) -> Waves:
    """More scatter than χ² means a symmetry that was not found, which also shifts each mean."""
    used = waves.reach.astype(int) - 1
    scatter = excess_scatter(values[used], errors[used], waves.freedom, waves.samples)
    shift = (scatter - 1) / multiplicity(waves.reach, waves.dim)
    return replace(waves, freedom=1 / (scatter / waves.freedom + shift**2 / 2))


def _conclude(fit: Window, waves: Waves, values: Array, threshold: float) -> Judgement:
    """The fit's verdict, checked against S as it stands: its size, a trend, and a short silence."""
    limit, reach, allowed = fit.limit, int(fit.bands.reach[-1]), waves.reach.astype(int)
    subject, widest = f"S(ℓ) over ℓ = 1 to {reach}", window(waves.n, waves.dim)
    lowest = values[: max(widest // 2, 4, allowed[:2].max())]
    stays_low = len(allowed) > 1 and widest >= 4 and lowest.max() < threshold
    beyond, height = _level_beyond_a_trend(waves), values[allowed[:SHORTEST_GAP] - 1].max()
    if stays_low and threshold <= limit.high:
        # The ragged S of an ordered set gives a wide interval, but it tends to no more than it is.
        limit, reach = Interval(*(min(end, lowest.max()) for end in limit)), len(lowest)
    elif beyond is not None and height > threshold:
        # The excess may be the outline's, with the points' own S₀ beyond it, or it may be theirs.
        limit = Interval(limit.value, min(limit.low, beyond), max(limit.high, height))
        name, comparison = decide(limit, threshold)
        reason = (
            f"{subject} extrapolates to {comparison}, and the density varies across the sphere."
        )
        advice = " More points with the same trend would not decide." if name == UNDECIDED else ""
        return Judgement(name, reason + advice, limit, fit, uneven=True)
    doubt = _if_silenced(values, reach, waves.dim, threshold) if limit.high < threshold else None
    return doubt or judge(fit, limit, subject, threshold)


def _if_silenced(values: Array, reach: int, dim: int, threshold: float) -> Judgement | None:
    """A few quiet degrees may be the work of a symmetry that noise hides, if S then jumps."""
    if len(values) < SHORTEST_GAP:
        reason = f"A symmetry could silence all {len(values)} degrees; an lmax of 15 would tell."
        return Judgement(UNDECIDED, reason)
    before, after = np.maximum.accumulate(values[: SHORTEST_GAP - 1]), values[1:SHORTEST_GAP]
    jumps = np.flatnonzero((after > _JUMP * before) & (after > threshold)) + 2
    if len(jumps) and reach < jumps[-1]:
        return _too_short(
            f"S is low only up to ℓ = {jumps[-1] - 1}, as a symmetry could make it", jumps[-1], dim
        )
    return None


def _too_short(cause: str, first: int, dim: int) -> Judgement:
    """`first` is the lowest degree that says something, and should lie well within the window."""
    points = multiplicity(np.arange(2 * first + 1), dim).sum()
    reason = f"{cause}, so there are no long waves to judge. That takes about {points:,.0f} points."
    return Judgement(UNDECIDED, reason, needed=(np.nan, points))


def _level_beyond_a_trend(waves: Waves) -> float | None:
    """If the lowest degrees hold far more power than the next, about the least level of those."""
    from scipy.special import chdtri, fdtrc

    waves = without_silence(waves)
    freedom, power = np.cumsum(waves.freedom), np.cumsum(waves.freedom * waves.values)
    last = np.arange(min(SHORTEST_GAP, len(waves) - 1))
    end = np.maximum(np.searchsorted(waves.k, 5 * waves.k[last], side="right") - 1, last + 1)
    above = freedom[end] - freedom[last]
    level = np.maximum(power[end] - power[last], ZERO) / above
    ratio = power[last] / freedom[last] / level
    is_trend = (ratio > 2) & (fdtrc(freedom[last], above, ratio) < _CHANCE_OF_A_TREND)
    return float((level * above / chdtri(above, 0.025)).min()) if is_trend.any() else None


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    judge_one = partial(_judge, threshold=options["threshold"])
    low = summary.isel(ell=slice(1, None))
    found = over_cells(
        lambda values, *others: judge_one(values, *others) if np.isfinite(values).all() else None,
        "ell",
        low.structure_factor,
        low.structure_factor_sem,
        *measured_symmetry(low),
        summary.n,
        sphere_dim(summary),
        summary.effective_samples,
    )
    return found.reindex(ell=summary.ell)


REDUCTIONS = (
    Reduction(
        "verdict",
        ("structure_factor", "effective_samples"),
        _compute,
        None,
        VARIABLES,
        (THRESHOLD,),
        order=-2,
        revision=2,
    ),
)
