"""Reads any supported file to unit vectors, and says how it was read."""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from spherehu.errors import SpherehuWarning
from spherehu.io.angles import UNITS
from spherehu.io.boxes import has_box, is_packing_format
from spherehu.io.formats.arrays import read_arrays
from spherehu.io.formats.frames import read_frames
from spherehu.io.formats.meshes import read_mesh
from spherehu.io.formats.records import read_records
from spherehu.io.positions import Positions, by_frame, find_positions
from spherehu.io.sphere import WARN_ABOVE, NotOnSphere, Sphere, about, fit_sphere
from spherehu.io.table import Progress, Table, TextTable
from spherehu.io.text import PathLike, decode, read_bytes
from spherehu.limits import MAX_POINTS
from spherehu.numerics.geometry import Array, normalize, real_array
from spherehu.parts.parameters import Parameter

UNITS_OPTION = Parameter(
    "units", str, "unit of the angles; `hours` is for RA, with Dec in degrees", choices=UNITS
)


@dataclass
class PointFile:
    """The content of a file: each frame's unit vectors and weights, and how they were found.

    `centre`, `radius` and `deviation` (the largest, as a share of the radius) are those of the
    sphere fitted to the first frame. `times` has each frame's time or step, if the file states it.
    """

    frames: list[Array]
    weights: list[Array | None]
    description: str
    centre: Array
    radius: float
    deviation: float
    notes: list[str] = field(default_factory=list)
    times: list[float | None] = field(default_factory=list)

    @property
    def points(self) -> Array:
        """`(N, 3)` for one frame, `(samples, N, 3)` for several."""
        if len({len(frame) for frame in self.frames}) > 1:
            raise ValueError("the frames differ in size; choose one, as in --frame 0")
        return self.frames[0] if len(self.frames) == 1 else np.stack(self.frames)

    @property
    def point_weights(self) -> Array | None:
        """The weights in the shape that goes with `points`, if the file has any."""
        weights = [item for item in self.weights if item is not None]
        return None if not weights else weights[0] if len(weights) == 1 else np.stack(weights)


def read_points(
    path: PathLike,
    *,
    columns: str | Sequence[str] | None = None,
    units: str | None = None,
    centre: ArrayLike | None = None,
    variable: str | None = None,
    frame: int | None = None,
) -> Array:
    """The unit vectors in a file: `(N, 3)`, or `(samples, N, 3)` if it has several frames.

    The options are those of `read_file`. Its notes, such as on dropped rows, become warnings.
    """
    found = read_file(
        path, columns=columns, units=units, centre=centre, variable=variable, frame=frame
    )
    if found.point_weights is not None:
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
        Which array of an .npz or .mat file, and which frame, counted from 0.
    content
        The file's bytes, if they have been read already.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"expected a file's path; got {type(path).__name__}")
    try:
        units = UNITS_OPTION.normalize(units)
        data = read_bytes(path) if content is None else content
        notes: list[str] = []
        kind, found = _positions(
            data, columns, units, centre is not None, variable, progress, notes
        )
        if frame is not None:
            last = len(found) - 1
            found = [
                found[Parameter("frame", int, "", minimum=~last, maximum=last).normalize(frame)]
            ]
        return _on_sphere(kind, found, centre, notes)
    except ValueError as error:
        name = "standard input" if os.fspath(path) == "-" else os.fspath(path)
        kind_of_error = NotOnSphere if isinstance(error, NotOnSphere) else ValueError
        raise kind_of_error(f"{name}: {error}") from None


def read_unless_packing(path: Path, content: bytes, **options: Any) -> PointFile | None:
    """The points of a file, with the options of `read_file`; None if it holds a packing.

    It does if its format holds nothing else, or if it has a periodic box and is not on a sphere.
    """
    if is_packing_format(path, content):
        return None
    try:
        return read_file(path, content=content, **options)
    except NotOnSphere:
        if has_box(content):
            return None
        raise


