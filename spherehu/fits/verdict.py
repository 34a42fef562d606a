"""Is it hyperuniform? An interval for S(ℓ → 0), held against a threshold."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spherehu.errors import InputError
from spherehu.fits.correlated import effective_samples
from spherehu.fits.degrees import long_waves, measured_symmetry, symmetry_of, table, window
from spherehu.fits.judgement import (
    SCALED,
    THRESHOLD,
    UNDECIDED,
    VARIABLES,
    WHY_SCALED,
    YES,
    Judgement,
    decide,
    judge,
    judged_spectrum,
    over_cells,
)
from spherehu.fits.lines import sphere_dim
from spherehu.fits.low_limit import Interval, Window, choose_window
from spherehu.fits.modes import SPECTRA, Modes, group_sizes, grouped, over_modes
from spherehu.fits.waves import SHORTEST_GAP, ZERO, Waves, excess_scatter, without_silence
from spherehu.numerics.geometry import Array
from spherehu.numerics.harmonics import multiplicity
from spherehu.parts.labels import whole_n
from spherehu.parts.parameters import Values
from spherehu.parts.reduction import Reduction

_JUMP = 30  # times the largest S before it
_REMAINDER = 3  # groups of modes
_CHANCE_OF_A_TREND = 1e-4  # for each number of degrees that it may reach


class _Lowest(NamedTuple):
    """S at the longest waves, with their `degrees`; and the `height` of the first six."""

    values: Array
    degrees: Array
    height: float


def verdict(spectrum: xr.DataArray | xr.Dataset, threshold: float = 0.01) -> xr.Dataset:
    """`verdict`, its `reason`, and the interval `S0_low` to `S0_high` about `S0` that it rests on.

    `spectrum` is a result of `structure_factor`; for a region or a surface of `mode_spectrum`, and
    for discs of `spectral_density`. A `sample` dimension is pooled, as so many `effective_samples`.
    `uneven` is true if the density varies. This sees only the symmetries that silence some degrees,
    where `analyze` sees all. docs/verdict.md has the method.

    >>> import spherehu as sh
    >>> verdict(sh.structure_factor(sh.generate("fibonacci", n=1000))).verdict.item()
    'hyperuniform'
    """
    if isinstance(spectrum, xr.Dataset) and "chi_scaled" in spectrum:
        spectrum = spectrum.chi_scaled
    are_modes = isinstance(spectrum, xr.Dataset) and "mode_spectrum" in spectrum
    one: Any = _judge_mode_spectrum if are_modes else judge_spectrum
    found, samples = one(spectrum, THRESHOLD.normalize(threshold))
    return found.labelled(int(spectrum.n)).assign(uneven=found.uneven, effective_samples=samples)


def _judge_mode_spectrum(found: xr.Dataset, threshold: float) -> tuple[Judgement, float]:
    found = found.dropna("mode", subset=["mode_spectrum"])
    rows = np.atleast_2d(found.mode_spectrum)
    means = found.mean("sample") if "sample" in found.dims else found
    samples = effective_samples(grouped(rows), group_sizes(rows.shape[1]))
    errors = rows.std(axis=0) / np.sqrt(samples - 1) if samples > 1 else np.nan * rows[0]
    if "effective_samples" not in found:  # which a result of `analyze` has
        means = means.assign(mode_spectrum_sem=("mode", errors), effective_samples=samples)
    elif "mode_spectrum_sem" not in found:
        means = means.assign(mode_spectrum_sem=("mode", errors))
    samples = float(means.effective_samples)
    return over_modes(partial(_judge_modes, threshold=threshold), means).item(), samples


def judge_spectrum(spectrum: xr.DataArray, threshold: float = 0.01) -> tuple[Judgement, float]:
    """The verdict on a result of `structure_factor`, and how many samples that is worth."""
    if not isinstance(spectrum, xr.DataArray) or set(spectrum.dims) - {"sample"} != {"ell"}:
        raise InputError(
            "verdict needs a result of structure_factor, over `ell`; or the whole Dataset that"
            " mode_spectrum gives"
        )
    if "n" not in spectrum.coords:
        raise InputError("verdict needs the number of points, as the coordinate `n`")
    if "equivalent_n" in spectrum.coords and spectrum.isnull().any():
        raise InputError(
            "in a region or under a trend, the verdict rests on the modes; give it a result of"
            " mode_spectrum, or call analyze"
        )
    low = spectrum.sel(ell=slice(1, None)).transpose(..., "ell")
    if not low.size or (low.ell != np.arange(1, low.sizes["ell"] + 1)).any():
        raise InputError("verdict needs S(ℓ) at every degree from ℓ = 1 on")
    if not np.isfinite(rows := np.atleast_2d(low.values)).all():
        raise InputError("verdict needs finite values of S(ℓ)")
    n, dim = int(whole_n(spectrum)), int(sphere_dim(spectrum))
    modes = multiplicity(low.ell.values, dim)
    samples = effective_samples(rows, modes)
    errors = rows.std(axis=0) / np.sqrt(samples - 1) if samples > 1 else np.nan * modes
    of_discs = spectrum.name == "chi_scaled"
    return _judge(
        rows.mean(axis=0), errors, modes, 1, n, dim, samples, of_discs, threshold
    ), samples


def _judge(
    values: Array,
    errors: Array,
    modes: Array,
    order: float,
    n: int,
    dim: int,
    samples: float,
    of_discs: bool,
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
    low, height = _lowest_degrees(waves, values), values[waves.reach.astype(int)[:SHORTEST_GAP] - 1]
    lowest = _Lowest(low, np.arange(1, len(low) + 1), height.max())
    found = _conclude(fit, waves, lowest, f"{SCALED if of_discs else 'S(ℓ)'} over ℓ = 1", threshold)
    if found.verdict == YES:
        found = _if_silenced(values, int(found.rests_on), dim, threshold) or found
    return replace(found, curve=curve, reason=found.reason + (WHY_SCALED if of_discs else ""))


def _with_scatter_of_samples(waves: Waves, values: Array, errors: Array) -> Waves:
    """More scatter than χ² means a symmetry that was not found, which also shifts each mean."""
    used = waves.reach.astype(int) - 1
    scatter = excess_scatter(values[used], errors[used], waves.freedom, waves.samples)
    shift = (scatter - 1) / multiplicity(waves.reach, waves.dim)
    return replace(waves, freedom=1 / (scatter / waves.freedom + shift**2 / 2))


def _lowest_degrees(waves: Waves, values: Array) -> Array:
    """S up to √N/2; none if the set is too small to have four long waves."""
    allowed, widest = waves.reach.astype(int), window(waves.n, waves.dim)
    count = max(widest // 2, 4, allowed[:2].max())
    return values[: count if len(allowed) > 1 and widest >= 4 else 0]


def _judge_modes(modes: Modes, threshold: float) -> Judgement:
    """Where a trend has been removed, what is left of it in the first few modes is left out too."""
    waves = modes.waves()
    found = _judge_groups(modes, waves, threshold)
    if not (modes.detrend and found.uneven and len(waves) >= _REMAINDER + SHORTEST_GAP):
        return found
    if (beyond := _judge_groups(modes, waves.take(slice(_REMAINDER, None)), threshold)).uneven:
        return found
    count = _REMAINDER * (_REMAINDER + 2)
    remark = f" The lowest {count} modes hold the rest of the trend, and are left out."
    return replace(beyond, reason=beyond.reason + remark, uneven=True)


def _judge_groups(modes: Modes, waves: Waves, threshold: float) -> Judgement:
    """Its curve is over the modes."""
    fit = choose_window(every := modes.with_bridges(waves))
    count = max(int((waves.k <= 0.5).sum()), 4) if len(waves) >= 4 else 0
    lowest = _Lowest(waves.values[:count], waves.reach[:count], waves.values[:SHORTEST_GAP].max())
    start = f"S over the modes from ℓ = {every.k[0] * modes.equivalent_n**0.5 - 0.5:.0f}"
    logs = np.log(modes.k(modes.mode_degree))
    rows = np.column_stack([logs, *(np.interp(logs, np.log(waves.k), s) for s in waves.shifts)])
    curve = np.where(modes.mode_degree <= fit.bands.reach[-1], fit.curve_at(rows), np.nan)
    found = _conclude(fit, waves, lowest, start, threshold)
    return replace(found, curve=curve, reason=found.reason.replace(" across the sphere", ""))


def _conclude(
    fit: Window, waves: Waves, lowest: _Lowest, start: str, threshold: float
) -> Judgement:
    """The fit's verdict, checked against S as it stands: its size, and a trend."""
    limit, reach = fit.limit, fit.bands.reach[-1]
    subject, ceiling = f"{start} to {reach:.0f}", lowest.values.max(initial=0)
    if len(lowest.values) and ceiling < threshold <= limit.high:
        # The ragged S of an ordered set gives a wide interval, but it tends to no more than it is.
        limit = Interval(*(min(end, ceiling) for end in limit))
        reach = lowest.degrees[-1]
    elif lowest.height > threshold and (beyond := _level_beyond_a_trend(waves)) is not None:
        # The excess may be the outline's, with the points' own S₀ beyond it, or it may be theirs.
        limit = Interval(limit.value, min(limit.low, beyond), max(limit.high, lowest.height))
        name, comparison = decide(limit, threshold)
        reason = (
            f"{subject} extrapolates to {comparison}, and the density varies across the sphere."
        )
        advice = " More points with the same trend would not decide." if name == UNDECIDED else ""
        return Judgement(name, reason + advice, limit, fit, uneven=True)
    return replace(judge(fit, limit, subject, threshold), rests_on=reach)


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
    if "mode_spectrum" in summary:
        return _over_modes(summary, options["threshold"])
    judge_one = partial(_judge, threshold=options["threshold"])
    low = summary.isel(ell=slice(1, None))
    values, errors, of_discs = judged_spectrum(low, "ell")
    found = over_cells(
        lambda values, *others: judge_one(values, *others) if np.isfinite(values).all() else None,
        "ell",
        values,
        errors,
        *measured_symmetry(low),
        whole_n(summary),
        sphere_dim(summary),
        summary.effective_samples,
        of_discs,
    )
    return found.reindex(ell=summary.ell)


def _over_modes(summary: xr.Dataset, threshold: float) -> xr.Dataset:
    judged = over_modes(partial(_judge_modes, threshold=threshold), summary)
    found = over_cells(lambda _, one: one, "mode", summary.mode_spectrum, judged)
    found = found.rename(structure_factor_fit="mode_spectrum_fit")
    # A curve through a trend says nothing of the class.
    found["_window"] = found["_window"].where(
        ~found["_uneven"] | (found.verdict != UNDECIDED), None
    )
    if "structure_factor" in summary:
        found["structure_factor_fit"] = xr.apply_ufunc(
            lambda degrees, curve: np.interp(summary.ell, degrees, curve, np.nan, np.nan),
            summary.mode_degree,
            found.mode_spectrum_fit,
            input_core_dims=[["mode"]] * 2,
            output_core_dims=[["ell"]],
            vectorize=True,
        )
    return found


REDUCTIONS = (
    Reduction(
        "verdict",
        ("effective_samples",),
        _compute,
        None,
        VARIABLES | {"mode_spectrum_fit": "the same curve at each mode of a region or a surface"},
        (THRESHOLD,),
        order=-2,
        revision=2,
        any_of=SPECTRA,
        cell_by_cell=True,
    ),
)
