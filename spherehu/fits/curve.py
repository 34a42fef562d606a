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

from spherehu.fits.waves import LATE, Waves
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel

_SIZE = 9
# S₀, log S₁, γ, log β, q, the two shifts of log k, c and m.
LIMIT, _END, EXPONENT, _BEND, _FORM, _SHIFT_DOWN, _SHIFT_UP, _FOOT, _MIX = range(_SIZE)
_LOWER = np.array([0, -60, 0.05, -7, -0.9, 0, 0, -2, 0])
_UPPER = np.array([np.inf, 60, 8, 40, 1, 1, 1.5, 2, 0.99])
_FARTHEST = 30  # times the largest value: how high S₀ may lie
EXPONENTS = float(_LOWER[EXPONENT]), float(_UPPER[EXPONENT])
PURE_POWER = {LIMIT: 0.0, _BEND: float(_LOWER[_BEND]), _FOOT: 0.0, _MIX: 0.0}

# Rare shapes cost deviance. The precisions of priors about 0, or for γ about 2 from above:
_PRECISION = np.array([0, 0, 1, 0, 0, 3.5, 0, 60.0, 0])
# The term with m costs too little to rule out a limit, but enough to decide a class: k² with a
# trace of any other power would else fit wherever k² does.
_MIX_COST, _MIX_COST_FOR_A_CLASS, _SLIGHT_MIX = 3.0, 9.0, 0.1
# No data rule out that S changes below the longest waves. So a curve pays for making its change
# late, on the way to k = 0: nothing if g(0.35) is that of a straight line, and in full from 0.85.
# The more modes there are, the later a change they would show, so the later it may be for free.
_LATE_TO = 0.85
_MODES, _LATE_FROM = (1200, 5000, 50_000), (0.36, 0.56, 0.62)
_LATE_COST = 8.5  # about the least at which 97 % of sets of 1,000 independent points are decided
_ENOUGH_POINTS = 950
_UNLIKE_NOISE = 1.8
# The x at which a change counts as late, the g from which and up to which that costs, and how much.
_Late = tuple[float, float, float, float]


class Curve(NamedTuple):
    """`deviance` is −2 log likelihood, from that of a perfect fit, with the costs of the shape."""

    deviance: float
    parameters: Array

    def at(self, table: Array, last: Array) -> Array:
        """S at the rows of a `Waves.table`, if the window ends at the row `last`."""
        values = np.empty(len(table))
        _evaluate(self.parameters, table - last, LATE, values, np.empty((len(table) + 1, _SIZE)))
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
        self._data: tuple[Array, Array, _Late] = waves.table - waves.table[-1], data, late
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
        refund = _PRECISION[EXPONENT] * max(lower[EXPONENT] - 2, 0) ** 2  # a held γ has no prior
        mix_cost = _MIX_COST_FOR_A_CLASS if EXPONENT in held else _MIX_COST
        starts = self._starts if near is None else np.vstack([near.parameters, self._starts])
        best = Curve(np.inf, starts[0])
        for start in starts.clip(lower, upper):
            deviance = _descend(start, lower, upper, *self._data, mix_cost) - refund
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


@kernel
def _levelling(u: float, q: float) -> tuple[float, float, float]:
    """h(u), and its slopes against log u and q."""
    if q * u <= -1:
        return 1.0, 0.0, 0.0
    q = q if abs(q) > 1e-6 else 1e-6
    power, speed = np.log1p(q * u) / q, u / (1 + q * u)
    h = -np.expm1(-power)
    return h, (1 - h) * speed, (1 - h) * (speed - power) / q


@kernel
def _evaluate(p: Array, table: Array, late: float, values: Array, slopes: Array) -> float:
    """Fill in S and the slopes of log S. Gives g at x = `late`, whose slopes are the next row."""
    gamma, m, g = p[EXPONENT], p[_MIX], 0.0
    whole, whole_by_u, whole_by_q = _levelling(np.exp(p[_BEND]), p[_FORM])
    for row in range(len(table) + 1):
        x = max(np.log(late), table[0, 0])
        if row < len(table):
            x = table[row, 0] + p[_SHIFT_DOWN] * table[row, 1] + p[_SHIFT_UP] * table[row, 2]
        h, by_u, by_q = _levelling(np.exp(p[_BEND] + gamma * x), p[_FORM])
        g, factor = h / whole, 1 / whole
        for index in range(_SIZE):
            slopes[row, index] = 0.0
        if row < len(table):
            square = np.exp(2 * table[row, 0])
            share, end = (1 - m) * g + m * square, np.exp(p[_END] + p[_FOOT] * square)
            values[row] = p[LIMIT] * max(1 - share, 0.0) + end * share
            by_share = (end - p[LIMIT]) / values[row]
            factor *= (1 - m) * by_share
            slopes[row, LIMIT] = (1 - share) / values[row]
            slopes[row, _END] = end * share / values[row]
            slopes[row, _FOOT] = slopes[row, _END] * square
            slopes[row, _MIX] = by_share * (square - g)
            slopes[row, _SHIFT_DOWN] = factor * by_u * gamma * table[row, 1]
            slopes[row, _SHIFT_UP] = factor * by_u * gamma * table[row, 2]
        slopes[row, EXPONENT] = factor * by_u * x
        slopes[row, _BEND] = factor * (by_u - g * whole_by_u)
        slopes[row, _FORM] = factor * (by_q - g * whole_by_q)
    return g


