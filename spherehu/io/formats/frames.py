"""Trajectory formats, whose frames are samples: XYZ, extended XYZ and LAMMPS dumps."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spherehu.io.numbers import is_number, parse
from spherehu.io.table import TextTable
from spherehu.numerics.geometry import Array
from spherehu.parts.patterns import NUMBER

_POSITIONS = (("x", "y", "z"), ("xu", "yu", "zu"), ("xs", "ys", "zs"), ("xsu", "ysu", "zsu"))


@dataclass
class Frame:
    """One configuration: its rows, the names of their columns, and any box and time."""

    table: TextTable
    names: list[str]
    cell: Array | None = None
    comment: str = ""
    time: float | None = None

    def column(self, *names: str) -> Array | None:
        """The first of these columns that the frame has."""
        found = [self.names.index(name) for name in names if name in self.names]
        return self.table.read(found[:1]).values[:, 0] if found else None

    def positions(self) -> tuple[Array, Array]:
        """Cartesian coordinates, and the line of each."""
        for names in _POSITIONS:
            if set(names) <= set(self.names):
                found = self.table.read([self.names.index(name) for name in names])
                scaled = "s" in names[0] and self.cell is not None
                return (found.values @ self.cell if scaled else found.values), found.lines
        raise ValueError(f"the columns {' '.join(self.names)} hold no x, y, z")


def numbers(line: str, number: int) -> list[float]:
    """All fields of a line, which must be numbers."""
    found = [parse(token) for token in line.partition("#")[0].split()]
    if not found or not all(item and np.isfinite(item.value) for item in found):
        raise ValueError(f"line {number}: expected numbers, found {line.strip()[:60]!r}")
    return [item.value for item in found if item]


def read_frames(lines: list[str]) -> tuple[str, list[Frame]] | None:
    """The format's name and its frames, or None if the text is in neither format."""
    first = next((i for i, line in enumerate(lines) if line.strip() and line[0] != "#"), 0)
    if any(line.lstrip().upper().startswith("ITEM:") for line in lines[: first + 5]):
        return "LAMMPS dump", list(_dump(lines))
    for start in range(first, min(first + 4, len(lines))):  # a title may stand above the count
        if _starts_xyz(lines, start):
            return "XYZ", list(_xyz(lines, start))
        if any(map(is_number, lines[start].split()[:1])):
            break
    return None


def _starts_xyz(lines: Sequence[str], start: int) -> bool:
    """A count, a comment, then rows with a label or a box; the rest reads as a plain table."""
    if not lines[start].strip().isdigit():
        return False
    comment, row = [*lines[start + 1 : start + 3], "", ""][:2]
    fields = row.split() or next(
        (line.split() for line in lines[start + 3 : start + 6] if line.strip()), []
    )
    if "properties=" in comment.lower():
        return True
    if len(fields) < 3 or not all(map(parse, fields[1:3])):
        return False
    if len(comment.split()) == len(fields) and all(map(is_number, comment.split()[1:])):
        return False  # no comment line
    following = lines[start + 2 + int(lines[start]) :][:3]
    more = any(line.strip().isdigit() for line in following)
    return more or not is_number(fields[0]) or _xyz_cell(comment) is not None


def _rows(lines: list[str], start: int, count: int) -> tuple[TextTable, int]:
    """The table of the next `count` rows, and the index of the line after it."""
    stop, left = start, count
    while left and stop < len(lines):
        text = lines[stop].strip()
        if text.isdigit() or text.upper().startswith("ITEM:"):
            break
        left -= bool(text) and text[0] != "#"
        stop += 1
    if left or not count:
        raise ValueError(
            f"line {start}: the frame should have {count} rows, but has {count - left}"
        )
    return TextTable(lines[start:stop], first_line=start + 1, bare=True), stop


def _xyz(lines: list[str], index: int) -> Iterator[Frame]:
    while index < len(lines):
        text = lines[index].strip()
        if not text or text[0] == "#":
            index += 1
            continue
        if not text.isdigit():
            raise ValueError(
                f"line {index + 1}: expected the count of a new frame, found {text[:60]!r}"
            )
        comment = "".join(lines[index + 1 : index + 2])
        table, index = _rows(lines, index + 2, int(text))
        names = _xyz_names(comment, table.numeric)
        yield Frame(table, names, _xyz_cell(comment), comment, _xyz_time(comment))


