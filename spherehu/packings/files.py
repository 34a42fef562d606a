"""Reads and writes packings, and settles which diameter a file means."""

import io
import itertools
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spherehu.errors import InputError, SpherehuWarning
from spherehu.io.advice import Doubt, Option, checked, either
from spherehu.io.boxes import Stored, stored_packings
from spherehu.io.options import Options
from spherehu.io.source import Source
from spherehu.io.text import PathLike, suffix
from spherehu.io.where import Condition, spelt
from spherehu.io.write import write_atomically
from spherehu.numerics.geometry import Array
from spherehu.packings.packing import OVERLAP_TOLERANCE, SOFTEST, Packing, as_cell, as_packing
from spherehu.parts.specs import Sample

Sizes = float | str | Mapping[Any, float] | None


def read(
    path: PathLike,
    *,
    box: ArrayLike | None = None,
    diameter: Sizes = None,
    radii: Sizes = None,
    columns: str | Sequence[str] | None = None,
    frame: int = -1,
    variable: str | None = None,
    where: str | Sequence[str] | None = None,
    skip: int = 0,
    frames: str | None = None,
) -> Packing:
    """The packing in a file, by default its last frame. docs/packings.md lists the formats.

    `box` (1, 3 or 9 numbers) and `diameter` or `radii` supply or replace those of the file. Either
    is a number, a column's name, or a mapping from each type to its size. A warning says so if the
    diameter used is not a stored one. The other options are those of `spherehu.read_file`.
    """
    options = Options(columns, None, None, variable, frame, where, skip, frames, radii=radii)
    with Source(path) as source:
        (sample,) = read_samples(source, options, box, diameter)
    for note in sample.notes[1:]:
        warnings.warn(f"{source.name}: {note}", SpherehuWarning, stacklevel=2)
    return sample.value


def read_samples(
    source: Source, options: Options, box: ArrayLike | None = None, diameter: Sizes = None
) -> list[Sample]:
    """Every frame, or one. The first of a sample's notes says how it was read."""
    options = replace(options, diameter=diameter)

    def read_with(values: dict[str, Any]) -> list[Sample]:
        chosen = options.advised(values)
        return [_settle(stored, box, chosen) for stored in stored_packings(source, chosen)]

    try:
        return read_with({})
    except InputError as error:
        error = checked(error, read_with) if isinstance(error, Doubt) else error
        raise InputError(f"{source.name}: {error}") from None


def _settle(stored: Stored, box: ArrayLike | None, options: Options) -> Sample:
    frame = stored.frame
    if box is None and frame.cell is None:
        beside = "put its .nfo beside it, or " if "xyzd" in frame.description else ""
        raise InputError(f"the periodic box is missing; {beside}add --box L or --box Lx,Ly,Lz")
    cell, how = as_cell(frame.cell if box is None else box), stored.description
    packing = Packing(stored.centres, cell, 1.0 if stored.diameters is None else stored.diameters)
    if frame.fractional is None:  # the wrong reading makes spheres overlap
        scaled = replace(packing, centres=stored.centres @ cell)
        if scaled.tightest > packing.tightest:
            packing, how = scaled, f"{how}, in lattice coordinates"
    if not packing.closest:
        raise InputError("two centres coincide, so the spheres overlap")
    notes = []
    if stored.diameters is None or (
        not stored.are_given and _touch_at_another_size(packing, frame.phi)
    ):
        if stored.diameters is None:
            _require_contacts(packing, stored.kinds)
        before, packing = packing, replace(packing, diameter=packing.diameter * packing.tightest)
        size = packing.sizes_text(".8g")
        notes.append(
            f"the file gives no diameter; used the least distance between centres, {size}"
            if stored.diameters is None
            else f"used the contact diameter {size}, not the stored {before.sizes_text('.8g')}"
        )
    origin = "as given" if stored.are_given else "at contact" if notes else "as stored"
    if not packing.is_hard:
        raise Doubt(
            f"spheres of diameter {packing.sizes_text('.8g')} overlap by up to"
            f" {1 - packing.tightest:.2%}, and {SOFTEST:.0%} is the most that can be analysed: two"
            f" centres are {packing.closest * packing.mean_diameter:.8g} apart",
            [_largest_diameter(packing)] if packing.is_equal else [],
            "check the box and the sizes",
        )
    mixed = [_several_kinds(*stored.kinds, options)] if stored.kinds and packing.is_equal else []
    notes += filter(None, [packing.overlap_note])
    first = f"{how}; diameter {packing.sizes_text('.8g')}, {origin}"
    return Sample(packing, notes=(first, *stored.notes, *mixed, *notes), time=frame.time)


