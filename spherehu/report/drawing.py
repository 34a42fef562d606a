"""Turns a figure into files, and into a picture for a page."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from matplotlib import style, ticker
from matplotlib.figure import Figure
from PIL import Image

from spherehu.report.canvas import Plot
from spherehu.report.media import DPI
from spherehu.report.media.png import as_png
from spherehu.report.media.scales import use_scales
from spherehu.report.media.sheet import render
from spherehu.report.pictures import Picture

_HALF_PAGE = 7  # inches
_NEARLY_WHITE = 252  # a palette averages the background with the faintest edges
_settings_lock = threading.RLock()  # matplotlib's settings are those of all a worker's threads


@contextlib.contextmanager
def figure_settings() -> Iterator[None]:
    """For making and drawing figures alike in any process, whose own settings might ask for TeX."""
    # Names in any script are fine on the page, even where the figures' font lacks them.
    warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from font")
    with _settings_lock, style.context(["default", {"axes.titley": 1.0}]):  # saves a search
        yield


def draw(plot: Plot) -> Picture:
    return _picture(plot, _rendered(plot.figure, with_pdf=False)[0])


def draw_with_files(plot: Plot) -> tuple[Picture, dict[str, bytes]]:
    """The picture, and the content of a PNG and of a PDF file by their names."""
    pixels, pdf = _rendered(plot.figure, with_pdf=True)
    files = {f"{plot.name}.png": as_png(pixels), f"{plot.name}.pdf": pdf}
    return _picture(plot, pixels), files


def _picture(plot: Plot, pixels: Image.Image) -> Picture:
    few_colours = pixels.quantize(method=Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    palette = few_colours.getpalette() or []
    few_colours.putpalette([255 if level >= _NEARLY_WHITE else level for level in palette])
    is_wide = plot.figure.get_figwidth() > _HALF_PAGE
    return Picture(plot.name, plot.title, plot.caption, as_png(few_colours), is_wide)


def _rendered(figure: Figure, *, with_pdf: bool) -> tuple[Image.Image, bytes]:
    _keep_text_as_text(figure)
    figure.set_dpi(DPI)
    for ax in figure.axes:
        _thin_log_labels(ax.xaxis)
        _thin_log_labels(ax.yaxis)
        for each in (ax, *ax.child_axes):
            use_scales(each)
    return render(figure, with_pdf=with_pdf)


def _keep_text_as_text(figure: Figure) -> None:
    """A `$` in a name starts no formula. Ticks are left alone: powers of ten are formulas."""
    legends = [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]
    texts = [text for legend in legends for text in legend.get_texts()]
    for ax in figure.axes:
        texts += [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts]
    for text in texts:
        text.set_parse_math(False)


def _thin_log_labels(axis: Any) -> None:
    """Within two decades, matplotlib's labels would collide. Its minor ticks are slow to draw."""
    if axis.get_scale() != "log":
        return
    low, high = sorted(axis.get_view_interval())
    axis.set_minor_locator(ticker.NullLocator())
    if high / low <= 3:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(ticker.ScalarFormatter())
    elif high / low < 100:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