def _xyz_time(comment: str) -> float | None:
    """The time that a comment states, or else the step. A capital T is a temperature."""
    for key in (r"(?i:time)\s*[=: ]", r"t\s*[=:]", r"(?i:(?:time_?)?step)\s*[=: ]"):
        match = re.search(rf"\b{key}\s*\"?({NUMBER})", comment)
        if match and np.isfinite(float(match[1])):
            return float(match[1])
    return None


def _xyz_names(comment: str, numeric: list[bool]) -> list[str]:
    if match := re.search(r'(?i)properties\s*=\s*"?([^\s"]+)', comment):
        parts, names = match[1].lower().split(":"), list[str]()
        for name, size in zip(parts[::3], parts[2::3], strict=False):
            names += ["x", "y", "z"] if name in ("pos", "position") else [name] * int(size)
        return names
    label = ["species"] if len(numeric) > 3 or not numeric[0] else []
    return [*label, "x", "y", "z"]


def _xyz_cell(comment: str) -> Array | None:
    """From `Lattice="..."`, or from `box = L` and the like, with one, three or nine numbers."""
    number = r"[+-]?\d+\.?\d*(?:[eE][+-]?\d+)?"
    key = r"(?i)\b(?:lattice|cell|box(?:[_ ]?(?:sz|size|length))?|l)"
    if match := re.search(rf"{key}\s*[=: ]\s*[\"(\[]?((?:\s*,?\s*{number}(?![\w.]))+)", comment):
        values = np.array(re.findall(number, match[1]), float)
        if len(values) in (1, 3, 9):
            return values.reshape(3, 3) if len(values) == 9 else np.eye(3) * values
    sides = re.findall(rf"(?i)\b(?:boxsz_?|box_?|l)[xyz]\s*[=:]\s*({number})", comment)
    return np.diag(np.array(sides, float)) if len(sides) == 3 else None


def _dump(lines: list[str]) -> Iterator[Frame]:
    index, count, cell, sides = 0, None, None, ""
    clock: dict[str, float] = {}
    while index < len(lines):
        item = lines[index].lower().split()
        index += 1
        if item[:1] != ["item:"]:
            continue
        following = [(lines[i], i + 1) for i in range(index, min(index + 12, len(lines)))]
        following = [(line, number) for line, number in following if line.strip()]
        if item[1:2] == ["number"] and following:
            count = int(numbers(*following[0])[0])
        elif item[1:] in (["time"], ["timestep"]) and following:
            if stated := parse(following[0][0].split()[0]):
                clock[item[1]] = stated.value
        elif item[1:2] == ["box"] and len(following) >= 3:
            cell, sides = (
                _dump_cell([numbers(*line) for line in following[:3]], item),
                " ".join(item),
            )
        elif item[1:2] == ["atoms"]:
            if count is None:
                raise ValueError(f"line {index}: no ITEM: NUMBER OF ATOMS comes before the atoms")
            table, index = _rows(lines, index, count)
            extra = next((i for i in range(index, len(lines)) if lines[i].strip()), None)
            if extra and any(map(is_number, lines[extra].split()[:1])):
                raise ValueError(f"line {extra + 1}: the frame has more than its {count} rows")
            names = item[2:] or ["id", "type", "xs", "ys", "zs"]
            yield Frame(table, names, cell, sides, clock.get("time", clock.get("timestep")))
            count, clock = None, {}
    if count is not None:
        raise ValueError("the dump ends before the atoms of its last frame")


def _dump_cell(rows: list[list[float]], item: list[str]) -> Array:
    needed = 3 if "abc" in item or "xy" in item else 2
    if min(map(len, rows)) < needed:
        raise ValueError(f"each line of ITEM: BOX BOUNDS needs {needed} numbers")
    if "abc" in item:
        return np.array([row[:3] for row in rows])
    xy, xz, yz = (row[2] for row in rows) if "xy" in item else (0.0, 0.0, 0.0)
    x, y, z = (row[1] - row[0] for row in rows)
    # A dump gives the bounding box of a tilted cell, not its edges.
    x -= max(0, xy, xz, xy + xz) - min(0, xy, xz, xy + xz)
    return np.array([[x, 0, 0], [xy, y - abs(yz), 0], [xz, yz, z]])
