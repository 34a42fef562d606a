"""The packings of Skoge and Donev, and of Torquato and Jiao, whose header holds the lattice."""

import numpy as np

from spherehu.io.formats.frames import numbers
from spherehu.io.formats.stored import Stored
from spherehu.io.numbers import is_number
from spherehu.io.table import TextTable


def has_lattice_header(lines: list[str]) -> bool:
    return bool(_lattice_header(lines))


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


def read_with_lattice(lines: list[str]) -> Stored:
    """Skoge-Donev has two lines more than Torquato-Jiao: the species' counts, and flags."""
    used = _lattice_header(lines)
    skoge = len(lines[used[1]].split()) == 2
    count, rest = int(lines[used[1]].split()[0]), used[3 if skoge else 2 :]
    diameters, lattice = numbers(lines[rest[0]], rest[0] + 1), list[float]()
    while len(lattice) < 9 and len(rest) > 2:
        rest = rest[1:]
        lattice += numbers(lines[rest[0]], rest[0] + 1)
    if skoge and set(lines[rest[1]].upper().split()) != {"T"}:
        raise ValueError(
            f"line {rest[1] + 1}: expected T T T, for a box that is periodic on all sides"
        )
    start = rest[1] + skoge
    table = TextTable(lines[start:], first_line=start + 1, bare=True)
    if len(table.numeric) < 3:
        raise ValueError(f"line {start + 1}: expected x, y and z")
    centres = table.read([0, 1, 2]).values
    if len(centres) != count:
        raise ValueError(f"its header says {count} spheres, but it has {len(centres)}")
    name = "Skoge-Donev" if skoge else "Torquato-Jiao"
    return Stored(name, centres, np.array(lattice), np.array(diameters), maybe_fractional=True)
