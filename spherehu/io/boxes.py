"""From a file's frames to spheres in a periodic box, as the file has them."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from spherehu.io import roles
from spherehu.io.formats import format_of, frames_of
from spherehu.io.frame import Frame
from spherehu.io.numbers import numbers_or_nan
from spherehu.io.options import Options
from spherehu.io.positions import Positions, read_choice
from spherehu.io.selection import NoRows, Selection, is_on_radius
from spherehu.io.source import Source
from spherehu.io.table import find_column, names_of
from spherehu.numerics.geometry import Array

_SIZES = {
    **dict.fromkeys(("diameter", "diameters", "d", "diam", "c_diameter"), 1),
    **dict.fromkeys(("radius", "radii", "r", "c_radius"), 2),
}


@dataclass
class Stored:
    """`kinds` has the name of a column of types, and each sphere's, if there are several."""

    frame: Frame
    centres: Array
    diameters: Array | None
    kinds: tuple[str, Array] | None
    description: str
    notes: list[str]


def stored_packings(source: Source, options: Options) -> Iterator[Stored]:
    """The chosen frames, one at a time."""
    with contextlib.closing(
        frames_of(format_of(source, options.skip), source, options.variable)
    ) as frames:
        selection = Selection(frames, options, partial(_centres, options=options))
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
                _diameters(item),
                _kinds(item),
                frame.description + which,
                notes,
            )


def _centres(frame: Frame, options: Options) -> Positions:
    if frame.no_packing:
        raise ValueError(frame.no_packing)
    if frame.cell is not None and not all(frame.periodic):
        sides = " and ".join(axis for axis, p in zip("xyz", frame.periodic, strict=True) if not p)
        raise ValueError(f"its box is not periodic in {sides}, as a packing's must be")
    if any(is_on_radius(condition, frame.table) for condition in options.conditions):
        raise ValueError("the points are not on a sphere, and a packing has no centre for --where")
    names = names_of(frame.table)
    numeric = [index for index, is_numeric in enumerate(frame.table.numeric) if is_numeric]
    if options.columns is not None:
        choice = roles.parse_option(options.columns, names, len(names))
    elif frame.choice:
        choice = frame.choice
    elif len(found := [c for c in roles.candidates(names) if "x" in c]) == 1:
        choice = found[0]
    else:
        choice = dict(zip("xyz", numeric, strict=True)) if len(numeric) == 3 else {}
    if "x" not in choice:
        raise ValueError(
            "say which columns are the centres, as in --columns x,y,z,_ or --columns x=2,y=3,z=4"
        )
    return read_choice(frame, {axis: choice[axis] for axis in "xyz"}, None)


def _diameters(item: Positions) -> Array | None:
    for name, factor in _SIZES.items():
        if (index := find_column(item.frame.table, name)) is not None:
            return factor * numbers_or_nan(item.entries(index)).astype(float)
    return item.frame.diameters


def _kinds(item: Positions) -> tuple[str, Array] | None:
    for name in ("type", "species", "name") if item.choice else ():
        if (index := find_column(item.frame.table, name)) is not None:
            entries = item.entries(index)
            return (
                (name, entries)
                if 1 < len(np.unique(entries)) <= min(12, len(entries) // 4)
                else None
            )
    return None
