"""What a sweep makes of each cell: enough for a worker to compute any block of it."""

from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any

from spherehu.parts import registry
from spherehu.parts.parameters import Values
from spherehu.parts.sampling import Source
from spherehu.parts.specs import Measure, Variable
from spherehu.sweep.plan.fingerprint import digest

# The part of a sample's values that its generator and steps report, beside those of the measures.
REPORTS = "r"
# Among the reports of sample 0: its points, for the picture in the report.
EXAMPLE = "_example"
_EXAMPLE_UP_TO = 20_000


@dataclass(frozen=True)
class Recipe:
    """A generator, measures with their settings, and the root seed. Its fields are plain data."""

    generator: str
    space: str
    measure_names: tuple[str, ...]
    settings: dict[str, Any]
    seed: int

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the fields alone, and finds the parts for itself."""
        return Recipe, astuple(self)

    @cached_property
    def source(self) -> Source:
        return Source(self.generator, self.space)

    @cached_property
    def measures(self) -> dict[str, Measure]:
        return {name: registry.measure(name, self.space) for name in self.measure_names}

    @cached_property
    def tags(self) -> dict[str, str]:
        """Each measure's name by its tag, a hash of the name, its revision and its own settings."""
        return {
            digest(name, m.revision, {p.name: self.settings[p.name] for p in m.settings})[:10]: name
            for name, m in self.measures.items()
        }

    @cached_property
    def parts(self) -> tuple[str, ...]:
        """The parts in which a sample's values are cached."""
        return (REPORTS, *self.tags)

    def context(self, cell: Values) -> dict[str, Any]:
        """What a measure's functions are given."""
        fluctuating = self.source.generator.fluctuating
        return {**cell, **self.settings, "generator": self.generator, "fluctuating": fluctuating}

    def check(self, cell: Values) -> None:
        """Raise `ValueError` if the cell cannot be measured."""
        context = self.context(cell)
        for name, measure in self.measures.items():
            if not measure.exists_for(cell):
                raise ValueError(f"the measure {name} exists only for dim = 2")
            measure.check(context)

    def variables(self, cell: Values, part: str) -> dict[str, Variable]:
        """What one part holds for a sample of the cell."""
        if part == REPORTS:
            return {name: Variable((), text) for name, text in self.source.reports(cell).items()}
        # What the generator was told to make, such as φ, is a coordinate already.
        return {k: v for k, v in self.measures[self.tags[part]].variables.items() if k not in cell}

    def has_example(self, cell: Values) -> bool:
        return self.space == "sphere" and cell.get("dim", 2) == 2 and cell["n"] <= _EXAMPLE_UP_TO

    def coords(self, cell: Values) -> dict[str, Any]:
        """The coordinates of all variables."""
        context = self.context(cell)
        return {k: v for m in self.measures.values() for k, v in m.coords(context).items()}

    def costs(self, cell: Values) -> dict[str, float]:
        """Rough seconds a sample for each part."""
        context = self.context(cell)
        return {REPORTS: 0.0} | {
            tag: self.measures[k].cost(context) for tag, k in self.tags.items()
        }
