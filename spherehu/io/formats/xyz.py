"""XYZ, and extended XYZ by its specification (github.com/libAtoms/extxyz)."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from spherehu.errors import InputError
from spherehu.io.formats.lines import Lines
from spherehu.io.frame import Format, Frame, xyz_from
from spherehu.io.numbers import DECIMAL, is_count, is_number, numbers_or_nan, parse
from spherehu.io.source import Source
from spherehu.io.table import Table
from spherehu.numerics.geometry import Array

_QUOTED = r'"(?:\\.|[^"\\])*"' + r"|'[^']*'"
_ARRAY = r"\{[^}]*\}|\[(?:[^\[\]]|\[[^\[\]]*\])*\]"
_PAIR = re.compile(rf"({_QUOTED}|[^\s=]+)(?:\s*=\s*({_QUOTED}|{_ARRAY}|\S+))?")


def _start(source: Source) -> int | None:
    """The index of the first count, above which a title may stand."""
    lines = source.first_lines()
    first = next((i for i, line in enumerate(lines) if line.strip() and line[0] != "#"), 0)
    for start, line in enumerate(lines[first : first + 4], first):
        if is_count(line) and _begins_a_frame(source, start):
            return start
        if any(map(is_number, line.split()[:1])):
            break
    return None


def _begins_a_frame(source: Source, start: int) -> bool:
    """A comment, then rows with a label, a box or more frames; the rest reads as a plain table."""
    count, comment, *rows = [*source.first_lines()[start : start + 6], "", ""]
    if "properties" in _pairs(comment):
        return True
    fields = next((row.split() for row in rows if row.strip()), [])
    if len(fields) < 3 or not all(map(parse, fields[1:3])):
        return False
    if len(comment.split()) == len(fields) and all(map(is_number, comment.split()[1:])):
        return False  # no comment line
    if not is_number(fields[0]) or _cell(comment, {}) is not None:
        return True
    end = min(start + 2 + int(count), 2**31)
    return any(line.strip().isdigit() for line in itertools.islice(source.lines(), end, end + 3))


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    start, lines = _start(source), Lines(source)
    for _ in range(start or 0):
        lines.take()
    while (count := lines.content()) is not None:
        if not is_count(count):
            raise InputError(
                f"line {lines.number}: expected the count of a new frame, found {count[:60]!r}"
            )
        lines.take()
        comment = lines.take()
        table, pairs = lines.table(int(count)), _pairs(comment)
        names = _names(pairs.get("properties"), table)
        table.headers = [names]
        flags = re.findall(r"\w+", pairs.get("pbc", "T"))
        periodic = [
            flag[0] in "Tt1" for flag in (flags if len(flags) == 3 else (flags or ["T"])[:1] * 3)
        ]
        choice = xyz_from(names.index("x")) if "x" in names else None
        yield Frame(
            table,
            "XYZ",
            choice,
            None,
            _cell(comment, pairs),
            periodic,
            time=_time(comment),
            diameters=_diameter(comment),
        )


def _pairs(comment: str) -> dict[str, str]:
    """Its keys, in lower case, and their values without quotes."""
    return {
        key.strip("\"'").lower(): value.strip("\"'")
        for key, value in _PAIR.findall(comment)
        if value
    }


def _names(properties: str | None, table: Table) -> list[str]:
    """Only `pos` is x, y and z, whatever the other properties are called."""
    numeric = table.numeric
    if properties is None:
        has_label = not numeric[0] or (
            len(numeric) > 3 and not (numbers_or_nan(table.entries(0)[0][:50]) % 1 > 0).any()
        )
        names = [*(["species"] if has_label else []), "x", "y", "z"]
    elif not re.fullmatch(r"([^:]+:[^:]+:\d{1,3}:)+", properties.rstrip(":") + ":"):
        raise InputError(f"Properties={properties[:60]} is not a list of name:type:columns")
    else:
        parts, names = properties.split(":"), []
        for name, size in zip(parts[::3], map(int, parts[2::3]), strict=False):
            is_position = name.lower() in ("pos", "position", "positions") and size == 3
            own = [f"{name}_{k + 1}" for k in range(size)] if size > 1 else [name]
            names += list("xyz") if is_position else own
    if len(names) > len(numeric):
        raise InputError(f"its rows have {len(numeric)} columns, too few for {' '.join(names)}")
    return names + [""] * (len(numeric) - len(names))


def _time(comment: str) -> float | None:
    """The time that a comment states, or else the step. A capital T is a temperature."""
    for key in (r"(?i:time)\s*[=: ]", r"t\s*[=:]", r"(?i:(?:time_?)?step)\s*[=: ]"):
        match = re.search(rf"\b{key}\s*\"?({DECIMAL})", comment)
        if match and np.isfinite(float(match[1])):
            return float(match[1])
    return None


def _diameter(comment: str) -> Array | None:
    match = re.search(rf"(?i)\b(diameter|radius)\s*[=:]\s*\"?({DECIMAL})", comment)
    return match and np.array([float(match[2]) * (2 if match[1].lower() == "radius" else 1)])


def _cell(comment: str, pairs: dict[str, str]) -> Array | None:
    """From `Lattice`. Failing that, from `box = L` and the like, with 1, 3 or 9 numbers."""
    key = r"(?i)\b(?:lattice|cell|box(?:[_ ]?(?:sz|size|length))?|l)"
    loose = re.search(rf"{key}\s*[=: ]\s*[\"(\[]?((?:\s*,?\s*{DECIMAL}(?![\w.]))+)", comment)
    stated = re.findall(DECIMAL, pairs.get("lattice", ""))
    for numbers in (
        stated if len(stated) > 1 else [],
        re.findall(DECIMAL, loose[1] if loose else ""),
    ):
        if len(values := np.array(numbers, float)) in (1, 3, 9):
            return values.reshape(3, 3) if len(values) == 9 else np.eye(3) * values
    sides = re.findall(rf"(?i)\b(?:boxsz_?|box_?|l)[xyz]\s*[=:]\s*({DECIMAL})", comment)
    return np.diag(np.array(sides, float)) if len(sides) == 3 else None


FORMATS = (Format("XYZ", lambda source: _start(source) is not None, _read),)
