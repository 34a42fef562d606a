"""Scalar results as lines along a ruler, with their errors."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.lines import Line2D

from spherehu.numerics.geometry import Array
from spherehu.report.canvas import looks, spread
from spherehu.report.cells import Cells, Ruler
from spherehu.report.labels import shortened
from spherehu.report.multiples import AT_MAX, at_max_key, name_columns, plain_numbers
from spherehu.report.quantities import Scalar

_MOST_LINES = 8
_MOST_BARS = 60  # on one line; more would merge, and a band shows them better


class Lines:
    """A few lines along a ruler, which look the same in every panel."""

    def __init__(self, cells: Cells, ruler: Ruler) -> None:
        self._cells, self._ruler = cells, ruler
        every = ruler.lines()
        self._count, self._lines = len(every), spread(every, _MOST_LINES)
        self._looks = looks(ruler.held, len(self._lines))

    def draw(self, ax: Any, scalar: Scalar) -> None:
        ruler, bars = self._ruler, scalar.bars
        for (_, line), look in zip(self._lines, self._looks, strict=True):
            x, y = ruler.positions[line], scalar.values[line]
            is_long, is_function = len(line) > _MOST_BARS, bool((np.diff(x) > 0).all())
            is_joined = is_function and scalar.levels is None
            ax.plot(
                x,
                y,
                marker="o",
                markersize=1.2 if is_long else 3,
                markevery=_lonely(y) if is_long and is_joined else None,
                linewidth=0.9 if is_joined else 0,
                **look,
            )
            if bars is not None and is_long and is_function:
                low, high = (end[line] for end in bars)
                ax.fill_between(x, low, high, color=look["color"], alpha=0.25, linewidth=0)
            elif bars is not None:
                ax.vlines(x, bars[0][line], bars[1][line], color=look["color"], linewidth=0.9)
            if (stopped := self._cells.reached_max[line]).any():
                ax.plot(x[stopped], y[stopped], **AT_MAX)
        self._label(ax, scalar)

    def _label(self, ax: Any, scalar: Scalar) -> None:
        ruler = self._ruler
        ax.set_xlabel(shortened(ruler.title), size=9)
        if ruler.axis.numbers is None:
            name_columns(ax, ruler.axis)
        elif ruler.is_logarithmic:
            ax.set_xscale("log")
            ax.xaxis.set_minor_locator(ticker.NullLocator())
        else:
            is_whole = bool((np.nan_to_num(ruler.positions) % 1 == 0).all())
            ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=is_whole))
            ax.xaxis.get_offset_text().set_size(8)
        ends = [np.nanmin(ruler.positions), np.nanmax(ruler.positions)]
        ax.update_datalim([(end, 0) for end in ends], updatey=False)
        ax.autoscale_view()
        if scalar.levels is None:
            ax.yaxis.set_major_locator(
                ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3)
            )
            ax.yaxis.set_major_formatter(plain_numbers(ax.yaxis))
        else:
            ax.set(yticks=[], ylim=(-0.4, len(scalar.levels) - 0.4))
            for place, word in enumerate(scalar.levels):
                where = ax.get_yaxis_transform()
                ax.text(0.03, place + 0.1, shortened(word), transform=where, size=8, color="0.35")

    def keys(self) -> list[Line2D]:
        """The entries of a legend."""
        keys = [
            Line2D([], [], marker="o", markersize=3, linewidth=0.9, label=name, **look)
            for (name, _), look in zip(self._lines, self._looks, strict=True)
            if name
        ]
        return keys + at_max_key(self._cells)

    def caption(self, scalars: Sequence[Scalar]) -> str:
        sentences = []
        if any(scalar.errors is not None for scalar in scalars):
            sentences.append("Bars and bands are one standard error.")
        if ranged := [scalar.name for scalar in scalars if scalar.interval]:
            sentences.append(f"Those of {', '.join(ranged)} span its interval.")
        if self._count > len(self._lines):
            sentences.append(f"{len(self._lines)} of {self._count:,} lines; the explorer has all.")
        if np.isnan(self._ruler.positions).any():
            sentences.append("Cells whose time is unknown are left out.")
        return " ".join(sentences)


def _lonely(values: Array) -> Array:
    """Those that have no neighbour, and so no line to show them."""
    present = np.pad(np.isfinite(values), 1)
    return np.flatnonzero(present[1:-1] & ~present[:-2] & ~present[2:])
