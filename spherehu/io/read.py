"""Reads any supported file to unit vectors, and says how it was read."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spherehu.errors import InputError, SpherehuWarning
from spherehu.io.options import Options
from spherehu.io.points import PointReader
from spherehu.io.source import Progress, Source
from spherehu.io.text import PathLike
from spherehu.numerics.geometry import Array


@dataclass
class PointFile:
    """The content of a file: each frame's unit vectors and weights, and how they were found.

    `centre`, `radius` and `deviation` (the largest, as a share of the radius) are those of the
    sphere fitted to the first frame. `times` has each frame's time or step, if the file states it.
    `radii` has each frame's discs in radians, if they were asked for.
    """

    frames: list[Array]
    weights: list[Array | None]
    description: str
    centre: Array
    radius: float
    deviation: float
    notes: list[str] = field(default_factory=list)
    times: list[float | None] = field(default_factory=list)
    radii: list[Array | None] = field(default_factory=list)

    @property
    def points(self) -> Array:
        """`(N, 3)` for one frame, `(samples, N, 3)` for several."""
        if len({len(frame) for frame in self.frames}) > 1:
            raise InputError(
                "the frames differ in size; choose one, as in frame=0, or give"
                " read_file(...).frames to analyze"
            )
        return self.frames[0] if len(self.frames) == 1 else np.stack(self.frames)

    @property
    def point_weights(self) -> Array | None:
        """The weights in the shape that goes with `points`, if the file has any."""
        weights = [item for item in self.weights if item is not None]
        if len(set(map(len, weights))) > 1:
            raise InputError("the frames differ in size; read_file(...).weights has those of each")
        return None if not weights else weights[0] if len(weights) == 1 else np.stack(weights)


def read_points(
    path: PathLike,
    *,
    columns: str | Sequence[str] | None = None,
    units: str | None = None,
    centre: ArrayLike | None = None,
    variable: str | None = None,
    frame: int | None = None,
    where: str | Sequence[str] | None = None,
    skip: int = 0,
    frames: str | None = None,
    surface: Any = None,
) -> Array:
    """The unit vectors in a file: `(N, 3)`, or `(samples, N, 3)` if it has several frames.

    The options are those of `read_file`. Its notes, such as on dropped rows, become warnings.
    """
    found = read_file(
        path,
        columns=columns,
        units=units,
        centre=centre,
        variable=variable,
        frame=frame,
        where=where,
        skip=skip,
        frames=frames,
        surface=surface,
    )
    if found.weights[0] is not None:
        found.notes.append("the file has weights; read_file(...).point_weights holds them")
    for note in found.notes:
        warnings.warn(f"{os.fspath(path)}: {note}", SpherehuWarning, stacklevel=2)
    return found.points


def read_file(
    path: PathLike,
    *,
    columns: str | Sequence[str] | None = None,
    units: str | None = None,
    centre: ArrayLike | None = None,
    variable: str | None = None,
    frame: int | None = None,
    where: str | Sequence[str] | None = None,
    skip: int = 0,
    frames: str | None = None,
    surface: Any = None,
    radii: float | str | Mapping[Any, float] | None = None,
    progress: Progress | None = None,
    content: bytes | None = None,
) -> PointFile:
    """Read a point file, or standard input for "-". docs/files.md lists the formats.

    columns
        What the columns hold: roles in order ("lon,lat,weight"), or by name or number
        ("ra=RAJ2000,dec=5").
    units
        "degrees", "radians" or "hours", where the file does not tell.
    centre
        Take directions from this point, however far the points are from one sphere.
    variable, frame
        Which array, table or sheet, and which frame, counted from 0.
    where
        Which rows, by any column or by their `radius` from the centre: "name=PO4,radius>8".
    skip
        Lines to leave out at the top.
    frames
        "merge" makes one set of all frames; a column's name splits the rows into frames by it.
    surface
        Any value of that option of `analyze`. The points are then left as they lie.
    radii
        The points are discs: a column's name, a number, or one for each type. docs/discs.md has
        their units.
    content
        The file's bytes, if they have been read already.
    """
    options = Options(columns, units, centre, variable, frame, where, skip, frames, surface, radii)
    with Source(path, content, progress) as source:
        reader = PointReader(source, options)
        points, weights, times, sizes = map(list, zip(*reader, strict=True))
    centre, radius, deviation = reader.sphere.centre, reader.sphere.radius, reader.sphere.largest
    return PointFile(
        points, weights, reader.description, centre, radius, deviation, reader.notes, times, sizes
    )
