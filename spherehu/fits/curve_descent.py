"""The kernels behind `curve`, which has the formula."""

import numpy as np

from spherehu.numerics import lanes
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import inner_kernel, kernel

SIZE = 9
# S₀, log S₁, γ, log β, q, the two shifts of log k, c and m.
LIMIT, _END, EXPONENT, BEND, _FORM, _SHIFT_DOWN, _SHIFT_UP, FOOT, MIX = range(SIZE)
# Rare shapes cost deviance. The precisions of priors about 0, or for γ about 2 from above:
PRECISION = np.array([0, 0, 1, 0, 0, 3.5, 0, 60.0, 0])
_SLIGHT_MIX = 0.1  # from which the term with m costs in full
# The x at which a change counts as late, the g from which and up to which that costs, and how much.
Late = tuple[float, float, float, float]


@inner_kernel
def _levelling(u: float, q: float) -> tuple[float, float, float]:
    """h(u), and its slopes against log u and q."""
    if q * u <= -1:
        return 1.0, 0.0, 0.0
    q = q if abs(q) > 1e-6 else 1e-6
    power, speed = np.log1p(q * u) / q, u / (1 + q * u)
    h = -np.expm1(-power)
    return h, (1 - h) * speed, (1 - h) * (speed - power) / q


@kernel
def evaluate(p: Array, table: Array, late: float, values: Array, slopes: Array) -> float:
    """Fill in S and the slopes of log S. Gives g at x = `late`, whose slopes are the next row."""
    lanes.keep_loops()
    gamma, m, g = p[EXPONENT], p[MIX], 0.0
    whole, whole_by_u, whole_by_q = _levelling(np.exp(p[BEND]), p[_FORM])
    for row in range(len(table) + 1):
        x = max(np.log(late), table[0, 0])
        if row < len(table):
            x = table[row, 0] + p[_SHIFT_DOWN] * table[row, 1] + p[_SHIFT_UP] * table[row, 2]
        h, by_u, by_q = _levelling(np.exp(p[BEND] + gamma * x), p[_FORM])
        g, factor = h / whole, 1 / whole
        for index in range(SIZE):
            slopes[row, index] = 0.0
        if row < len(table):
            square = np.exp(2 * table[row, 0])
            share, end = (1 - m) * g + m * square, np.exp(p[_END] + p[FOOT] * square)
            values[row] = p[LIMIT] * max(1 - share, 0.0) + end * share
            by_share = (end - p[LIMIT]) / values[row]
            factor *= (1 - m) * by_share
            slopes[row, LIMIT] = (1 - share) / values[row]
            slopes[row, _END] = end * share / values[row]
            slopes[row, FOOT] = slopes[row, _END] * square
            slopes[row, MIX] = by_share * (square - g)
            slopes[row, _SHIFT_DOWN] = factor * by_u * gamma * table[row, 1]
            slopes[row, _SHIFT_UP] = factor * by_u * gamma * table[row, 2]
        slopes[row, EXPONENT] = factor * by_u * x
        slopes[row, BEND] = factor * (by_u - g * whole_by_u)
        slopes[row, _FORM] = factor * (by_q - g * whole_by_q)
    return g


@inner_kernel
def _ramp(value: float, start: float, end: float, cost: float) -> tuple[float, float, float]:
    """A cost that rises as a square from `start` to `end`; and its pull and its weight."""
    steepness = np.sqrt(cost) / (end - start)
    root = steepness * (min(max(value, start), end) - start)
    slope = steepness if start <= value < end else 0.0
    return root * root, -root * slope, slope * slope


@inner_kernel
def _normal_equations(
    p: Array,
    table: Array,
    data: Array,
    late: Late,
    mix: float,
    model: Array,
    slopes: Array,
    out: Array,
) -> float:
    """Gives the deviance, and in `out` the upper triangle for a step, and its right-hand side."""
    lanes.keep_loops()
    count, values, freedom, floor = len(table), data[0], data[1], data[2]
    g = evaluate(p, table, late[0], model, slopes)
    total = 0.0
    for i in range(SIZE):
        offset = max(p[i] - 2, 0.0) if i == EXPONENT else p[i]
        total += PRECISION[i] * offset * offset
        for j in range(SIZE):
            out[i, j] = 0.0
        out[i, i] = PRECISION[i] if offset or i != EXPONENT else 0.0
        out[i, SIZE] = -PRECISION[i] * offset
    cost, out[MIX, SIZE], out[MIX, MIX] = _ramp(p[MIX], 0.0, _SLIGHT_MIX, mix)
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
            pull, weight = pull * share, weight * share * share
        total += cost
        for i in range(SIZE):
            out[i, SIZE] += pull * slopes[row, i]
            for j in range(i, SIZE):
                out[i, j] += weight * slopes[row, i] * slopes[row, j]
    return total


@inner_kernel
def _step(
    p: Array, lower: Array, upper: Array, damping: float, system: Array, trial: Array
) -> None:
    """Solve the normal equations, leaving out the parameters that press against a bound."""
    lanes.keep_loops()
    for i in range(SIZE):
        # The limit has no natural unit. For the others, a step of 1 is a long one.
        system[i, i] += damping * (1e-3 * system[i, i] + 1e-300 if i == LIMIT else 1.0)
        if p[i] >= upper[i] if system[i, SIZE] > 0 else p[i] <= lower[i]:
            system[i, i] = np.inf
    for i in range(SIZE):
        for j in range(i + 1, SIZE):
            share = system[i, j] / system[i, i]
            for column in range(j, SIZE + 1):
                system[j, column] -= share * system[i, column]
    for i in range(SIZE - 1, -1, -1):
        for j in range(i + 1, SIZE):
            system[i, SIZE] -= system[i, j] * system[j, SIZE]
        system[i, SIZE] /= system[i, i]
        trial[i] = min(max(p[i] + system[i, SIZE], lower[i]), upper[i])


@kernel
def descend(
    p: Array,
    lower: Array,
    upper: Array,
    table: Array,
    data: Array,
    late: Late,
    mix: float,
) -> float:
    """Levenberg and Marquardt's method within bounds, on `p` in place. Gives the deviance."""
    lanes.keep_loops()
    model, slopes, trial = (
        np.empty(len(table)),
        np.empty((len(table) + 1, SIZE)),
        np.empty(SIZE),
    )
    here, there = np.empty((SIZE, SIZE + 1)), np.empty((SIZE, SIZE + 1))
    deviance = _normal_equations(p, table, data, late, mix, model, slopes, here)
    damping, idle = 0.01, 0
    for _ in range(80):
        for i in range(SIZE):
            for j in range(SIZE + 1):
                there[i, j] = here[i, j]
        _step(p, lower, upper, damping, there, trial)
        found = _normal_equations(trial, table, data, late, mix, model, slopes, there)
        idle = idle + 1 if abs(deviance - found) < 2e-3 else 0
        damping = damping / 4 if found < deviance else damping * 8
        if found < deviance:
            deviance, here, there = found, there, here
            for i in range(SIZE):
                p[i] = trial[i]
        if idle == 2:
            break
    return deviance
