"""Any text that no format claims is taken for a table."""

import contextlib
from collections.abc import Iterator

from spherehu.io.frame import Format, Frame
from spherehu.io.packed import PackedLines, TextLines
from spherehu.io.source import Source
from spherehu.io.text_table import TextTable
from spherehu.limits import require_memory

_FETCHING = 0.2  # its share of the progress; the rest is parsing
_BYTES_A_ROW = 200  # beside the text, until the points are on their sphere


def _lines(source: Source) -> TextLines:
    """`Source.text` deals with what is not plainly text in the encoding that its start tells."""

    def parsing(share: float) -> None:
        if source.progress:
            source.progress(_FETCHING + (1 - _FETCHING) * share)

    if source.is_text and source.first_lines():
        with contextlib.suppress(UnicodeError):
            lines = PackedLines(source.texts("strict", _FETCHING, "lines"), parsing)
            require_memory(_BYTES_A_ROW * len(lines), "reading this file")
            return lines
    return source.text().split("\n")


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    table = TextTable(_lines(source), source.skip + 1)
    yield Frame(table, f"text, {table.description}", count=table.count)


FORMATS = (Format("text", lambda source: True, _read),)
