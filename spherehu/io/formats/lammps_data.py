"""LAMMPS data files."""

import re
from collections.abc import Iterator

import numpy as np

from spherehu.errors import InputError
from spherehu.io.frame import Format, Frame, xyz_from
from spherehu.io.numbers import line_of_numbers
from spherehu.io.source import Source
from spherehu.io.text_table import rows_table

# The columns before x, for each atom style.
_ATOM_STYLES = {
    "atomic": "id type",
    "charge": "id type q",
    **dict.fromkeys(("bond", "angle", "molecular"), "id mol type"),
    "full": "id mol type q",
    "sphere": "id type diameter density",
    "dipole": "id type q",
    "ellipsoid": "id type ellipsoidflag density",
}


def _claims(source: Source) -> bool:
    head = source.first_lines()[:100]
    return any(re.search(r"(?i)\sxlo\s+xhi|\savec\s*$", line) for line in head)


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    lines = source.text().split("\n")

    def entry(keyword: str, size: int = 0) -> list[float] | None:
        for number, line in enumerate(lines[1:100], start=2):
            if match := re.match(rf"(?i)([^#a-z]*\d[^#]*?)\s+{keyword}\s*(#.*)?$", line):
                values = line_of_numbers(match[1], number + source.skip)
                if size and len(values) != size:
                    raise InputError(f"line {number + source.skip}: expected {size} numbers")
                return values
        return None

    vectors = [entry(f"{name}vec", 3) for name in "abc"]
    bounds = [entry(rf"{axis}lo\s+{axis}hi") for axis in "xyz"]
    cell = np.array(vectors) if all(vectors) else None
    if all(bounds):
        cell = np.diag([pair[-1] - pair[0] for pair in bounds if pair])
        cell[[1, 2, 2], [0, 0, 1]] = entry(r"xy\s+xz\s+yz", 3) or 0
    start = next(
        (i for i, line in enumerate(lines) if re.match(r"(?i)\s*Atoms\s*(#|$)", line)), None
    )
    count = entry("atoms")
    if start is None or count is None:
        raise InputError("the LAMMPS data file has no Atoms section, or no count of atoms")
    ends = (i for i in range(start + 1, len(lines)) if lines[i].strip()[:1].isalpha())
    first = start + 2 + source.skip
    table = rows_table(lines[start + 1 : next(ends, len(lines))], first)
    style = next(iter(lines[start].partition("#")[2].lower().split()), None)
    style = style or {5: "atomic", 8: "atomic", 6: "charge", 9: "charge"}.get(len(table.numeric))
    before = _ATOM_STYLES.get(style or "", "").split()
    unclear = (
        f"line {first - 1}: name the atom style, as in `Atoms # sphere`; known are"
        f" {', '.join(_ATOM_STYLES)}"
    )
    is_full_or_sphere = not style and len(table.numeric) in (7, 10)  # which differ only before x
    before = ["id", "", "", ""] if is_full_or_sphere else before
    if not before or len(table.numeric) < len(before) + 3:
        raise InputError(unclear)
    table.headers = [[*before, "x", "y", "z"]]
    if (rows := len(table.entries(0)[0])) != count[0]:
        raise InputError(f"its header says {count[0]:.0f} atoms, but it has {rows}")
    yield Frame(
        table,
        "LAMMPS data",
        xyz_from(len(before)),
        cell=cell,
        no_packing=unclear if is_full_or_sphere else "",
    )


FORMATS = (Format("LAMMPS data", _claims, _read),)
