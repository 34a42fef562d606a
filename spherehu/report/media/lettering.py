"""Texts recur from figure to figure, so each is measured and drawn once.

A font that is given here must not be changed afterwards.
"""

import functools
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.font_manager import FontProperties

from spherehu.numerics.geometry import Array
from spherehu.report.media import DPI

_MARGIN = 3  # pixels around a text's image
_MOST_TEXTS = 2048


@functools.lru_cache(maxsize=_MOST_TEXTS)
def text_size(text: str, font: FontProperties, is_math: bool) -> tuple[float, float, float]:
    """Width, height and descent, in pixels."""
    return RendererAgg(1, 1, DPI).get_text_width_height_descent(text, font, is_math)


@functools.lru_cache(maxsize=_MOST_TEXTS)
def text_image(
    text: str, font: FontProperties, colour: Any, is_upward: bool
) -> tuple[Array, int, int]:
    """Its rows from the lowest up, and the column and the row where its baseline begins."""
    width, height, descent = map(int, text_size(text, font, False))
    sheet, below = RendererAgg(width + 3 * _MARGIN, height + 3 * _MARGIN, DPI), descent + _MARGIN
    pen = sheet.new_gc()
    pen.set_foreground(colour)
    sheet.draw_text(pen, _MARGIN, sheet.height - below, text, font, 0)
    image = np.asarray(sheet.buffer_rgba())[::-1]
    if is_upward:
        return np.rot90(image, -1).copy(), len(image) - below, _MARGIN
    return image.copy(), _MARGIN, below
