"""Finds the points among the named arrays of a file, reading no more of them than it must."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spherehu.io import roles
from spherehu.io.frame import Frame, one_of
from spherehu.io.source import require_rows, require_size
from spherehu.io.table import ColumnTable
from spherehu.numerics.geometry import Array

_NOT_POSITIONS = ("vel", "force", "normal", "image", "face", "tri", "cell_", "box", "colo")


@dataclass
class Lazy:
    """An array that is still in its file. `read` takes an index along its first axis, or `...`."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    read: Callable[[Any], Array]
    unit: str = ""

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
    """From arrays that are named like columns; or else from one array of points, or of frames."""
    arrays = {name: array for name, array in arrays.items() if math.prod(array.shape) > 1}
    tables = _named_like_columns(arrays)
    if (tables and variable is None) or variable in tables:
        yield Frame(table_of(tables[one_of(tables, [], variable, "table")]), kind)
        return
    numeric = {k: a for k, a in arrays.items() if a.dtype.kind in "iuf" or a.dtype.names}
    if not numeric:
        raise ValueError("it holds no array of real numbers")
    name = one_of(numeric, _likely(numeric), variable, "array")
    array = numeric[name]
    description = f"{kind}{f', variable {name!r},' if name else ''} of shape {array.shape}"
    if len(array.shape) > 3:
        raise ValueError(f"the array has shape {array.shape}; expected (N, 3) or (samples, N, 3)")
    require_size(math.prod(array.shape) * array.dtype.itemsize, "unpacked, it is")
    for index in range(array.shape[0]) if len(array.shape) == 3 else [...]:
        yield Frame(_table(array[index], arrays), description)


def _named_like_columns(arrays: Arrays) -> dict[str, Arrays]:
    """Groups of arrays of one place and shape whose names give positions, by the first of those."""
    groups: dict[tuple[str, tuple[int, ...]], dict[str, Any]] = defaultdict(dict)
    for name, array in arrays.items():
        if not array.dtype.names:
            groups[name.rpartition("/")[0], array.shape][name] = array
    found: dict[str, Arrays] = {}
    for group in groups.values():
        if choices := roles.candidates([column_name(*item) for item in group.items()]):
            found[list(group)[next(iter(choices[0].values()))]] = group
    return found


def _likely(arrays: Arrays) -> list[str]:
    """Those shaped like points; of these, any that are neither integers nor named otherwise."""
    shaped = [
        k for k, a in arrays.items() if a.dtype.names or (len(a.shape) > 1 and 3 in a.shape[-2:])
    ]
    real = [name for name in shaped if arrays[name].dtype.kind not in "iu"] or shaped
    return [
        name for name in real if not any(word in name.lower() for word in _NOT_POSITIONS)
    ] or real


def _table(values: Array, arrays: Arrays) -> ColumnTable:
    """With the file's other arrays that have a value for each point, such as weights or types."""
    if values.dtype.names:
        return ColumnTable.of({key: values[key] for key in values.dtype.names})
    values = np.ma.filled(np.ma.atleast_2d(values).astype(float), np.nan)
    if 3 in values.shape and max(values.shape) > 3:
        points = values if values.shape[1] == 3 else values.T
        others = {
            k: a for k, a in arrays.items() if a.shape == (len(points),) and not a.dtype.names
        }
        columns = {column_name(k, a): a[...] for k, a in others.items()}
        if columns := {k: c for k, c in columns.items() if k.lower() not in ("x", "y", "z")}:
            table = ColumnTable.of(dict(zip("xyz", points.T, strict=True)) | columns)
            if len(roles.candidates(table.headers[0])) == 1:
                return table
        return ColumnTable(list(points.T))
    return ColumnTable(list(values.T) if len(values) > 1 else list(values))
