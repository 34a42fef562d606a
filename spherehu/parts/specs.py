"""How a generator or a measure describes itself to the library, the CLI and the sweep."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import astuple, dataclass, field, is_dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.parts.parameters import Parameter, Values

T = TypeVar("T")

GROUND = "_ground"
WHOLE, PART, SURFACE = "on the whole sphere", "with a region or a trend", "on another surface"


def stream(label: str) -> np.random.Generator:
    """The random stream that belongs to `label`, and to nothing else."""
    digest = hashlib.blake2b(label.encode(), digest_size=16).digest()
    return np.random.Generator(np.random.PCG64(np.frombuffer(digest, "<u4")))


@dataclass
class Sample:
    """One configuration: unit vectors `(N, d + 1)`, or a `Packing`.

    `reports` are numbers that its generator has to tell, such as an acceptance rate. `notes` say
    how a file was read, and `origin` is then the hash of what was read, and `time` is
    any that the file states. Measures find a `regions.Scene` in `scene` if the points are looked
    at in a region, under a trend or on a surface. With `radii`, in radians, the points are discs.
    """

    value: Any
    reports: dict[str, float] = field(default_factory=dict)
    weights: Array | None = None
    notes: tuple[str, ...] = ()
    origin: str = ""
    label: str = ""
    time: float | None = None
    scene: Any = None
    radii: Array | None = None
    _shared: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    def shared(self, compute: Callable[["Sample"], T]) -> T:
        """`compute(self)`, done once for all the measures that ask for it."""
        if compute not in self._shared:
            self._shared[compute] = compute(self)
        return self._shared[compute]

    def knowing(self, compute: Callable[["Sample"], T], result: T) -> "Sample":
        """Itself, with what `shared` is to give."""
        self._shared[compute] = result
        return self

    def forget(self, compute: Callable[["Sample"], Any]) -> None:
        """Frees what `shared` has kept. Whoever asks for it again has it computed again."""
        self._shared.pop(compute, None)

    def numbered(self, streams: str, index: int) -> "Sample":
        """A copy that is sample `index` of the cell whose streams have this label."""
        label = f"{streams}/{self.origin}{index}"
        own = self.value, dict(self.reports), self.weights, self.notes, self.origin
        return Sample(*own, label, radii=self.radii)

    def stream(self, purpose: str) -> np.random.Generator:
        """A random stream of this sample's own, for a step or a measure that draws numbers."""
        return stream(f"{self.label}/{purpose}")

    def digest(self) -> str:
        """A hash of the numbers in the configuration, its weights and its radii."""
        parts = astuple(self.value) if is_dataclass(self.value) else (self.value,)  # type: ignore[arg-type]
        digest = hashlib.blake2b(digest_size=16)
        for part in (*parts, self.weights, self.radii):
            if part is not None:
                digest.update(np.ascontiguousarray(part, float).tobytes())
        return digest.hexdigest()


class Slot(NamedTuple):
    """The parameter `key` names a pair potential, which may also be a function of the user's.

    The part is then given an `OwnPotential`. Its `unused` parameters shape only the built-in
    potentials. Those that are `open` apply to the user's too, but are None unless given.
    """

    key: str
    unused: tuple[str, ...]
    open: tuple[str, ...] = ()


@dataclass(frozen=True)
class Generator:
    """A named family of configurations. A *cell* is a mapping of its parameters to values.

    Attributes
    ----------
    make
        Called with the cell as keywords, plus `rng` if the family is `random`. Returns a value or
        a `Sample`. A chain returns an endless iterator of them; a family that `reads_files`
        returns the list of all `Sample`s in the one file `path`.
    complete
        Checks a cell as a whole and returns it with `n`, and anything else derived, filled in.
        Raises `SizeError` for an n that does not exist. It runs for every cell before any work,
        so it must be quick.
    once
        The result is an optimum whose search draws numbers: a sweep computes it once.
    chain
        The parameter that holds how many successive samples one chain yields.
    iterative
        It is a search, a chain or a descent. Its time is hard to foresee, and another processor
        would not repeat it, so a sweep keeps what it makes, and lets it pause
        (`numerics.pausing`).
    fluctuating
        The number of points varies between samples, about a mean of n.
    cost
        Rough seconds a sample on one core, to size tasks and estimate the time left.
    reports
        Name and description of each number in `Sample.reports`.
    measures
        What a sweep measures unless told otherwise.
    revision
        Raise it when the part's numbers move beyond their stated accuracy, and only then: a sweep
        computes again what an earlier revision made. Steps, measures and fits have one too.
        That of the user's function is a hash of its code.
    """

    name: str
    summary: str
    make: Callable[..., Any]
    parameters: tuple[Parameter, ...]
    random: bool = True
    once: bool = False
    complete: Callable[[dict[str, Any]], dict[str, Any]] = dict
    chain: str | None = None
    iterative: bool = False
    fluctuating: bool = False
    reads_files: bool = False
    cost: Callable[[Values], float] = lambda cell: 3e-5 + 1e-7 * cell["n"]
    reports: Mapping[str, str] = field(default_factory=dict)
    measures: tuple[str, ...] = ("structure_factor", "cap_variance")
    slot: Slot | None = None
    revision: int | str = 1


