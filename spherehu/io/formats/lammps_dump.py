"""LAMMPS dumps in text."""

from collections.abc import Iterator

import numpy as np

from spherehu.errors import InputError
from spherehu.io.formats.lines import Lines
from spherehu.io.frame import CutShort, Format, Frame
from spherehu.io.numbers import is_number, line_of_numbers, parse
from spherehu.io.source import Source
from spherehu.numerics.geometry import Array

_ENDINGS = ("u", "", "su", "s")  # of x, y and z: unwrapped ones first, and scaled ones last
_WALLS = set("fsm")  # the letters of boundaries that are not periodic


def _claims(source: Source) -> bool:
    lines = (line for line in source.first_lines() if line.strip() and line[0] != "#")
    return any(
        line.lstrip().upper().startswith("ITEM:") for _, line in zip(range(5), lines, strict=False)
    )


def _numbers(lines: Lines) -> list[float]:
    lines.content()
    number, line = lines.number, lines.take()
    if lines.line is None:
        raise CutShort("the dump ends before the atoms of its last frame")
    return line_of_numbers(line, number)


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    lines, count, cell, periodic = Lines(source), None, None, [True] * 3
    clock: dict[str, float] = {}
    while lines.line is not None:
        item = lines.take().lower().split()
        if item[:1] != ["item:"]:
            continue
        if item[1:2] == ["number"]:
            count = int(_numbers(lines)[0])
        elif item[1:] in (["time"], ["timestep"]):
            if (text := lines.content()) and (stated := parse(text.split()[0])):
                clock[item[1]] = stated.value
        elif item[1:2] == ["box"]:
            cell = _cell([_numbers(lines) for _ in range(3)], item)
            periodic = [not (len(word) == 2 and set(word) <= _WALLS) for word in item[-3:]]
        elif item[1:2] == ["atoms"]:
            if count is None:
                raise InputError(
                    f"line {lines.number - 1}: no ITEM: NUMBER OF ATOMS comes before the atoms"
                )
            names = item[2:] or ["id", "type", "xs", "ys", "zs"]
            frame = Frame(lines.table(count, names), "LAMMPS dump", cell=cell, periodic=periodic)
            if (text := lines.content()) and is_number(text.split()[0]):
                raise InputError(f"line {lines.number}: the frame has more than its {count} rows")
            frame.time = clock.get("time", clock.get("timestep"))
            yield _with_positions(frame, names)
            count, clock = None, {}
    if count is not None or clock:
        raise CutShort("the dump ends before the atoms of its last frame")


def _with_positions(frame: Frame, names: list[str]) -> Frame:
    if len(names) > len(frame.table.numeric):
        raise InputError(f"its atoms have fewer columns than the names {' '.join(names)}")
    for ending in _ENDINGS:
        if all(axis + ending in names for axis in "xyz"):
            frame.choice = {axis: names.index(axis + ending) for axis in "xyz"}
            frame.fractional = "s" in ending and frame.cell is not None
            break
    return frame


def _cell(rows: list[list[float]], item: list[str]) -> Array:
    needed = 3 if "abc" in item or "xy" in item else 2
    if min(map(len, rows)) < needed:
        raise InputError(f"each line of ITEM: BOX BOUNDS needs {needed} numbers")
    if "abc" in item:
        return np.array([row[:3] for row in rows])
    xy, xz, yz = (row[2] for row in rows) if "xy" in item else (0.0, 0.0, 0.0)
    x, y, z = (row[1] - row[0] for row in rows)
    # A dump gives the bounding box of a tilted cell, not its edges.
    x -= max(0, xy, xz, xy + xz) - min(0, xy, xz, xy + xz)
    return np.array([[x, 0, 0], [xy, y - abs(yz), 0], [xz, yz, z]])


FORMATS = (Format("LAMMPS dump", _claims, _read),)
