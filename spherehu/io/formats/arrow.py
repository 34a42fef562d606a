"""Parquet and Feather, through pyarrow."""

import struct
from collections.abc import Iterator
from typing import Any

import numpy as np

from spherehu.errors import InputError, import_extra
from spherehu.io.formats.well_known_text import LON_LAT
from spherehu.io.frame import Format, Frame
from spherehu.io.source import Source, require_rows, require_size
from spherehu.io.table import ColumnTable


def _parquet(source: Source, variable: str | None) -> Iterator[Frame]:
    parquet = import_extra("pyarrow.parquet", "tables")
    with source.as_stream() as stream:
        file = parquet.ParquetFile(stream)
        about = file.metadata
        require_rows(about.num_rows, about.num_columns)
        groups = map(about.row_group, range(about.num_row_groups))
        require_size(sum(group.total_byte_size for group in groups), "unpacked, it is")
        yield Frame(_table(file.read(use_threads=False)), "Parquet")


def _feather(source: Source, variable: str | None) -> Iterator[Frame]:
    arrow, batches, rows = import_extra("pyarrow", "tables"), [], 0
    with source.as_stream() as stream:
        file = arrow.ipc.open_file(stream)
        for index in range(file.num_record_batches):
            batches.append(file.get_batch(index))
            require_rows(rows := rows + batches[-1].num_rows, len(file.schema))
        yield Frame(_table(arrow.Table.from_batches(batches, file.schema)), "Feather")


def _table(table: Any) -> ColumnTable:
    table, columns = table.flatten(), dict[str, Any]()
    for name, column in zip(table.column_names, table.columns, strict=True):
        values = column.to_numpy(zero_copy_only=False)
        if name == "geometry" and "binary" in str(column.type):  # GeoParquet
            columns |= dict(zip(LON_LAT, np.array([*map(_point, values)]).T, strict=True))
        elif "list" not in str(column.type):
            columns[name] = values
        elif all(item is not None and len(item) == 3 for item in values):
            columns[name] = np.stack(values)
    return ColumnTable.of(columns)


def _point(binary: bytes | None) -> tuple[float, ...]:
    """From well-known binary."""
    if binary is None:
        return np.nan, np.nan
    kind, *position = struct.unpack_from("<Idd" if binary[0] else ">Idd", binary, 1)
    if kind % 1000 != 1:
        raise InputError("its geometry holds more than points; only points can be analysed")
    return tuple(position)


FORMATS = (
    Format("Parquet file", lambda s: s.head.startswith(b"PAR1"), _parquet, True, has_lines=False),
    Format("Feather file", lambda s: s.head.startswith(b"ARROW1"), _feather, True, has_lines=False),
)
