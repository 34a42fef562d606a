"""Chooses the columns of a table that hold positions, and stops where that is ambiguous."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spherehu.io import roles
from spherehu.io.angles import to_vectors
from spherehu.io.roles import CARTESIAN, Choice
from spherehu.io.sphere import NotOnSphere, fit_sphere
from spherehu.io.table import ArrayTable, Columns, Table
from spherehu.limits import MAX_DIM
from spherehu.numerics.geometry import Array, normalize

_FRAME_NAMES = ("frame", "timestep", "snapshot", "realization", "realisation")
_TIME_NAMES = ("time", "timestep", "step")


class Positions(NamedTuple):
    """Vectors as the file has them (NaN where missing), their lines, and how they were read."""

    vectors: Array
    weights: Array | None
    lines: Array
    description: str
    time: float | None = None


def find_positions(
    table: Table, columns: str | Sequence[str] | None, units: str | None, centred: bool
) -> Positions:
    """`centred` says that the user gave a centre, so the vectors need not lie on a sphere."""
    width = len(table.numeric)
    named = next((names for names in table.headers if roles.candidates(names)), None)
    names = (named or next(iter(table.headers), [""] * width))[:width]
    if columns is not None:
        return _read(table, roles.parse_option(columns, names, width), names, units, certain=True)
    if any(map(roles.is_split, table.headers)):
        raise ValueError(
            "degrees, minutes and seconds are in separate columns; join each angle into one, as in "
            "-12:30:45"
        )
    if named is None:
        return _unnamed(table, names, centred)
    choices = [c for c in roles.candidates(names) if all(table.numeric[i] for i in c.values())]
    choices = choices or roles.candidates(names)
    if len(choices) == 1:
        return _read(table, choices[0], names, units)
    if len({tuple(choice) for choice in choices}) == len(choices):
        try:
            readings = [_read(table, choice, names, units) for choice in choices]
        except ValueError:
            readings = []
        if readings and all(_same_shape(readings[0], other) for other in readings[1:]):
            return readings[0]
    options = " or ".join(roles.spell(choice, names, width) for choice in choices[:4])
    raise ValueError(f"several sets of columns could be the positions; add {options}")


def by_frame(table: Table, found: Positions) -> list[Positions]:
    """Split the rows by a column that numbers frames, if the table has one."""
    names = [name.lower() for name in next(filter(roles.candidates, table.headers), [])]
    for index, name in enumerate(names[: len(table.numeric)]):
        if name in _FRAME_NAMES and table.numeric[index]:
            frames, sizes = np.unique(
                table.read([index]).values, return_inverse=True, return_counts=True
            )[1:]
            if sizes.min() > 1:
                groups = np.split(np.argsort(frames.ravel(), kind="stable"), np.cumsum(sizes)[:-1])
                how = f"{found.description}, by {name!r}"
                weights, times = found.weights, _times(table, names, groups)
                return [
                    Positions(
                        found.vectors[rows],
                        None if weights is None else weights[rows],
                        found.lines[rows],
                        how,
                        time,
                    )
                    for rows, time in zip(groups, times, strict=True)
                ]
    return [found]


def _times(table: Table, names: list[str], frames: list[Array]) -> Sequence[float | None]:
    """From the first column that tells the time, and has one value in each frame."""
    for index in (names.index(name) for name in _TIME_NAMES if name in names):
        if index < len(table.numeric) and table.numeric[index]:
            values = table.read([index]).values[:, 0]
            if all((values[rows] == values[rows[0]]).all() for rows in frames):
                return [float(values[rows[0]]) for rows in frames]
    return [None] * len(frames)


def _read(
    table: Table, choice: Choice, names: Sequence[str], units: str | None, certain: bool = False
) -> Positions:
    found = table.read(list(choice.values()))
    labels = [names[index] for index in choice.values()]
    if "x" in choice:
        _refuse_angles(found)
        vectors, how = found.values[:, :3], ""
    else:
        vectors, how = to_vectors(list(choice), found, labels, units, certain)
    parts = [
        (
            role
            if label.lower() == role
            else f"{role} = {repr(label) if label else f'column {index + 1}'}"
        )
        for (role, index), label in zip(choice.items(), labels, strict=True)
    ]
    weights = found.values[:, -1] if "weight" in choice else None
    return Positions(vectors, weights, found.lines, f"{', '.join(parts)} {how}".strip())


def _refuse_angles(found: Columns) -> None:
    if any(marks - {"comma"} for marks in found.marks):
        raise ValueError("the columns hold angles, not x, y, z; name them, as in --columns lon,lat")


def _same_shape(first: Positions, second: Positions) -> bool:
    """Whether two readings are the same set, up to a rotation."""
    a, b = first.vectors[:200], second.vectors[:200]
    usable = np.isfinite(a + b).all(axis=1) & a.any(axis=1)
    a, b = normalize(a[usable]), normalize(b[usable])
    return len(a) > 2 and np.allclose(a @ a.T, b @ b.T, atol=2e-3, rtol=0)


def _misfit(vectors: Array) -> float:
    """How far the rows stray from a sphere; infinite if they cannot be on one."""
    vectors = vectors[:: len(vectors) // 5000 + 1]
    vectors = vectors[np.isfinite(vectors).all(axis=1) & vectors.any(axis=1)]
    if len(vectors) < 2:
        return np.inf
    sphere = fit_sphere(vectors)
    return sphere.rms if sphere.fits else np.inf


def _is_label(column: Array) -> bool:
    """An index or a constant: nothing that could be a coordinate or a weight."""
    steps = np.diff(column)
    counting = (column == np.round(column)).all() and len(set(column)) == len(column)
    return bool(
        (steps == 0).all() or (counting and ((steps > 0).all() or np.ptp(column) < len(column)))
    )


def _unnamed(table: Table, names: Sequence[str], centred: bool) -> Positions:
    width = len(table.numeric)
    indices = [index for index in range(width) if table.numeric[index]]
    found = table.read(indices)
    values = found.values
    if 1 in values.shape and values.size > 3:
        _refuse_angles(found)
        return _flat(found)
    if len(values) == 3 and len(indices) > 3 and (len(indices) > 6 or _misfit(values.T) < 1e-2):
        _refuse_angles(found)
        return Positions(values.T, None, np.arange(1, len(indices) + 1), "three rows x, y, z")
    if len(indices) > 3:
        kept = [k for k in range(len(indices)) if not _is_label(values[:, k])]
        if len(kept) < 3:  # a coordinate may be constant too
            kept = list(range(len(indices)))[_is_label(values[:, 0]) :]
        indices, values = [indices[k] for k in kept], values[:, kept]
    # Longitudes and latitudes beside a large radius would pass for a small patch of a sphere.
    if (
        len(indices) == 3
        and np.nanmax(abs(values[:, :2]), initial=0)
        < abs(np.nanmin(values[:, 2], initial=np.inf)) / 5
    ):
        guess = _angle_guess(values[:, :2], indices[:2])
        if guess and _misfit(values) > 1e-7 and np.nanmax(abs(values[:, :2])) > 45:
            raise ValueError(
                f"the third column may be a radius; add {roles.spell(guess, names, width)} if it"
                f" is, or {roles.spell(dict(zip(CARTESIAN, indices, strict=True)), names, width)}"
                " if not"
            )
    triples = sorted((_misfit(values[:, k : k + 3]), k) for k in range(min(len(indices), 40) - 2))
    if len(indices) == 3 and (
        triples[0][0] < np.inf or centred or not _angle_guess(values, indices)
    ):
        _refuse_angles(found)
        columns = ", ".join(str(index + 1) for index in indices)
        return Positions(values, None, found.lines, f"x, y, z = columns {columns}")
    unit_rows = np.allclose((values**2).sum(axis=1), 1, atol=1e-4)
    if 3 < len(indices) <= MAX_DIM + 1 and unit_rows and triples[0][0] > 1e-3:
        return Positions(values, None, found.lines, f"unit vectors on S^{len(indices) - 1}")
    if len(indices) > 3 and (triples[0][0] < np.inf or centred):
        first = 0 if centred else triples[0][1]
        choice = dict(zip(CARTESIAN, indices[first:], strict=False))
        other = indices[first + 3] if first + 3 < len(indices) else indices[first - 1]
        raise ValueError(
            f"column {other + 1} may be a weight; add "
            f"{roles.spell(choice | {'weight': other}, names, width)} if it is, or "
            f"{roles.spell(choice, names, width)} if not"
        )
    if guess := _angle_guess(values, indices):
        raise NotOnSphere(
            "the columns are not x, y, z on a sphere, and no header names them as angles; if the "
            f"ranges tell the truth, add {roles.spell(guess, names, width)}"
        )
    raise NotOnSphere(
        "found no columns that are x, y, z on a sphere, or are named as angles; name them with "
        "--columns, such as --columns lon=2,lat=3"
    )


def _flat(found: Columns) -> Positions:
    values, lines = found.values.ravel(), np.repeat(found.lines, found.values.shape[1])
    for skip in (1, 2):  # a count, perhaps with the dimension
        count = (len(values) - skip) / 3
        if count in values[:skip] and set(values[:skip]) <= {3, count}:
            values, lines = values[skip:], lines[skip:]
    if len(values) % 3:
        raise ValueError(f"found a list of {len(values)} numbers, which is no multiple of 3")
    if _misfit(values.reshape(3, -1).T) < min(_misfit(values.reshape(-1, 3)) / 10, 1e-2):
        return Positions(
            values.reshape(3, -1).T, None, lines[: len(values) // 3], "all x, all y, all z"
        )
    return Positions(values.reshape(-1, 3), None, lines[::3], "a list of numbers, x, y, z in turn")


def _angle_guess(values: Array, indices: list[int]) -> Choice | None:
    """The likeliest reading as angles, from the ranges. It is offered, never applied."""
    if len(indices) == 3 and _is_label(values[:, 0]):
        values, indices = values[:, 1:], indices[1:]
    if len(indices) not in (2, 3) or not np.isfinite(values).any(axis=0).all():
        return None
    low, high = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    half_turn = 180.01 if max(-low[:2].min(), high[:2].max()) > 6.3 else np.pi + 1e-3
    if len(indices) == 3 and max(-low[2], high[2]) > (high - low)[:2].min() / 3:
        return None  # as wide as the others: more like a cloud in space
    for around, other in ((0, 1), (1, 0)):
        if high[around] - low[around] > 2 * half_turn:
            continue
        if low[other] >= 0 and half_turn / 2 < high[other] <= half_turn:
            role = "colat"
        elif max(-low[other], high[other]) <= half_turn / 2:
            role = "lat"
        else:
            continue
        weight = {"weight": indices[2]} if len(indices) == 3 else {}
        return {"lon": indices[around], role: indices[other], **weight}
    return None


def array_table(array: Array, description: str) -> ArrayTable:
    """A table of a plain or a structured array."""
    if array.dtype.names:
        names = [name for name in array.dtype.names if array.dtype[name].kind in "iuf"]
        columns = np.column_stack([array[name].astype(float) for name in names])
        return ArrayTable(columns, description, [names])
    return ArrayTable(np.atleast_2d(array).astype(float), description)
