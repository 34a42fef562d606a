"""Draws the ticks and the labels of an axis, where matplotlib would put them.

matplotlib makes five artists of each tick, and finds and measures them all anew for every step of a
layout. That takes longer than all the rest of a plain figure.
"""

import re
from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.path import Path
from matplotlib.ticker import NullLocator
from matplotlib.transforms import Bbox, IdentityTransform

from spherehu.numerics.geometry import Array
from spherehu.report.media import DPI
from spherehu.report.media.lettering import text_size

_POWER = re.compile(r"\$\\mathdefault\{(-?)([\d.]+\\times)?10\^\{(-?\d+)\}\}\$")
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def use_scales(ax: Any) -> None:
    """Let a `Scale` stand in for each plain axis. Any other is left to matplotlib."""
    if ax.name == "rectilinear" and ax.axison:
        for axis in (ax.xaxis, ax.yaxis):
            if axis.get_visible() and _is_plain(axis):
                ax.add_artist(Scale(axis))
                axis.set_visible(False)


def _is_plain(axis: Any) -> bool:
    """With major ticks alone, outside of one edge, and upright labels of one line."""
    tick = axis.get_major_ticks(1)[0]
    is_far = axis.get_label_position() in ("top", "right")
    near = {tick.tick1line.get_visible(), tick.label1.get_visible()}
    far = {tick.tick2line.get_visible(), tick.label2.get_visible()}
    return (
        (near, far) == ({not is_far}, {is_far})
        and tick.get_tickdir() == "out"
        and not (tick.gridline.get_visible() or tick.label1.get_rotation())
        and (isinstance(axis.get_minor_locator(), NullLocator) or not len(axis.get_minorticklocs()))
        and not any("\n" in text for text in _ticks(axis)[1])
    )


def _ticks(axis: Any) -> tuple[Array, list[str]]:
    """The values that are in view, and their labels."""
    values = np.asarray(axis.get_majorticklocs(), float)
    texts = axis.get_major_formatter().format_ticks(values)
    scaled = axis.get_transform().transform(np.append(axis.get_view_interval(), values))
    low, high = sorted(scaled[:2])
    slack = 1e-10 * (high - low)
    seen = np.flatnonzero((scaled[2:] >= low - slack) & (scaled[2:] <= high + slack))
    return values[seen], [texts[index] for index in seen]


def _without_formula(text: str) -> str:
    r"""
    >>> _without_formula(r"$\mathdefault{2\times10^{-3}}$"), _without_formula("$x$")
    ('2×10⁻³', '$x$')
    """
    if not (power := _POWER.fullmatch(text)):
        return text
    factor = (power[2] or "").replace(r"\times", "×")
    return f"{'−' * len(power[1])}{factor}10{power[3].translate(_RAISED)}"


class _Word(NamedTuple):
    """A tick's label, and its width in points."""

    text: str
    is_math: bool
    width: float


class _Marks(NamedTuple):
    """The ticks of one view: their values, their words, and the power or the offset of all."""

    values: Array
    words: list[_Word]
    offset: str


