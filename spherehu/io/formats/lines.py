"""Reads a text trajectory line by line, so that only one frame is ever held."""

from collections import deque
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spherehu.errors import InputError
from spherehu.io.bounds import too_many_idle_lines
from spherehu.io.even_table import EvenTable, Rows, SplitBlock
from spherehu.io.frame import CutShort
from spherehu.io.source import Source, require_rows
from spherehu.io.table import Table
from spherehu.io.text_table import rows_table
from spherehu.limits import MAX_IDLE_LINES


class _Block:
    def __init__(self, text: str) -> None:
        self.data = text.encode()

    @cached_property
    def split(self) -> SplitBlock:
        return SplitBlock(self.data)


class Lines:
    """`line` is the next one, or None at the end, and `number` is its number."""

    def __init__(self, source: Source) -> None:
        self._rest = map(_Block, source.texts())
        self._blocks: deque[_Block] = deque()  # that of `line`, and any that have been looked at
        self._index = self._end = 0  # of `line` within its block, in lines and in bytes
        self.line: str | None = None
        self.number = source.skip + 1
        self.expect(0)
        self._move_to(0, 0)

    def expect(self, count: int) -> None:
        """Announce `count` rows. Other lines are taken only up to a limit."""
        require_rows(count)
        self._last = self.number + 2 * count + MAX_IDLE_LINES  # rows may be double-spaced

    def _move_to(self, index: int, offset: int) -> None:
        """To a line of the first block, or from its end to the next block."""
        blocks = self._blocks
        if not blocks or offset == len(blocks[0].data):
            if blocks:
                blocks.popleft()
            if not blocks and not self._fetch():
                self.line = None
                return
            index = offset = 0
        data = blocks[0].data
        self._index, self._end = index, data.index(b"\n", offset)
        self.line = data[offset : self._end].decode()

    def _fetch(self) -> bool:
        if block := next(self._rest, None):
            self._blocks.append(block)
        return block is not None

    def take(self) -> str:
        """The next line, which must exist."""
        if (line := self.line) is None:
            raise CutShort(f"the file ends at line {self.number - 1}, within a frame")
        if self.number > self._last:
            raise too_many_idle_lines()
        self._move_to(self._index + 1, self._end + 1)
        self.number += 1
        return line

    def content(self) -> str | None:
        """Pass over blank lines and comments, and show the next line, stripped."""
        while self.line is not None and self.line.strip()[:1] in ("", "#"):
            self.take()
        return None if self.line is None else self.line.strip()

    def rows(self, count: int) -> tuple[list[str], int]:
        """The lines of the next `count` rows, and the number of the first."""
        self.expect(count)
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
            raise (CutShort if self.line is None else InputError)(problem)
        return rows, first

    def table(self, count: int, names: Sequence[str] = ()) -> Table:
        return self._even_table(count, names) or rows_table(*self.rows(count), names)

    def _even_table(self, count: int, names: Sequence[str]) -> EvenTable | None:
        """If the next `count` lines are plain rows of one width. Otherwise none is taken."""
        self.expect(count)
        if self.line is None or count < 1 or (width := len(self.line.split())) < 3:
            return None
        parts, left, index = list[Rows](), count, self._index
        while left:
            if len(parts) == len(self._blocks) and not self._fetch():
                return None
            index, block = 0 if parts else index, self._blocks[len(parts)].split
            if (rows := block.rows(index, left, width)) is None:
                return None
            parts.append(rows)
            left -= len(rows.values)
        for _ in parts[1:]:
            self._blocks.popleft()
        index += len(parts[-1].values)
        self._move_to(index, int(block.offsets[index]))
        self.number += count
        return EvenTable(parts, np.arange(self.number - count, self.number), names)
