"""GROMACS .gro, whose columns are told by their places and may touch."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from spherehu.errors import InputError
from spherehu.io.formats.lines import Lines
from spherehu.io.frame import Format, Frame, xyz_from
from spherehu.io.numbers import DECIMAL, line_of_numbers
from spherehu.io.source import Source
from spherehu.io.table import ColumnTable

_ATOM = re.compile(r"[ \d-]{4}\d[^.]{10}[ \d]{4}\d[ \d-]{3}\d\.\d+[ \d-]{3}\d\.\d+[ \d-]{3}\d\.\d")
_NAMES = ("resid", "resname", "name", "index", "x", "y", "z")


def _claims(source: Source) -> bool:
    _, count, atom = [*source.first_lines()[:3], "", "", ""][:3]
    return (
        count.strip().isdecimal()
        and bool(_ATOM.match(atom))
        and bool(re.search("[A-Za-z]", atom[5:15]))
    )


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    lines = Lines(source)
    while lines.line is not None:
        title = lines.take()
        if not title.strip() and not (lines.line or "").strip().isdecimal():
            continue  # a blank line between frames, or after them
        lines.expect(count := int(line_of_numbers(lines.take(), lines.number - 1)[0]))
        numbers, rows = lines.number + np.arange(count), [lines.take() for _ in range(count)]
        has_box = lines.line is not None and bool(lines.line.strip())
        box = line_of_numbers(lines.take(), lines.number - 1) if has_box else [0.0] * 3
        if len(box) not in (3, 9) or count < 1 or not _ATOM.match(rows[-1]):
            raise InputError(f"line {lines.number - 1}: expected the box, after {count} atoms")
        width = rows[-1].index(".", 25) - 24  # from one decimal point to the next
        edges = [0, 5, 10, 15, *range(20, 21 + 3 * width, width)]
        columns = [[row[a:b].strip() for row in rows] for a, b in itertools.pairwise(edges)]
        cell = np.diag(box[:3])
        cell[[0, 0, 1, 1, 2, 2], [1, 2, 0, 2, 0, 1]] = box[3:] or 0
        time = re.search(rf"\bt=\s*({DECIMAL})", title)
        yield Frame(
            ColumnTable(columns, _NAMES, numbers),
            "GROMACS .gro",
            xyz_from(4),
            cell=cell if np.linalg.det(cell) else None,
            time=float(time[1]) if time else None,
        )


FORMATS = (Format("GROMACS .gro", _claims, _read),)
