"""From a source and a cell to its samples: the one path of library and sweep."""

import itertools
import secrets
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from spherehu.errors import InputError, SpherehuWarning
from spherehu.limits import MAX_SAMPLES, require_memory
from spherehu.numerics.pausing import resumable
from spherehu.parts.own.finding import Functions
from spherehu.parts.parameters import SEED, Parameter, Values
from spherehu.parts.patterns import matching_files
from spherehu.parts.source import Source, frames_at
from spherehu.parts.specs import Sample, stream

Seed = int | np.random.Generator | None

_INDEX = Parameter("sample", int, "index of the sample", minimum=0, maximum=MAX_SAMPLES)


@dataclass
class _Place:
    """The index of the sample that a chain yields next."""

    index: int


def samples_of(
    source: Source, cell: Values, seed: int, start: int, stop: int, loaded: Sequence[Sample] = ()
) -> Iterator[Sample]:
    """Samples `start` to `stop` of a cell. For a file, `loaded` holds those it starts from."""
    label, steps = source.label(cell, seed), source.steps(cell)
    made = loaded if source.generator.reads_files else make(source, cell, label, start, stop)
    for index, item in zip(range(start, stop), made, strict=True):
        sample = item.numbered(label, index)
        for step in steps:
            sample = step.apply(sample, source.bound(cell))
        yield sample


def make(source: Source, cell: Values, label: str, start: int, stop: int) -> Iterator[Sample]:
    """What the generator alone gives for these samples."""
    generator, cell = source.generator, source.bound(cell)
    own = {p.name: cell[p.name] for p in generator.parameters}
    items: Iterator[Any]
    if not generator.random or generator.once:
        rng = {"rng": stream(f"{label}/0")} if generator.random else {}
        items = itertools.repeat(generator.make(**own, **rng), stop - start)
    elif generator.chain:
        items = _along_chains(source, own, label, start, stop)
    else:
        items = (generator.make(**own, rng=stream(f"{label}/{i}")) for i in range(start, stop))
    for item in items:
        yield item if isinstance(item, Sample) else Sample(item)


def _along_chains(source: Source, own: Values, label: str, start: int, stop: int) -> Iterator[Any]:
    """A chain is run from its beginning, unless a checkpoint has it further on."""
    length = source.chain_length(own)
    with resumable(_Place, lambda: _Place(start - start % length)) as place:
        for first in range(place.index - place.index % length, stop, length):
            chain = source.generator.make(**own, rng=stream(f"{label}/{first}"))
            for item in itertools.islice(chain, min(first + length, stop) - place.index):
                place.index += 1
                if place.index > start:
                    yield item


def draw(source: Source, given: Values, seed: Seed, first: int = 0, count: int = 1) -> list[Sample]:
    """`count` samples from index `first` on, for a caller outside a sweep."""
    cell = source.cell(given)
    for text in source.doubts(cell):
        warnings.warn(text, SpherehuWarning, stacklevel=4)
    first = _INDEX.normalize(first)
    count = replace(_INDEX, name="samples", minimum=1).normalize(count)
    require_memory(100 * count * (cell.get("n") or 0), f"generating {source.name}")
    loaded: list[Sample] = []
    if source.generator.reads_files:
        files = (source.read(cell, match.path) for match in matching_files(cell["path"]))
        found = [read[index] for read in files for index in frames_at(cell["frame"], len(read))]
        loaded = [s for s in found if cell.get("n") in (None, len(s.value))]
        if len(loaded) < first + count:
            raise InputError(f"{cell['path']} holds only {len(loaded)} matching samples")
        loaded = loaded[first : first + count]
        cell["n"] = len(loaded[0].value)
    return list(samples_of(source, cell, root_seed(seed), first, first + count, loaded))


def drawn(
    generator: str | Callable[..., Any],
    space: str | None,
    given: Values,
    seed: Seed,
    first: int = 0,
    count: int = 1,
) -> list[Sample]:
    """`draw` for a generator and keys as a caller in Python has them."""
    functions = Functions()
    named = {
        key: functions.named(value) if callable(value) else value for key, value in given.items()
    }
    source = Source.of(functions.named(generator), named, functions, space)
    if source.own_generator:
        named.pop("fluctuating", None)
    return draw(source, named, seed, first, count)


def root_seed(seed: Seed) -> int:
    """An integer seed: fresh for None, and drawn from a numpy Generator."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    return SEED.normalize(seed)
