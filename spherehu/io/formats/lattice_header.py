"""The packings of Skoge and Donev, of Torquato and Jiao, and of CALiPPSO, which begin alike."""

from collections.abc import Iterator

import numpy as np

from spherehu.errors import InputError
from spherehu.io.frame import Format, Frame, xyz_from
from spherehu.io.numbers import is_count, is_number, line_of_numbers
from spherehu.io.source import Source
from spherehu.io.table import ColumnTable, Table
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
        or not is_count(rows[1][0])
        or not all(map(is_number, rows[2]))
    ):
        return []
    skoge = len(rows[1]) == 2 and len(rows[4]) in (3, 9)
    return used if skoge or [len(row) for row in rows[:4]] == [1, 1, 1, 3] else []


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    """Skoge-Donev has two lines more than Torquato-Jiao: the species' counts, and flags.

    CALiPPSO has no lattice: its box is the unit cube.
    """
    lines = source.text().split("\n")
    used = _lattice_header(lines)
    skoge = len(lines[used[1]].split()) == 2
    count, rest = int(lines[used[1]].split()[0]), used[3 if skoge else 2 :]
    diameters, lattice = line_of_numbers(lines[rest[0]], rest[0] + 1), list[float]()
    if not skoge and (table := _in_unit_cube(lines, rest[1], count, source.skip)):
        yield Frame(table, "CALiPPSO", xyz_from(0), cell=np.eye(3), diameters=np.array(diameters))
        return
    while len(lattice) < 9 and len(rest) > 2:
        rest = rest[1:]
        lattice += line_of_numbers(lines[rest[0]], rest[0] + 1)
    if skoge and set(lines[rest[1]].upper().split()) != {"T"}:
        raise InputError(
            f"line {rest[1] + 1}: expected T T T, for a box that is periodic on all sides"
        )
    start = rest[1] + skoge
    table = rows_table(lines[start:], start + 1 + source.skip)
    if len(table.numeric) < 3 or len(lattice) != 9:
        raise InputError(f"line {start + 1}: expected x, y and z, after three lattice vectors")
    if (rows := len(table.entries(0)[0])) != count:
        raise InputError(f"its header says {count} spheres, but it has {rows}")
    name, cell = "Skoge-Donev" if skoge else "Torquato-Jiao", np.reshape(lattice, (3, 3))
    if skoge and len(diameters) > 1:
        table = _with_species(table, line_of_numbers(lines[used[2]], used[2] + 1), diameters)
    yield Frame(table, name, xyz_from(0), cell=cell, fractional=None, diameters=np.array(diameters))


def _in_unit_cube(lines: list[str], start: int, count: int, skip: int) -> Table | None:
    if sum(bool(line.partition("#")[0].strip()) for line in lines[start:]) != count:
        return None
    table = rows_table(lines[start:], start + 1 + skip)
    values = table.read([0, 1, 2]).values
    is_lattice = np.count_nonzero(values[:3]) <= 6  # of a file that is three rows short
    return table if abs(values - 0.5).max() <= 0.51 and not is_lattice else None


def _with_species(table: Table, counts: list[float], diameters: list[float]) -> Table:
    """The rows come species by species, unless a fourth column has their radii or diameters."""
    found, sizes = table.read(list(range(min(len(table.numeric), 4)))), np.array(diameters)
    are_counts = all(count >= 0 and count.is_integer() for count in counts)
    if not are_counts or len(counts) != len(sizes) or sum(counts) != len(found.lines):
        raise InputError("its header must count the spheres of each diameter")
    species = np.repeat(np.arange(len(sizes)), np.array(counts, int))
    for column in found.values.T[3:]:
        misses = abs(column[:, None] * (sizes.max() / column.max()) / sizes - 1)
        if not misses.min(axis=1).max() < 1e-3:
            raise InputError("its fourth column does not have the sizes that its header lists")
        if misses[np.arange(len(species)), species].max() >= 1e-3:
            species = misses.argmin(axis=1)
    columns = [*found.values.T[:3], sizes[species], species + 1]
    return ColumnTable(columns, [*"xyz", "diameter", "species"], found.lines)


def _claims(source: Source) -> bool:
    return bool(_lattice_header(source.first_lines()))


FORMATS = (Format("Skoge-Donev, Torquato-Jiao or CALiPPSO", _claims, _read, only_packings=True),)
