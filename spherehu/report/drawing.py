"""Turns a figure into files, and into a picture for a page."""

import base64
import contextlib
import io
import threading
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from matplotlib import style, ticker
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from spherehu.report.canvas import Plot

_DPI = 110
_HALF_PAGE = 7  # inches
_NEARLY_WHITE = 252  # a palette averages the background with the faintest edges
_settings_lock = threading.RLock()  # matplotlib's settings are those of all a worker's threads


class Picture(NamedTuple):
    """A `Plot` for a page. Its `png` has 256 colours, and a third of the size of a full one."""

    name: str
    title: str
    caption: str
    png: bytes
    wide: bool

    @property
    def url(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@contextlib.contextmanager
def figure_settings() -> Iterator[None]:
    """For making and drawing figures alike in any process, whose own settings might ask for TeX."""
    # Names in any script are fine on the page, even where the figures' font lacks them.
    warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from font")
    with _settings_lock, style.context(["default", {"axes.titley": 1.0}]):  # saves a search
        yield


def draw(plot: Plot) -> Picture:
    return _picture(plot, _pixels(plot.figure))


def draw_with_files(plot: Plot) -> tuple[Picture, dict[str, bytes]]:
    """The picture, and the content of a PNG and of a PDF file by their names."""
    pixels, pdf = _pixels(plot.figure), io.BytesIO()
    _keep_layout(plot.figure)
    undated = {"CreationDate": None, "Creator": None, "Producer": None}
    # Each colour map and colour bar holds a whole page of pixels until the file is written, so a
    # finer resolution would cost hundreds of megabytes.
    plot.figure.savefig(pdf, format="pdf", dpi=_DPI, metadata=undated)
    files = {f"{plot.name}.png": _png(pixels), f"{plot.name}.pdf": pdf.getvalue()}
    return _picture(plot, pixels), files


def _picture(plot: Plot, pixels: Image.Image) -> Picture:
    few_colours = pixels.quantize(method=Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    palette = few_colours.getpalette() or []
    few_colours.putpalette([255 if level >= _NEARLY_WHITE else level for level in palette])
    is_wide = plot.figure.get_figwidth() > _HALF_PAGE
    return Picture(plot.name, plot.title, plot.caption, _png(few_colours), is_wide)


def _png(image: Image.Image) -> bytes:
    buffer = io.BytesIO()
    image.save(buffer, "png", dpi=(_DPI, _DPI), compress_level=4)
    return buffer.getvalue()


def _pixels(figure: Figure) -> Image.Image:
    _keep_text_as_text(figure)
    for ax in figure.axes:
        _thin_log_labels(ax.xaxis)
        _thin_log_labels(ax.yaxis)
    figure.set_dpi(_DPI)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return Image.frombytes("RGBA", canvas.get_width_height(), canvas.buffer_rgba()).convert("RGB")


def _keep_layout(figure: Figure) -> None:
    """Leave all where it was drawn, since finding the places takes longer than drawing."""
    figure.set_layout_engine(None)
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            pixel = axis.label.get_transform().transform(axis.label.get_position())
            axis.set_label_coords(*ax.transAxes.inverted().transform(pixel))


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
    low, high = axis.get_view_interval()
    if axis.get_scale() == "log" and high / low > 3:
        axis.set_minor_locator(ticker.NullLocator())
        if high / low < 100:
            axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter("{x:g}")
