"""The size of each sphere or disc in a file: from a column, by its type, or one for all."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from spherehu.errors import InputError
from spherehu.io import roles
from spherehu.io.numbers import is_number, numbers_or_nan
from spherehu.io.table import column_index, find_column, names_of
from spherehu.io.where import Condition
from spherehu.numerics.geometry import Array
from spherehu.parts.parameters import Parameter, number

if TYPE_CHECKING:
    from spherehu.io.options import Options
    from spherehu.io.positions import Positions

_ONE_TYPE = Parameter("of each type", float, "", above=0)
_DEGREE = np.pi / 180


def _spelt(value: Any) -> float | str:
    if isinstance(value, Mapping):
        value = ",".join(f"{kind}={size}" for kind, size in value.items())
    if not isinstance(value, str) or is_number(value):
        return number(value)
    if "=" in value:
        return ",".join(f"{kind}={size!r}" for kind, size in _by_type(value).items())
    return value.strip()


_FORMS = "a number, a column's name or `column4`, or one for each type as in `1=1,2=0.4`"
DIAMETER = Parameter(
    "diameter", _spelt, f"in the file's unit: {_FORMS}", above=0, takes_mapping=True
)
RADII = Parameter(
    "radii", _spelt, f"of spheres, or of discs on a sphere: {_FORMS}", above=0, takes_mapping=True
)


def _by_type(text: str) -> dict[str, float]:
    pairs = [[part.strip() for part in item.split("=")] for item in text.split(",")]
    if any(len(pair) != 2 or not pair[0] for pair in pairs) or len(dict(pairs)) < len(pairs):
        raise InputError(f"must name each type once, as in 1=1,2=0.4; got {text!r}")
    return {kind: _ONE_TYPE.normalize(size) for kind, size in pairs}


def kinds_of(item: "Positions") -> tuple[str, Array] | None:
    """The name of the column of types, and each row's."""
    for name in ("type", "species", "name") if item.choice else ():
        if (index := find_column(item.frame.table, name)) is not None:
            return name, item.entries(index)
    return None


def in_column(item: "Positions", index: int) -> Array:
    """Sizes, checked where a row has a position."""
    if item.choice is None:
        raise InputError("sizes in a column need a table with a row for each point")
    entries = item.entries(index)
    sizes = numbers_or_nan(entries).astype(float)
    if (wrong := ~((sizes > 0) & (sizes < np.inf)) & np.isfinite(item.vectors).all(axis=1)).any():
        row = wrong.argmax()
        raise InputError(f"line {item.lines[row]}: expected a size above 0; got '{entries[row]}'")
    return sizes


def with_given_radii(item: "Positions", options: "Options") -> "Positions":
    """With the `radii` that the options ask for, if they do."""
    if options.radii is None and options.diameter is None and options.columns is None:
        return item
    table, names = item.frame.table, names_of(item.frame.table)
    given: list[tuple[Any, float]] = [(options.radii, 1), (options.diameter, 0.5)]
    if options.columns is not None:
        choice = roles.parse_option(options.columns, names, len(names), with_sizes=True)
        given += [(choice.get(role), factor) for role, factor in roles.SIZES.items()]
    if not (given := [(value, factor) for value, factor in given if value is not None]):
        return item
    if len(given) > 1:
        raise InputError("give the sizes once: by --diameter, by --radii, or in --columns")
    (value, factor), name = given[0], ""
    if isinstance(value, float):
        sizes = np.full(len(item.lines), value)
    elif isinstance(value, str) and "=" in value:
        sizes = _of_types(item, _by_type(value))
    else:
        index = value
        if isinstance(value, str):
            wanted = re.sub(r"^column ?(?=\d+$)", "", value)
            index = column_index(table, wanted, "radii" if factor == 1 else "diameter")
        sizes, name = in_column(item, index), names[index]
    return replace(item, radii=factor * sizes, radii_unit=_angle_unit(item, name))


def _of_types(item: "Positions", sizes: dict[str, float]) -> Array:
    if (kinds := kinds_of(item)) is None:
        raise InputError("sizes by type need a column called type, species or name")
    name, entries = kinds
    result = np.full(len(entries), np.nan)
    for kind, size in sizes.items():
        result[Condition(name, "=", (kind,)).holds(entries)] = size
    if len(missing := np.unique(entries[np.isnan(result)])):
        raise InputError(f"no size is given for the {name} {', '.join(map(str, missing[:12]))}")
    return result


def _angle_unit(item: "Positions", name: str) -> float | None:
    """In radians: that which the column's name states, or else that of the positions' angles."""
    if stated := {"degrees": _DEGREE, "radians": 1.0}.get(roles.unit_of(name) or ""):
        return stated
    if not item.choice or "x" in item.choice or roles.NUMBERED[0] in item.choice:
        return None
    if roles.without_unit(name) != name:
        raise InputError(f"beside angles, sizes must be in degrees or radians, unlike {name!r}")
    return 1.0 if re.search(r"\bin (\w+ and )?radians(?! and)", item.description) else _DEGREE