def _largest_diameter(
    packing: Packing, condition: str = "or less, on which φ and the pores depend"
) -> Option:
    size = packing.closest * packing.mean_diameter
    step = 10.0 ** (np.floor(np.log10(size)) - 5)
    return Option({"diameter": f"{np.floor(size / step + 1e-6) * step:.6g}"}, condition)


def _require_contacts(unit: Packing, kinds: tuple[str, Array] | None) -> None:
    """For spheres of no stated size. `unit` has a diameter of 1, so it keeps the file's lengths."""
    if kinds:
        _require_alike(unit, *kinds)
    if len(unit.near_pairs(unit.closest * 1.002).first) < min(10, len(unit)):
        problem = "the file gives no diameter, and no spheres seem to touch"
        raise Doubt(problem, [_largest_diameter(unit)])


def _require_alike(unit: Packing, name: str, kinds: Array) -> None:
    """Equal spheres come as close whatever their kind: a common one to its own, and any to some."""
    tree = unit.tree(2 * unit.density ** (-1 / 3))[0]
    rows = {kind: kinds == kind for kind in np.unique(kinds)}
    nearest = tree.query(tree.data[: len(unit)], [2])[0]
    own = {kind: Packing(unit.centres[rows[kind]], unit.cell, 1.0).closest for kind in rows}
    least = [nearest[chosen].min() for chosen in rows.values() if chosen.sum() >= 10]
    least += [own[kind] for kind in rows if rows[kind].sum() >= max(100, len(unit) / 5)]
    if max(least, default=0) <= 1.05 * unit.closest:
        return
    # Of two kinds, the one that touches its own, or else the other, fixes both sizes.
    guesses = {}
    for large, small in itertools.permutations(rows) if len(rows) == 2 else ():
        across = nearest[rows[large]].min()
        if 0 < (rest := min(own[small], 2 * across - own[large])) < own[large]:
            sizes = {large: own[large], small: rest}
        else:
            sizes = {large: 2 * across - own[small], small: own[small]}
        if sizes[large] > sizes[small]:
            spelling = ",".join(f"{kind}={sizes[kind]:.7g}" for kind in rows)
            guesses[spelling] = f"if those of {name} {large} are the larger"
    form = (
        ""
        if guesses
        else f"; give each {name} its own, as in --diameter {'=D,'.join(map(str, rows))}=D"
    )
    raise Doubt(
        f"its spheres seem unequal, and it gives no sizes: some of one {name} come no closer than"
        f" {max(least):.6g}, while two centres are {unit.closest:.6g} apart{form}",
        [
            *(Option({"diameter": spelling}, text) for spelling, text in guesses.items()),
            _largest_diameter(unit, "if they are all of that size after all"),
        ],
    )


def _several_kinds(name: str, kinds: Array, options: Options) -> str:
    conditions = (Condition(name, "=", (str(kind),)) for kind in np.unique(kinds))
    each = [Option({"where": spelt([*options.conditions, one])}) for one in conditions]
    return f"its {name} has {len(each)} values, which are pooled; to take one, add {either(each)}"


def _touch_at_another_size(packing: Packing, phi: float | None) -> bool:
    """Whether a stated φ, or their jamming, says that the spheres are not as large as stored."""
    factor = packing.tightest
    if abs(1 / factor - 1) < 1e-6:
        return False
    if phi is not None and abs(packing.phi * factor**3 / phi - 1) < 3 * OVERLAP_TOLERANCE:
        return True
    if not 1 < factor < 1.01:
        return False
    return len(packing.near_pairs(factor * (1 + OVERLAP_TOLERANCE)).first) >= len(packing)


def format_packing(packing: Packing) -> bytes:
    """Extended XYZ, with the box, and the diameter or a column of radii."""
    lattice = " ".join(f"{value:.17g}" for value in packing.cell.ravel())
    rows, column, size = packing.centres, "", f" diameter={packing.sizes_text('.17g')}"
    if not packing.is_equal:
        rows, column, size = np.column_stack([rows, packing.diameter / 2]), ":radius:R:1", ""
    comment = f'Lattice="{lattice}" Properties=species:S:1:pos:R:3{column} pbc="T T T"{size}'
    buffer = io.BytesIO()
    form = "X" + " %.17g" * rows.shape[1]
    np.savetxt(buffer, rows, form, header=f"{len(packing)}\n{comment}", comments="")
    return buffer.getvalue()


def write(path: PathLike, packing: Packing) -> None:
    """Save a packing as extended XYZ."""
    if suffix(path) not in (".xyz", ".extxyz"):
        raise InputError("a packing is written with its box as extended XYZ; name the file .xyz")
    write_atomically(path, format_packing(as_packing(packing)))
