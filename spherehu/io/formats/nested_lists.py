"""Numbers in nested brackets, as JSON, Python and Mathematica write them."""

import re
from collections.abc import Iterator

from spherehu.io.frame import Format, Frame
from spherehu.io.source import Source
from spherehu.io.text_table import TextTable

_START = re.compile(r"\s*((?:[\[{(]\s*)+)(?:[-+.\d]|$)")
_CLOSE = r"[\]})]\s*"
_DEEPEST = 100


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    """Each list of lists of numbers is a frame."""
    text = source.text("values").replace("\n", " ")
    depth = len(re.sub(r"\s", "", start[1])) if (start := _START.match(text)) else 0
    if depth > _DEEPEST:
        raise RecursionError
    for part in re.split(rf"{_CLOSE},?\s*{_CLOSE}", text) if depth >= 2 else [text]:
        if re.search(r"\d", part):
            lines = re.sub(r"[\[{(]", " ", re.sub(f"{_CLOSE},?", "\n", part.lstrip(", "))).split(
                "\n"
            )
            yield Frame(TextTable(lines), "nested lists")


FORMATS = (Format("list", lambda source: bool(_START.match(source.first_text())), _read),)
