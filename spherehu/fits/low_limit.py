"""A profile-likelihood interval for the limit S₀ of a spectrum S = S₀ + t x^γ at x → 0.

Each value is taken as its expectation times χ²_ν/ν. That holds for the low degrees of a random set
on the sphere, and for the wave vectors of a periodic box.
"""

from typing import NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import kernel

_CHI2_95 = 3.841
_EXPONENTS = np.concatenate([np.arange(1, 2.5, 0.05), np.arange(2.5, 6.1, 0.25)])


class Limit(NamedTuple):
    """The most likely S₀, and its 95 % interval."""

    value: float
    low: float
    high: float


def low_limit(x: Array, values: Array, freedom: Array, *, overdispersed: bool = False) -> Limit:
    """S₀ ≥ 0 from `values` at `x`, with `freedom` degrees of freedom each; t ≥ 0 and 1 ≤ γ ≤ 6.

    Where the values scatter more than χ² allows, or are known to (`overdispersed`), the interval
    is widened by that scatter.
    """
    scale = float((values * freedom).sum() / freedom.sum())
    if scale <= 0:
        return Limit(0.0, 0.0, 0.0)
    # The floor keeps the likelihood finite at exact zeros.
    scaled = np.maximum(values / scale, 1e-12)
    powers = (x / x.max()) ** _EXPONENTS[:, None]
    found = _profile(powers, scaled, np.asarray(freedom, float), overdispersed)
    return Limit(*(scale * value for value in found))


@kernel
def _deviance(level: float, powers: Array, values: Array, freedom: Array) -> tuple[float, float]:
    """The least −2 log likelihood over t and γ at S₀ = `level`, and Pearson's χ² there."""
    best, best_pearson, t = np.inf, 0.0, 1.0
    for shape in powers:
        for _ in range(30):  # iteratively reweighted least squares
            top = bottom = 0.0
            for i in range(len(values)):
                weight = freedom[i] * shape[i] / (level + t * shape[i]) ** 2
                top += weight * (values[i] - level)
                bottom += weight * shape[i]
            previous, t = t, max(top / bottom, 0.1 * t, 1e-9)
            if abs(t - previous) < 1e-4 * (t + level):
                break
        total = pearson = 0.0
        for i in range(len(values)):
            ratio = values[i] / (level + t * shape[i])
            total += freedom[i] * (ratio - np.log(ratio))
            pearson += freedom[i] / 2 * (ratio - 1) ** 2
        if total < best:
            best, best_pearson = total, pearson
    return best, best_pearson


@kernel
def _profile(
    powers: Array, values: Array, freedom: Array, overdispersed: bool
) -> tuple[float, float, float]:
    levels = np.concatenate((np.zeros(1), 10 ** np.linspace(-6, 3, 28)))
    scan = np.array([_deviance(level, powers, values, freedom)[0] for level in levels])
    index = int(np.argmin(scan))
    a, b = levels[max(index - 1, 0)], levels[min(index + 1, len(levels) - 1)]
    for _ in range(16):
        left, right = 0.55 * a + 0.45 * b, 0.45 * a + 0.55 * b
        if (
            _deviance(left, powers, values, freedom)[0]
            <= _deviance(right, powers, values, freedom)[0]
        ):
            b = right
        else:
            a = left
    best = a if index == 0 else (a + b) / 2
    least, pearson = _deviance(best, powers, values, freedom)
    spare = max(len(values) - 3, 1)
    excess = overdispersed or pearson > spare + 4 * np.sqrt(2 * spare) + 4
    bound = least + _CHI2_95 * (max(pearson / spare, 1.0) if excess else 1.0)
    within = np.append(levels[scan <= bound], best)
    ends = np.array([within.min(), within.max()])
    for side in range(2):
        beyond = levels[levels > ends[1]][:1] if side else levels[levels < ends[0]][-1:]
        for outside in beyond:
            for _ in range(12):
                middle = (ends[side] + outside) / 2
                if _deviance(middle, powers, values, freedom)[0] <= bound:
                    ends[side] = middle
                else:
                    outside = middle
    return best, ends[0], ends[1]
