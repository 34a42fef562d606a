"""The points themselves (Božič Fig. 1a; Del Bono Figs. 1 and 2)."""

from collections.abc import Iterator

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.report import plots
from spherehu.report.canvas import Plot, SweepResult, panels, spread
from spherehu.report.cells import groups
from spherehu.report.labels import folded, label

ORDER = 2
_MOST = 6
_BEST_TO_LOOK_AT = 400  # points


def sweep_figures(result: SweepResult) -> Iterator[Plot]:
    examples = _few(result)
    if not examples:
        return
    figure, axes = panels(len(examples), columns=6)
    titles = [folded(name, 26) for name, _ in examples]
    above = 0.3 + 0.2 * max(title.count("\n") for title in titles)
    if len(examples) > 1:
        figure.set_size_inches(
            min(3.6 * len(examples), 12.6), min(12.6 / len(examples), 3.6) + above
        )
    for ax, title, (_, points) in zip(axes, titles, examples, strict=True):
        (plots.voronoi if len(points) <= 5000 else plots.sphere)(points, ax)
        ax.set_title(title, fontsize="small")
    caption = (
        "The first sample, with its Voronoi cells. Red points have fewer than six neighbours,"
        " orange ones more."
    )
    yield Plot("points", "Points", caption, figure)


def _few(result: SweepResult) -> list[tuple[str, Array]]:
    """For a few settings of the other axes, the cell whose N is best to look at."""
    cells = result.cells
    others, sizes = [axis for axis in cells.axes if axis.name != "n"], cells.column("n")
    settings, best = groups(others, len(cells)), {}
    for cell in np.argsort(-abs(np.log(sizes / _BEST_TO_LOOK_AT)), kind="stable"):
        points = result.examples.get(tuple(cells.places[cell]))
        if points is not None and len(points) > 1:
            best[settings[cell]] = cell, points
    return [
        (", ".join([*(axis.label(cell) for axis in others), label("n", sizes[cell])]), points)
        for cell, points in (best[setting] for setting in spread(sorted(best), _MOST))
    ]
