"""Packings that the user brings."""

from typing import Any

from spherehu.generators.file import CHOOSING, COLUMNS, PATH, SIZE, coordinates, split_coordinates
from spherehu.io.options import Options
from spherehu.io.sizes import DIAMETER, RADII
from spherehu.io.source import Source
from spherehu.packings.files import Sizes, read_samples
from spherehu.packings.generators.defaults import HARD_MEASURES
from spherehu.parts.parameters import FRAME, Parameter
from spherehu.parts.specs import Generator, Sample


def _read(
    path: str, n: int | None, box: str | None, diameter: Sizes, **choosing: Any
) -> list[Sample]:
    with Source(path) as source:
        return read_samples(source, Options(**choosing), split_coordinates(box), diameter)


GENERATORS = (
    Generator(
        "file",
        "Packings from files, grouped by N. In a sweep, add `space: box`.",
        _read,
        (
            PATH,
            FRAME,
            SIZE,
            Parameter("box", coordinates, "the box: 1, 3 or 9 numbers", axis=False),
            DIAMETER,
            RADII,
            COLUMNS,
            *CHOOSING,
        ),
        random=False,
        reads_files=True,
        measures=HARD_MEASURES,
        revision=2,
    ),
)