@kernel
def _ramp(value: float, start: float, end: float, cost: float) -> tuple[float, float, float]:
    """A cost that rises as a square from `start` to `end`; and its pull and its weight."""
    steepness = np.sqrt(cost) / (end - start)
    root = steepness * (min(max(value, start), end) - start)
    slope = steepness if start <= value < end else 0.0
    return root**2, -root * slope, slope**2


@kernel
def _normal_equations(
    p: Array,
    table: Array,
    data: Array,
    late: _Late,
    mix: float,
    model: Array,
    slopes: Array,
    out: Array,
) -> float:
    """Gives the deviance, and in `out` the upper triangle for a step, and its right-hand side."""
    count, values, freedom, floor = len(table), data[0], data[1], data[2]
    g = _evaluate(p, table, late[0], model, slopes)
    total = 0.0
    for i in range(_SIZE):
        offset = max(p[i] - 2, 0.0) if i == EXPONENT else p[i]
        total += _PRECISION[i] * offset**2
        for j in range(_SIZE):
            out[i, j] = 0.0
        out[i, i] = _PRECISION[i] if offset or i != EXPONENT else 0.0
        out[i, _SIZE] = -_PRECISION[i] * offset
    cost, out[_MIX, _SIZE], out[_MIX, _MIX] = _ramp(p[_MIX], 0.0, _SLIGHT_MIX, mix)
    total += cost
    for row in range(count + 1):
        if row == count:
            cost, pull, weight = _ramp(g, late[1], late[2], late[3])
        else:
            ratio = values[row] / (model[row] + floor[row])
            log = np.log(ratio)
            cost, pull = freedom[row] * (ratio - 1 - log), freedom[row] / 2 * (ratio - 1)
            # With this weight, one step takes log S of a lone wave all the way.
            weight = pull / log if abs(log) > 1e-6 else freedom[row] / 2
            share = model[row] / (model[row] + floor[row])
            pull, weight = pull * share, weight * share**2
        total += cost
        for i in range(_SIZE):
            out[i, _SIZE] += pull * slopes[row, i]
            for j in range(i, _SIZE):
                out[i, j] += weight * slopes[row, i] * slopes[row, j]
    return total


@kernel
def _step(
    p: Array, lower: Array, upper: Array, damping: float, system: Array, trial: Array
) -> None:
    """Solve the normal equations, leaving out the parameters that press against a bound."""
    for i in range(_SIZE):
        # The limit has no natural unit. For the others, a step of 1 is a long one.
        system[i, i] += damping * (1e-3 * system[i, i] + 1e-300 if i == LIMIT else 1.0)
        if p[i] >= upper[i] if system[i, _SIZE] > 0 else p[i] <= lower[i]:
            system[i, i] = np.inf
    for i in range(_SIZE):
        for j in range(i + 1, _SIZE):
            share = system[i, j] / system[i, i]
            for column in range(j, _SIZE + 1):
                system[j, column] -= share * system[i, column]
    for i in range(_SIZE - 1, -1, -1):
        for j in range(i + 1, _SIZE):
            system[i, _SIZE] -= system[i, j] * system[j, _SIZE]
        system[i, _SIZE] /= system[i, i]
        trial[i] = min(max(p[i] + system[i, _SIZE], lower[i]), upper[i])


@kernel
def _descend(
    p: Array,
    lower: Array,
    upper: Array,
    table: Array,
    data: Array,
    late: _Late,
    mix: float,
) -> float:
    """Levenberg and Marquardt's method within bounds, on `p` in place. Gives the deviance."""
    model, slopes, trial = (
        np.empty(len(table)),
        np.empty((len(table) + 1, _SIZE)),
        np.empty(_SIZE),
    )
    here, there = np.empty((_SIZE, _SIZE + 1)), np.empty((_SIZE, _SIZE + 1))
    deviance = _normal_equations(p, table, data, late, mix, model, slopes, here)
    damping, idle = 0.01, 0
    for _ in range(80):
        for i in range(_SIZE):
            for j in range(_SIZE + 1):
                there[i, j] = here[i, j]
        _step(p, lower, upper, damping, there, trial)
        found = _normal_equations(trial, table, data, late, mix, model, slopes, there)
        idle = idle + 1 if abs(deviance - found) < 2e-3 else 0
        damping = damping / 4 if found < deviance else damping * 8
        if found < deviance:
            deviance, here, there = found, there, here
            for i in range(_SIZE):
                p[i] = trial[i]
        if idle == 2:
            break
    return deviance
