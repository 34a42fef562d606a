"""Self-contained HTML from the templates. Everything that a user wrote is escaped."""

import base64
import io
from typing import Any, NamedTuple

import jinja2
from matplotlib import ticker

from spherehu import __version__
from spherehu.report.canvas import Plot

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("spherehu.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
)


class Picture(NamedTuple):
    """A `Plot`, drawn."""

    title: str
    caption: str
    png: bytes
    wide: bool

    @property
    def url(self) -> str:
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


def draw(plot: Plot) -> Picture:
    for ax in plot.figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            low, high = axis.get_view_interval()
            if (
                axis.get_scale() == "log" and 3 < high / low < 100
            ):  # matplotlib's labels would collide
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(ticker.NullFormatter())
    buffer = io.BytesIO()
    plot.figure.savefig(buffer, format="png", dpi=110, metadata={"Software": None})
    return Picture(plot.title, plot.caption, buffer.getvalue(), plot.figure.get_figwidth() > 7)


def render(template: str, **content: Any) -> str:
    return _TEMPLATES.get_template(template).render(version=__version__, **content)
