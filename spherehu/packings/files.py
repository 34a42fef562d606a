"""Reads and writes packings, and settles which diameter a file means."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spherehu.errors import SpherehuWarning
from spherehu.io.advice import Doubt, Option, checked, either
from spherehu.io.boxes import Stored, stored_packings
from spherehu.io.options import Options
from spherehu.io.source import Source
from spherehu.io.text import PathLike, suffix
from spherehu.io.where import Condition, spelt
from spherehu.io.write import write_atomically
from spherehu.numerics.geometry import Array
from spherehu.packings.packing import OVERLAP_TOLERANCE, Packing, as_cell, as_diameter, as_packing
from spherehu.parts.parameters import Parameter
from spherehu.parts.specs import Sample

DIAMETER = Parameter("diameter", float, "the spheres' diameter, in the file's unit", above=0)


def read(
    path: PathLike,
    *,
    box: ArrayLike | None = None,
    diameter: float | None = None,
    columns: str | Sequence[str] | None = None,
    frame: int = -1,
    variable: str | None = None,
    where: str | Sequence[str] | None = None,
    skip: int = 0,
    frames: str | None = None,
) -> Packing:
    """The packing in a file, by default its last frame. docs/packings.md lists the formats.

    `box` (1, 3 or 9 numbers) and `diameter` supply or replace those of the file. A warning says so
    if the diameter used is not a stored one. The other options are those of `spherehu.read_file`.
    """
    options = Options(columns, None, None, variable, frame, where, skip, frames)
    with Source(path) as source:
        (sample,) = read_samples(source, options, box, diameter)
    for note in sample.notes[1:]:
        warnings.warn(f"{source.name}: {note}", SpherehuWarning, stacklevel=2)
    return sample.value


def read_samples(
    source: Source, options: Options, box: ArrayLike | None = None, diameter: float | None = None
) -> list[Sample]:
    """Every frame, or one. The first of a sample's notes says how it was read."""

    def read_with(values: dict[str, Any]) -> list[Sample]:
        given = DIAMETER.normalize(values.get("diameter", diameter))
        chosen = options.advised({k: v for k, v in values.items() if k != "diameter"})
        return [_settle(stored, box, given, chosen) for stored in stored_packings(source, chosen)]

    try:
        return read_with({})
    except ValueError as error:
        error = checked(error, read_with) if isinstance(error, Doubt) else error
        raise ValueError(f"{source.name}: {error}") from None


def _settle(stored: Stored, box: ArrayLike | None, given: float | None, options: Options) -> Sample:
    frame = stored.frame
    if box is None and frame.cell is None:
        beside = "put its .nfo beside it, or " if "xyzd" in frame.description else ""
        raise ValueError(f"the periodic box is missing; {beside}add --box L or --box Lx,Ly,Lz")
    cell = as_cell(frame.cell if box is None else box)
    unit, how = Packing(stored.centres, cell, 1.0), stored.description
    if frame.fractional is None:  # the wrong reading makes spheres overlap
        scaled = Packing(stored.centres @ cell, cell, 1.0)
        if scaled.closest > unit.closest:
            unit, how = scaled, f"{how}, in lattice coordinates"
    size = None if stored.diameters is None else as_diameter(stored.diameters)
    diameter, notes = (given, []) if given else _diameter(unit, size, frame.phi)
    if stored.kinds and size is None and not given:
        _require_alike(unit, *stored.kinds)
    mixed = [_several_kinds(*stored.kinds, options)] if stored.kinds else []
    if unit.closest < diameter * (1 - OVERLAP_TOLERANCE):
        raise Doubt(
            f"spheres of diameter {diameter:.8g} overlap: two centres are {unit.closest:.8g} apart",
            [_largest_diameter(unit)] if unit.closest else [],
            "check the box",
        )
    origin = "as given" if given else "at contact" if notes else "as stored"
    return Sample(
        Packing(unit.centres, cell, diameter),
        notes=(f"{how}; diameter {diameter:.8g}, {origin}", *stored.notes, *mixed, *notes),
        time=frame.time,
    )


def _largest_diameter(
    unit: Packing, condition: str = "or less, on which φ and the pores depend"
) -> Option:
    step = 10.0 ** (np.floor(np.log10(unit.closest)) - 5)
    return Option({"diameter": f"{np.floor(unit.closest / step + 1e-6) * step:.6g}"}, condition)


def _require_alike(unit: Packing, name: str, kinds: Array) -> None:
    """A diameter that comes from contacts is that of all only if each kind touches its own."""
    parts = (unit.centres[kinds == kind] for kind in np.unique(kinds))
    is_common = (part for part in parts if len(part) >= max(100, len(unit) / 5))
    least = max((Packing(part, unit.cell, 1.0).closest for part in is_common), default=0)
    if least > 1.05 * unit.closest:
        raise Doubt(
            f"its spheres seem unequal, and only equal ones can be analysed: some of one {name}"
            f" come no closer than {least:.6g}, while two centres are {unit.closest:.6g} apart",
            [_largest_diameter(unit, "if they are all of that size after all")],
        )


def _several_kinds(name: str, kinds: Array, options: Options) -> str:
    conditions = (Condition(name, "=", (str(kind),)) for kind in np.unique(kinds))
    each = [Option({"where": spelt([*options.conditions, one])}) for one in conditions]
    return f"its {name} has {len(each)} values, which are pooled; to take one, add {either(each)}"


def _diameter(unit: Packing, stored: float | None, phi: float | None) -> tuple[float, list[str]]:
    """`unit` has a diameter of 1, so its distances are in the file's unit."""
    contact = unit.closest
    if not contact:
        raise ValueError("two centres coincide, so the spheres overlap")
    if stored is not None and abs(stored / contact - 1) < 1e-6:
        return stored, []
    lengths = np.linalg.norm(unit.bonds(contact * 1.002)[2], axis=1)
    if stored is None:
        if len(lengths) < min(10, len(unit)):
            problem = "the file gives no diameter, and no spheres seem to touch"
            raise Doubt(problem, [_largest_diameter(unit)])
        return contact, [
            f"the file gives no diameter; used the least distance between centres, {contact:.8g}"
        ]
    jammed = np.count_nonzero(lengths < contact * (1 + OVERLAP_TOLERANCE)) >= len(unit)
    confirmed = phi is not None and abs(unit.phi * contact**3 / phi - 1) < 3 * OVERLAP_TOLERANCE
    if confirmed or (jammed and stored < contact < 1.01 * stored):
        return contact, [f"used the contact diameter {contact:.8g}, not the stored {stored:.8g}"]
    return stored, []


def format_packing(packing: Packing) -> bytes:
    """Extended XYZ, with the box and the diameter."""
    lattice = " ".join(f"{value:.17g}" for value in packing.cell.ravel())
    comment = (
        f'Lattice="{lattice}" Properties=species:S:1:pos:R:3 pbc="T T T"'
        f" diameter={packing.diameter:.17g}"
    )
    buffer = io.BytesIO()
    np.savetxt(
        buffer,
        packing.centres,
        "X %.17g %.17g %.17g",
        header=f"{len(packing)}\n{comment}",
        comments="",
    )
    return buffer.getvalue()


def write(path: PathLike, packing: Packing) -> None:
    """Save a packing as extended XYZ."""
    if suffix(path) not in (".xyz", ".extxyz"):
        raise ValueError("a packing is written with its box as extended XYZ; name the file .xyz")
    write_atomically(path, format_packing(as_packing(packing)))
