"""What each file format says about a packing, before any judgement of it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spherehu.io import roles
from spherehu.io.arrays import read_arrays
from spherehu.io.frames import Frame, numbers, read_frames
from spherehu.io.numbers import is_number
from spherehu.io.table import Table, TextTable
from spherehu.io.text import decode, read_bytes, suffix
from spherehu.numerics.geometry import Array

_DIAMETERS = ("diameter", "diameters", "d", "diam", "c_diameter")
_RADII = ("radius", "radii", "r", "c_radius")
# The column of x, and of the diameter, for each LAMMPS atom style.
_ATOM_STYLES = {
    "atomic": (2, None),
    "charge": (3, None),
    "bond": (3, None),
    "angle": (3, None),
    "molecular": (3, None),
    "full": (4, None),
    "sphere": (4, 2),
}


@dataclass
class Stored:
    """Centres, and the box and the diameters if the file has them."""

    format: str
    centres: Array
    cell: Array | None = None
    diameters: Array | None = None
    phi: float | None = None  # as stated beside the file
    maybe_fractional: bool = False


def is_packing_format(path: Path, data: bytes) -> bool:
    """Whether the file is in a format that holds nothing but packings."""
    if suffix(path) == ".xyzd":
        return True
    try:
        lines = decode(data[: 2**16 * 4])[0].split("\n")
    except ValueError:
        return False
    return _lattice_header(lines) is not None or _is_lammps_data(lines)


def has_box(data: bytes) -> bool:
    """Whether the file is a trajectory with a periodic box."""
    try:
        trajectory = read_frames(decode(data)[0].split("\n"))
    except ValueError:
        return False
    return bool(trajectory and trajectory[1] and trajectory[1][0].cell is not None)


def parse(path: Path, data: bytes, columns: str | Sequence[str] | None) -> list[Stored]:
    """Every frame of a file."""
    if suffix(path) == ".xyzd":
        return [_xyzd(path, data)]
    if arrays := read_arrays(data, None):
        return [_plain(table, columns) for table in arrays]
    lines = decode(data)[0].split("\n")
    if header := _lattice_header(lines):
        return [_with_lattice(lines, header)]
    if _is_lammps_data(lines):
        return [_lammps_data(lines)]
    if trajectory := read_frames(lines):
        return [_frame(trajectory[0], frame) for frame in trajectory[1]]
    return [_plain(TextTable(lines), columns)]


def _xyzd(path: Path, data: bytes) -> Stored:
    if len(data) % 32:
        raise ValueError("its size is no multiple of 32 bytes, the x, y, z and d of a sphere")
    values = np.frombuffer(data, "<f8").reshape(-1, 4)
    stored = Stored("Baranau's .xyzd", values[:, :3], None, values[:, 3])
    stem = path.name[: path.name.lower().rindex(".xyzd")]
    for beside in (path.with_name(f"{stem}.nfo"), path.with_name("packing.nfo")):
        if beside.is_file():
            text = decode(read_bytes(beside))[0]
            count, box, porosity = (
                re.search(rf"(?im)^\s*{key}\s*:([^(\n]*)", text)
                for key in ("N", "Dimensions", "Final Porosity")
            )
            if count and numbers(count[1], 1)[0] != len(values):
                raise ValueError(
                    f"it holds {len(values)} spheres, but {beside.name} says {count[1].strip()}"
                )
            stored.cell = np.array(numbers(box[1], 2)) if box else None
            stored.phi = 1 - numbers(porosity[1], 4)[0] if porosity else None
            break
    return stored


def _lattice_header(lines: list[str]) -> list[int] | None:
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
        return None
    skoge = len(rows[1]) == 2 and len(rows[4]) in (3, 9)
    return used if skoge or [len(row) for row in rows[:4]] == [1, 1, 1, 3] else None


def _with_lattice(lines: list[str], used: list[int]) -> Stored:
    """Skoge-Donev has two lines more than Torquato-Jiao: the species' counts, and flags."""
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


