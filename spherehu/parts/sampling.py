"""From a generator's name and parameters to its samples: the one path of library and sweep."""

import glob
import itertools
import json
import secrets
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from spherehu.errors import SpherehuWarning
from spherehu.limits import MAX_SAMPLES, require_memory
from spherehu.numerics.pausing import resumable
from spherehu.parts import registry
from spherehu.parts.parameters import SEED, Parameter, Values, as_meant, resolve
from spherehu.parts.specs import Generator, Sample, Step, stream

Seed = int | np.random.Generator | None

_INDEX = Parameter("sample", int, "index of the sample", minimum=0, maximum=MAX_SAMPLES)


@dataclass
class _Place:
    """The index of the sample that a chain yields next."""

    index: int


@dataclass(frozen=True)
class Source:
    """A generator together with the steps that may follow it."""

    name: str
    space: str = "sphere"

    @cached_property
    def generator(self) -> Generator:
        return registry.generator(self.name, self.space)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        following = (p for step in registry.steps(self.space) for p in step.parameters)
        return (*self.generator.parameters, *following)

    def cell(self, given: Values) -> dict[str, Any]:
        """Check `given`, and fill in defaults and derived values."""
        values = resolve(self.parameters, given, f"parameter of {self.name}")
        return self.complete({name: as_meant(value) for name, value in values.items()})

    def complete(self, values: Values) -> dict[str, Any]:
        """Fill in what the generator derives from values that are already normalised."""
        own = {p.name: values[p.name] for p in self.generator.parameters}
        cell = {**values, **self.generator.complete(own)}
        self.steps(cell)
        return cell

    def reports(self, cell: Values) -> dict[str, str]:
        """The name and description of each number that comes with a sample of `cell`."""
        parts: list[Generator | Step] = [self.generator, *self.steps(cell)]
        return {name: text for part in parts for name, text in part.reports.items()}

    def steps(self, cell: Values) -> list[Step]:
        """The steps that `cell` asks for."""
        return [step for step in registry.steps(self.space) if step.active(cell)]

    def doubts(self, cell: Values) -> list[str]:
        """Warnings about values of `cell` that have no effect."""
        return [text for step in self.steps(cell) for text in step.doubts(cell)]

    def is_random(self, cell: Values) -> bool:
        """Whether a second sample of `cell` tells anything new."""
        generator = self.generator
        return (generator.random and not generator.once) or any(s.random for s in self.steps(cell))

    def chain_length(self, cell: Values) -> int:
        """How many successive samples share a chain: 1 for independent ones."""
        return cell[self.generator.chain] if self.generator.chain else 1

    def cost(self, cell: Values) -> float:
        """Rough seconds a sample."""
        return self.generator.cost(cell) + sum(step.cost(cell) for step in self.steps(cell))

    def chosen(self, cell: Values) -> dict[str, Any]:
        """The generator's values that tell this cell from others.

        Defaults are left out, so that a new parameter changes no stream and no key.
        """
        own = ((p, cell[p.name]) for p in self.generator.parameters if p.name != "path")
        return {p.name: value for p, value in own if value != p.default}

    def label(self, cell: Values, seed: int) -> str:
        """What names the cell's random streams.

        Steps are left out of it, so cells that differ only in a step start from the same points.
        """
        return json.dumps([seed, self.name, self.chosen(cell)], sort_keys=True)

    def samples(
        self, cell: Values, seed: int, start: int, stop: int, loaded: Sequence[Sample] = ()
    ) -> Iterator[Sample]:
        """Samples `start` to `stop` of a cell. For a file, `loaded` holds those it starts from."""
        label, steps = self.label(cell, seed), self.steps(cell)
        made = loaded if self.generator.reads_files else self.make(cell, label, start, stop)
        for index, item in zip(range(start, stop), made, strict=True):
            sample = item.numbered(label, index)
            for step in steps:
                sample = step.apply(sample, cell)
            yield sample

    def make(self, cell: Values, label: str, start: int, stop: int) -> Iterator[Sample]:
        """What the generator alone gives for these samples."""
        generator = self.generator
        own = {p.name: cell[p.name] for p in generator.parameters}
        items: Iterator[Any]
        if not generator.random or generator.once:
            rng = {"rng": stream(f"{label}/0")} if generator.random else {}
            items = itertools.repeat(generator.make(**own, **rng), stop - start)
        elif generator.chain:
            items = self._along_chains(own, label, start, stop)
        else:
            items = (generator.make(**own, rng=stream(f"{label}/{i}")) for i in range(start, stop))
        for item in items:
            yield item if isinstance(item, Sample) else Sample(item)

    def _along_chains(self, own: Values, label: str, start: int, stop: int) -> Iterator[Any]:
        """A chain is run from its beginning, unless a checkpoint has it further on."""
        length = self.chain_length(own)
        with resumable(_Place, lambda: _Place(start - start % length)) as place:
            for first in range(place.index - place.index % length, stop, length):
                chain = self.generator.make(**own, rng=stream(f"{label}/{first}"))
                for item in itertools.islice(chain, min(first + length, stop) - place.index):
                    place.index += 1
                    if place.index > start:
                        yield item

    def read(self, cell: Values, path: Path) -> list[Sample]:
        """Every sample in one file, with the hash of its content."""
        own = {p.name: cell[p.name] for p in self.generator.parameters}
        samples = self.generator.make(**{**own, "path": str(path)})
        return [replace(sample, origin=sample.digest()) for sample in samples]

    def draw(self, given: Values, seed: Seed, first: int = 0, count: int = 1) -> list[Sample]:
        """`count` samples from index `first` on, for a caller outside a sweep."""
        cell = self.cell(given)
        for text in self.doubts(cell):
            warnings.warn(text, SpherehuWarning, stacklevel=3)
        first = _INDEX.normalize(first)
        count = replace(_INDEX, name="samples", minimum=1).normalize(count)
        require_memory(100 * count * (cell.get("n") or 0), f"generating {self.name}")
        loaded: list[Sample] = []
        if self.generator.reads_files:
            found = [s for path in matching_files(cell["path"]) for s in self.read(cell, path)]
            loaded = [s for s in found if cell.get("n") in (None, len(s.value))]
            if len(loaded) < first + count:
                raise ValueError(f"{cell['path']} holds only {len(loaded)} matching samples")
            loaded = loaded[first : first + count]
            cell["n"] = len(loaded[0].value)
        return list(self.samples(cell, root_seed(seed), first, first + count, loaded))


def root_seed(seed: Seed) -> int:
    """An integer seed: fresh for None, and drawn from a numpy Generator."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return SEED.normalize(seed)


def matching_files(pattern: str, folders: Sequence[Path] = (Path(),)) -> list[Path]:
    """The file of this name, or else its matches as a glob, in the first folder that has any."""
    expanded = Path(pattern).expanduser()
    for folder in folders:
        if (folder / expanded).is_file():
            return [folder / expanded]
        matches = sorted(glob.glob(str(expanded), root_dir=folder, recursive=True))
        if files := [folder / match for match in matches if (folder / match).is_file()]:
            return files
    raise ValueError(f"no file matches {pattern!r}")
