"""The renderer that a figure is laid out and drawn on: Agg's pixels, and perhaps a PDF page."""

from typing import Any

import numpy as np
from matplotlib.backend_bases import FigureCanvasBase, RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.transforms import Bbox
from PIL import Image

from spherehu.report.media import DPI
from spherehu.report.media.lettering import text_image, text_size
from spherehu.report.media.pdf_page import Page


def render(figure: Figure, *, with_pdf: bool) -> tuple[Image.Image, bytes]:
    """The pixels, and a PDF file if asked for. The figure's resolution must be `DPI`."""
    sheet = _Canvas(figure, with_pdf).get_renderer()
    figure.draw(sheet)
    pixels = Image.fromarray(np.asarray(sheet.agg.buffer_rgba())).convert("RGB")
    return pixels, sheet.page.file() if sheet.page else b""


class _Sheet(RendererBase):
    dpi = DPI

    def __init__(self, width: int, height: int, with_pdf: bool) -> None:
        super().__init__()
        self.width, self.height, self.agg = width, height, RendererAgg(width, height, DPI)
        self.page = Page(width, height) if with_pdf else None
        self._both: list[Any] = [self.agg, self.page] if self.page else [self.agg]

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self.width, self.height

    def points_to_pixels(self, points: Any) -> Any:
        return points * DPI / 72

    def flipy(self) -> bool:
        return False

    def option_image_nocomposite(self) -> bool:
        return True

    def get_text_width_height_descent(self, s: str, prop: FontProperties, ismath: Any) -> Any:
        return text_size(s, prop.copy(), ismath)

    def draw_path(self, *arguments: Any, **options: Any) -> None:
        for medium in self._both:
            medium.draw_path(*arguments, **options)

    def draw_markers(self, *arguments: Any, **options: Any) -> None:
        for medium in self._both:
            medium.draw_markers(*arguments, **options)

    def draw_path_collection(self, *arguments: Any, **options: Any) -> None:
        for medium in self._both:
            medium.draw_path_collection(*arguments, **options)

    def draw_image(self, *arguments: Any, **options: Any) -> None:
        for medium in self._both:
            medium.draw_image(*arguments, **options)

    def draw_quad_mesh(self, gc: Any, *arguments: Any, **options: Any) -> None:
        """The page gets its pixels, since a mesh may have more cells than those."""
        self.agg.draw_quad_mesh(gc, *arguments, **options)
        whole = Bbox.from_bounds(0, 0, self.width, self.height)
        if self.page and (box := Bbox.intersection(gc.get_clip_rectangle() or whole, whole)):
            left, low, right, high = map(round, box.extents)
            rows = np.asarray(self.agg.buffer_rgba())[::-1]
            self.page.draw_image(gc, left, low, rows[low:high, left:right])

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if ismath or angle not in (0, 90):
            self.agg.draw_text(gc, x, self.height - y, s, prop, angle, ismath, mtext)
        else:
            image, left, low = text_image(s, prop.copy(), tuple(gc.get_rgb()[:3]), bool(angle))
            self.agg.draw_image(gc, round(x) - left, round(y) - low, image)
        if self.page:
            self.page.draw_text(gc, x, y, s, prop, angle, ismath)


class _Canvas(FigureCanvasBase):
    """A layout measures with its figure's renderer."""

    def __init__(self, figure: Figure, with_pdf: bool) -> None:
        super().__init__(figure)
        self._sheet = _Sheet(*self.get_width_height(), with_pdf)

    def get_renderer(self) -> _Sheet:
        return self._sheet
