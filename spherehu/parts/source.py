"""A generator with its steps and the user's functions: its keys, its cells and what names them."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from spherehu.errors import InputError
from spherehu.parts import registry
from spherehu.parts.own.code import Code
from spherehu.parts.own.finding import Functions, is_own
from spherehu.parts.own.roles import as_generator
from spherehu.parts.own.slots import Filled
from spherehu.parts.parameters import AXES, Parameter, Values, as_meant, expand, resolve
from spherehu.parts.specs import Generator, Sample, Step

_FLUCTUATING = Parameter("fluctuating", bool, "n is the mean number of points", False)
# A generator that reads files is not given these; they choose among what it has read.
_CHOOSING = ("path", "frame")


@dataclass(frozen=True)
class Source:
    """A generator together with the steps that may follow it.

    `own_generator` and `potentials` are the user's functions in it. If the points are
    `on_a_surface`, files and those functions leave them as they lie.
    """

    name: str
    space: str = "sphere"
    own_generator: Code | None = None
    potentials: tuple[Filled, ...] = ()
    has_steps: bool = True
    fluctuating: bool = False
    on_a_surface: bool = False

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker gets the fields alone, and finds the parts for itself."""
        return Source, tuple(getattr(self, field.name) for field in fields(self))

    @classmethod
    def of(
        cls,
        name: str,
        given: Values,
        functions: Functions,
        space: str | None = None,
        claimed: Iterable[str] = (),
    ) -> "Source":
        """The source for these keys, which may name the user's functions.

        A step's key, such as `alpha`, is the user's if a function takes it or if it is `claimed`.
        There are then no steps, lest that key set one off.
        """
        code = functions.find(name) if is_own(name) else None
        if code:
            space = space or ("box" if code.mentions_packing else "sphere")
        fluctuating = (bool(code) or name == "file") and _FLUCTUATING.normalize(
            given.get("fluctuating")
        )
        plain = cls(name, space or registry.space_of(name), code, fluctuating=fluctuating)

        def filled(part: Generator | Step) -> list[Filled]:
            named = expand(part.slot.key, given.get(part.slot.key) or "") if part.slot else ()
            own = tuple(functions.find(item) for item in dict.fromkeys(filter(is_own, named)))
            return [Filled(part.slot, own)] if part.slot and own else []

        potentials = filled(plain.generator)
        taken = {*claimed, *(p.name for p in plain.generator.parameters if p is not AXES)}
        taken |= {
            p.name for f in potentials for c in f.functions for p in c.parameters(first=False)
        }
        of_steps = {parameter.name for step in plain.following for parameter in step.parameters}
        if (shared := taken & of_steps) and (asked := set(given) & of_steps - shared):
            raise InputError(
                f"{min(shared)} is a name of yours, but also a key of the steps that {min(asked)}"
                " belongs to; rename yours"
            )
        potentials += [] if shared else [f for step in plain.following for f in filled(step)]
        source = replace(plain, potentials=tuple(potentials), has_steps=not shared)
        for potential in potentials:
            potential.check(source._declared, given)
        return source

    @cached_property
    def generator(self) -> Generator:
        if self.own_generator:
            return as_generator(self.own_generator, self.space, self.fluctuating, self.on_a_surface)
        generator = registry.generator(self.name, self.space)
        return replace(generator, fluctuating=True) if self.fluctuating else generator

    @property
    def following(self) -> tuple[Step, ...]:
        """The steps that a cell may ask for."""
        return registry.steps(self.space) if self.has_steps else ()

    @property
    def functions(self) -> list[Code]:
        """All of the user's."""
        own = [self.own_generator] if self.own_generator else []
        return own + [code for potential in self.potentials for code in potential.functions]

    @cached_property
    def _declared(self) -> dict[str, Parameter]:
        parts: list[Generator | Step] = [self.generator, *self.following]
        return {parameter.name: parameter for part in parts for parameter in part.parameters}

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        parameters = tuple(self._declared.values())
        for potential in self.potentials:
            parameters = potential.parameters(parameters)
        return parameters

    def cell(self, given: Values) -> dict[str, Any]:
        """Check `given`, and fill in defaults and derived values."""
        values = resolve(self.parameters, given, f"parameter of {self.name}")
        return self.complete({name: as_meant(value) for name, value in values.items()})

    def complete(self, values: Values) -> dict[str, Any]:
        """Fill in what the generator derives from values that are already normalised."""
        defaults: dict[str, Any] = {}
        for potential in self.potentials:
            for name, value in potential.defaults(values, self._declared).items():
                if defaults.setdefault(name, value) != value:
                    raise InputError(f"two potentials take {name}, with different defaults; set it")
        values = {**values, **defaults}
        own = {p.name: values[p.name] for p in self.generator.parameters}
        cell = {**values, **self.generator.complete(own)}
        self.steps(cell)
        return cell

    def bound(self, cell: Values) -> Values:
        """The cell as the generator and the steps see it, with potentials for their names."""
        for potential in self.potentials:
            cell = {**cell, **potential.bound(cell)}
        return cell

    @cached_property
    def _in_generator(self) -> list[Filled]:
        return [filled for filled in self.potentials if filled.slot == self.generator.slot]

    def revision(self, cell: Values) -> Any:
        """Of the generator, and of any potential of the user's that it has in this cell."""
        own = [revision for filled in self._in_generator for revision in filled.revisions(cell)]
        own += ["fluctuating"] if self.fluctuating else []  # which decides what it may return
        own += ["on a surface"] if self.on_a_surface and self.own_generator else []
        return [self.generator.revision, *own] if own else self.generator.revision

    @property
    def title(self) -> str:
        """The generator's name in keys and streams, which the name of a file does not enter."""
        return self.own_generator.name if self.own_generator else self.name

    def reports(self, cell: Values) -> dict[str, str]:
        """The name and description of each number that comes with a sample of `cell`."""
        parts: list[Generator | Step] = [self.generator, *self.steps(cell)]
        return {name: text for part in parts for name, text in part.reports.items()}

    def steps(self, cell: Values) -> list[Step]:
        """The steps that `cell` asks for."""
        return [step for step in self.following if step.active(cell)]

    def doubts(self, cell: Values) -> list[str]:
        """Warnings about values of `cell` that have no effect."""
        of_steps = [text for step in self.steps(cell) for text in step.doubts(self.bound(cell))]
        return of_steps + [text for potential in self.potentials for text in potential.doubts(cell)]

    def is_random(self, cell: Values) -> bool:
        """Whether a second sample of `cell` tells anything new."""
        generator = self.generator
        return (generator.random and not generator.once) or any(s.random for s in self.steps(cell))

    def chain_length(self, cell: Values) -> int:
        """How many successive samples share a chain: 1 for independent ones."""
        return cell[self.generator.chain] if self.generator.chain else 1

    def chosen(self, cell: Values) -> dict[str, Any]:
        """The generator's values that tell this cell from others.

        Defaults are left out, so that a new parameter changes no stream and no key.
        """
        choosing = _CHOOSING if self.generator.reads_files else ()
        own = ((p, cell[p.name]) for p in self.generator.parameters if p.name not in choosing)
        chosen = {p.name: value for p, value in own if value != p.default}
        for potential in self._in_generator:
            chosen |= potential.spelt(cell)
        return chosen

    def label(self, cell: Values, seed: int) -> str:
        """What names the cell's random streams.

        Steps are left out of it, so cells that differ only in a step start from the same points.
        """
        return json.dumps([seed, self.title, self.chosen(cell)], sort_keys=True)

    def read(self, cell: Values, path: Path) -> list[Sample]:
        """Every sample in one file, with the hash of its content."""
        own = {p.name: cell[p.name] for p in self.generator.parameters if p.name not in _CHOOSING}
        own |= {"surface": True} if self.on_a_surface else {}
        samples = self.generator.make(str(path), **own)
        return [replace(sample, origin=sample.digest()) for sample in samples]


def frames_at(frame: int | None, count: int) -> Sequence[int]:
    """Of a file's `count` frames, that one if it has it; all of them for None."""
    if frame is None:
        return range(count)
    return [frame % count] if -count <= frame < count else []