def _positions(
    data: bytes,
    columns: str | Sequence[str] | None,
    units: str | None,
    centred: bool,
    variable: str | None,
    progress: Progress | None,
    notes: list[str],
) -> tuple[str, list[Positions]]:
    def choose(table: Table) -> Positions:
        return find_positions(table, columns, units, centred)

    if arrays := read_arrays(data, variable):
        return arrays[0].description, [choose(table) for table in arrays]
    text, encoding = decode(data)
    coded = "" if encoding == "utf-8" else f" in {encoding}"
    if records := read_records(text):
        return records.description + coded, by_frame(records, choose(records))
    if re.match(r"\s*[\[{(][\s\[{(]*[-+.\d]", text):  # nested lists: Mathematica, Python, JSON
        text = re.sub(r"[\[\]{}()]", " ", re.sub(r"[\]})]\s*,?", "\n", text.replace("\n", " ")))
    lines = text.split("\n")
    if trajectory := read_mesh(lines) or read_frames(lines):
        found = []
        for item in trajectory[1]:
            if columns is None:
                vectors, numbers = item.positions()
                found.append(Positions(vectors, None, numbers, "x, y, z", item.time))
            else:
                item.table.headers = [item.names + [""] * len(item.table.numeric)]
                found.append(choose(item.table)._replace(time=item.time))
        if not found:
            raise ValueError("the dump holds no atoms")
        return trajectory[0] + coded, found
    table = TextTable(lines, progress=progress)
    positions = choose(table)
    notes += dict.fromkeys(table.notes)
    if table.count not in (None, len(positions.vectors)):
        if table.count > len(positions.vectors) and not table.headers:
            raise ValueError(
                f"its count line says {table.count} points, but it has {len(positions.vectors)}"
            )
        notes.append(
            f"the number {table.count} above the rows is not their count, {len(positions.vectors)}"
        )
    return f"text{coded}, {table.description}", by_frame(table, positions)


def _on_sphere(
    kind: str, found: list[Positions], centre: ArrayLike | None, notes: list[str]
) -> PointFile:
    frames, weights, spheres, dropped, duplicates = [], [], [], [], 0
    for item in found:
        sphere, kept = _locate(item, centre)
        frames.append(normalize(item.vectors[kept] - sphere.centre))
        weights.append(None if item.weights is None else item.weights[kept])
        spheres.append(sphere)
        dropped += item.lines[~kept].tolist()
        duplicates += _duplicates(frames[-1])
    if dropped:
        rows = "1 row" if len(dropped) == 1 else f"{len(dropped):,} rows"
        notes.append(f"dropped {rows} with no position (the first is number {dropped[0]})")
    if duplicates:
        notes.append(f"{duplicates:,} duplicate point{'s' * (duplicates > 1)} kept")
    worst = max(spheres, key=lambda sphere: sphere.largest)
    if worst.largest > WARN_ABOVE:
        notes.append(
            f"the points stray from the sphere by up to {worst.largest:.1%} of its radius "
            f"({worst.rms:.1%} rms), and were projected onto it"
        )
    several = f", {len(frames)} frames" if len(frames) > 1 else ""
    description, first = f"{kind}{several}; {found[0].description}", spheres[0]
    times = [item.time for item in found]
    return PointFile(
        frames, weights, description, first.centre, first.radius, first.largest, notes, times
    )


def _locate(item: Positions, centre: ArrayLike | None) -> tuple[Sphere, Array]:
    """The sphere of one frame, and which rows have a position on it."""
    vectors = item.vectors
    origin = np.zeros(vectors.shape[1]) if centre is None else real_array(centre, "centre")
    if origin.shape != vectors.shape[1:]:
        raise ValueError(f"the centre needs {vectors.shape[1]} coordinates")
    present = np.isfinite(vectors).all(axis=1)
    kept = present & (vectors != origin).any(axis=1)
    if not 2 <= kept.sum() <= MAX_POINTS:
        raise ValueError(f"found {kept.sum():,} points; need from 2 to {MAX_POINTS:,}")
    if np.abs(vectors[kept]).max() > 1e150:
        raise ValueError("its numbers are too large to be coordinates")
    if item.weights is not None and (absent := kept & np.isnan(item.weights)).any():
        raise ValueError(f"line {item.lines[absent.argmax()]}: the weight is missing")
    if centre is not None:
        return about(vectors[kept], origin), kept
    sphere = fit_sphere(vectors[kept])
    if not sphere.fits:
        line = item.lines[kept][np.abs(sphere.deviations).argmax()]
        raise NotOnSphere(
            f"the points are not on a sphere: they stray by {sphere.rms:.0%} of its radius (rms), "
            f"and by {sphere.largest:.0%} at line {line}; add --centre 0,0,0 to use their "
            "directions, --columns if they are not x, y, z, or --box if they are a packing"
        )
    if abs(np.linalg.norm(sphere.centre) / sphere.radius - 1) <= 2 * sphere.largest + 1e-9:
        kept = present  # the sphere passes through the origin, so a zero vector is a point of it
    return sphere, kept


def _duplicates(points: Array) -> int:
    grid = np.rint(points * 1e10) + 0.0
    ordered = grid[np.lexsort(grid.T)]
    return int((ordered[1:] == ordered[:-1]).all(axis=1).sum())
