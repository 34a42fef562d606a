"""RELION's STAR files, through gemmi: each particle's viewing direction."""

import re
from collections.abc import Iterator

from spherehu.errors import InputError, import_extra
from spherehu.io.frame import Format, Frame, one_of
from spherehu.io.source import Source
from spherehu.io.table import ColumnTable

_DIRECTION = {"lon": "rlnAngleRot", "colat": "rlnAngleTilt"}
_PLACE = {axis: f"rlnCoordinate{axis.upper()}" for axis in "xyz"}


def _claims(source: Source) -> bool:
    return bool(
        re.search(r"(?m)^\s*data_", text := source.first_text())
        and re.search(r"(?m)^\s*_rln", text)
    )


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    cif, frames = import_extra("gemmi", "molecules").cif, {}
    # RELION leaves a block without a name, which CIF does not allow.
    for block in cif.read_string(re.sub(r"(?m)^\s*data_\s*$", "data_particles", source.text())):
        for loop in (item.loop for item in block if item.loop is not None):
            names, values = [tag.lstrip("_") for tag in loop.tags], loop.values
            if wanted := next(
                (w for w in (_DIRECTION, _PLACE) if set(w.values()) <= set(names)), None
            ):
                table = ColumnTable([values[k :: len(names)] for k in range(len(names))], names)
                choice = {role: names.index(name) for role, name in wanted.items()}
                frames[block.name] = Frame(table, f"STAR, block {block.name!r}", choice, "degrees")
    if not frames:
        raise InputError("the STAR file has no rlnAngleRot and rlnAngleTilt, nor three coordinates")
    yield frames[one_of(frames, [], variable, "block")]


FORMATS = (Format("STAR file", _claims, _read, has_library=True),)
