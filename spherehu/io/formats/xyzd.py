"""Baranau's binary .xyzd, with the .nfo beside it."""

import re
from collections.abc import Iterator

import numpy as np

from spherehu.errors import InputError
from spherehu.io.frame import Format, Frame, xyz_from
from spherehu.io.numbers import line_of_numbers
from spherehu.io.source import Source, read_bytes
from spherehu.io.table import ColumnTable
from spherehu.io.text import decode, suffix


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    path, data = source.path, source.data()
    if len(data) % 32:
        raise InputError("its size is no multiple of 32 bytes, the x, y, z and d of a sphere")
    values = np.frombuffer(data, "<f8").reshape(-1, 4)
    frame = Frame(ColumnTable(list(values.T), [*"xyz", "diameter"]), "Baranau's .xyzd", xyz_from(0))
    stem = path.name[: path.name.lower().rindex(".xyzd")]
    for beside in (path.with_name(f"{stem}.nfo"), path.with_name("packing.nfo")):
        if beside.is_file():
            text = decode(read_bytes(beside))[0]
            count, box, porosity = (
                re.search(rf"(?im)^\s*{key}\s*:([^(\n]*)", text)
                for key in ("N", "Dimensions", "Final Porosity")
            )
            if count and line_of_numbers(count[1], 1)[0] != len(values):
                raise InputError(
                    f"it holds {len(values)} spheres, but {beside.name} says {count[1].strip()}"
                )
            frame.cell = np.diag(line_of_numbers(box[1], 2)) if box else None
            frame.phi = 1 - line_of_numbers(porosity[1], 4)[0] if porosity else None
            break
    yield frame


def _claims(source: Source) -> bool:
    """It has no signature but its name."""
    return suffix(source.path) == ".xyzd"


FORMATS = (Format("Baranau's .xyzd", _claims, _read, has_lines=False, only_packings=True),)
