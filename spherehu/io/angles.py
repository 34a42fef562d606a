"""From two columns of angles to unit vectors, settling their units and their convention."""

import re
from collections.abc import Sequence

import numpy as np

from spherehu.io.roles import unit_of
from spherehu.io.table import Columns
from spherehu.numerics.geometry import Array, from_angles

UNITS = ("degrees", "radians", "hours")
_RADIANS = {"degrees": np.pi / 180, "radians": 1.0, "hours": np.pi / 12}
_SLACK = 1.0005  # π rounded to three decimals is still an angle


def to_vectors(
    roles: Sequence[str], columns: Columns, names: Sequence[str], units: str | None, certain: bool
) -> tuple[Array, str]:
    """Unit vectors (NaN for a row without a position), and the words for how they were read.

    `units` of "hours" means hours for the first angle and degrees for the second. With `certain`,
    θ is the polar angle because the user said so.
    """
    first, second = columns.values[:, 0], columns.values[:, 1]
    if roles[1] == "cos_theta":  # the height itself; beyond ±1 it is out of range, like a latitude
        unit = _units(roles, first, np.ones(len(first)), columns.marks, names, units)[0]
        latitude = np.where(abs(second) > 1 + 1e-9, np.pi, np.arcsin(second.clip(-1, 1)))
        values = np.column_stack([first * _RADIANS[unit], latitude])
        plain = Columns(values, columns.lines, columns.marks)
        return to_vectors(("lon", "lat"), plain, names, "radians", True)[0], f"in {unit}"
    if re.search(r"(?i)(?<![a-z])(w|west)(?![a-z])", names[0]):
        first = -first
    unit, second_unit = _units(roles, first, second, columns.marks, names, units)
    around, other = first * _RADIANS[unit], second * _RADIANS[second_unit]
    polar, meaning = roles[1] in ("colat", "theta"), ""
    if roles[1] == "theta":
        swap, polar = (False, True) if certain else _convention(around, other)
        around, other = (other, around) if swap else (around, other)
        angle = "the polar angle" if polar else "the latitude"
        meaning = f", {'phi' if swap else 'theta'} being {angle}"
    low, high = (0, np.pi) if polar else (-np.pi / 2, np.pi / 2)
    wrong = (
        (other < low * _SLACK - 1e-9) | (other > high * _SLACK) | (abs(around) > 4 * np.pi * _SLACK)
    )
    if wrong.any():
        row = wrong.argmax()
        raise ValueError(
            f"line {columns.lines[row]}: {roles[0]} = {first[row]:g}, {roles[1]} = {second[row]:g} "
            f"is out of range for {second_unit}; if the columns mean something else, use --columns"
        )
    words = unit if unit == second_unit else f"{unit} and {second_unit}"
    return from_angles(other if polar else np.pi / 2 - other, around), f"in {words}{meaning}"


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
        raise ValueError("the angles could be either; add --units degrees or --units radians")
    if stated[0] or roles[0] != "ra" or common != "degrees" or _largest(first) > 24:
        return stated[0] or common, common
    if "sexagesimal" in marks[0]:
        return "hours", common
    raise ValueError(
        "RA stays below 24, so it may be in hours; add --units hours or --units degrees"
    )


def _convention(phi: Array, theta: Array) -> tuple[bool, bool]:
    """Whether θ and φ swap their usual parts, and whether the bounded one counts from the pole."""
    fits = [
        (swap, polar)
        for swap, angle in ((False, theta), (True, phi))
        for polar, low, high in ((True, 0, np.pi), (False, -np.pi / 2, np.pi / 2))
        if np.nanmin(angle, initial=0) >= low * _SLACK - 1e-9 and _largest(angle) <= high * _SLACK
    ]
    if len(fits) > 1:
        raise ValueError(
            "the values do not tell whether theta is the polar angle; add "
            "--columns colat=theta,lon=phi or, say, --columns lon=theta,colat=phi"
        )
    return fits[0] if fits else (False, True)
