"""Figures with a small panel for each scalar result."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spherehu.report.cells import Axis, Cells
from spherehu.report.labels import shortened
from spherehu.report.quantities import Scalar

AT_MAX: dict[str, Any] = {"marker": "x", "color": "#c0392b", "linestyle": "", "zorder": 4}
_MOST_PANELS = 24
_MOST_COLUMNS = 4
# In inches, with margins.
_WIDTH, _WIDEST_PANEL, _LEGEND_ROW = 12.6, 5.6, 0.22
_ABOVE, _BELOW, _SLANT = 0.47, 0.48, 0.45
_LETTERS_AN_INCH = 13
_LETTERS_A_PANEL = 28  # under the narrowest
_MOST_SLANTED = 10


def pages(scalars: Sequence[Scalar]) -> Iterator[tuple[str, Sequence[Scalar]]]:
    """The results of each figure, and the ending of its name."""
    for number, start in enumerate(range(0, len(scalars), _MOST_PANELS), 1):
        yield f".{number}" if start else "", scalars[start : start + _MOST_PANELS]


def multiples(
    scalars: Sequence[Scalar],
    across: Axis,
    *,
    left: float,
    right: float,
    height: float = 2.6,
    keys: Sequence[Line2D] = (),
) -> tuple[Figure, list[Any]]:
    """A titled panel for each, over a legend of `keys`. Margins and height are in inches.

    The margins are fixed since a layout engine takes longer than all the drawing.
    """
    slant = _SLANT if _has_long_words(across) else 0
    rows, high, below = -(-len(scalars) // _MOST_COLUMNS), height + slant, _BELOW + slant
    columns = -(-len(scalars) // rows)
    wide = min(_WIDTH / columns, _WIDEST_PANEL)
    labels = [str(key.get_label()) for key in keys]
    per_row = max(
        1, int(columns * wide * _LETTERS_AN_INCH / (8 + max(map(len, labels), default=0)))
    )
    foot = _LEGEND_ROW * -(-len(keys) // per_row) + 0.1
    width, height = columns * wide, rows * high + foot
    inner_width, inner_height = wide - left - right, high - _ABOVE - below
    figure, axes = Figure(figsize=(width, height)), []
    for index, scalar in enumerate(scalars):
        x, y = index % columns * wide + left, height - (index // columns + 1) * high + below
        box = x / width, y / height, inner_width / width, inner_height / height
        axes.append(ax := figure.add_axes(box))
        ax.tick_params(labelsize=8)
        ax.xaxis.set_label_coords(0.5, -(0.27 + slant) / inner_height)
        ax.yaxis.set_label_coords((0.22 - left) / inner_width, 0.5)
        ax.set_title(
            shortened(scalar.name, 26), x=0, y=1, ha="left", pad=16, size=10, weight="bold"
        )
        words, room = scalar.description, int(16 * (wide - left))
        words = words if len(words) <= room else words[: room - 1].rstrip() + "…"
        ax.text(0, 1 + 0.06 / inner_height, words, transform=ax.transAxes, size=7.5, color="0.35")
    if keys:
        figure.legend(keys, labels, loc="lower center", ncols=per_row, fontsize=9, frameon=False)
    return figure, axes


def _has_long_words(axis: Axis) -> bool:
    """Numbers can be skipped, and guessed from their neighbours; words must be slanted."""
    letters = len(axis.texts) * (max(map(len, axis.texts)) + 1)
    return axis.numbers is None and letters > _LETTERS_A_PANEL


def name_columns(ax: Any, axis: Axis) -> None:
    """Label the places 0, 1, ... under a panel, or as many as have room."""
    texts = [shortened(text, 14) for text in axis.texts]
    letters = int(_LETTERS_AN_INCH * ax.bbox.width / ax.figure.dpi)
    most, style = max(letters // (max(map(len, texts)) + 1), 1), {}
    if _has_long_words(axis):
        most, style = _MOST_SLANTED, {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    stride = -(-len(texts) // most)
    ax.set_xticks(range(0, len(texts), stride), texts[::stride], parse_math=False, **style)


def plain_numbers(side: Any) -> ticker.Formatter:
    """Each tick in full, since an offset or a power above the panel would run into its title."""

    def text(value: float, _: object) -> str:
        low, high = sorted(side.get_view_interval())
        span, size = high - low, max(abs(low), abs(high))
        digits = max(5, 3 + int(np.log10(size / span)))
        return f"{0 if abs(value) < 1e-9 * span else value:.{digits}g}".replace("-", "−")

    return ticker.FuncFormatter(text)


def at_max_key(cells: Cells) -> list[Line2D]:
    return [Line2D([], [], label="ran into max", **AT_MAX)] if cells.reached_max.any() else []
