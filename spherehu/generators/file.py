"""Point sets that the user brings."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from spherehu.io.read import UNITS_OPTION, read_unless_packing
from spherehu.io.text import read_bytes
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


def _read(
    path: str,
    n: int | None,
    dim: int,
    columns: str | None,
    units: str | None,
    centre: str | None,
    variable: str | None,
) -> list[Sample]:
    try:
        content = read_bytes(path)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    found = read_unless_packing(
        Path(path),
        content,
        columns=columns,
        units=units,
        centre=split_coordinates(centre),
        variable=variable,
    )
    if found is None:
        raise ValueError(f"{path} holds a packing; in a sweep, add `space: box`")
    if (actual := found.frames[0].shape[1] - 1) != dim:
        raise ValueError(f"{path}: its points are on S^{actual}; set dim to {actual}")
    notes = (found.description, *found.notes)
    frames = zip(found.frames, found.weights, found.times, strict=True)
    return [Sample(points, weights=w, notes=notes, time=time) for points, w, time in frames]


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
            Parameter("variable", str, "the array of an .npz or .mat file"),
        ),
        random=False,
        reads_files=True,
    ),
)
