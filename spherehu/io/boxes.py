"""From a file's frames to spheres in a periodic box, as the file has them."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spherehu.errors import InputError
from spherehu.io import roles
from spherehu.io.advice import Doubt, Option
from spherehu.io.formats import format_of, frames_of
from spherehu.io.frame import Frame
from spherehu.io.options import Options
from spherehu.io.positions import Positions, read_choice
from spherehu.io.selection import NoRows, Selection, is_on_radius
from spherehu.io.sizes import in_column, kinds_of
from spherehu.io.source import Source
from spherehu.io.table import find_column, names_of
from spherehu.io.text import suffix
from spherehu.numerics.geometry import Array

_SIZES = {
    **dict.fromkeys(("diameter", "diameters", "d", "diam", "c_diameter"), 0.5),
    **dict.fromkeys(("radius", "radii", "r", "c_radius"), 1),
}


@dataclass
class Stored:
    """`diameters` are the file's own, unless they `are_given` by an option.

    `kinds` has the name of a column of types, and each sphere's, if there are several.
    """

    frame: Frame
    centres: Array
    diameters: Array | None
    are_given: bool
    kinds: tuple[str, Array] | None
    description: str
    notes: list[str]


def stored_packings(source: Source, options: Options) -> Iterator[Stored]:
    """The chosen frames, one at a time."""
    with contextlib.closing(
        frames_of(format_of(source, options.skip), source, options.variable)
    ) as frames:
        is_xyzr = suffix(source.path) == ".xyzr"
        selection = Selection(frames, options, partial(_spheres, options=options, is_xyzr=is_xyzr))
        for index, item in selection:
            if isinstance(item, NoRows):
                raise item
            frame, which = item.frame, ""
            if selection.is_split and options.frame is not None:
                which = f", frame {index}" + (
                    f" of 0 to {selection.count - 1}" if selection.count else ""
                )
            notes = list(dict.fromkeys([*item.notes, *selection.notes]))
            yield Stored(
                frame,
                item.vectors,
                frame.diameters if item.radii is None else 2 * item.radii,
                options.radii is not None or options.diameter is not None,
                _kinds(item),
                frame.description + which,
                notes,
            )


def _spheres(frame: Frame, options: Options, is_xyzr: bool) -> Positions:
    if frame.no_packing:
        raise InputError(frame.no_packing)
    if frame.cell is not None and not all(frame.periodic):
        sides = " and ".join(axis for axis, p in zip("xyz", frame.periodic, strict=True) if not p)
        raise InputError(f"its box is not periodic in {sides}, as a packing's must be")
    if any(is_on_radius(condition, frame.table) for condition in options.conditions):
        raise InputError("the points are not on a sphere, and a packing has no centre for --where")
    names = names_of(frame.table)
    numeric = [index for index, is_numeric in enumerate(frame.table.numeric) if is_numeric]
    if options.columns is not None:
        choice = roles.parse_option(options.columns, names, len(names))
    elif frame.choice:
        choice = frame.choice
    elif len(found := [c for c in roles.candidates(names) if "x" in c]) == 1:
        choice = found[0]
    else:
        known = ("x", "y", "z", "radius")[: 3 + (is_xyzr and len(numeric) > 3)]
        choice = dict(zip(known, numeric, strict=True)) if len(numeric) == len(known) else {}
    if "x" not in choice:
        conditions = {role: f"if the fourth is the {role}" for role in roles.SIZES}
        conditions["_"] = "if it is neither"
        offers = [Option({"columns": f"x,y,z,{role}"}, text) for role, text in conditions.items()]
        raise Doubt(
            "say which columns are the centres",
            offers if numeric == [0, 1, 2, 3] and len(names) == 4 else [],
            "as in --columns x,y,z,_ or --columns x=2,y=3,z=4,radius=5",
        )
    item = read_choice(frame, {axis: choice[axis] for axis in "xyz"}, None)
    if options.radii is None and options.diameter is None:
        for name, factor in _SIZES.items():
            if (index := choice.get(name, find_column(frame.table, name))) is not None:
                return replace(item, radii=factor * in_column(item, index))
    return item


def _kinds(item: Positions) -> tuple[str, Array] | None:
    found = kinds_of(item)
    return found if found and 1 < len(np.unique(found[1])) <= min(12, len(found[1]) // 4) else None
