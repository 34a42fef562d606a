"""From two columns of angles to unit vectors, settling their units and their convention."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from spherehu.errors import InputError, counted
from spherehu.io.advice import Doubt, Option
from spherehu.io.roles import unit_of, without_unit
from spherehu.io.table import Columns
from spherehu.numerics.geometry import Array, from_angles

UNITS = ("degrees", "radians", "hours")
_RADIANS = {"degrees": np.pi / 180, "radians": 1.0, "hours": np.pi / 12}
_RANGES = {
    "latitude": (-np.pi / 2, np.pi / 2),
    "polar angle": (0, np.pi),
    "signed polar angle": (-np.pi, np.pi),
}
_SLACK = 1.0005  # π rounded to three decimals is still an angle


def to_vectors(
    roles: Sequence[str],
    columns: Columns,
    names: Sequence[str],
    units: str | None,
    certain: bool,
    notes: list[str],
) -> tuple[Array, str]:
    """Unit vectors (NaN for a row without a position), and the words for how they were read.

    `units` of "hours" means hours for the first angle and degrees for the second. With `certain`,
    the user or the format has said which is the polar angle, and that may then be signed.
    """
    if roles[0] == "ra" and units is None:
        columns = _with_one_unit(columns, notes)
    first, second = columns.values[:, 0], columns.values[:, 1]
    if roles[1] == "cos_theta":  # the height itself; beyond ±1 it is out of range, like a latitude
        unit = _units(roles, first, np.ones(len(first)), columns.marks, names, units)[0]
        latitude = np.where(abs(second) > 1 + 1e-9, np.pi, np.arcsin(second.clip(-1, 1)))
        plain = replace(columns, values=np.column_stack([first * _RADIANS[unit], latitude]))
        return to_vectors(("lon", "lat"), plain, names, "radians", True, notes)[0], f"in {unit}"
    first = -first if _counts_towards("w|west", "e|east", names[0]) else first
    second = (
        -second if roles[1] == "lat" and _counts_towards("s|south", "n|north", names[1]) else second
    )
    unit, second_unit = _units(roles, first, second, columns.marks, names, units)
    around, other = first * _RADIANS[unit], second * _RADIANS[second_unit]
    kind, meaning = "latitude", ""
    if roles[1] in ("colat", "theta"):
        kind = "signed polar angle" if certain and (other < -1e-9).any() else "polar angle"
    if roles[1] == "theta" and not certain:
        swap, kind = _convention(around, other, names)
        around, other = (other, around) if swap else (around, other)
        meaning = f", {'phi' if swap else 'theta'} being the {kind}"
    if kind == "signed polar angle":
        notes.append("the polar angle has a sign, which turns a point to the opposite longitude")
    if (wrong := ~_is_within(other, kind) | (abs(around) > 4 * np.pi * _SLACK)).any():
        row = wrong.argmax()
        raise InputError(
            f"line {columns.lines[row]}: {roles[0]} = {first[row]:g}, {roles[1]} = {second[row]:g} "
            f"is out of range for {second_unit}; if the columns mean something else, use --columns"
        )
    words = unit if unit == second_unit else f"{unit} and {second_unit}"
    polar = np.pi / 2 - other if kind == "latitude" else other
    return from_angles(polar, around), f"in {words}{meaning}"


def _counts_towards(side: str, usual: str, name: str) -> bool:
    """As "Longitude (deg W)" does, and neither "Lon (E/W)" nor "Lon (west negative)"."""
    words = set(re.findall("[a-z]+", name.lower()))
    is_sexagesimal = {"m", "s"} <= words
    return (
        bool(words & set(side.split("|")))
        and not words & {*usual.split("|"), "negative", "neg"}
        and not is_sexagesimal
    )


def _is_within(angle: Array, kind: str) -> Array:
    low, high = _RANGES[kind]
    return ~((angle < low * _SLACK - 1e-9) | (angle > high * _SLACK))


def _with_one_unit(columns: Columns, notes: list[str]) -> Columns:
    """Among decimal degrees, a sexagesimal RA is still in hours unless it is marked otherwise."""
    ra, rows = columns.values[:, 0], columns.sexagesimal
    is_mixed = len(rows) and _largest(np.delete(ra, rows)) > 24
    if not is_mixed or "degrees" in columns.marks[0] or _largest(ra[rows]) > 24:
        return columns
    values = columns.values.copy()
    values[rows, 0] *= 15
    notes.append(
        f"read {counted(len(rows), 'sexagesimal RA')} among decimal degrees as hours (the first is"
        f" in line {columns.lines[rows[0]]}); --units degrees reads all as degrees"
    )
    return replace(columns, values=values, marks=[{"degrees"}, *columns.marks[1:]])


def _largest(values: Array) -> float:
    return float(np.nanmax(np.abs(values), initial=0))


def _units(
    roles: Sequence[str],
    first: Array,
    second: Array,
    marks: Sequence[set[str]],
    names: Sequence[str],
    given: str | None,
) -> tuple[str, str]:
    if given:
        return given, "degrees" if given == "hours" else given
    stated = [
        next((unit for unit in UNITS if unit in seen), unit_of(name))
        for seen, name in zip(marks[:2], names[:2], strict=True)
    ]
    sexagesimal = any("sexagesimal" in seen for seen in marks[:2])
    widest = 2 * np.pi if roles[1] == "theta" else np.pi if roles[1] == "colat" else np.pi / 2
    # Most values decide, so that one broken row is reported as such and changes no unit.
    beyond = (abs(first) > 2 * np.pi * _SLACK) | (abs(second) > widest * _SLACK)
    if stated[1] or stated[0] in ("degrees", "radians"):
        common = stated[1] or stated[0] or ""
    elif sexagesimal or stated[0] or beyond.mean() > 0.2:
        common = "degrees"
    elif _largest(first) > np.pi / 2 and _largest(second) > 0.75:
        common = "radians"  # as degrees, they would just happen to fill the range of radians
    else:
        raise Doubt("the angles could be in either unit", _options("degrees", "radians"))
    if stated[0] or roles[0] != "ra" or common != "degrees" or _largest(first) > 24:
        return stated[0] or common, common
    if "sexagesimal" in marks[0]:
        return "hours", common
    raise Doubt("RA stays below 24, so it may be in hours", _options("hours", "degrees"))


def _options(*units: str) -> list[Option]:
    return [Option({"units": unit}) for unit in units]


def _convention(phi: Array, theta: Array, names: Sequence[str]) -> tuple[bool, str]:
    """Whether θ and φ swap their usual parts, and what kind of angle the bounded one is."""
    fitting = [
        (swap, kind)
        for swap, angle in ((False, theta), (True, phi))
        for kind in ("polar angle", "latitude")
        if _is_within(angle, kind).all()
    ]
    if fitting == [(True, "latitude")] and _may_be_signed(phi, theta):
        if _coincide(np.pi / 2 - phi, theta) and not _coincide(theta, phi):
            return False, "signed polar angle"
        fitting.insert(0, (False, "signed polar angle"))
    if len(fitting) < 2:
        return fitting[0] if fitting else (False, "polar angle")
    options = []
    for swap, kind in fitting:
        around, bounded = (without_unit(name) for name in (names[1::-1] if swap else names[:2]))
        role = "lat" if kind == "latitude" else "colat"
        options.append(
            Option({"columns": f"{role}={bounded},lon={around}"}, f"if {bounded} is the {kind}")
        )
    raise Doubt(
        "the values do not tell what theta and phi mean, and each reading gives other points",
        options,
    )


def _may_be_signed(phi: Array, theta: Array) -> bool:
    """Electrode files sign θ, and keep φ within ±90°. Few points lie near the true poles."""
    if not (
        _is_within(theta, "signed polar angle").all() and np.nanmin(theta) < 0 < np.nanmax(theta)
    ):
        return False
    room = np.log(np.abs([np.sin(theta), np.cos(phi)]).clip(min=0.01))
    return bool(np.nansum(room[0] - room[1]) > 3)


def _coincide(polar: Array, around: Array) -> bool:
    points = from_angles(polar, around).round(9) + 0.0
    return len(np.unique(points, axis=0)) < len(points)
