"""The window in which the curve follows a spectrum, and the interval for its limit S₀."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spherehu.fits.curve import LIMIT, Curve, Fitter
from spherehu.fits.waves import ZERO, Waves, banded, with_scatter, without_silence
from spherehu.numerics.geometry import Array

CHI2_95 = 3.841
_COST_OF_A_BAND = 3.5  # deviance for each that the window leaves out; one that fits adds about 1
_SHAPE_PARAMETERS = 3.0  # what the curve gains over a constant by chance
_SHOWN = 4.0  # by so much a fall must beat a constant, with its cost paid
_ONE_DEFECT = 1.5  # one missing point adds 1/N to S, and the poles of a grid up to this many times


class Interval(NamedTuple):
    """The most likely value, and the ends of its 95 % interval."""

    value: float
    low: float
    high: float


UNKNOWN = Interval(np.nan, np.nan, np.nan)


def edge(excess: Callable[[float], float], inside: float, outside: float) -> float:
    """Where `excess` rises through 0, on the way from `inside` to `outside`."""
    below, above = -CHI2_95, np.inf
    for _ in range(7):
        middle = (inside + outside) / 2
        if (found := excess(middle)) <= 0:
            inside, below = middle, found
        else:
            outside, above = middle, found
    return inside + (outside - inside) * (below / (below - above) if above < np.inf else 1)


@dataclass(frozen=True)
class Window:
    """The `bands` that the curve follows, and the `best` curve."""

    bands: Waves
    fitter: Fitter
    best: Curve

    def curve_at(self, table: Array) -> Array:
        return self.best.at(table, self.bands.table[-1])

    def allows(self, limit: float) -> bool:
        return self._excess(limit, self.best)[0] <= 0

    @cached_property
    def is_gap(self) -> bool:
        return bool((self.bands.values <= 1e3 * ZERO).all())

    @cached_property
    def own_limit(self) -> Interval:
        """S₀ of these very samples, by profile likelihood. What one defect leaves counts as 0."""
        value = float(self.best.parameters[LIMIT])
        low = 0.0 if self.allows(0) else self._end(value, 0)
        high = self._end(value, self.fitter.highest_limit)
        return Interval(value, low if low * self.bands.n > _ONE_DEFECT else 0.0, high)

    @cached_property
    def limit(self) -> Interval:
        """S₀ of the process. It adds the errors that all waves share."""
        value, low, high = self.own_limit
        below, above = (float(np.sqrt((end - value) ** 2 + self._shared)) for end in (low, high))
        return Interval(value if value > 2 * ZERO else 0.0, max(value - below, 0.0), value + above)

    def excludes(self, limit: float) -> bool:
        """Whether `limit` lies outside the interval. This is quicker than finding its ends."""
        value = float(self.best.parameters[LIMIT])
        if (room := (limit - value) ** 2 - self._shared) <= 0:
            return False
        nearer = value + np.sign(limit - value) * np.sqrt(room)
        return not self.allows(nearer) and (limit > value or not self.allows(0))

    @cached_property
    def _shared(self) -> float:
        """The square of what χ² does not know, at 95 %.

        N S₀ may be a number of defects, which scatters as Poisson's. And at any N, S₀ is off by a
        share of about 1/N.
        """
        value = float(self.best.parameters[LIMIT])
        defects = value * self.bands.n * self.bands.share * self.bands.samples
        return CHI2_95 * value**2 * (defects / (1 + defects**2) + self.bands.n**-2.0)

    def _excess(self, limit: float, near: Curve) -> tuple[float, Curve]:
        """By how much the best curve with this limit misses; a constant counts as one."""
        bound = self.best.deviance + CHI2_95
        if limit > 0:
            constant = _if_constant(self.bands, limit) - _SHAPE_PARAMETERS
            if constant <= bound:
                return constant - bound, near
        found = self.fitter.fit({LIMIT: limit}, near, enough=bound)
        return found.deviance - bound, found

    def _end(self, value: float, farthest: float) -> float:
        near = self.best

        def excess(limit: float) -> float:
            nonlocal near
            found, curve = self._excess(limit, near)
            near = curve if found <= 0 else near
            return found

        step = 0.1 * max(value, self.bands.values[0]) * np.sign(farthest - value)
        inside = value
        while abs(step) < abs(farthest - value):
            if excess(value + step) > 0:
                return edge(excess, inside, value + step)
            inside, step = value + step, 3 * step
        return edge(excess, inside, farthest)


def choose_window(waves: Waves) -> Window:
    """The window with the least deviance, counting a cost for each band that it leaves out.

    If the curve misses even there, the degrees of freedom are cut until it does not.
    """
    bands = banded(with_scatter(without_silence(waves)))
    fewest = min(bands.narrowest, len(bands))
    chosen = fitted(bands)
    least = chosen.best.deviance
    for count in [*range(len(bands) - 2, fewest, -2), fewest]:
        cost = _COST_OF_A_BAND * (len(bands) - count)
        if not 0 < cost < least:
            break
        window = fitted(bands.take(slice(count)))
        if window.best.deviance + cost < least:
            chosen, least = window, window.best.deviance + cost
    spare = max(len(chosen.bands) - 2, 1)
    if chosen.best.deviance > spare + 4 * np.sqrt(2 * spare) + 4:
        freedom = chosen.bands.freedom * spare / chosen.best.deviance
        return fitted(replace(chosen.bands, freedom=freedom))
    return chosen


def fitted(bands: Waves) -> Window:
    """The window of all these bands. S that is seen to keep falling may do so late for free."""
    fitter = Fitter(bands)
    best = fitter.fit()
    level = bands.level
    if best.keeps_falling(bands.table) and _if_constant(bands, level) > best.deviance + _SHOWN:
        fitter = Fitter(bands, late_is_free=True)
        best = fitter.fit(near=best)
    return Window(bands, fitter, best)


def _if_constant(bands: Waves, level: float) -> float:
    ratio = bands.values / (level + bands.floor)
    return float(bands.freedom @ (ratio - 1 - np.log(ratio)))
