"""Rows that all have the same number of fields between blanks, as a trajectory's frames do."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spherehu.io.fields import Fields, words_at
from spherehu.io.table import SURVEYED, Columns, holds_numbers, parsed
from spherehu.numerics.geometry import Array

_NEED_THOUGHT = b',;|":'  # other separators, quotes, and the ITEM: that begins a dump's next frame


class Rows(NamedTuple):
    """For each row and column, the plain number or else NaN, and the field's place in `data`."""

    data: bytes
    values: Array
    may_be_numbers: Array
    starts: Array
    ends: Array

    def take(self, rows: Array | slice) -> "Rows":
        return Rows(self.data, *(array[rows] for array in self[1:]))

    def words(self, index: int) -> Array:
        return words_at(self.data, self.starts[:, index], self.ends[:, index])


class SplitBlock:
    """A block of lines, parsed once for all the frames in it. `Fields` explains the attributes."""

    def __init__(self, block: bytes) -> None:
        fields, every = Fields(block, " ", _NEED_THOUGHT), slice(None)
        self.widths, self.offsets, self._first = fields.widths, fields.offsets, fields.first
        spans = (places.astype(np.uint32) for places in fields.spans(every))
        self._data = fields.data
        self._arrays = (fields.numbers(every), fields.may_be_numbers(), *spans)

    def rows(self, line: int, count: int, width: int) -> Rows | None:
        """Up to `count` from this line on, unless one of them has another width."""
        widths, first = self.widths[line : line + count], int(self._first[line])
        if np.count_nonzero(widths != width):
            return None
        own = slice(first, first + len(widths) * width)
        return Rows(self._data, *(array[own].reshape(-1, width) for array in self._arrays))


class EvenTable:
    """It gives what a `ColumnTable` of the same words would."""

    def __init__(self, parts: list[Rows], lines: Array, names: Sequence[str] = ()) -> None:
        self._parts, self._lines = parts, lines
        self.headers = [list(names)] if names else []
        self.notes: list[str] = []

    @cached_property
    def numeric(self) -> list[bool]:
        top, left = [], SURVEYED
        for part in self._parts:
            if left:
                top.append(part.take(slice(left)))
                left -= len(top[-1].values)
        has_words = np.isnan(_joined([part.values for part in top]).max(axis=0)).tolist()
        return [not is_mixed or _holds_numbers(top, k) for k, is_mixed in enumerate(has_words)]

    def read(self, indices: Sequence[int]) -> Columns:
        values = _joined([part.values.take(indices, axis=1) for part in self._parts])
        if not np.isnan(values).any():
            return Columns(values, self._lines, [set() for _ in indices])
        rows = np.flatnonzero(np.isnan(values).any(axis=1))
        odd = self.take(self._lines[rows])
        found = parsed([odd.entries(index)[0].tolist() for index in indices], indices, odd._lines)
        values[rows] = found.values
        return Columns(values, self._lines, found.marks, rows[found.sexagesimal])

    def entries(self, index: int) -> tuple[Array, Array]:
        return _joined([part.words(index) for part in self._parts]), self._lines

    def take(self, lines: Array) -> "EvenTable":
        rows = np.searchsorted(self._lines, lines)
        firsts = np.cumsum([0, *(len(part.values) for part in self._parts)])
        cuts = np.searchsorted(rows, firsts)
        parts = [p.take(rows[cuts[k] : cuts[k + 1]] - firsts[k]) for k, p in enumerate(self._parts)]
        return EvenTable(parts, lines, next(iter(self.headers), ()))


def _holds_numbers(parts: list[Rows], index: int) -> bool:
    if not any(np.count_nonzero(part.may_be_numbers[:, index]) for part in parts):
        return False
    return holds_numbers(_joined([part.words(index) for part in parts]).tolist())


def _joined(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)
