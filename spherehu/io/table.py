"""Columns of numbers or of words, whichever format they came from."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from spherehu.errors import InputError, unknown
from spherehu.io import roles
from spherehu.io.numbers import is_count, is_number, parse
from spherehu.numerics.geometry import Array

SURVEYED = 100  # rows that tell whether a column of words holds numbers


@dataclass
class Columns:
    """Some columns as numbers, with each row's line, and what each column's spelling tells.

    `sexagesimal` marks the rows whose first value is spelt as in 12:30:00.
    """

    values: Array
    lines: Array
    marks: list[set[str]]
    sexagesimal: Array = field(default_factory=lambda: np.zeros(0, int))


class Table(Protocol):
    """Rows are known by their `lines`: their numbers in a text, or else from 1."""

    headers: list[list[str]]  # rows that may name the columns, the likeliest first
    notes: list[str]

    @property
    def numeric(self) -> list[bool]: ...

    def read(self, indices: Sequence[int]) -> Columns:
        """A broken row is an error that names its line."""

    def entries(self, index: int) -> tuple[Array, Array]:
        """One column as it stands, numbers or words, and the line of each."""

    def take(self, lines: Array) -> "Table":
        """Only these rows."""


class ColumnTable:
    """A table that is already split. A column is an array of numbers, or a sequence of words."""

    def __init__(
        self, columns: Sequence[Any] | Array, names: Sequence[str] = (), lines: Array | None = None
    ) -> None:
        self._columns = columns
        self._lines = np.arange(1, len(columns[0]) + 1) if lines is None else lines
        self.headers = [list(names)] if names else []
        self.notes: list[str] = []

    @classmethod
    def of(cls, named: Mapping[str, Any]) -> "ColumnTable":
        """From arrays of any kind. Masked entries are missing, and vectors become x, y and z."""
        flat: dict[str, Any] = {}
        for name, column in named.items():
            column = np.ma.asarray(column)
            if column.ndim == 1:
                flat[name] = _plain(column)
            elif column.shape[1:] == (3,):
                flat |= {f"{name}_{axis}": _plain(column[:, k]) for k, axis in enumerate("xyz")}
        if not flat:
            raise InputError("it holds no columns")
        return cls(list(flat.values()), list(flat))

    @cached_property
    def numeric(self) -> list[bool]:
        return [_is_array(c) or holds_numbers(c[:SURVEYED]) for c in self._columns]

    def read(self, indices: Sequence[int]) -> Columns:
        return parsed([self._columns[index] for index in indices], indices, self._lines)

    def entries(self, index: int) -> tuple[Array, Array]:
        return np.asarray(self._columns[index]), self._lines

    def take(self, lines: Array) -> "ColumnTable":
        rows = np.searchsorted(self._lines, lines)
        columns = [np.asarray(column)[rows] for column in self._columns]
        return ColumnTable(columns, next(iter(self.headers), ()), lines)


class MatrixTable(ColumnTable):
    """The unnamed columns of a matrix of floats."""

    def __init__(self, values: Array) -> None:
        super().__init__(values.T)
        self._values, self.numeric = values, [True] * values.shape[1]

    def read(self, indices: Sequence[int]) -> Columns:
        values = self._values.take(indices, axis=1)
        if np.count_nonzero(np.isinf(values)):
            return super().read(indices)
        return Columns(values, self._lines, [set() for _ in indices])


def _plain(column: Any) -> Array:
    if column.dtype.kind == "O":
        words = ["" if item is None else item for item in column.tolist()]
        return np.array(
            [w.decode(errors="replace") if isinstance(w, bytes) else str(w) for w in words]
        )
    if column.dtype.kind == "S":
        return np.char.decode(column.filled(b""), errors="replace")
    if column.dtype.kind not in "iuf":
        return column.astype(str).filled("")
    return column.astype(float).filled(np.nan) if np.ma.is_masked(column) else column.data


def _is_array(column: Any) -> bool:
    return isinstance(column, np.ndarray) and column.dtype.kind != "U"


def holds_numbers(words: Sequence[str]) -> bool:
    """Whether some are numbers, and no more than those are other text."""
    if (plain := _quickly(words)) is not None:
        return bool(np.isfinite(plain).any())
    found = [(parse(word), count) for word, count in Counter(words).items()]
    present = sum(count for item, count in found if item and not math.isnan(item.value))
    return present > 0 and present >= sum(count for item, count in found if item is None)


def parsed(columns: Sequence[Any], indices: Sequence[int], lines: Array) -> Columns:
    """These columns, which have those `indices` in their table, as numbers."""
    found = Columns(np.empty((len(lines), len(columns))), lines, [set() for _ in columns])
    broken: list[tuple[int, int]] = []
    for place, column in enumerate(columns):
        if (values := _quickly(column)) is not None:
            found.values[:, place] = values
            continue
        numbers = [parse(str(word)) for word in column]
        if None in numbers:
            broken.append((numbers.index(None), place))
            continue
        found.values[:, place] = [number.value for number in numbers if number]
        found.marks[place] = {mark for number in numbers if number for mark in number.marks}
        if place == 0:
            found.sexagesimal = np.flatnonzero(["sexagesimal" in n.marks for n in numbers if n])
    if broken:
        row, place = min(broken)
        word = str(columns[place][row]).strip()[:40]
        raise InputError(
            f"line {lines[row]}: {word!r} in column {indices[place] + 1} is not a number"
        )
    if any("comma" in marks for marks in found.marks):
        _require_one_decimal_mark([c for c in columns if not _is_array(c)], lines)
    return found


def _quickly(column: Any) -> Array | None:
    """None unless all are plain and finite numbers, or NaN."""
    try:
        with np.errstate(invalid="ignore"):  # a signalling NaN
            values = np.asarray(column, float)
    except ValueError:
        return None
    if np.isinf(values).any() or (not _is_array(column) and "_" in "".join(column)):
        return None
    return values


def _require_one_decimal_mark(columns: Sequence[Sequence[str]], lines: Array) -> None:
    for line, *words in zip(lines, *columns, strict=True):
        for word in (word for word in words if "." in word and "," not in word and is_number(word)):
            raise InputError(
                f"line {line}: {str(word).strip()!r} has a decimal point, but other numbers have a"
                " comma; write them all one way, without thousands marks"
            )


def names_of(table: Table) -> list[str]:
    """A name for each column, which may be empty: from the header that names positions, if any."""
    header = table.headers[0] if table.headers else []
    if len(table.headers) > 1:
        header = next(filter(roles.candidates, table.headers), header)
    return (header + [""] * len(table.numeric))[: len(table.numeric)]


def find_column(table: Table, wanted: str) -> int | None:
    """By its name, with or without its unit and whatever its case; or by its number from 1."""
    names = names_of(table)
    if wanted in names:
        return names.index(wanted)
    for simple in (str.lower, lambda name: roles.without_unit(name).lower()):
        if wanted.lower() in (simpler := [simple(name) for name in names]):
            return simpler.index(wanted.lower())
    return int(wanted) - 1 if is_count(wanted) and 0 < int(wanted) <= len(names) else None


def column_index(table: Table, wanted: str, option: str) -> int:
    """`find_column`, or an error that names the option."""
    if (index := find_column(table, wanted)) is not None:
        return index
    if not any(names := names_of(table)):
        raise InputError(
            f"--{option} names {wanted!r}, but the columns have only numbers, 1 to {len(names)}"
        )
    raise unknown(f"column in --{option}", wanted, filter(None, names))
