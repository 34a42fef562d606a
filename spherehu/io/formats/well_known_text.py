"""Points in well-known text (ISO 19125), alone or as a column of a table."""

import csv
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from spherehu.errors import InputError
from spherehu.io.frame import Format, Frame, one_of, xyz_from
from spherehu.io.numbers import DECIMAL
from spherehu.io.source import Source
from spherehu.io.sphere import fit_sphere
from spherehu.io.table import ColumnTable
from spherehu.numerics.geometry import Array

GEOGRAPHIC = ("4326", "CRS84", "4269", "4258", "4979")  # reference systems in degrees
LON_LAT = ("lon (deg)", "lat (deg)")
_OPENS = rf"\s*(ZM|Z|M)?\s*(?=(?:\(\s*)+(?:{DECIMAL}\s+{DECIMAL}|EMPTY)|EMPTY\b)"
_POINTS = re.compile(rf"(?i)\b(?:MULTI)?POINT{_OPENS}(EMPTY|\((?:[^()]|\([^()]*\))*\))?")
_OTHER = re.compile(rf"(?i)\b((?:MULTI)?(?:LINESTRING|POLYGON)|TIN|POLYHEDRALSURFACE){_OPENS}")
_START = re.compile(
    r"(?i)\s*\"?(SRID=\d+;)?\s*(GEOMETRYCOLLECTION|(MULTI)?(POINT|LINESTRING|POLYGON))\s*[ZM]*\s*(\(|EMPTY)"
)


def _content(lines: list[str]) -> list[str]:
    return [line for line in lines if line.strip() and not line.lstrip().startswith("#")]


def _claims(source: Source) -> bool:
    """It begins with a geometry, or most of its lines have one."""
    lines = _content(source.first_lines())[:50]
    with_points = sum(_POINTS.search(line[:10_000]) is not None for line in lines)
    return bool(lines) and (bool(_START.match(lines[0])) or with_points >= max(len(lines) / 2, 1))


def _points(text: str) -> Iterator[tuple[float, float, float]]:
    """The first two numbers of each, and Z if there is one."""
    if other := _OTHER.search(text):
        raise InputError(f"the text holds a {other[1].upper()}; only points can be analysed")
    for match in _POINTS.finditer(text):
        for member in re.sub(r"[()]", " ", match[2] or "").split(","):
            words = ["nan", "nan"] if member.strip().upper() == "EMPTY" else member.split()
            are_numbers = all(word == "nan" or re.fullmatch(DECIMAL, word) for word in words)
            if not (2 <= len(words) <= 4 and are_numbers):
                raise InputError(f"{text[match.start() :][:60]!r} is not a valid point")
            has_height = len(words) > 2 and (match[1] or "").upper() != "M"
            yield float(words[0]), float(words[1]), float(words[2]) if has_height else np.nan


def _in_a_table(lines: list[str], variable: str | None) -> tuple[Array, dict[str, Any]]:
    """The points of its column of geometries, and the other columns, repeated for a multipoint."""
    first = next(index for index, line in enumerate(lines) if _POINTS.search(line))
    separator = max("\t;|,", key=re.sub(r"\([^()]*\)|SRID=\d+;", "", lines[first]).count)
    csv.field_size_limit(max(csv.field_size_limit(), *map(len, lines)))
    rows = list(csv.reader(lines[max(first - 1, 0) :], delimiter=separator))
    names = (
        [name.strip() for name in rows.pop(0)]
        if first
        else [str(k + 1) for k in range(len(rows[0]))]
    )
    if any(len(row) != len(names) for row in rows):  # bare commas in a multipoint, or blanks
        return np.array(list(_points("\n".join(lines)))), {}
    columns = dict(zip(names, map(np.array, zip(*rows, strict=True)), strict=True))
    shapes = {name: cells for name, cells in columns.items() if _POINTS.search(cells[0])}
    cells = shapes[one_of(shapes, [], variable, "column")]
    points = [list(_points(cell)) or [(np.nan,) * 3] for cell in cells]
    others = {k: v.repeat([*map(len, points)]) for k, v in columns.items() if k not in shapes}
    return np.concatenate(points), others


def _is_cartesian(values: Array) -> bool:
    """Whether Z is no height above a map, but the third coordinate of a sphere."""
    whole = values[np.isfinite(values).all(axis=1)]
    if len(whole) <= 8:
        return False
    sphere = fit_sphere(whole)
    return bool(sphere.rms < 0.01 and sphere.radius < 5 * np.ptp(whole[:, 2]))


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    lines = _content(source.text("values").split("\n"))
    text = "\n".join(lines)
    if foreign := set(re.findall(r"(?i)\bSRID=(\d+)", text)) - {*GEOGRAPHIC, "0", "4978"}:
        raise InputError(f"SRID {min(foreign)} is projected; convert it to longitude and latitude")
    values, others = (
        (np.array(list(_points(text))), {}) if _START.match(text) else _in_a_table(lines, variable)
    )
    if not len(values):
        raise InputError("the well-known text holds no points")
    names, choice = (
        ("xyz", xyz_from(0))
        if _is_cartesian(values)
        else ((*LON_LAT, "height"), {"lon": 0, "lat": 1})
    )
    columns = dict(zip(names, values.T, strict=True))
    columns |= {name: cells for name, cells in others.items() if name not in columns}
    yield Frame(ColumnTable.of(columns), "well-known text", choice)


FORMATS = (Format("well-known text", _claims, _read, has_library=True),)
