"""A checked sweep: its cells, their series of samples, and the keys that these are cached under."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from spherehu.parts import registry
from spherehu.parts.specs import Variable
from spherehu.sweep.plan.fingerprint import digest, fit_key
from spherehu.sweep.plan.recipe import REPORTS, Recipe
from spherehu.sweep.plan.stages import Stage, stages_of

Place = tuple[int, ...]
# For each way of reading them, each file with the size and the hash of every frame.
Files = dict[str, list[tuple[Path, list[tuple[int, str]]]]]

# Raise it when samples.zarr or its means change. Stores are then built again from the cache.
STORE_REVISION = 2


@dataclass(eq=False)
class Series:
    """Samples that are cached under one key: all of a cell's, or those from one file."""

    recipe: Recipe
    values: dict[str, Any]
    samples: int
    path: Path | None = None
    origins: tuple[str, ...] = ()  # the hashes of the file's frames that belong to the cell

    @cached_property
    def _streams(self) -> str:
        return self.recipe.source.label(self.values, self.recipe.seed)

    @cached_property
    def stages(self) -> list[Stage]:
        return stages_of(self.recipe.source, self.values, self._streams, self.origins)

    @cached_property
    def key(self) -> str:
        """Of its values. A measure may draw numbers, so the streams count even for a lattice."""
        return digest(self.stages[-1].key, self._streams)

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


@dataclass(eq=False)
class Sweep:
    """`cells` maps a place on the `axes` to the cell there, if it exists.

    `resolved` is its config with all defaults. `notes` say how its `files` were read.
    """

    name: str
    recipe: Recipe
    axes: dict[str, list[Any]]
    cells: dict[Place, Cell]
    fit: dict[str, Any]
    resolved: dict[str, Any]
    files: Files
    notes: list[str]
    _sizes: dict[Any, dict[str, int]] = field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @cached_property
    def samples(self) -> int:
        return sum(cell.samples for cell in self.cells.values())

    @cached_property
    def _kinds(self) -> list[dict[str, Any]]:
        """One cell for each choice of steps."""
        names = [p.name for step in registry.steps(self.recipe.space) for p in step.parameters]
        varying = [name for name in names if name in self.axes]
        cells = (cell.values for cell in self.cells.values())
        return list({tuple(values[name] for name in varying): values for values in cells}.values())

    @cached_property
    def doubts(self) -> list[str]:
        return sorted({text for cell in self._kinds for text in self.recipe.source.doubts(cell)})

    @cached_property
    def revisions(self) -> dict[str, int]:
        """Of the generator, the steps and the measures that it uses."""
        source = self.recipe.source
        return {
            source.name: source.generator.revision,
            **{step.name: step.revision for cell in self._kinds for step in source.steps(cell)},
            **{name: measure.revision for name, measure in self.recipe.measures.items()},
        }

    @cached_property
    def key(self) -> str:
        """Changes whenever anything in samples.zarr would."""
        wanted = {k: v for k, v in self.resolved.items() if k not in ("fit", "path", "samples")}
        series = [
            (place, s.samples, s.path and s.path.name, s.origins)
            for place, cell in self.cells.items()
            for s in cell.series
        ]
        return digest(STORE_REVISION, self.recipe.seed, wanted, self.revisions, series)

    @cached_property
    def fit_key(self) -> str:
        return fit_key(self.recipe.space, self.fit)

    @cached_property
    def variables_by_part(self) -> dict[str, dict[str, Variable]]:
        recipe = self.recipe
        return {
            part: {k: v for cell in self._kinds for k, v in recipe.variables(cell, part).items()}
            for part in (*recipe.tags, REPORTS)
        }

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """Everything that is stored for a sample."""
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
