"""Grids of lengths that several measures share in a sweep."""

from collections.abc import Callable

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.parts.parameters import Parameter, Values, expand


class Grid:
    """A setting whose default suits a large box, and is cut short, with NaN, in a small one.

    Values that the user gives are taken as they are, so that one beyond the box is an error.
    """

    def __init__(self, name: str, what: str, start: float, stop: float, step: float) -> None:
        self.name = name
        self._default = np.array(expand(name, {"start": start, "stop": stop, "step": step}), float)
        text = (
            f"{what}, in diameters; by default {start:g} to {stop:g} in steps of {step:g}, as far"
            " as the box allows"
        )
        self.setting = Parameter(name, float, text, minimum=0, many=True)

    def values(self, settings: Values) -> Array:
        given = settings[self.name]
        return self._default if given is None else np.unique(given)

    def coords(self, settings: Values) -> dict[str, Array]:
        return {self.name: self.values(settings)}

    def within(self, settings: Values, limit: float) -> Array:
        values = self.values(settings)
        return (
            values[values <= limit]
            if settings[self.name] is None and values[0] <= limit
            else values
        )


def seconds_per_sphere(seconds: float) -> Callable[[Values], float]:
    """A `Measure.cost` that grows as N."""
    return lambda values: 5e-3 + seconds * values["n"]


R = Grid("r", "distances of the two-point functions", 0, 4.5, 0.015)
WINDOW = Grid("window", "radii of the windows in which centres are counted", 0.25, 5, 0.125)