class Scale(Artist):
    """It takes the ticks' places, texts and font from the axis, and draws the axis's own label."""

    zorder = 2.5

    def __init__(self, axis: Any) -> None:
        super().__init__()
        self.set_clip_on(False)
        self._axis = axis
        self._along = int(axis.axis_name == "y")
        self._is_far = axis.get_label_position() in ("top", "right")
        tick = axis.get_major_ticks(1)[0]
        self._font = tick.label1.get_fontproperties().copy()
        self._may_be_math = tick.label1.get_parse_math()
        self._length, self._pad = tick.get_tick_padding(), tick.get_pad()
        self._stroke = tick.tick1line.get_markeredgewidth()
        _, self._height, self._descent = np.multiply(text_size("lp", self._font, False), 72 / DPI)
        self._is_label_free = axis.label.get_transform() != axis.axes.transAxes
        self._known: dict[tuple[float, ...], _Marks] = {}

    def _word(self, text: str) -> _Word:
        text = _without_formula(text) if self._may_be_math else text
        is_math = self._may_be_math and text.count("$") > 1
        return _Word(text, is_math, text_size(text, self._font, is_math)[0] * 72 / DPI)

    def _marks(self) -> _Marks:
        axis = self._axis
        if (view := (*axis.get_view_interval(), axis.get_tick_space())) not in self._known:
            values, texts = _ticks(axis)
            words = list(map(self._word, texts))
            self._known[view] = _Marks(values, words, axis.get_major_formatter().get_offset())
        return self._known[view]

    def _arrange(self, unit: float) -> tuple[list[_Word], Array, Array]:
        """The words; and the ticks' ends and the words' boxes, in pixels of `unit` to a point."""
        (values, words, offset), ax, along = self._marks(), self._axis.axes, self._along
        across, outwards = 1 - along, 1 if self._is_far else -1
        places = np.full((len(values), 2), float(self._is_far))
        places[:, along] = values
        feet = (ax.get_yaxis_transform() if along else ax.get_xaxis_transform()).transform(places)
        ticks = np.stack([feet, feet], axis=1)
        ticks[:, 1, across] += outwards * self._length * unit
        sizes = unit * np.array([(word.width, self._height) for word in words]).reshape(-1, 2)
        corners = ticks[:, 1] - sizes / 2
        corners[:, across] += outwards * (self._pad * unit + sizes[:, across] / 2)
        if along:  # digits are centred on their tick, and do not reach below the baseline
            corners[:, 1] -= unit * self._descent / 2
        depth = (self._length + self._pad) * unit + sizes[:, across].max() if words else 0
        self._place_texts(ax.bbox.get_points()[int(self._is_far), across] + outwards * depth, unit)
        self._axis.get_offset_text().set_text(offset)
        return words, ticks, np.stack([corners, corners + sizes], axis=1)

    def _place_texts(self, edge: float, unit: float) -> None:
        """Beyond the `edge` of the words."""
        axis, outwards = self._axis, unit if self._is_far else -unit
        if self._is_label_free:
            move = axis.label.set_x if self._along else axis.label.set_y
            move(edge + outwards * axis.labelpad)
        pad = axis.OFFSETTEXTPAD
        height = axis.axes.bbox.ymax + unit * pad if self._along else edge + outwards * pad
        axis.get_offset_text().set_y(height)

    def get_window_extent(self, renderer: Any = None) -> Bbox:
        """For a layout, which makes no room for the length of a label."""
        axis = self._axis
        _, ticks, boxes = self._arrange(axis.figure.dpi / 72)
        corners = [axis.axes.bbox.get_points(), ticks.reshape(-1, 2), boxes.reshape(-1, 2)]
        if axis.label.get_text():
            corners.append(ends := axis.label.get_window_extent(renderer).get_points().copy())
            ends[:, self._along] = ends[:, self._along].mean()
        if (offset := axis.get_offset_text()).get_text():
            corners.append(offset.get_window_extent(renderer).get_points())
        every = np.concatenate(corners)
        return Bbox([every.min(axis=0), every.max(axis=0)])

    def draw(self, renderer: Any) -> None:
        unit = renderer.points_to_pixels(1)
        words, ticks, boxes = self._arrange(unit)
        pen = renderer.new_gc()
        pen.set_foreground("black")
        pen.set_linewidth(self._stroke)
        if words:
            strokes = Path(ticks.reshape(-1, 2), [Path.MOVETO, Path.LINETO] * len(words))
            renderer.draw_path(pen, strokes, IdentityTransform())
        baselines = boxes[:, 0, 1] + unit * self._descent
        for word, x, y in zip(words, boxes[:, 0, 0].tolist(), baselines.tolist(), strict=True):
            if word.text:
                renderer.draw_text(pen, x, y, word.text, self._font, 0, word.is_math)
        pen.restore()
        self._axis.label.draw(renderer)
        self._axis.get_offset_text().draw(renderer)
