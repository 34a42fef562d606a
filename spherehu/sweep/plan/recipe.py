"""What a sweep makes of each cell: enough for a worker to compute any block of it."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

from spherehu.errors import InputError
from spherehu.parts import registry
from spherehu.parts.own.code import Code
from spherehu.parts.own.roles import as_measure
from spherehu.parts.parameters import Values
from spherehu.parts.source import Source
from spherehu.parts.specs import GROUND, WHOLE, Measure, Variable
from spherehu.sweep.plan.fingerprint import digest
from spherehu.sweep.plan.sight import Sight
from spherehu.sweep.plan.variants import Use, Variants

# The part of a sample's values that its generator and steps report, beside those of the measures.
REPORTS = "r"
# Among the reports of sample 0: its points, for the picture in the report.
EXAMPLE = "_example"
_EXAMPLE_UP_TO = 20_000


@dataclass(frozen=True)
class Recipe:
    """A source, measures with their settings, and the root seed. Its fields are plain data.

    `varying` are those arguments of the `own_measures` whose value differs from cell to cell.
    """

    source: Source
    measure_names: tuple[str, ...]
    settings: dict[str, Any]
    seed: int
    own_measures: tuple[Code, ...] = ()
    varying: tuple[str, ...] = ()
    sight: Sight = field(default_factory=Sight)
    variants: Variants = field(default_factory=Variants, compare=False)

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the fields alone, with the measures' variants, and finds the parts."""
        own = {each.name: getattr(self, each.name) for each in fields(self)}
        return Recipe, tuple((own | {"variants": Variants(dict(self.uses.values()))}).values())

    @property
    def generator(self) -> str:
        return self.source.name

    @property
    def space(self) -> str:
        return self.source.space

    @property
    def functions(self) -> list[Code]:
        """All of the user's."""
        return [*self.source.functions, *self.own_measures]

    @property
    def is_cost_known(self) -> bool:
        return not (self.source.own_generator or self.own_measures)

    @cached_property
    def measures(self) -> dict[str, Measure]:
        own = {code.reference: as_measure(code) for code in self.own_measures}
        return {k: own.get(k) or registry.measure(k, self.space) for k in self.measure_names}

    @cached_property
    def _hashes(self) -> dict[str, str]:
        """For each measure, a hash of its name, its revision and its own settings."""
        titles, hashes = {code.reference: code.name for code in self.own_measures}, {}
        for name, measure in self.measures.items():
            given = ((p, self.settings.get(p.name)) for p in measure.settings)
            settings = {p.name: v for p, v in given if v is not None or not p.keyed_if_given}
            settings |= {GROUND: self.sight.key} if self.sight.key else {}
            hashes[name] = digest(titles.get(name, name), measure.revision, settings)[:10]
        return hashes

    @cached_property
    def uses(self) -> dict[str, Use]:
        """Under which the inputs of the user's measures are recorded, by their names."""
        own = ((code, self._hashes[code.reference]) for code in self.own_measures)
        return {code.reference: self.variants.use(code, key) for code, key in own}

    @cached_property
    def tags(self) -> dict[str, str]:
        """Each measure's name by its tag: its hash, with the variant of one of the user's."""
        return {self.uses.get(k, Use("")).varied(key): k for k, key in self._hashes.items()}

    @cached_property
    def own_parts(self) -> dict[str, Code]:
        """The user's measures by their tags. Their variables show only in what they have given."""
        own = {code.reference: code for code in self.own_measures}
        return {tag: own[name] for tag, name in self.tags.items() if name in own}

    @cached_property
    def parts(self) -> tuple[str, ...]:
        """The parts in which a sample's values are cached."""
        return (REPORTS, *self.tags)

    def context(self, cell: Values) -> dict[str, Any]:
        """What a measure's functions are given."""
        fluctuating = self.source.generator.fluctuating
        seen = {"n": cell["n"] * self.sight.copies, GROUND: self.sight.ground}
        made = {"generator": self.generator, "fluctuating": fluctuating}
        return {**cell, **self.settings, **made, **seen}

    def check(self, cell: Values) -> None:
        """Raise `InputError` if the cell cannot be measured."""
        context = self.context(cell)
        if self.sight.ground != WHOLE and cell.get("dim", 2) != 2:
            raise InputError("regions, trends and surfaces exist only for dim = 2")
        if self.source.on_a_surface and self.source.steps(cell):
            raise InputError("perturb and relax work on the sphere, and so on no other surface")
        for name, measure in self.measures.items():
            if (ground := self.sight.ground) not in measure.grounds:
                where = " or ".join(measure.grounds)
                raise InputError(f"the measure {name} exists only {where}, not {ground}")
            if not measure.exists_for(context):
                raise InputError(f"the measure {name} exists only for dim = 2")
            measure.check(context)

    def variables(self, cell: Values, part: str) -> dict[str, Variable]:
        """What one part holds for a sample of the cell."""
        if part == REPORTS:
            return {name: Variable((), text) for name, text in self.source.reports(cell).items()}
        # What the generator was told to make, such as φ, is a coordinate already.
        return {k: v for k, v in self.measures[self.tags[part]].variables.items() if k not in cell}

    def has_example(self, cell: Values) -> bool:
        is_on_sphere = self.space == "sphere" and not self.source.on_a_surface
        return is_on_sphere and cell.get("dim", 2) == 2 and cell["n"] <= _EXAMPLE_UP_TO

    def coords(self, cell: Values) -> dict[str, Any]:
        """The coordinates of all variables."""
        context = self.context(cell)
        return {k: v for m in self.measures.values() for k, v in m.coords(context).items()}

    def costs(self, cell: Values) -> dict[str, float]:
        """Rough seconds a sample for each part."""
        context = self.context(cell)
        further = self.sight.seconds / len(self.tags)
        return {REPORTS: 0.0} | {
            tag: self.measures[k].cost(context) + further for tag, k in self.tags.items()
        }
