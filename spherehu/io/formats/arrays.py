"""Finds the points among the named arrays of a file, reading no more of them than it must."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spherehu.errors import InputError
from spherehu.io import roles
from spherehu.io.frame import Frame, one_of
from spherehu.io.source import require_rows, require_size
from spherehu.io.table import ColumnTable, MatrixTable
from spherehu.numerics.geometry import Array

_NOT_POSITIONS = re.compile(
    r"(?i)(?<![a-z])(vel|force|normal|image|face|tri|cell_|box|colo|bounds)"
)


@dataclass
class Lazy:
    """An array that is still in its file. `read` takes an index along its first axis, or `...`."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Any], Array]
    unit: str = ""
    first_axis: str = ""  # its name, if it has one

    def __getitem__(self, index: Any) -> Array:
        shape = self.shape if index is ... else self.shape[1:]
        require_rows(max(shape, default=1), math.prod(shape) // max(*shape, 1, 1))
        require_size(math.prod(shape) * self.dtype.itemsize, "unpacked, it is")
        return self.read(index)


Arrays = Mapping[str, Any]  # of arrays, or of `Lazy` ones


def column_name(name: str, array: Any) -> str:
    """The last part of its path, with any unit."""
    unit = getattr(array, "unit", "")
    return name.rpartition("/")[2] + (f" ({unit})" if unit else "")


def table_of(arrays: Arrays) -> ColumnTable:
    """Of arrays that all have one shape."""
    return ColumnTable.of({column_name(k, a): np.ma.ravel(a[...]) for k, a in arrays.items()})


def frames_in(arrays: Arrays, kind: str, variable: str | None) -> Iterator[Frame]:
    """From arrays that are named like columns, or from one array of points or of frames."""
    arrays = {name: array for name, array in arrays.items() if math.prod(array.shape) > 1}
    tables = _named_like_columns(arrays)
    numeric = {k: a for k, a in arrays.items() if a.dtype.kind in "iuf" or a.dtype.names}
    if not numeric and not tables:
        raise InputError("it holds no array of real numbers")
    sizes = {name: math.prod(arrays[name].shape) for name in tables}
    name = one_of({**numeric, **tables}, likely(sizes, numeric), variable, "array")
    if name in tables:
        yield _from_columns(tables[name], kind)
        return
    array = numeric[name]
    description = f"{kind}{f', variable {name!r},' if name else ''} of shape {array.shape}"
    if len(array.shape) > 3:
        raise InputError(f"the array has shape {array.shape}; expected (N, 3) or (samples, N, 3)")
    require_size(math.prod(array.shape) * array.dtype.itemsize, "unpacked, it is")
    beside = {k: a for k, a in arrays.items() if _group(k) == _group(name) and len(a.shape) == 1}
    for index in range(array.shape[0]) if len(array.shape) == 3 else [...]:
        yield Frame(_table(array[index], beside), description)


def _group(name: str) -> str:
    return name.rpartition("/")[0]


def _named_like_columns(arrays: Arrays) -> dict[str, Arrays]:
    """Groups of arrays of one place and shape whose names give positions, by the first of those."""
    groups: dict[tuple[str, tuple[int, ...]], dict[str, Any]] = defaultdict(dict)
    for name, array in arrays.items():
        if not array.dtype.names:
            groups[_group(name), array.shape][name] = array
    found: dict[str, Arrays] = {}
    for group in groups.values():
        if choices := roles.candidates([column_name(*item) for item in group.items()]):
            found[list(group)[next(iter(choices[0].values()))]] = group
    return found


def _from_columns(arrays: Arrays, kind: str) -> Frame:
    """Matrices may be the rows of a grid, or frames. Only the name of their first axis can tell."""
    first = next(iter(arrays.values()))
    if len(first.shape) == 1 or math.prod(first.shape[1:]) in (1, math.prod(first.shape)):
        return Frame(table_of(arrays), kind)
    axis = getattr(first, "first_axis", "")
    name = "frame" if re.search("(?i)time|frame|step|sample", axis) else "row"
    rows = np.broadcast_to(np.arange(first.shape[0]), first.shape[::-1]).T
    return Frame(table_of({**arrays, name: rows}), kind, may_be_frames=None if axis else name)


def likely(tables: Mapping[str, int], arrays: Arrays) -> list[str]:
    """Of tables that name positions, by their sizes, and of arrays: those that may be the points.

    An array with a table's size holds more about that table's points, and a tiny table is metadata.
    """
    matrices = {k: a for k, a in arrays.items() if a.dtype.names or len(a.shape) > 1}
    real = {k: a for k, a in matrices.items() if a.dtype.kind not in "iu"}
    shaped = [k for k, a in (real or matrices).items() if a.dtype.names or 3 in a.shape[-2:]]
    plain = [name for name in shaped if not _NOT_POSITIONS.search(name)]
    if not tables:
        return plain or shaped or list(real)
    others = {name: max(arrays[name].shape[-2:]) for name in plain if name in real}
    sizes = {
        k: n for k, n in others.items() if n not in tables.values() and 3 * n not in tables.values()
    }
    sizes |= tables
    return [name for name, size in sizes.items() if size > 4 or max(sizes.values()) <= 4]


def _table(values: Array, arrays: Arrays) -> ColumnTable:
    """With the other arrays that have a value for each point, such as weights or types."""
    if values.dtype.names:
        return ColumnTable.of({key: values[key] for key in values.dtype.names})
    if type(values) is np.ndarray:
        values = np.atleast_2d(values).astype(float, copy=False)
    else:
        values = np.ma.filled(np.ma.atleast_2d(values).astype(float), np.nan)
    if 3 not in values.shape or max(values.shape) == 3:
        return ColumnTable(list(values.T) if len(values) > 1 else list(values))
    points = values if values.shape[1] == 3 else values.T
    others = {k: a for k, a in arrays.items() if a.shape == (len(points),) and not a.dtype.names}
    columns = {column_name(k, a): a[...] for k, a in others.items() if k.lower() not in "xyz"}
    if columns:
        table = ColumnTable.of(dict(zip("xyz", points.T, strict=True)) | columns)
        if len(roles.candidates(table.headers[0])) == 1:
            return table
    return MatrixTable(points)
