"""Columns without names. Their numbers can prove x, y, z on a sphere; all else is only offered."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spherehu.errors import InputError
from spherehu.io import roles
from spherehu.io.advice import Doubt, Option
from spherehu.io.roles import CARTESIAN, NUMBERED, Choice
from spherehu.io.sphere import NotOnSphere, fit_sphere
from spherehu.io.table import Columns, Table
from spherehu.numerics.ellipsoid import fit_ellipsoid
from spherehu.numerics.geometry import Array

_Ranges = tuple[list[float], list[float]]  # the least and the greatest value of each column

_WIDEST = 40  # columns among which positions are looked for
_AT_STAKE_IN_ANGLES = "any numbers in range give points, so a wrong guess goes unnoticed"
_AT_STAKE_IN_WEIGHTS = "weights change S(ℓ), the variance and the verdict"


class Guess(NamedTuple):
    """As in `Positions`."""

    vectors: Array
    weights: None
    lines: Array
    description: str
    choice: Choice | None = None


def decimal_mark(found: Columns) -> str:
    """To end a description with."""
    return ", with decimal commas" if any("comma" in marks for marks in found.marks) else ""


def refuse_angles(found: Columns) -> None:
    if any(marks - {"comma"} for marks in found.marks):
        raise InputError("the columns hold angles, not x, y, z; name them with --columns")


def misfit(vectors: Array) -> float:
    """How far the rows stray from a sphere; infinite if they cannot be on one."""
    vectors = vectors[:: len(vectors) // 5000 + 1]
    vectors = vectors[np.isfinite(vectors).all(axis=1) & vectors.any(axis=1)]
    if len(vectors) < 2:
        return np.inf
    sphere = fit_sphere(vectors)
    return sphere.rms if sphere.fits else np.inf


def _is_ellipsoid(vectors: Array) -> bool:
    found = fit_ellipsoid(vectors[np.isfinite(vectors).all(axis=1)])
    return found is not None and found.rms < 0.02


def _is_label(column: Array) -> bool:
    """An index or a constant: nothing that could be a coordinate or a weight."""
    if len(column) > 1 and column[0] != column[1] and column[0] % 1:
        return False
    steps = np.diff(column)
    counting = (column == np.round(column)).all() and len(set(column)) == len(column)
    return bool(
        (steps == 0).all() or (counting and ((steps > 0).all() or np.ptp(column) < len(column)))
    )


def are_unit_vectors(rows: Array) -> bool:
    return bool(np.allclose((rows**2).sum(axis=1), 1, atol=1e-4))


def guess(table: Table, names: Sequence[str], centred: bool) -> Guess:
    """`centred` says that the user gave a centre or a surface, so there need be no sphere."""
    if not (indices := [index for index, numeric in enumerate(table.numeric) if numeric]):
        raise InputError("found no numbers in the file")
    found = table.read(indices)
    values = found.values
    if not len(values):
        raise InputError("found no rows")
    is_one_list = 1 in values.shape and values.size > 3
    is_transposed = (
        len(values) == 3 and len(indices) > 3 and (len(indices) > 6 or misfit(values.T) < 1e-2)
    )
    if is_one_list or is_transposed:
        refuse_angles(found)
        transposed = Guess(values.T, None, np.arange(1, len(indices) + 1), "three rows x, y, z")
        return _flat(found) if is_one_list else transposed
    kept = _without_labels(values)
    indices = [indices[k] for k in kept]
    values = values if len(kept) == values.shape[1] else values[:, kept]
    ranges = _ranges(values) if len(indices) in (2, 3) else ([], [])

    def offer(choice: Choice, condition: str) -> Option:
        return Option({"columns": roles.spell(choice, names, len(names))}, condition)

    def numbered(kinds: Sequence[str], first: int = 0) -> Choice:
        return dict(zip(kinds, indices[first:], strict=False))

    if len(indices) == 3 and (angles := _angles_beside_a_radius(values, indices, ranges)):
        options = [offer(angles, "if it is"), offer(numbered(CARTESIAN), "if not")]
        raise Doubt(
            f"the third column may be a radius beside two angles ({_AT_STAKE_IN_ANGLES})", options
        )
    angles = _angle_guess(values, indices, ranges)
    if len(indices) == 3 and (
        centred or not angles or misfit(values) < np.inf or _is_ellipsoid(values)
    ):
        refuse_angles(found)
        columns = ", ".join(str(index + 1) for index in indices)
        return Guess(
            values,
            None,
            found.lines,
            f"x, y, z = columns {columns}{decimal_mark(found)}",
            numbered(CARTESIAN),
        )
    starts = range(min(len(indices), _WIDEST) - 2)
    least, first = min(((misfit(values[:, k : k + 3]), k) for k in starts), default=(np.inf, 0))
    widths = range(4, min(len(indices), len(NUMBERED)) + 1) if least > 1e-3 else ()
    width = next((w for w in reversed(widths) if are_unit_vectors(values[:, :w])), None)
    if width == len(indices):
        return Guess(
            values, None, found.lines, f"unit vectors on S^{width - 1}", numbered(NUMBERED)
        )
    if len(indices) > 3 and (width or least < np.inf or centred):
        first = 0 if centred or width else first
        choice = numbered(NUMBERED[:width] if width else CARTESIAN, first)
        other = indices[first + len(choice) if first + len(choice) < len(indices) else first - 1]
        options = [offer(choice | {"weight": other}, "if it is one"), offer(choice, "if not")]
        raise Doubt(f"column {other + 1} may be a weight ({_AT_STAKE_IN_WEIGHTS})", options)
    if not angles:
        raise NotOnSphere(
            "found no columns that are x, y, z on a sphere, or are named as angles",
            [offer(numbered(CARTESIAN), "if those are the positions")] if len(indices) > 3 else [],
            "name them with --columns, or add --box if they are spheres in a periodic box",
        )
    stake, options = _AT_STAKE_IN_ANGLES, [offer(angles, "if the ranges tell the truth")]
    if "weight" in angles:
        stake += f"; {_AT_STAKE_IN_WEIGHTS}"
        plain = {role: index for role, index in angles.items() if role != "weight"}
        options.append(offer(plain, f"if column {angles['weight'] + 1} is no weight"))
    problem = "the columns are not x, y, z on a sphere, and no header names them as angles"
    raise NotOnSphere(f"{problem} ({stake})", options, "name them with --columns")


def _without_labels(values: Array) -> list[int]:
    """The columns that could be coordinates or weights."""
    width = values.shape[1]
    kept = [k for k in range(width) if width <= 3 or not _is_label(values[:, k])]
    if len(kept) < 3 < width:  # a coordinate may be constant too
        return list(range(width))[_is_label(values[:, 0]) :]
    return kept


def _ranges(values: Array) -> _Ranges:
    """NaN for a column that has no number."""
    columns = np.ascontiguousarray(values.T)
    return np.fmin.reduce(columns, axis=1).tolist(), np.fmax.reduce(columns, axis=1).tolist()


def _angles_beside_a_radius(values: Array, indices: list[int], ranges: _Ranges) -> Choice | None:
    """Degrees beside a large radius would pass for x, y, z on a small patch of a sphere."""
    low, high = ranges
    widest = max(-low[0], -low[1], high[0], high[1])
    if widest > 45 and not widest >= abs(low[2]) / 5 and misfit(values) > 1e-7:
        return _angle_guess(values[:, :2], indices[:2], (low[:2], high[:2]))
    return None


def _flat(found: Columns) -> Guess:
    values, lines = found.values.ravel(), np.repeat(found.lines, found.values.shape[1])
    for skip in (1, 2):  # a count, perhaps with the dimension
        count = (len(values) - skip) / 3
        if count in values[:skip] and set(values[:skip]) <= {3, count}:
            values, lines = values[skip:], lines[skip:]
    if len(values) % 3:
        raise InputError(f"found a list of {len(values)} numbers, which is no multiple of 3")
    if misfit(values.reshape(3, -1).T) < min(misfit(values.reshape(-1, 3)) / 10, 1e-2):
        return Guess(
            values.reshape(3, -1).T, None, lines[: len(values) // 3], "all x, all y, all z"
        )
    return Guess(values.reshape(-1, 3), None, lines[::3], "a list of numbers, x, y, z in turn")


def _angle_guess(values: Array, indices: list[int], ranges: _Ranges) -> Choice | None:
    """The likeliest reading as angles, from the ranges. It is offered, never applied."""
    low, high = ranges
    if len(indices) == 3 and _is_label(values[:, 0]):
        indices, low, high = indices[1:], low[1:], high[1:]
    if len(indices) not in (2, 3) or any(map(math.isnan, low)):
        return None
    half_turn = 180.01 if max(-low[0], -low[1], high[0], high[1]) > 6.3 else np.pi + 1e-3
    if len(indices) == 3 and max(-low[2], high[2]) > min(high[0] - low[0], high[1] - low[1]) / 3:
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
