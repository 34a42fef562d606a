"""The curves of a study's cells, thinned until they fit into so many bytes."""

import bisect
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.report.budget import in_turns
from spherehu.report.canvas import spread
from spherehu.report.explorer.encoding import Json, logarithmic, page_bytes, text_bytes, typed
from spherehu.report.quantities import Curve

_FEWEST_VALUES = 16  # a curve is left out rather than thinned further
_MOST_LINES = 8
_FIT_VALUES = 24  # a fit is smooth
_HEADER_BYTES = 800  # the keys and the padding of a curve's arrays


class Panel(NamedTuple):
    """A curve, with the `(cell, x)` values of its fit. Some are `always` shown."""

    curve: Curve
    always: bool
    fit: Array | None = None

    def size(self, most: float = np.inf) -> int:
        """Its bytes on the page at most, with up to `most` values a line."""
        curve = self.curve
        count, lines = int(min(len(curve.x), most)), min(len(curve.lines), _MOST_LINES)
        a_line = 2 * count + 2 + (0 if curve.errors is None else count + 2)
        a_cell = lines * a_line + (0 if self.fit is None else 2 * _FIT_VALUES + 2)
        numbers = len(curve.values) * a_cell + 8 * (count + _FIT_VALUES)
        return text_bytes(numbers) + page_bytes(self._words()) + _HEADER_BYTES

    def _words(self) -> Json:
        curve = self.curve
        return {
            "name": curve.name,
            "description": curve.description,
            "xTitle": curve.x_title,
            "lines": spread(curve.lines, _MOST_LINES),
            "allLines": len(curve.lines),
            "allValues": len(curve.x),
            "always": self.always,
        }

    def encoded(self, most: int) -> Json:
        curve = self.curve
        lines = np.array(spread(range(len(curve.lines)), _MOST_LINES))[:, None]
        kept = thinned(len(curve.x), most, dense_start=curve.dim in ("ell", "k"))
        content = self._words() | {
            "x": typed(curve.x[kept], "<f8"),
            "values": logarithmic(curve.values[:, lines, kept]),
        }
        if curve.errors is not None:
            content["errors"] = logarithmic(curve.errors[:, lines, kept], coarse=True)
        if self.fit is not None:
            few = thinned(len(curve.x), _FIT_VALUES)
            content["fit"] = {
                "x": typed(curve.x[few], "<f8"),
                "values": logarithmic(self.fit[:, few]),
            }
        return content


def thinned(count: int, most: int, *, dense_start: bool = False) -> Array:
    """Up to `most` of `count` indices, with both ends.

    A `dense_start` keeps the first values of a spectrum, which are what tells hyperuniformity.

    >>> thinned(100, 6).tolist(), thinned(100, 6, dense_start=True).tolist()
    ([0, 20, 40, 59, 79, 99], [0, 1, 4, 15, 43, 99])
    """
    if count <= most:
        return np.arange(count)
    skipped = np.linspace(0, count - most, most)
    if dense_start:
        skipped = (count - most) * np.linspace(0, 1, most) ** 4
    return np.arange(most) + np.rint(skipped).astype(int)


def curves_within(sweeps: Sequence[Sequence[Panel]], room: float) -> list[list[Json]]:
    """As many as fit at their thinnest, and then all with the same greatest number of values."""
    kept = in_turns(sweeps, lambda panel: panel.size(_FEWEST_VALUES), room)
    panels = [panel for each in kept for panel in each]
    lengths = range(_FEWEST_VALUES, max([_FEWEST_VALUES, *(len(p.curve.x) for p in panels)]) + 1)
    fitting = bisect.bisect(lengths, room, key=lambda most: sum(p.size(most) for p in panels))
    return [[panel.encoded(lengths[fitting - 1]) for panel in each] for each in kept]
