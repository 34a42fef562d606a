"""A checked sweep: its cells, their series of samples, and the keys that these are cached under."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

from spherehu.parts.parameters import Parameter
from spherehu.parts.specs import Variable
from spherehu.sweep.plan.fingerprint import digest, fit_key
from spherehu.sweep.plan.goal import Goal
from spherehu.sweep.plan.inputs import Files, InputFile
from spherehu.sweep.plan.recipe import REPORTS, Recipe
from spherehu.sweep.plan.stages import Stage, stages_of

Place = tuple[int, ...]

# Raise it when samples.zarr or its means change. Stores are then built again from the cache.
STORE_REVISION = 3


@dataclass(eq=False)
class Series:
    """Samples that are cached under one key: all of a cell's, or those from one file."""

    recipe: Recipe
    values: dict[str, Any]
    repeats: int  # of each frame; it grows from round to round in a sweep that has a goal
    file: InputFile | None = None
    frames: tuple[int, ...] = ()  # those of the file's that belong to the cell

    @property
    def samples(self) -> int:
        return self.repeats * max(len(self.frames), 1)

    @cached_property
    def origins(self) -> tuple[str, ...]:
        return tuple(self.file.frames[index].origin for index in self.frames) if self.file else ()

    @cached_property
    def _streams(self) -> str:
        return self.recipe.source.label(self.values, self.recipe.seed)

    @cached_property
    def stages(self) -> list[Stage]:
        recipe = self.recipe
        return stages_of(recipe.source, self.values, self._streams, self.origins, recipe.variants)

    @cached_property
    def key(self) -> str:
        """Of its values. A measure may draw numbers, so the streams count even for a lattice."""
        varying = ((name, self.values[name]) for name in self.recipe.varying)
        return digest(self.stages[-1].key, self._streams, *varying)

    @cached_property
    def costs(self) -> dict[str, float]:
        return self.recipe.costs(self.values)


class Cell(NamedTuple):
    """One point of the grid."""

    values: dict[str, Any]
    series: tuple[Series, ...]

    @property
    def samples(self) -> int:
        return sum(series.samples for series in self.series)

    @property
    def times(self) -> set[float | None]:
        """Those that its files state for its frames."""
        return {s.file.frames[index].time for s in self.series if s.file for index in s.frames}


