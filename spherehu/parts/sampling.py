"""From a generator's name and parameters to its samples: the one path of library and sweep."""

import glob
import itertools
import json
import secrets
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from spherehu.limits import MAX_SAMPLES, require_memory
from spherehu.parts import registry
from spherehu.parts.parameters import SEED, Parameter, Values, resolve
from spherehu.parts.specs import Generator, Sample, Step, stream

Seed = int | np.random.Generator | None

_INDEX = Parameter("sample", int, "index of the sample", minimum=0, maximum=MAX_SAMPLES)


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
        return self.complete(resolve(self.parameters, given, f"parameter of {self.name}"))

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

    def samples(
        self, cell: Values, seed: int, start: int, stop: int, loaded: Sequence[Sample] = ()
    ) -> Iterator[Sample]:
        """Samples `start` to `stop` of a cell. For a file, `loaded` holds those it starts from.

        A sample's stream depends on the seed, the generator's values and the index alone. Steps
        are left out of it, so cells that differ only in a step start from the same points.
        """
        own = {p.name: cell[p.name] for p in self.generator.parameters}
        # Defaults are left out so that a new parameter does not change existing streams.
        chosen = {
            p.name: own[p.name]
            for p in self.generator.parameters
            if own[p.name] != p.default and p.name != "path"
        }
        label = json.dumps([seed, self.name, chosen], sort_keys=True)
        made = loaded if self.generator.reads_files else self._make(own, label, start, stop)
        steps = self.steps(cell)
        for index, item in zip(range(start, stop), made, strict=True):
            sample = item if isinstance(item, Sample) else Sample(item)
            own_label = f"{label}/{sample.label}{index}"
            sample = replace(sample, label=own_label, reports=dict(sample.reports))
            for step in steps:
                sample = step.apply(sample, cell)
            yield sample

    def _make(self, own: Values, label: str, start: int, stop: int) -> Iterator[Any]:
        generator = self.generator
        if not generator.random or generator.once:
            rng = {"rng": stream(f"{label}/0")} if generator.random else {}
            yield from itertools.repeat(generator.make(**own, **rng), stop - start)
        elif not generator.chain:
            for index in range(start, stop):
                yield generator.make(**own, rng=stream(f"{label}/{index}"))
        else:
            length = own[generator.chain]
            for first in range(start - start % length, stop, length):
                chain = generator.make(**own, rng=stream(f"{label}/{first}"))
                yield from itertools.islice(chain, max(start - first, 0), min(stop - first, length))

    def read(self, cell: Values, path: Path) -> list[Sample]:
        """Every sample in one file, labelled by its content."""
        own = {p.name: cell[p.name] for p in self.generator.parameters}
        samples = self.generator.make(**{**own, "path": str(path)})
        return [replace(sample, label=sample.digest()) for sample in samples]

    def draw(self, given: Values, seed: Seed, first: int = 0, count: int = 1) -> list[Sample]:
        """`count` samples from index `first` on, for a caller outside a sweep."""
        cell = self.cell(given)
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
