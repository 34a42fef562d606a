"""What a sweep makes of each cell: enough for a worker to compute any block of it."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.parts import registry
from spherehu.parts.parameters import Values
from spherehu.parts.sampling import Source
from spherehu.parts.specs import Measure, Sample, Variable
from spherehu.sweep.plan.fingerprint import digest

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

    @cached_property
    def source(self) -> Source:
        return Source(self.generator, self.space)

    @cached_property
    def measures(self) -> list[Measure]:
        return [registry.measure(name, self.space) for name in self.measure_names]

    @cached_property
    def key(self) -> str:
        return digest(astuple(self))

    def modules(self, cell: Values) -> tuple[str, ...]:
        """Where the code that computes a cell begins."""
        return (
            __name__,
            registry.GENERATORS[self.space][self.generator],
            *(f"{registry.MEASURES[self.space]}.{name}" for name in self.measure_names),
            *(step.apply.__module__ for step in self.source.steps(cell)),
        )

    def context(self, cell: Values) -> dict[str, Any]:
        """What a measure's functions are given."""
        fluctuating = self.source.generator.fluctuating
        return {**cell, **self.settings, "generator": self.generator, "fluctuating": fluctuating}

    def check(self, cell: Values) -> None:
        """Raise `ValueError` if the cell cannot be measured."""
        context = self.context(cell)
        for name, measure in zip(self.measure_names, self.measures, strict=True):
            if measure.only_s2 and cell.get("dim", 2) != 2:
                raise ValueError(f"the measure {name} exists only for dim = 2")
            measure.check(context)

    def variables(self, cell: Values) -> dict[str, Variable]:
        """Everything that is stored for a sample of the cell."""
        reports = {name: Variable((), text) for name, text in self.source.reports(cell).items()}
        measured = {k: v for measure in self.measures for k, v in measure.variables.items()}
        # What the generator was told to make, such as φ, is a coordinate already.
        return {k: v for k, v in measured.items() if k not in cell} | reports

    def coords(self, cell: Values) -> dict[str, Any]:
        """The coordinates of those variables."""
        context = self.context(cell)
        return {k: v for measure in self.measures for k, v in measure.coords(context).items()}

    def cost(self, cell: Values) -> float:
        """Rough seconds a sample."""
        context = self.context(cell)
        return self.source.cost(cell) + sum(measure.cost(context) for measure in self.measures)

    def compute(
        self, cell: Values, start: int, stop: int, loaded: Sequence[Sample] = ()
    ) -> dict[str, Array]:
        """The variables of samples `start` to `stop`, and the points of sample 0 for the report."""
        samples = list(self.source.samples(cell, self.seed, start, stop, loaded))
        context = self.context(cell)
        arrays = {}
        for name in self.source.reports(cell):
            arrays[name] = np.array([sample.reports.get(name, np.nan) for sample in samples], float)
        for measure in self.measures:
            computed = measure.compute(samples, context)
            arrays |= {
                name: np.asarray(computed[name], float)
                for name in measure.variables
                if name not in cell
            }
        first = samples[0].value
        if (
            start == 0
            and self.space == "sphere"
            and first.shape[1] == 3
            and len(first) <= _EXAMPLE_UP_TO
        ):
            arrays[EXAMPLE] = first
        return arrays
