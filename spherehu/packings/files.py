"""Reads and writes packings, and settles which diameter a file means."""

import io
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from spherehu.errors import SpherehuWarning
from spherehu.io.boxes import Stored, parse
from spherehu.io.text import PathLike, read_bytes, suffix
from spherehu.io.write import write_atomically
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
) -> Packing:
    """The packing in a file, by default its last frame. docs/packings.md lists the formats.

    `box` (1, 3 or 9 numbers) and `diameter` supply or replace those of the file. A warning says so
    if the diameter used is not a stored one.
    """
    sample = read_samples(path, box=box, diameter=diameter, columns=columns, frame=frame)[0]
    for note in sample.notes[1:]:
        warnings.warn(f"{os.fspath(path)}: {note}", SpherehuWarning, stacklevel=2)
    return sample.value


def read_samples(
    path: PathLike,
    *,
    box: ArrayLike | None = None,
    diameter: float | None = None,
    columns: str | Sequence[str] | None = None,
    frame: int | None = None,
    content: bytes | None = None,
) -> list[Sample]:
    """Every frame, or one. The first of a sample's notes says how it was read."""
    try:
        diameter = DIAMETER.normalize(diameter)
        frames = parse(Path(path), read_bytes(path) if content is None else content, columns)
        which = ""
        if frame is not None:
            last = len(frames) - 1
            index = Parameter("frame", int, "", minimum=~last, maximum=last).normalize(frame) % len(
                frames
            )
            frames, which = [frames[index]], f", frame {index} of 0 to {last}" if last else ""
        return [_settle(stored, box, diameter, which) for stored in frames]
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)}: {error}") from None


def _settle(stored: Stored, box: ArrayLike | None, given: float | None, which: str) -> Sample:
    if box is None and stored.cell is None:
        beside = "put its .nfo beside it, or " if "xyzd" in stored.format else ""
        raise ValueError(f"the periodic box is missing; {beside}add --box L or --box Lx,Ly,Lz")
    cell = as_cell(stored.cell if box is None else box)
    unit, how = Packing(stored.centres, cell, 1.0), f"{stored.format}{which}"
    if (
        stored.maybe_fractional
        and (scaled := Packing(stored.centres @ cell, cell, 1.0)).closest > unit.closest
    ):
        unit, how = (
            scaled,
            f"{how}, in lattice coordinates",
        )  # the wrong reading makes spheres overlap
    size = None if stored.diameters is None else as_diameter(stored.diameters)
    diameter, notes = (given, []) if given else _diameter(unit, size, stored.phi)
    if unit.closest < diameter * (1 - OVERLAP_TOLERANCE):
        raise ValueError(
            f"spheres of diameter {diameter:.8g} overlap: two centres are {unit.closest:.8g} apart;"
            " check the box, or add --diameter"
        )
    origin = "as given" if given else "at contact" if notes else "as stored"
    return Sample(
        Packing(unit.centres, cell, diameter),
        notes=(f"{how}; diameter {diameter:.8g}, {origin}", *notes),
        time=stored.time,
    )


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
            raise ValueError(
                "the file gives no diameter, and no spheres seem to touch; add --diameter (at most"
                f" {contact:.6g})"
            )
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
