"""A long text, held as blocks of bytes instead of a string a line, and its plain rows."""

import bisect
import itertools
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from spherehu.io.fields import Fields, words_at
from spherehu.numerics.geometry import Array

FEWEST_LINES = 500  # below this, a list of strings is as quick
_LINES_A_BLOCK = 4096


class Shape(NamedTuple):
    """What makes a line a plain row: `width` fields, with plain numbers in the `columns`."""

    separator: str
    width: int
    columns: Sequence[int]


class PlainRows(NamedTuple):
    """The index of each one's line, its numbers, and its words in one column if that was asked.

    `with_point` has the first of the lines in which one of those numbers has a decimal point.
    """

    lines: Array
    values: Array
    words: Array
    with_point: list[int]


class PackedLines:
    """It is read and edited like a list. Each text given is whole lines, with their line feeds.

    `progress` is told the share of the text that has been parsed, the first time.
    """

    def __init__(
        self, texts: Iterable[str], progress: Callable[[float], None] | None = None
    ) -> None:
        self._blocks = [text.encode() for text in texts]
        counts = (int(np.count_nonzero(_codes(block) == ord("\n"))) for block in self._blocks)
        self._firsts = [0, *itertools.accumulate(counts)]
        self._edits: dict[int, str] = {}
        self._open: tuple[int, list[str]] = (0, [])
        self._progress = progress

    def __len__(self) -> int:
        return self._firsts[-1]

    def __getitem__(self, index: int) -> str:
        if index in self._edits:
            return self._edits[index]
        first, lines = self._open
        if not first <= index < first + len(lines):
            block = bisect.bisect(self._firsts, index) - 1
            first, lines = self._firsts[block], self._blocks[block].decode().split("\n")[:-1]
            self._open = first, lines
        return lines[index - first]

    def __setitem__(self, index: int, line: str) -> None:
        self._edits[index] = line

    def _each_block(self) -> Iterator[tuple[int, bytes]]:
        return zip(self._firsts, self._blocks, strict=False)

    def _blocks_with(self, marks: bytes) -> Iterator[tuple[int, Array, Array]]:
        """For each block with these bytes: its first line, its bytes, and where its lines begin."""
        for first, block in self._each_block():
            if any(mark in block for mark in marks):
                codes = _codes(block)
                yield first, codes, np.append(0, np.flatnonzero(codes == ord("\n")) + 1)

    def with_odd_quotes(self) -> Iterator[int]:
        """The indices of the lines that had an odd number of quotes before any edit."""
        for first, codes, starts in self._blocks_with(b'"'):
            counts = np.diff(np.searchsorted(np.flatnonzero(codes == ord('"')), starts))
            yield from (first + np.flatnonzero(counts % 2)).tolist()

    def beginning_with(self, marks: bytes) -> Iterator[int]:
        """The same, for those that began with one of these bytes."""
        for first, codes, starts in self._blocks_with(marks):
            is_marked = (codes[starts[:-1], None] == _codes(marks)).any(axis=1)
            yield from (first + np.flatnonzero(is_marked)).tolist()

    def plain_rows(
        self, shape: Shape, among: Array, but: Collection[str], words: int | None
    ) -> PlainRows:
        """Those `among` the lines that a mask marks, `but` for lines that equal one of these."""
        among = among.copy()
        among[list(self._edits)] = False
        values = np.empty((np.count_nonzero(among), len(shape.columns)))
        lines, count = np.empty(len(values), int), 0
        texts, with_point = [np.zeros(0, str)], list[int]()
        progress, self._progress = self._progress, None
        for number, (first, block) in enumerate(self._each_block()):
            fields = Fields(block, shape.separator)
            is_wanted = among[first : first + len(fields.widths)] & (fields.widths == shape.width)
            if any(f"\n{line}\n".encode() in fields.data for line in but):
                is_wanted &= [line not in but for line in block.decode().split("\n")[:-1]]
            rows = np.flatnonzero(is_wanted)
            which = fields.first.take(rows)[:, None] + shape.columns
            found = fields.numbers(which.ravel()).reshape(which.shape)
            if np.isnan(found).any():
                is_plain = ~np.isnan(found).any(axis=1)
                rows, which, found = rows[is_plain], which[is_plain], found[is_plain]
            if words is not None:
                texts.append(words_at(fields.data, *fields.spans(fields.first[rows] + words)))
            elif not with_point:
                with_point = (first + rows[_have_a_point(fields, which)][:1]).tolist()
            lines[count : count + len(rows)] = first + rows
            values[count : count + len(rows)] = found
            count += len(rows)
            if progress and number % 16 == 15:
                progress((number + 1) / len(self._blocks))
        return PlainRows(lines[:count], values[:count], np.concatenate(texts), with_point)


def _codes(block: bytes) -> Array:
    return np.frombuffer(block, np.uint8)


def _have_a_point(fields: Fields, which: Array) -> Array:
    points = np.flatnonzero(_codes(fields.data) == ord("."))
    before, within = np.searchsorted(points, fields.spans(which.ravel()))
    return (within > before).reshape(which.shape).any(axis=1)


TextLines = list[str] | PackedLines


def packed_if_long(lines: TextLines) -> TextLines:
    """A line that has a line feed within it, as a sheet's may, keeps the list as it is."""
    if isinstance(lines, PackedLines):
        return lines if len(lines) >= FEWEST_LINES else [lines[i] for i in range(len(lines))]
    if len(lines) < FEWEST_LINES:
        return lines
    starts = range(0, len(lines), _LINES_A_BLOCK)
    packed = PackedLines("\n".join(lines[i : i + _LINES_A_BLOCK]) + "\n" for i in starts)
    return packed if len(packed) == len(lines) else lines
