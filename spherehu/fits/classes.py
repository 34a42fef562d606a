"""Torquato's classes, from an interval for γ in S ∝ k^γ.

σ² grows as the window's rim for γ > 1 (class I), as the rim times a logarithm for γ = 1 (class II),
and faster for γ < 1 (class III). The curve and its window are the verdict's, with S₀ held at 0. The
largest sizes of a sweep share one curve if it fits them all, and else share only γ.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from spherehu.fits.curve import EXPONENT, EXPONENTS, LIMIT, PURE_POWER, Curve, Fitter
from spherehu.fits.extrapolation import N_MIN
from spherehu.fits.judgement import NO, UNDECIDED, YES
from spherehu.fits.low_limit import CHI2_95, UNKNOWN, Interval, Window, edge, fitted
from spherehu.fits.waves import SHORTEST_GAP, merged
from spherehu.numerics.geometry import Array
from spherehu.parts.parameters import Values
from spherehu.parts.reduction import Reduction

_DECISIVE = 6.0  # lead in deviance
_BESIDE_II = 0.88, 1.25  # γ = 1 cannot be proved; class II means that these are ruled out
_SCAN = (EXPONENTS[0], 0.3, 0.5, 0.75, 1, 1.25, 2, 4, EXPONENTS[1])
# A bend that hides in a pure power shifts γ by so many widths of its interval, or more beyond a
# precise one. The allowance stands for a slight bend only.
_HIDDEN_BEND, _PRECISE, _STRONG_BEND = 0.9, 0.06, 0.3
_TRACE = 0.1  # of one point; a floor below that is the curve's misfit
_EXACT = 0.005  # in log S, over all bands together; and then in γ
_SIZES = 5
_OF_A_CURVE = 4  # parameters that data can settle
_VARIABLES = {
    "hyperuniformity_class": (
        '"I", "II", "III", "undecided", or "not hyperuniform" if S levels off, however low'
    ),
    "class_margin": "lead in deviance of the likeliest class over its nearest rival; 6 decides",
    "spectral_exponent": "γ of S ∝ k^γ at long wavelengths; 0 if S levels off, NaN for a gap",
    "spectral_exponent_low": "lower end of the 95 % interval of γ, if S vanishes",
    "spectral_exponent_high": "upper end of the 95 % interval of γ, if S vanishes",
}


class Classification(NamedTuple):
    name: str
    margin: float = np.nan
    exponent: Interval = UNKNOWN


class _Profile:
    """The deviance of curves with the `held` parameters, summed over the windows, against γ."""

    def __init__(self, windows: Sequence[Window], held: dict[int, float]) -> None:
        self._fitters, self._held = [Fitter(w.bands, late_is_free=True) for w in windows], held
        self._near: list[Curve | None] = [None] * len(windows)
        self._known: dict[float, float] = {}
        for exponent in (*_SCAN, *(f.fit(held).parameters[EXPONENT] for f in self._fitters)):
            self.at(float(exponent))

    def at(self, exponent: float) -> float:
        if exponent not in self._known:
            held = self._held | {EXPONENT: exponent}
            curves = [f.fit(held, near) for f, near in zip(self._fitters, self._near, strict=True)]
            self._near, self._known[exponent] = [*curves], sum(c.deviance for c in curves)
        return self._known[exponent]

    def least(self, low: float = EXPONENTS[0], high: float = EXPONENTS[1]) -> float:
        self.at(low), self.at(high)
        return min(value for exponent, value in self._known.items() if low <= exponent <= high)

    def interval(self) -> Interval:
        """The search for its ends may come upon a better fit, and then starts again."""
        least = self.least()
        found = self._interval(least + CHI2_95)
        return found if self.least() > least - 0.5 else self.interval()

    def _interval(self, bound: float) -> Interval:
        within = [exponent for exponent, value in self._known.items() if value <= bound]
        below = max((x for x in self._known if x < min(within)), default=min(within))
        above = min((x for x in self._known if x > max(within)), default=max(within))
        low = edge(lambda x: self.at(x) - bound, min(within), below)
        high = edge(lambda x: self.at(x) - bound, max(within), above)
        return Interval(min(self._known, key=self._known.__getitem__), low, high)


def _exponent(windows: Sequence[Window]) -> tuple[_Profile, Interval, float]:
    """The profile that describes the data, γ, and by how much that profile may be shifted.

    A steeper curve that bends can always imitate a pure power. So where a pure power fits precise
    data, the slight bend that could hide in them is an allowance, in proportion to their errors.
    """
    bending, pure = _Profile(windows, {LIMIT: 0.0}), _Profile(windows, PURE_POWER)
    if pure.least() > bending.least() + CHI2_95 + len(windows):
        return bending, bending.interval(), 0
    value, low, high = pure.interval()
    shift = (high - low) * max(_HIDDEN_BEND, (high - low) / _PRECISE)
    if shift < _STRONG_BEND:
        return pure, Interval(value, low - shift, high + shift), shift
    wide = bending.interval()
    return bending, Interval(value, min(wide.low, value), max(wide.high, value)), 0


def _collapsed(windows: Sequence[Window]) -> Sequence[Window]:
    """One window for all sizes, unless their own curves fit better than they would by chance."""
    from scipy.special import chdtri

    if len(windows) == 1:
        return windows
    joint = fitted(merged([window.bands for window in windows]))
    gain = joint.best.deviance - sum(window.best.deviance for window in windows)
    return [joint] if gain < chdtri(_OF_A_CURVE * (len(windows) - 1), 0.01) else windows


def _designed_exponent(windows: Sequence[Window]) -> float | None:
    """γ if every window is a power of ℓ, of ℓ + ½ or of k, far more closely than chance allows."""
    if min(len(window.bands) for window in windows) < SHORTEST_GAP:
        return None
    for shift in ([1, 0, 0], [1, 1, 0], [1, 0, 1]):
        lines = [
            np.polyfit(w.bands.table @ shift, np.log(w.bands.values), 1, full=True) for w in windows
        ]
        slopes = [line[0][0] for line in lines]
        if max(line[1][0] for line in lines) < _EXACT**2 and np.ptp(slopes) < _EXACT:
            return float(np.mean(slopes))
    return None


def _of_an_exact_power(exponent: float) -> Classification:
    name = "II" if abs(exponent - 1) < _EXACT else "I" if exponent > 1 else "III"
    rival = _BESIDE_II[0] if name == "II" else 1
    margin = CHI2_95 * ((exponent - rival) / _EXACT) ** 2
    return Classification(name, margin, Interval(exponent, exponent - _EXACT, exponent + _EXACT))


def classify(windows: Sequence[Window], verdict: str) -> Classification:
    """From the windows of one or more sizes, and the verdict on the last and largest."""
    largest = windows[-1]
    if largest.is_gap:  # which no power of k is too steep for
        return Classification("I", np.inf)
    margin = largest.fitter.fit({LIMIT: 0.0}).deviance - largest.best.deviance
    if largest.own_limit.low > 0 and margin >= _DECISIVE:
        return Classification(NO, margin, Interval(0, 0, 0))
    if (exact := _designed_exponent(windows)) is not None and exact > EXPONENTS[0]:
        return _of_an_exact_power(exact)
    windows = _collapsed(windows)
    profile, exponent, shift = _exponent(windows)
    # A floor with k² above it is the usual way not to be hyperuniform. It rivals II and III, while
    # for class I only the verdict can say that the floor is low enough.
    floor = sum(window.fitter.fit({EXPONENT: 2.0}).deviance for window in windows)
    below, above = profile.least(high=_BESIDE_II[0]), profile.least(_BESIDE_II[1] - shift)
    may_be_one = exponent.low <= 1 <= exponent.high
    margins = {
        "I": profile.least(high=1 + shift) - profile.least(),
        "II": min(below, above, floor) - profile.least(1 - shift, 1 + shift) if may_be_one else 0,
        "III": min(profile.least(low=1 - shift), floor) - profile.least(),
    }
    name = max(margins, key=margins.__getitem__)
    may_vanish = margin <= CHI2_95 or largest.own_limit.high * largest.bands.n < _TRACE
    is_decided = margins[name] >= _DECISIVE and may_vanish and (name != "I" or verdict == YES)
    return Classification(name if is_decided else UNDECIDED, margins[name], exponent)


def _of_sizes(windows: Array, verdicts: Array, is_used: Array) -> tuple[str | float, ...]:
    rows = zip(*map(np.atleast_1d, (windows, verdicts, is_used)), strict=True)
    judged = [(window, verdict) for window, verdict, used in rows if used and verdict]
    found = Classification(UNDECIDED if judged else "")
    if largest := [(window, verdict) for window, verdict in judged if window][-_SIZES:]:
        found = classify([window for window, _ in largest], largest[-1][1])
    return found.name, found.margin, *found.exponent


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    over = ["n"] if "n" in summary.attrs["axes"] else []
    outputs = xr.apply_ufunc(
        _of_sizes,
        summary["_window"],
        summary.verdict,
        summary.n >= (options["n_min"] if over else 0),
        input_core_dims=[over] * 3,
        output_core_dims=[[]] * len(_VARIABLES),
        output_dtypes=[object, *[float] * (len(_VARIABLES) - 1)],
        vectorize=True,
    )
    return xr.Dataset(dict(zip(_VARIABLES, outputs, strict=True)))


CLASSES = Reduction(
    "classes",
    ("verdict",),
    _compute,
    None,
    _VARIABLES,
    (N_MIN,),
    order=-1,
    revision=2,
)
REDUCTIONS = (CLASSES,)
