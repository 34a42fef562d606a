"""Chooses the columns of a frame that hold positions, and stops where that is ambiguous."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from spherehu.errors import InputError
from spherehu.io import roles
from spherehu.io.advice import Doubt, Option
from spherehu.io.angles import to_vectors
from spherehu.io.frame import Frame
from spherehu.io.options import Options
from spherehu.io.roles import NUMBERED, Choice
from spherehu.io.table import names_of
from spherehu.io.unnamed import are_unit_vectors, decimal_mark, guess, misfit, refuse_angles
from spherehu.numerics.geometry import Array, normalize


@dataclass
class Positions:
    """Vectors as the file has them (NaN where missing), their lines, and how they were read.

    `choice` is None unless each is one row of the frame's table. `radii` are in the unit of the
    vectors, or angles of `radii_unit` radians.
    """

    frame: Frame
    vectors: Array
    weights: Array | None
    lines: Array
    description: str
    choice: Choice | None = None
    notes: list[str] = field(default_factory=list)
    radii: Array | None = None
    radii_unit: float | None = None

    def take(self, rows: Array | np.bool) -> "Positions":
        weights, radii = (None if own is None else own[rows] for own in (self.weights, self.radii))
        return replace(
            self, vectors=self.vectors[rows], weights=weights, lines=self.lines[rows], radii=radii
        )

    def entries(self, index: int) -> Array:
        """Another column, for the same rows."""
        entries, lines = self.frame.table.entries(index)
        is_whole = np.array_equal(lines, self.lines)
        return entries if is_whole else entries[np.searchsorted(lines, self.lines)]


def find_positions(frame: Frame, options: Options) -> Positions:
    """The user's columns, or the format's, or those that a header names, or else a guess."""
    table, names = frame.table, names_of(frame.table)
    if options.columns is not None:
        choice = roles.parse_option(options.columns, names, len(names))
        return read_choice(frame, choice, options.units, certain=True)
    if frame.choice:
        return read_choice(frame, frame.choice, options.units, certain=True)
    if any(map(roles.is_split, table.headers)):
        raise InputError(
            "degrees, minutes and seconds are in separate columns; join each angle into one, as in "
            "-12:30:45"
        )
    if not (named := roles.candidates(names)):
        is_anywhere = options.centre is not None or options.surface is not None
        return Positions(frame, *guess(table, names, is_anywhere))
    choices = [c for c in named if all(table.numeric[i] for i in c.values())] or named
    if len(choices) == 1:
        return _or_quaternions(read_choice(frame, choices[0], options.units), names)
    if len({tuple(choice) for choice in choices}) == len(choices):  # each of another kind
        try:
            readings = [read_choice(frame, choice, options.units) for choice in choices]
        except InputError:
            readings = []
        if readings and all(_same_shape(readings[0], other) for other in readings[1:]):
            return readings[0]
    offers = [Option({"columns": roles.spell(c, names, len(names))}) for c in choices[:6]]
    raise Doubt(
        "several sets of columns could be the positions", offers, "name them with --columns"
    )


def read_choice(
    frame: Frame, choice: Choice, units: str | None, certain: bool = False
) -> Positions:
    """`certain` says that the columns were named by the user or by the format."""
    found, names = frame.table.read(list(choice.values())), names_of(frame.table)
    labels, notes, how = [names[index] for index in choice.values()], list[str](), ""
    weights = found.values[:, -1] if "weight" in choice else None
    if "x" in choice or NUMBERED[0] in choice:
        refuse_angles(found)
        vectors = found.values[:, : len(choice) - (weights is not None)]
        if frame.fractional and frame.choice and frame.choice.items() <= choice.items():
            vectors = vectors @ frame.cell
    else:
        vectors, how = to_vectors(list(choice), found, labels, units or frame.units, certain, notes)
    parts = (
        role if label.lower() == role else f"{role} = {repr(label) if label else f'column {i + 1}'}"
        for (role, i), label in zip(choice.items(), labels, strict=True)
    )
    description = f"{', '.join(parts)} {how}".strip() + decimal_mark(found)
    return Positions(frame, vectors, weights, found.lines, description, choice, notes)


def _or_quaternions(found: Positions, names: Sequence[str]) -> Positions:
    """Beside x, y and z that are not on a sphere, a w that completes unit vectors is no weight."""
    choice, lower = found.choice or {}, [name.lower() for name in names]
    fourth = lower[choice["x"]].replace("x", "w") if "x" in choice else None
    if fourth not in lower or not found.frame.table.numeric[lower.index(fourth)]:
        return found
    columns = sorted([*(choice[axis] for axis in "xyz"), lower.index(fourth)])
    both = read_choice(found.frame, dict(zip(NUMBERED, columns, strict=False)), None)
    return both if are_unit_vectors(both.vectors) and misfit(found.vectors) > 1e-3 else found


def _same_shape(first: Positions, second: Positions) -> bool:
    """Whether two readings are the same set, up to a rotation."""
    a, b = first.vectors[:200], second.vectors[:200]
    usable = np.isfinite(a + b).all(axis=1) & a.any(axis=1)
    a, b = normalize(a[usable]), normalize(b[usable])
    return len(a) > 2 and np.allclose(a @ a.T, b @ b.T, atol=2e-3, rtol=0)