@dataclass(frozen=True)
class Step:
    """Something done to every sample on the sphere after its generator, such as relaxation.

    Its parameters are part of the cell. `active` says whether a cell asks for the step, and raises
    `InputError` if its values do not go together. `meaning` is all that decides the result, spelt
    in one way, so that cells which mean the same share it. `doubts` names values that have no
    effect. The other attributes are as in a `Generator`.
    """

    name: str
    summary: str
    apply: Callable[[Sample, Values], Sample]
    parameters: tuple[Parameter, ...]
    active: Callable[[Values], bool]
    meaning: Callable[[Values], Values]
    doubts: Callable[[Values], list[str]] = lambda cell: []
    random: bool = False
    iterative: bool = False
    cost: Callable[[Values], float] = lambda cell: 1e-7 * cell["n"]
    reports: Mapping[str, str] = field(default_factory=dict)
    slot: Slot | None = None
    revision: int = 1


class Variable(NamedTuple):
    """The dimensions of one sample's value, and what it means."""

    dims: tuple[str, ...]
    description: str


@dataclass(frozen=True)
class Measure:
    """Quantities that `analyze` and a sweep compute for every sample, named after their module.

    Each function below takes one mapping that holds the cell's values, the `settings`, the
    `generator`'s name, and its `fluctuating`.

    Attributes
    ----------
    compute
        From samples to `{variable: array}`, with a leading axis over the samples. A sample's
        values must not depend on which others come with it. An array shorter than its coordinates
        is padded with NaN.
    settings
        Keys of a sweep that configure the measure. Measures that share a key share its meaning.
    coords
        The coordinates of the variables' dimensions. Where they depend on the cell, a shorter one
        must be the beginning of a longer one.
    check
        Raises `InputError` for a cell that cannot be measured, before any work. It must be quick.
    cost
        Rough seconds a sample on one core.
    in_analysis
        `analyze` runs it. False suits what is bulky, or too slow for a large set.
    details
        Further variables that `compute` gives for some samples. Only `analyze` reports them.
    grounds
        Where it exists. The mapping names the present one under `GROUND`, unless that is `WHOLE`.
    track
        For many points, `analyze` runs the tracks side by side, and the measures of each in turn.
        Those that use the same `Sample.shared` belong to one.
    """

    summary: str
    compute: Callable[[Sequence[Sample], Values], Mapping[str, Array]]
    variables: Mapping[str, Variable]
    settings: tuple[Parameter, ...] = ()
    coords: Callable[[Values], Mapping[str, Any]] = lambda values: {}
    check: Callable[[Values], None] = lambda values: None
    only_s2: bool = False
    cost: Callable[[Values], float] = lambda values: 1e-4 + 1e-5 * values["n"]
    in_analysis: bool = True
    details: Mapping[str, Variable] = field(default_factory=dict)
    revision: int | str = 1
    grounds: tuple[str, ...] = (WHOLE,)
    track: str = ""

    def exists_for(self, values: Values) -> bool:
        has_dimension = not self.only_s2 or values.get("dim", 2) == 2
        return has_dimension and values.get(GROUND, WHOLE) in self.grounds


def each(
    compute: Callable[[Sample, Values], Any],
) -> Callable[[Sequence[Sample], Values], dict[str, Array]]:
    """A `Measure.compute` from a function of one sample that returns a mapping or a Dataset."""

    def compute_all(samples: Sequence[Sample], values: Values) -> dict[str, Array]:
        rows = [compute(sample, values) for sample in samples]
        return {name: padded([np.asarray(row[name]) for row in rows]) for name in rows[0]}

    return compute_all


def padded(rows: Sequence[Array]) -> Array:
    """Stack arrays of one rank, filling up the shorter ones with NaN."""
    result = np.full((len(rows), *map(max, zip(*(row.shape for row in rows), strict=True))), np.nan)
    for index, row in enumerate(rows):
        result[index, ...][tuple(map(slice, row.shape))] = row
    return result
