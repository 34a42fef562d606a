"""What a format gives: frames, each a table with whatever the format says about it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

from spherehu.errors import InputError, unknown
from spherehu.io.advice import Doubt, Option, either
from spherehu.io.roles import Choice
from spherehu.io.source import Source
from spherehu.io.table import Table
from spherehu.numerics.geometry import Array

T = TypeVar("T")


@dataclass
class Frame:
    """One configuration, before any judgement of it.

    Attributes
    ----------
    choice, units
        The columns of the positions and their unit, if the format fixes them.
    cell, periodic, fractional
        The box's three vectors, the sides that are periodic, and whether positions count in those
        vectors; None if the file does not tell.
    diameters, phi
        Of spheres, where they are not a column of the table.
    count
        The number of points that the file states, if the format has not checked it.
    may_be_frames
        A column of which only the user knows whether it numbers frames.
    no_packing
        Why it cannot be read as one.
    """

    table: Table
    description: str
    choice: Choice | None = None
    units: str | None = None
    cell: Array | None = None
    periodic: Sequence[bool] = (True, True, True)
    fractional: bool | None = False
    time: float | None = None
    diameters: Array | None = None
    phi: float | None = None
    count: int | None = None
    may_be_frames: str | None = None
    no_packing: str = ""
    notes: list[str] = field(default_factory=list)


class Format(NamedTuple):
    """`claims` tells its files by their signature. `read` is also given `--variable`.

    If it `has_library`, any error of that means that the file is damaged. `--skip` needs lines.
    """

    name: str
    claims: Callable[[Source], bool]
    read: Callable[[Source, str | None], Iterator[Frame]]
    has_library: bool = False
    has_lines: bool = True
    only_packings: bool = False


class CutShort(InputError):
    """The file ends within a frame, as that of a running simulation does."""


def xyz_from(first: int) -> Choice:
    return {"x": first, "y": first + 1, "z": first + 2}


def one_of(parts: Mapping[str, T], likely: Sequence[str], wanted: str | None, what: str) -> str:
    """The name of the part that is `wanted`, or else of the only `likely` one."""
    if wanted is not None:
        lower = {name.lower(): name for name in parts}
        if wanted not in parts and wanted.lower() not in lower:
            raise unknown("variable", wanted, filter(None, parts))
        return wanted if wanted in parts else lower[wanted.lower()]
    if not parts:
        raise InputError(f"it holds no {what} of numbers")
    if len(names := likely or list(parts)) > 1:
        options = [Option({"variable": name}) for name in names]
        problem = f"it holds several {what}s ({', '.join(names[:20])})"
        raise Doubt(problem, options, "none can be read by itself; --variable NAME says why")
    return names[0]


def others_note(chosen: str, names: Sequence[str]) -> list[str]:
    """For a file whose usual part was read, though it has others."""
    options = [Option({"variable": name}) for name in names if name != chosen]
    return [f"read the {chosen}; for its other points, add {either(options)}"] if options else []