def _is_lammps_data(lines: list[str]) -> bool:
    return any(re.search(r"(?i)\sxlo\s+xhi|\savec\s*$", line) for line in lines[:100])


def _lammps_data(lines: list[str]) -> Stored:
    def entry(keyword: str) -> list[float] | None:
        for number, line in enumerate(lines[1:100], start=2):
            if match := re.match(rf"(?i)([^#a-z]*\d[^#]*?)\s+{keyword}\s*(#.*)?$", line):
                return numbers(match[1], number)
        return None

    vectors = [entry(f"{name}vec") for name in "abc"]
    bounds = [entry(rf"{axis}lo\s+{axis}hi") for axis in "xyz"]
    cell = np.array(vectors) if all(vectors) else None
    if all(bounds):
        cell = np.diag([pair[-1] - pair[0] for pair in bounds if pair])
        cell[[1, 2, 2], [0, 0, 1]] = entry(r"xy\s+xz\s+yz") or 0
    start = next(
        (i for i, line in enumerate(lines) if re.match(r"(?i)\s*Atoms\s*(#|$)", line)), None
    )
    count = entry("atoms")
    if start is None or count is None:
        raise ValueError("the LAMMPS data file has no Atoms section, or no count of atoms")
    ends = (i for i in range(start + 1, len(lines)) if lines[i].strip()[:1].isalpha())
    table = TextTable(lines[start + 1 : next(ends, len(lines))], first_line=start + 2, bare=True)
    style = next(iter(lines[start].partition("#")[2].lower().split()), None)
    style = style or {5: "atomic", 8: "atomic", 6: "charge", 9: "charge"}.get(len(table.numeric))
    if style not in _ATOM_STYLES or len(table.numeric) < _ATOM_STYLES[style][0] + 3:
        raise ValueError(
            f"line {start + 1}: name the atom style, as in `Atoms # sphere`; known are"
            f" {', '.join(_ATOM_STYLES)}"
        )
    x, size = _ATOM_STYLES[style]
    values = table.read([x, x + 1, x + 2, size or x]).values
    if len(values) != count[0]:
        raise ValueError(f"its header says {count[0]:.0f} atoms, but it has {len(values)}")
    return Stored("LAMMPS data", values[:, :3], cell, values[:, 3] if size else None)


def _frame(name: str, frame: Frame) -> Stored:
    if re.search(r"(?i)pbc\s*=\s*\"[^\"]*\bf|\b(ff|ss|fs|sf|mm|fm|mf|sm|ms)\b", frame.comment):
        raise ValueError("its box is not periodic on all sides")
    diameters, radii = frame.column(*_DIAMETERS), frame.column(*_RADII)
    if diameters is None and radii is not None:
        diameters = 2 * radii
    if diameters is None and (
        match := re.search(r"(?i)\b(diameter|radius)\s*[=:]\s*\"?([\d.eE+-]+)", frame.comment)
    ):
        diameters = np.array([float(match[2]) * (1 + (match[1].lower() == "radius"))])
    return Stored(name, frame.positions()[0], frame.cell, diameters)


def _plain(table: Table, columns: str | Sequence[str] | None) -> Stored:
    width = len(table.numeric)
    names = next((row for row in table.headers if roles.candidates(row)), [""] * width)[:width]
    numeric = [index for index in range(width) if table.numeric[index]]
    if columns is not None:
        choice = roles.parse_option(columns, names, width)
    elif len(found := [c for c in roles.candidates(names) if "x" in c]) == 1:
        choice = found[0]
    else:
        choice = dict(zip("xyz", numeric, strict=True)) if len(numeric) == 3 else {}
    if "x" not in choice:
        raise ValueError(
            "say which columns are the centres, as in --columns x,y,z,_ or --columns x=2,y=3,z=4"
        )
    stored = Stored("plain columns", table.read([choice[axis] for axis in "xyz"]).values)
    for index, name in enumerate(names):
        if name.lower() in (*_DIAMETERS, *_RADII):
            stored.diameters = table.read([index]).values[:, 0] * (1 + (name.lower() in _RADII))
    return stored
