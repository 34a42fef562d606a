"""LAMMPS data files."""

import re

import numpy as np

from spherehu.io.formats.frames import numbers
from spherehu.io.formats.stored import Stored
from spherehu.io.table import TextTable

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


def is_lammps_data(lines: list[str]) -> bool:
    return any(re.search(r"(?i)\sxlo\s+xhi|\savec\s*$", line) for line in lines[:100])


def read_lammps_data(lines: list[str]) -> Stored:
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
