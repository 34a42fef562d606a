"""The curve that stands for S at long wavelengths, and its fit by maximum likelihood.

With x = k over the window's last k,

    S = S₀ (1 − G) + S₁ G exp(c x²),    G = (1 − m) g + m x²,
    g = h(βx^γ)/h(β),                   h(u) = 1 − (1 + qu)^(−1/q).

So S leaves S₀ as x^γ, upwards or downwards, and may level off: as a screened plasma does for q = 1,
as Gaussian noise on a lattice does for q = 0, or in a kink for q = −1. The term with m is any
further noise of short range, and the factor with c is the foot of the first peak.
"""

from typing import NamedTuple

import numpy as np

from spherehu.fits.curve_descent import (
    BEND,
    EXPONENT,
    FOOT,
    LIMIT,
    MIX,
    PRECISION,
    SIZE,
    Late,
    descend,
    evaluate,
)
from spherehu.fits.waves import LATE, Waves
from spherehu.numerics.geometry import Array

_LOWER = np.array([0, -60, 0.05, -7, -0.9, 0, 0, -2, 0])
_UPPER = np.array([np.inf, 60, 8, 40, 1, 1, 1.5, 2, 0.99])
_FARTHEST = 30  # times the largest value: how high S₀ may lie
EXPONENTS = float(_LOWER[EXPONENT]), float(_UPPER[EXPONENT])
PURE_POWER = {LIMIT: 0.0, BEND: float(_LOWER[BEND]), FOOT: 0.0, MIX: 0.0}

# The term with m costs too little to rule out a limit, but enough to decide a class: k² with a
# trace of any other power would else fit wherever k² does.
_MIX_COST, _MIX_COST_FOR_A_CLASS = 3.0, 9.0
# No data rule out that S changes below the longest waves. So a curve pays for making its change
# late, on the way to k = 0: nothing if g(0.35) is that of a straight line, and in full from 0.85.
# The more modes there are, the later a change they would show, so the later it may be for free.
_LATE_TO = 0.85
_MODES, _LATE_FROM = (1200, 5000, 50_000), (0.36, 0.56, 0.62)
_LATE_COST = 8.5  # about the least at which 97 % of sets of 1,000 independent points are decided
_ENOUGH_POINTS = 950
_UNLIKE_NOISE = 1.8


class Curve(NamedTuple):
    """`deviance` is −2 log likelihood, from that of a perfect fit, with the costs of the shape."""

    deviance: float
    parameters: Array

    def at(self, table: Array, last: Array) -> Array:
        """S at the rows of a `Waves.table`, if the window ends at the row `last`."""
        values = np.empty(len(table))
        evaluate(self.parameters, table - last, LATE, values, np.empty((len(table) + 1, SIZE)))
        return values

    def keeps_falling(self, table: Array) -> bool:
        """Whether S drops by nearly as much in the lower half of log k as in the upper, or more."""
        rows = np.linspace(table[0], table[-1], 3)
        lower, upper = np.diff(np.log(self.at(rows, table[-1])))
        return bool(lower > max(0.7 * upper, 0))


class Fitter:
    """Fits the curve to one window, with any of its parameters held."""

    def __init__(self, waves: Waves, late_is_free: bool = False) -> None:
        free_up_to = float(np.interp(np.log(waves.freedom.sum()), np.log(_MODES), _LATE_FROM))
        start, end = map(float, np.interp([free_up_to, _LATE_TO], [LATE, 1], [waves.late, 1]))
        late = waves.late, start, end, 0.0 if late_is_free else _late_cost(waves)
        data = np.array([waves.values, waves.freedom, waves.floor])
        self._data: tuple[Array, Array, Late] = waves.table - waves.table[-1], data, late
        self.highest_limit = _FARTHEST * float(waves.values.max())
        lowest = np.average(waves.above_floor[:2], weights=waves.freedom[:2])
        end, span = np.log(waves.above_floor[-1]), np.log(waves.k[-1] / waves.k[0])
        self._starts = np.array(
            [
                [lowest / 2, end, 2, -1, 0.3, 0, 0.5, 0, 0],
                [lowest / 2, end, 2, 3, 0.3, 0, 0.5, 0, 0],
                [lowest, end, 2, max(2 * span, 5), 0.1, 0, 0.5, 0, 0],
                [0, end, 0.7, 0.5, -0.5, 0, 0.5, 0, 0],
                [lowest, end, 4, -1, 0.5, 0, 0.5, 0, 0],
                [0, end, 1, -1, 0.5, 0, 0.5, 0, 0.6],
            ]
        )

    def fit(
        self, held: dict[int, float] | None = None, near: Curve | None = None, enough: float = 0
    ) -> Curve:
        """The best curve from several starts, or the first whose deviance is below `enough`."""
        lower, upper, held = _LOWER.copy(), _UPPER.copy(), held or {}
        upper[LIMIT] = self.highest_limit
        for index, value in held.items():
            lower[index] = upper[index] = value
        refund = PRECISION[EXPONENT] * max(lower[EXPONENT] - 2, 0) ** 2  # a held γ has no prior
        mix_cost = _MIX_COST_FOR_A_CLASS if EXPONENT in held else _MIX_COST
        starts = self._starts if near is None else np.vstack([near.parameters, self._starts])
        best = Curve(np.inf, starts[0])
        for start in starts.clip(lower, upper):
            deviance = descend(start, lower, upper, *self._data, mix_cost) - refund
            if deviance < best.deviance - 1e-3:
                best = Curve(deviance, start)
            if best.deviance < enough:
                break
        return best


def _late_cost(waves: Waves) -> float:
    """Few points get the benefit of the doubt, and so does S near 1, where strong noise ends.

    More samples count for less than more points, since they bring no longer waves. In a
    large set, the noise that could hide below the longest waves would be of many spacings.
    """
    doubt = min(waves.n * waves.samples**0.7 / _ENOUGH_POINTS, 1) ** 0.85
    doubt *= max(waves.n / _ENOUGH_POINTS, 1) ** 0.15
    return float(
        _LATE_COST * doubt * np.interp(abs(np.log2(waves.level)), [0, 1], [1, _UNLIKE_NOISE])
    )
