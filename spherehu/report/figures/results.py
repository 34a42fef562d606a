"""Every scalar result against each axis."""

from collections.abc import Iterator

from spherehu.report.canvas import Plot, SweepResult
from spherehu.report.labels import label
from spherehu.report.lines import Lines
from spherehu.report.multiples import multiples, pages

ORDER = 0
SPACES = ("sphere", "box")


def sweep_figures(result: SweepResult) -> Iterator[Plot]:
    for ruler in result.cells.rulers:
        lines = Lines(result.cells, ruler)
        for ending, scalars in pages(result.varying):
            figure, axes = multiples(scalars, ruler.axis, left=0.75, right=0.15, keys=lines.keys())
            for ax, scalar in zip(axes, scalars, strict=True):
                lines.draw(ax, scalar)
            name = f"results_{result.cells.file_word(ruler)}{ending}"
            caption = f"{lines.caption(scalars)} {_constants(result)}".strip()
            yield Plot(name, f"Results against {ruler.title}", caption, figure)


def _constants(result: SweepResult) -> str:
    stated = [
        label(scalar.name, scalar.levels[0] if scalar.levels else scalar.values[0])
        for scalar in result.scalars
        if scalar.is_constant
    ]
    return f"The same in every cell: {', '.join(stated)}." if stated else ""
