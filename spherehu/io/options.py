"""The options of reading a file, as the library, the CLI and a sweep share them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from numpy.typing import ArrayLike

from spherehu.io.angles import UNITS
from spherehu.io.sizes import DIAMETER, RADII
from spherehu.io.where import Condition, parse_where, spelt
from spherehu.parts.parameters import Parameter

MERGE = "merge"
UNITS_OPTION = Parameter(
    "units", str, "unit of the angles; `hours` is for RA, with Dec in degrees", choices=UNITS
)
VARIABLE = Parameter("variable", str, "which array, table or sheet of a file that has several")
WHERE = Parameter(
    "where", lambda text: spelt(parse_where(text)), "which rows: `type=1`, `name=PO4,radius>8`"
)
SKIP = Parameter("skip", int, "lines to leave out at the top of a text or a sheet", minimum=0)
FRAMES = Parameter("frames", str, "`merge` for one set, or the column that numbers the frames")
_FRAME = Parameter("frame", int, "")


@dataclass(frozen=True)
class Options:
    """`read_file` says what they mean."""

    columns: str | Sequence[str] | None = None
    units: str | None = None
    centre: ArrayLike | None = None
    variable: str | None = None
    frame: int | None = None
    where: str | Sequence[str] | None = None
    skip: int | None = None
    frames: str | None = None
    surface: Any = None
    radii: Any = None
    diameter: Any = None

    def __post_init__(self) -> None:
        for parameter in (UNITS_OPTION, VARIABLE, WHERE, SKIP, FRAMES, _FRAME, RADII, DIAMETER):
            value = parameter.normalize(getattr(self, parameter.name))
            object.__setattr__(self, parameter.name, value)

    @cached_property
    def conditions(self) -> tuple[Condition, ...]:
        return parse_where(self.where)

    def advised(self, values: dict[str, Any]) -> "Options":
        """With the values of an `Option`, which are spelt as on the command line."""
        if "centre" in values:
            values = values | {"centre": [float(x) for x in values["centre"].split(",")]}
        return replace(self, **values)
