"""Spreadsheets, through calamine. A sheet is a table as people type it, so it is read like text."""

import contextlib
import re
from collections import deque
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from spherehu.errors import InputError, import_extra
from spherehu.io import roles
from spherehu.io.bounds import bounded_text
from spherehu.io.formats.numpy_files import zip_names
from spherehu.io.frame import Format, Frame, one_of
from spherehu.io.source import Source, require_rows
from spherehu.io.table import names_of
from spherehu.io.text import plain
from spherehu.io.text_table import TextTable

_WORKBOOKS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"  # .xls


def _claims(source: Source) -> bool:
    return source.head.startswith(_COMPOUND_FILE) or bool(_WORKBOOKS & set(zip_names(source)))


def _require_small_sheets(path: Path) -> None:
    """A sheet is read as a full rectangle, however few of its cells are filled."""
    import zipfile

    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".xml")):
            with archive.open(name) as member:  # each tag counts as a value
                pieces = iter(partial(member.read, 2**18), b"")
                deque(bounded_text((p.replace(b"<", b",") for p in pieces), "values"), 0)
        for name in filter(re.compile(r"xl/worksheets/[^/]*\.xml").fullmatch, archive.namelist()):
            cells = re.findall(rb'c r="([A-Z]+)(\d+)"[^>]*(?<!/)>', archive.read(name))
            widest = max({(len(letters), letters) for letters, _ in cells}, default=(0, b""))[1]
            width = sum((letter - 64) * 26**place for place, letter in enumerate(widest[::-1]))
            require_rows(max((int(row) for _, row in cells), default=0), 4 * width)


def _word(cell: Any) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    return re.sub(r"\s", " ", str(cell)).replace('"', "″")


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    calamine, tables = import_extra("python_calamine", "tables"), {}
    with source.as_file() as path, path.open("rb") as stream:
        _require_small_sheets(path)
        book = calamine.CalamineWorkbook.from_filelike(stream)
        for name in book.sheet_names:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)[source.skip :]
            lines = [plain("\t".join(map(_word, row))) for row in rows]
            is_one_column = not any("\t" in line.strip("\t") for line in lines)  # pasted text
            with contextlib.suppress(InputError):  # a sheet of words
                lines = [line.strip("\t") for line in lines] if is_one_column else lines
                tables[name] = TextTable(
                    lines, source.skip + 1, separator="" if is_one_column else "\t"
                )
    named = [name for name, table in tables.items() if roles.candidates(names_of(table))]
    name = one_of(tables, named, variable, "sheet")
    yield Frame(tables[name], f"spreadsheet, sheet {name!r}", count=tables[name].count)


FORMATS = (Format("spreadsheet", _claims, _read, has_library=True),)
