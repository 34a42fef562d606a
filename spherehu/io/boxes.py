"""Reads spheres in a periodic box from any format that can hold them."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from spherehu.io import roles
from spherehu.io.formats.arrays import read_arrays
from spherehu.io.formats.frames import Frame, read_frames
from spherehu.io.formats.lammps_data import is_lammps_data, read_lammps_data
from spherehu.io.formats.lattice_header import has_lattice_header, read_with_lattice
from spherehu.io.formats.stored import Stored
from spherehu.io.formats.xyzd import read_xyzd
from spherehu.io.table import Table, TextTable
from spherehu.io.text import decode, suffix

_DIAMETERS = ("diameter", "diameters", "d", "diam", "c_diameter")
_RADII = ("radius", "radii", "r", "c_radius")
# Text formats that hold nothing but packings: how each is told, and how it is read.
_FORMATS = ((has_lattice_header, read_with_lattice), (is_lammps_data, read_lammps_data))


def is_packing_format(path: Path, data: bytes) -> bool:
    """Whether the file is in a format that holds nothing but packings."""
    if suffix(path) == ".xyzd":
        return True
    try:
        lines = decode(data[: 2**16 * 4])[0].split("\n")
    except ValueError:
        return False
    return any(claims(lines) for claims, _ in _FORMATS)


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
        return [read_xyzd(path, data)]
    if arrays := read_arrays(data, None):
        return [_plain(table, columns) for table in arrays]
    lines = decode(data)[0].split("\n")
    for claims, read in _FORMATS:
        if claims(lines):
            return [read(lines)]
    if trajectory := read_frames(lines):
        return [_frame(trajectory[0], frame) for frame in trajectory[1]]
    return [_plain(TextTable(lines), columns)]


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
    return Stored(name, frame.positions()[0], frame.cell, diameters, time=frame.time)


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
