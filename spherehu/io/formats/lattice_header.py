"""The packings of Skoge and Donev, and of Torquato and Jiao, whose header holds the lattice."""

from collections.abc import Iterator

import numpy as np

from spherehu.io.frame import Format, Frame, xyz_from
from spherehu.io.numbers import is_number, line_of_numbers
from spherehu.io.source import Source
from spherehu.io.text_table import rows_table


def _lattice_header(lines: list[str]) -> list[int]:
    """The first lines with content, if they begin as `3`, a count, and a single number."""
    used = [
        index for index, line in enumerate(lines[:60]) if line.strip() and line.lstrip()[0] != "#"
    ]
    rows = [lines[index].split() for index in used[:8]]
    if (
        len(rows) < 7
        or rows[0][0] != "3"
        or not rows[1][0].isdigit()
        or not all(map(is_number, rows[2]))
    ):
        return []
    skoge = len(rows[1]) == 2 and len(rows[4]) in (3, 9)
    return used if skoge or [len(row) for row in rows[:4]] == [1, 1, 1, 3] else []


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    """Skoge-Donev has two lines more than Torquato-Jiao: the species' counts, and flags."""
    lines = source.text().split("\n")
    used = _lattice_header(lines)
    skoge = len(lines[used[1]].split()) == 2
    count, rest = int(lines[used[1]].split()[0]), used[3 if skoge else 2 :]
    diameters, lattice = line_of_numbers(lines[rest[0]], rest[0] + 1), list[float]()
    while len(lattice) < 9 and len(rest) > 2:
        rest = rest[1:]
        lattice += line_of_numbers(lines[rest[0]], rest[0] + 1)
    if skoge and set(lines[rest[1]].upper().split()) != {"T"}:
        raise ValueError(
            f"line {rest[1] + 1}: expected T T T, for a box that is periodic on all sides"
        )
    start = rest[1] + skoge
    table = rows_table(lines[start:], start + 1 + source.skip)
    if len(table.numeric) < 3 or len(lattice) != 9:
        raise ValueError(f"line {start + 1}: expected x, y and z, after three lattice vectors")
    if (rows := len(table.entries(0)[0])) != count:
        raise ValueError(f"its header says {count} spheres, but it has {rows}")
    name, cell = "Skoge-Donev" if skoge else "Torquato-Jiao", np.reshape(lattice, (3, 3))
    yield Frame(table, name, xyz_from(0), cell=cell, fractional=None, diameters=np.array(diameters))


def _claims(source: Source) -> bool:
    return bool(_lattice_header(source.first_lines()))


FORMATS = (Format("Skoge-Donev or Torquato-Jiao", _claims, _read, only_packings=True),)