@dataclass(eq=False)
class Sweep:
    """`cells` maps a place on the `axes` to the cell there, if it exists.

    `resolved` is its config with all defaults, and `parameters` declares its cells' values, but
    for the `labels`, which come from paths. `notes` say how its `files` were read, `remarks`
    what is pooled, and `doubts` what may not be as the user means it.

    With a `goal`, its cells have the samples of their present round. `settled` has those that
    will get no more, each with the errors that are still above the goal, or NaN.
    """

    name: str
    recipe: Recipe
    parameters: tuple[Parameter, ...]
    axes: dict[str, list[Any]]
    cells: dict[Place, Cell]
    fit: dict[str, Any]
    resolved: dict[str, Any]
    goal: Goal | None = None
    files: Files = field(default_factory=dict)
    labels: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    settled: dict[Place, dict[str, float]] = field(default_factory=dict)
    workers: int | None = None  # threads for each sample; it is in no key
    _sizes: dict[Any, dict[str, int]] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def series(self) -> Iterator[Series]:
        return (series for cell in self.cells.values() for series in cell.series)

    @cached_property
    def samples(self) -> int:
        return sum(series.samples for series in self.series)

    def grow(self, place: Place, repeats: int) -> None:
        for series in self.cells[place].series:
            series.repeats = repeats
        vars(self).pop("samples", None)

    @cached_property
    def kinds(self) -> list[dict[str, Any]]:
        """One cell for each choice of steps and potentials."""
        source = self.recipe.source
        names = [p.name for step in source.following for p in step.parameters]
        varying = [k for k in (*names, *(f.slot.key for f in source.potentials)) if k in self.axes]
        cells = (cell.values for cell in self.cells.values())
        return list({tuple(values[name] for name in varying): values for values in cells}.values())

    @cached_property
    def own_names(self) -> list[str]:
        """The names that the user has chosen for values of its cells."""
        theirs = {argument.name for code in self.recipe.functions for argument in code.arguments}
        return [*self.labels, *(p.name for p in self.parameters if p.name in theirs)]

    @cached_property
    def revisions(self) -> dict[str, int | str]:
        """Of the generator, the steps and the measures that it uses."""
        source = self.recipe.source
        return {
            source.name: source.generator.revision,
            **{step.name: step.revision for cell in self.kinds for step in source.steps(cell)},
            **{code.reference: code.revision for code in source.functions},
            **{name: measure.revision for name, measure in self.recipe.measures.items()},
        }

    @cached_property
    def variants(self) -> dict[str, str]:
        """The variant of each use of the user's functions whose inputs have changed."""
        series = self.series if self.recipe.source.own_generator else ()
        uses = (*self.recipe.uses.values(), *(each.stages[0].use for each in series))
        return dict(use for use in uses if use and use.variant)

    @property
    def config(self) -> dict[str, Any]:
        """What decides its samples. Files count by what they hold, not by how they were found."""
        left_out = {"fit", "depends", *(["path"] if self.files else [])} - set(self.own_names)
        return {key: value for key, value in self.resolved.items() if key not in left_out}

    @cached_property
    def key(self) -> str:
        """Changes whenever anything in samples.zarr would."""
        wanted = {k: v for k, v in self.config.items() if k != "samples"}
        series = [
            (place, None if self.goal else s.samples, s.file and s.file.name, s.origins)
            for place, cell in self.cells.items()
            for s in cell.series
        ]
        # The fits decide when a goal is met.
        further: list[Any] = [self.resolved["samples"], self.fit_key] if self.goal else []
        further += [
            (s.frames, [s.file.frames[i].time for i in s.frames]) for s in self.series if s.file
        ]
        further += [*self.doubts, *filter(None, [self.recipe.sight.key, self.variants])]
        return digest(STORE_REVISION, self.recipe.seed, wanted, self.revisions, series, *further)

    @cached_property
    def fit_key(self) -> str:
        return fit_key(self.recipe.space, self.fit)

    @cached_property
    def variables_by_part(self) -> dict[str, dict[str, Variable]]:
        recipe = self.recipe
        return {
            part: {k: v for cell in self.kinds for k, v in recipe.variables(cell, part).items()}
            for part in (*recipe.tags, REPORTS)
        }

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """Everything that is stored for a sample, but for what the user's measures give."""
        return {k: v for part in self.variables_by_part.values() for k, v in part.items()}

    @cached_property
    def coords(self) -> dict[str, Any]:
        """The coordinates of the variables: for each dimension, the longest of any cell."""
        longest: dict[str, Any] = {}
        distinct = {(c.values["n"], c.values.get("dim")): c for c in self.cells.values()}
        for cell in distinct.values():
            for name, values in self.recipe.coords(cell.values).items():
                longest[name] = max(longest.get(name, ()), values, key=len)
        return longest

    @cached_property
    def sample_bytes(self) -> int:
        """Of a sample in the store, where all are as large as the largest."""
        return _bytes(self.variables, self.coords)

    def part_bytes(self, cell: Cell) -> dict[str, int]:
        """Of each part of a sample of this cell."""
        if (kind := (cell.values["n"], cell.values.get("dim"))) not in self._sizes:
            coords = self.recipe.coords(cell.values)
            self._sizes[kind] = {k: _bytes(v, coords) for k, v in self.variables_by_part.items()}
        return self._sizes[kind]

    def describe(self, cell: Cell) -> str:
        """The cell as its user would name it."""
        names = dict.fromkeys([*self.axes, "n"])
        return ", ".join(f"{name}={cell.values[name]}" for name in names)


def _bytes(variables: dict[str, Variable], coords: dict[str, Any]) -> int:
    return 8 * sum(math.prod(len(coords[d]) for d in v.dims) for v in variables.values())
