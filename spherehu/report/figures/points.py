"""The points themselves (Božič Fig. 1a; Del Bono Figs. 1 and 2)."""

from collections.abc import Iterator

from spherehu.report import plots
from spherehu.report.canvas import Plot, SweepResult, panels

ORDER = 0


def sweep_figures(result: SweepResult) -> Iterator[Plot]:
    examples = {name: points for name, points in result.examples.items() if len(points) > 1}
    if not examples:
        return
    figure, axes = panels(len(examples), columns=6)
    if len(examples) > 1:
        figure.set_size_inches(min(3.6 * len(examples), 12.6), min(12.6 / len(examples), 3.6) + 0.5)
    for ax, (name, points) in zip(axes, examples.items(), strict=True):
        (plots.voronoi if len(points) <= 5000 else plots.sphere)(points, ax)
        ax.set_title(name.replace(", ", ",\n", len(name) > 24), fontsize="small")
    caption = (
        "The first sample, with its Voronoi cells. Red points have fewer than six neighbours,"
        " orange ones more."
    )
    yield Plot("points", "Points", caption, figure)
