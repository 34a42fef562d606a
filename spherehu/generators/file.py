"""Point sets that the user brings."""

from dataclasses import replace
from typing import Any

import numpy as np

from spherehu.errors import InputError
from spherehu.io.options import FRAMES, SKIP, UNITS_OPTION, VARIABLE, WHERE
from spherehu.io.points import HoldsAPacking
from spherehu.io.read import read_file
from spherehu.io.sizes import RADII
from spherehu.numerics.geometry import as_radii
from spherehu.parts.parameters import DIM, FRAME, Parameter, number, size_parameter
from spherehu.parts.specs import Generator, Sample


def coordinates(value: Any) -> str:
    """Numbers given as a list or as `x,y,z`, in the latter form."""
    items = value.split(",") if isinstance(value, str) else np.ravel(np.array(value, object))
    return ",".join(repr(number(item)) for item in items)


def split_coordinates(text: str | None) -> list[float] | None:
    """The numbers of `coordinates`."""
    return None if text is None else [float(item) for item in text.split(",")]


def _joined(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)


PATH = Parameter(
    "path",
    str,
    "a file or a glob; in a config also a list of them, and `{name}` makes an axis",
    required=True,
)
SIZE = replace(size_parameter(1, required=False), description="take only the sets of this size")
COLUMNS = Parameter("columns", _joined, "what the columns hold, as for `--columns`", axis=False)
CHOOSING = (VARIABLE, WHERE, SKIP, FRAMES)


def _read(path: str, n: int | None, dim: int, centre: str | None, **options: Any) -> list[Sample]:
    try:
        found = read_file(path, centre=split_coordinates(centre), **options)
    except HoldsAPacking:
        raise InputError(f"{path} holds a packing; in a sweep, add `space: box`") from None
    if (actual := found.frames[0].shape[1] - 1) != dim:
        raise InputError(f"{path}: its points are on S^{actual}; set dim to {actual}")
    if found.radii[0] is not None and options["radii"] is None:
        raise InputError(f"{path}: a sweep takes the sizes of discs from the key radii")
    notes = (found.description, *found.notes)
    frames = zip(found.frames, found.weights, found.times, found.radii, strict=True)
    return [
        Sample(
            points, weights=w, notes=notes, time=time, radii=r if r is None else as_radii(r, points)
        )
        for points, w, time, r in frames
    ]


GENERATORS = (
    Generator(
        "file",
        "Points from files, grouped by N. Files and frames of one N are its samples.",
        _read,
        (
            PATH,
            FRAME,
            SIZE,
            DIM,
            COLUMNS,
            UNITS_OPTION,
            Parameter("centre", coordinates, "take directions from this point, x,y,z", axis=False),
            RADII,
            *CHOOSING,
        ),
        random=False,
        reads_files=True,
    ),
)
