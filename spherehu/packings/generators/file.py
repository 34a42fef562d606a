"""Packings that the user brings."""

from spherehu.generators.file import COLUMNS, PATH, SIZE, coordinates, split_coordinates
from spherehu.packings.files import DIAMETER, read_samples
from spherehu.packings.generators.defaults import HARD_MEASURES
from spherehu.parts.parameters import FRAME, Parameter
from spherehu.parts.specs import Generator, Sample


def _read(
    path: str, n: int | None, box: str | None, diameter: float | None, columns: str | None
) -> list[Sample]:
    return read_samples(path, box=split_coordinates(box), diameter=diameter, columns=columns)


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
            COLUMNS,
        ),
        random=False,
        reads_files=True,
        measures=HARD_MEASURES,
    ),
)
