"""Reads a page as a person would: values from where they are drawn between the ticks."""

import re

import numpy as np
from scipy import ndimage

_TICKS = "(ticks, side) => ticks.map((t) => [Number(t.getAttribute(side)), Number(t.textContent)])"
_DOTS = "(dots) => dots.map((dot) => [dot.cx.baseVal.value, dot.cy.baseVal.value])"
# Only the tables of all cells may scroll sideways, within their own frames.
_BEYOND_THE_EDGE = """() => [...document.querySelectorAll("body *:not(details .scroll *, svg *)")]
    .filter((each) => each.getBoundingClientRect().right > document.documentElement.clientWidth
        || (each.matches("td, th, p") && each.scrollWidth > each.clientWidth + 1))
    .map((each) => each.outerHTML.slice(0, 80))"""
# The size of a canvas, and the indices of its dark pixels.
_DARK = """(canvas) => {
    const size = canvas.width, copy = new OffscreenCanvas(size, size).getContext("2d");
    copy.drawImage(canvas, 0, 0);
    const data = copy.getImageData(0, 0, size, size).data;
    const dark = [];
    for (let i = 0; i < size * size; i++) {
        if (data[4 * i + 3] > 200 && data[4 * i] < 100) dark.push(i);
    }
    return [size, dark];
}"""


def _values(figure, pixels, logarithmic):
    columns = []
    for side, column in zip("xy", np.transpose(pixels), strict=True):
        places, numbers = np.transpose(figure.locator(f".{side}-tick").evaluate_all(_TICKS, side))
        is_log = side in logarithmic
        read = np.polyval(np.polyfit(places, np.log(numbers) if is_log else numbers, 1), column)
        columns.append(np.exp(read) if is_log else read)
    return np.array(columns)


def paths(figure, kind="line", logarithmic=""):
    """The x and the y of the corners of each path of this kind."""
    found = figure.locator(f"path.{kind}").evaluate_all(
        "(all) => all.map((p) => p.getAttribute('d'))"
    )
    corners = (re.findall(r"[ML]([-\d.e]+),([-\d.e]+)", text) for text in found)
    return [_values(figure, np.array(each, float), logarithmic) for each in corners]


def dots(figure, logarithmic=""):
    return _values(figure, figure.locator("circle[data-cell]").evaluate_all(_DOTS), logarithmic)


def spots(canvas):
    """Where a globe shows its points: to the right and upwards, in radii."""
    size, dark = canvas.evaluate(_DARK)
    image = np.isin(np.arange(size**2), dark).reshape(size, size)
    patches, count = ndimage.label(image)
    rows, columns = np.transpose(ndimage.center_of_mass(image, patches, range(1, count + 1))) + 0.5
    return np.column_stack([columns - size / 2, size / 2 - rows]) / (size / 2 - 12)


def assert_shows(canvas, points, turn=0.0, tilt=0.4):
    """That the globe has a spot for each point of its near side, and no other."""
    near = np.array([np.cos(tilt) * np.cos(turn), -np.cos(tilt) * np.sin(turn), np.sin(tilt)])
    right = np.array([np.sin(turn), np.cos(turn), 0])
    expected = points[points @ near > 0] @ np.column_stack([right, np.cross(near, right)])
    seen = spots(canvas)
    assert len(seen) == len(expected)
    assert np.linalg.norm(seen[:, None] - expected, axis=2).min(axis=0).max() < 0.01


def beyond_the_edge(page):
    return page.evaluate(_BEYOND_THE_EDGE)
