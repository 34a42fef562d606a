"""Reads a text trajectory line by line, so that only one frame is ever held."""

from collections.abc import Sequence

from spherehu.io.frame import CutShort
from spherehu.io.source import Source, require_rows
from spherehu.io.table import Table
from spherehu.io.text_table import rows_table


class Lines:
    """`line` is the next one, or None at the end, and `number` is its number."""

    def __init__(self, source: Source) -> None:
        self._rest = source.lines()
        self.line, self.number = next(self._rest, None), source.skip + 1

    def take(self) -> str:
        """The next line, which must exist."""
        if (line := self.line) is None:
            raise CutShort(f"the file ends at line {self.number - 1}, within a frame")
        self.line, self.number = next(self._rest, None), self.number + 1
        return line

    def content(self) -> str | None:
        """Pass over blank lines and comments, and show the next line, stripped."""
        while self.line is not None and self.line.strip()[:1] in ("", "#"):
            self.take()
        return None if self.line is None else self.line.strip()

    def rows(self, count: int) -> tuple[list[str], int]:
        """The lines of the next `count` rows, and the number of the first."""
        require_rows(count)
        first, rows, left = self.number, [], count
        while left and self.line is not None:
            text = self.line.strip()
            if text.isdigit() or text[:5].upper() == "ITEM:":  # the next frame
                break
            left -= text[:1] not in ("", "#")
            rows.append(self.take())
        is_last_whole = len(rows) < 2 or len(rows[-1].split()) >= len(rows[-2].split())
        if left or (self.line is None and not is_last_whole):
            whole = count - max(left, 1)
            problem = f"line {first - 1}: the frame should have {count} rows, but has {whole}"
            raise (CutShort if self.line is None else ValueError)(problem)
        return rows, first

    def table(self, count: int, names: Sequence[str] = ()) -> Table:
        return rows_table(*self.rows(count), names)
