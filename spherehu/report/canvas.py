"""What every figure of a report is given, and the pieces that figures share."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from spherehu.numerics.geometry import Array
from spherehu.report.cells import Axis, Cells
from spherehu.report.labels import folded, label, shortened
from spherehu.report.quantities import Scalar, scalars_of
from spherehu.sweep.plan.cells import Place

T = TypeVar("T")
Member = tuple[xr.Dataset, dict[str, Any]]  # a cell, and the label and the look of its curve

THEORY: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1, "zorder": 3}
_UNLABELLED = re.compile(r"|_nolegend_|_child\d+|_container\d+")  # as matplotlib names them


@dataclass(frozen=True)
class SweepResult:
    """One sweep. `examples` holds the first sample's points of cells, by their places."""

    name: str
    summary: xr.Dataset
    examples: dict[Place, Array] = field(default_factory=dict)

    @property
    def axes(self) -> list[str]:
        return list(self.summary.attrs["axes"])

    @cached_property
    def cells(self) -> Cells:
        return Cells(self.summary)

    @cached_property
    def scalars(self) -> list[Scalar]:
        return scalars_of(self.summary, self.cells)

    @property
    def varying(self) -> list[Scalar]:
        """The scalar results that are worth a panel."""
        return [scalar for scalar in self.scalars if not scalar.is_constant]

    def has(self, *names: str) -> bool:
        """Whether the summary holds all these variables."""
        return all(name in self.summary for name in names)

    def series(self, along: str | None = "n", most: int = 8) -> Iterator[tuple[str, xr.Dataset]]:
        """Up to `most` labelled slices that fix every axis but `along`, less the missing cells.

        With `along=None`, or a name that is not an axis, each slice is one cell.
        """
        others = [axis for axis in self.axes if axis != along]
        present = self.summary["samples"] > 0
        if along in self.axes:
            present = present.any(along)
        indices = np.argwhere(present.transpose(*others).values).tolist()
        for index in spread(indices, most):
            part = self.summary.isel(dict(zip(others, index, strict=True)))
            if along in self.axes:
                part = part.isel({along: (part["samples"] > 0).values})
            varying = (axis for axis in others if self.summary.sizes[axis] > 1)
            yield ", ".join(label(axis, part[axis].item()) for axis in varying), part

    def families(self, most: int = 6) -> list[tuple[str, list[Member]]]:
        """Up to `most` titled groups of a few cells, whose curves belong in one panel."""
        cells, ruler = self.cells, self.cells.leading
        if ruler is None:
            return [("", [(cells[0], {"label": label("n", int(cells[0].n)), "color": "C0"})])]
        found = []
        for title, line in spread(ruler.lines(), most):
            chosen = spread(line.tolist(), 4 if ruler.name == "n" else 6)
            styled = zip(chosen, looks([ruler.axis], len(chosen)), strict=True)
            found.append(
                (title, [(cells[i], {"label": ruler.axis.label(i), **look}) for i, look in styled])
            )
        return found


@dataclass(frozen=True)
class Plot:
    """A finished figure. `name` is its file's name, and unique within a sweep or a study."""

    name: str
    title: str
    caption: str
    figure: Figure


def spread(items: Sequence[T], most: int) -> list[T]:
    """Up to `most` evenly spaced items, always with the last."""
    picks = np.linspace(len(items) - 1, 0, min(most, len(items))).round().astype(int)
    return [items[index] for index in picks[::-1]]


def study_series(
    results: Sequence[SweepResult], *needs: str, along: str | None = "n", most: int = 8
) -> list[tuple[str, xr.Dataset]]:
    """`SweepResult.series` of every sweep that has `needs`, labelled with the sweep's name too."""
    return [
        (", ".join(filter(None, (shortened(result.name), text))), part)
        for result in results
        if result.has(*needs)
        for text, part in result.series(along, most)
    ]


def panels(count: int = 1, *, columns: int = 3, **subplot: Any) -> tuple[Figure, list[Any]]:
    """A figure with `count` axes, in rows of up to `columns`. It needs no display or pyplot."""
    columns = min(count, columns)
    rows = -(-count // columns)
    size = (6.4, 4.0) if count == 1 else (min(4.8 * columns, 12.6), 3.5 * rows)
    figure = Figure(figsize=size, layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1, **subplot) for index in range(count)]
    return figure, axes


def shades(count: int) -> list[Any]:
    """Colours for `count` curves that are in order, such as over N."""
    return list(mpl.colormaps["viridis"](np.linspace(0, 0.88, count)))


def styles() -> Iterator[dict[str, Any]]:
    """An endless supply of distinct colours and line styles for unordered curves."""
    pairs = itertools.product(("-", "-.", ":"), range(10))
    return ({"color": f"C{color}", "linestyle": line} for line, color in itertools.cycle(pairs))


def looks(axes: Sequence[Axis], count: int) -> list[dict[str, Any]]:
    """For curves that differ in these axes: shades if that puts them in order, or else colours."""
    if len(axes) == 1 and axes[0].numbers is not None:
        return [{"color": color} for color in shades(count)]
    return [style for _, style in zip(range(count), styles(), strict=False)]


def cells(part: xr.Dataset, most: int = 5) -> list[xr.Dataset]:
    """A few cells of a series over N, the largest last."""
    return (
        [part.isel(n=i) for i in spread(range(part.sizes["n"]), most)]
        if "n" in part.dims
        else [part]
    )


def size_range(series: Sequence[tuple[str, xr.Dataset]]) -> tuple[int, int]:
    """The least and the greatest N of all the series."""
    return min(int(p.n.min()) for _, p in series), max(int(p.n.max()) for _, p in series)


def grid(parts: Sequence[tuple[str, T]], *, columns: int = 3) -> tuple[Figure, list[tuple[Any, T]]]:
    """A figure with a titled panel for each labelled part."""
    figure, axes = panels(len(parts), columns=2 if len(parts) == 4 else columns)
    for ax, (title, _) in zip(axes, parts, strict=True):
        ax.set_title(folded(title, 36), fontsize="medium")
    return figure, [(ax, part) for ax, (_, part) in zip(axes, parts, strict=True)]


def _entries(ax: Any) -> tuple[list[Any], list[str]]:
    """All that has a label. matplotlib would pass over one that starts with `_`."""
    artists = (*ax.lines, *ax.collections, *ax.containers)
    handles = [each for each in artists if not _UNLABELLED.fullmatch(each.get_label() or "")]
    return handles, [handle.get_label() for handle in handles]


def legend(ax: Any) -> None:
    """A compact legend, if anything has a label."""
    handles, labels = _entries(ax)
    if count := len(handles):
        size = "x-small" if count > 5 else "small"
        key = ax.legend(handles, labels, fontsize=size, ncols=1 + (count > 8), framealpha=0.7)
        key.set_in_layout(False)


def shared_legend(figure: Figure, ax: Any) -> None:
    """The legend of `ax`, below all the panels."""
    handles, labels = _entries(ax)
    if handles:
        columns = max(
            1, min(len(labels), int(figure.get_figwidth() * 13 / (8 + max(map(len, labels)))))
        )
        figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(labels) // columns))
        figure.legend(
            handles,
            labels,
            loc="outside lower center",
            ncols=columns,
            fontsize="small",
            frameon=False,
        )
