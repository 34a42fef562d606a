"""Every scalar result as a map over the two longest axes."""

from collections.abc import Iterator
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import ticker

from spherehu.numerics.geometry import Array
from spherehu.report.canvas import Plot, SweepResult
from spherehu.report.cells import Axis, groups
from spherehu.report.labels import shortened
from spherehu.report.multiples import (
    AT_MAX,
    at_max_key,
    multiples,
    name_columns,
    pages,
    plain_numbers,
)
from spherehu.report.quantities import Scalar

ORDER = 1
SPACES = ("sphere", "box")
_MOST_ROW_LABELS = 10


def sweep_figures(result: SweepResult) -> Iterator[Plot]:
    cells = result.cells
    free = cells.free_axes
    # An N that the files brought makes for a map that is mostly empty.
    swept = [axis for axis in free if any(axis is h for r in cells.rulers for h in r.held)]
    candidates = swept if len(swept) > 1 else free
    if len(candidates) < 2:
        return
    across, up, *held = sorted(candidates, key=lambda axis: -len(axis.texts))
    group = groups(held, len(cells))
    counts = np.bincount(group)
    shown = np.flatnonzero(group == np.flatnonzero(counts == counts.max())[-1])
    caption = "A tile for each cell; grey where there is no value."
    if held:
        where = ", ".join(axis.label(shown[0]) for axis in held)
        caption += f" At {where}; the explorer has the others."
    for ending, scalars in pages(result.varying):
        figure, axes = multiples(scalars, across, left=0.85, right=0.9, keys=at_max_key(cells))
        for ax, scalar in zip(axes, scalars, strict=True):
            _tiles(ax, scalar, across, up, shown)
            if len(stopped := shown[cells.reached_max[shown]]):
                ax.plot(across.steps[stopped], up.steps[stopped], markersize=4, **AT_MAX)
        yield Plot(f"maps{ending}", f"Results over {across.title} and {up.title}", caption, figure)


def _tiles(ax: Any, scalar: Scalar, across: Axis, up: Axis, shown: Array) -> None:
    tiles = np.full((len(up.texts), len(across.texts)), np.nan)
    tiles[up.steps[shown], across.steps[shown]] = scalar.values[shown]
    colors: dict[str, Any] = {"cmap": "viridis"}
    if scalar.levels:
        count = len(scalar.levels)
        colors = {"cmap": mpl.colormaps["viridis"].resampled(count), "clim": (-0.5, count - 0.5)}
    image = ax.imshow(tiles, origin="lower", aspect="auto", interpolation="none", **colors)
    ax.set_facecolor("0.9")
    ax.set_xlabel(shortened(across.title, 24), size=9)
    ax.set_ylabel(shortened(up.title, 20), size=9)
    name_columns(ax, across)
    rows = range(0, len(up.texts), -(-len(up.texts) // _MOST_ROW_LABELS))
    ax.set_yticks(rows, [shortened(up.texts[row], 7) for row in rows], parse_math=False)
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.05, 1)))
    bar.ax.tick_params(labelsize=8)
    if scalar.levels:
        words = [shortened(word, 18).replace(" ", "\n") for word in scalar.levels]
        bar.set_ticks(range(len(words)), labels=words, size=7, parse_math=False)
    else:
        bar.locator = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
        bar.formatter = plain_numbers(bar.ax.yaxis)
