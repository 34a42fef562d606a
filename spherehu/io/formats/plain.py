"""Any text that no format claims is taken for a table."""

from collections.abc import Iterator

from spherehu.io.frame import Format, Frame
from spherehu.io.source import Source
from spherehu.io.text_table import TextTable


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    table = TextTable(source.text().split("\n"), source.skip + 1)
    yield Frame(table, f"text, {table.description}", count=table.count)


FORMATS = (Format("text", lambda source: True, _read),)
