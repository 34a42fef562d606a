"""What runs on a dask worker. Blocks come and go as bytes, unless it reaches the cache itself."""

import contextlib
import functools
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib import import_module
from typing import Any

import numpy as np

from spherehu.errors import InputError, SpherehuWarning
from spherehu.limits import release_freed_memory
from spherehu.numerics import threads
from spherehu.numerics.blas import one_thread_for_good
from spherehu.numerics.pausing import Paused, pausing
from spherehu.parts.own.code import Code
from spherehu.parts.own.loading import gathering
from spherehu.parts.sampling import make
from spherehu.parts.specs import Sample
from spherehu.sweep.plan.fingerprint import installation, library_versions
from spherehu.sweep.plan.recipe import EXAMPLE, REPORTS
from spherehu.sweep.plan.stages import Stage
from spherehu.sweep.plan.variants import Use
from spherehu.sweep.run.access import give_up, reaches
from spherehu.sweep.run.tasks import Delivery, Failure, Order, Outcome
from spherehu.sweep.store.blocks import (
    CHECKPOINT,
    CONFIGURATIONS,
    MOST_PARTS,
    Block,
    Content,
    decode,
    encode,
)
from spherehu.sweep.store.cache import BlockFiles
from spherehu.sweep.store.configurations import Checkpoint, from_samples, to_samples
from spherehu.sweep.store.location import Location
from spherehu.sweep.store.manifests import Manifest

_MOST_WARNINGS = 10
_LONGEST_TURN = 600.0
_SECONDS_A_POINT = 5e-4  # a descent's state has 500 bytes a point; this allows a second a megabyte

_local = threading.local()


def turn_seconds(spent: float, n: int, least: float) -> float:
    """How long a stage runs before it pauses: a tenth of what it has taken, within bounds."""
    return max(min(spent / 10, _LONGEST_TURN), least, n * _SECONDS_A_POINT)


def _prepare() -> None:
    """Once a thread."""
    if not hasattr(_local, "warnings"):
        one_thread_for_good()
        _local.warnings = set()


def _keep_warnings() -> None:
    """catch_warnings is not safe on a worker that has several threads."""
    previous = warnings.showwarning

    def show(message: Any, category: type[Warning], *rest: Any, **named: Any) -> None:
        if issubclass(category, SpherehuWarning) and hasattr(_local, "warnings"):
            _local.warnings.add(str(message))
        else:
            previous(message, category, *rest, **named)

    if previous.__module__ != __name__:
        warnings.simplefilter("always", SpherehuWarning)
        warnings.showwarning = show


def _warned() -> list[str]:
    return sorted(_local.warnings)[:_MOST_WARNINGS]


def introduce() -> dict[str, str]:
    """Load what every task needs, lest the first ones count it as their time; give the versions."""
    import_module("numba")
    one_thread_for_good()
    return {"spherehu": installation(), **library_versions()}


def run_errand(
    probe: Location | None, function: Callable[..., Any], arguments: tuple[Any, ...]
) -> Delivery:
    if not reaches(probe):
        return Delivery(None, is_done=False)
    _prepare()
    started = time.perf_counter()
    try:
        if probe and not probe.exists():  # its run is over, and another may be building there
            return Delivery(None, is_done=False)
        value = function(*arguments)
    except Exception as error:
        return Delivery(None, is_done=False, trouble=f"{type(error).__name__}: {error}")
    finally:
        release_freed_memory()
    return Delivery(value, is_done=True, seconds=time.perf_counter() - started)


def run_orders(
    orders: Sequence[Order], turn: float, probe: Location | None, cache: BlockFiles | None
) -> tuple[list[Outcome], bool]:
    """Also tells whether this worker reaches the cache. `turn` is the least time to a pause."""
    _prepare()
    _keep_warnings()
    cache = cache if reaches(probe) else None
    started, outcomes = time.perf_counter(), []
    for order in orders:
        begun = time.perf_counter()
        # A guess at the cost of the user's code may be far off. Other workers can take the rest.
        if not order.recipe.is_cost_known and begun - started > turn:
            outcomes.append(Outcome(paused=True))
            continue
        outcomes.append(outcome := carry_out(order, turn, cache))
        if cache and not _store(outcome, cache):
            give_up(probe)
            cache = None
        outcome.seconds = time.perf_counter() - begun
    return outcomes, cache is not None


def _store(outcome: Outcome, cache: BlockFiles) -> bool:
    """What cannot be written goes to the driver, which will say so if it cannot either."""
    with contextlib.suppress(Exception):
        for block, data in list(outcome.blocks.items()):
            cache.write(block, data)
            outcome.written[block] = len(outcome.blocks.pop(block))
    return not outcome.blocks


def _inputs(order: Order, cache: BlockFiles | None) -> dict[Block, bytes] | None:
    """None if any cannot be read. The driver then looks at them itself."""
    found = {block: data for block, data in order.inputs.items() if data is not None}
    with contextlib.suppress(Exception):
        for block in order.inputs.keys() - found.keys():
            found |= {block: cache.read_bytes(block)} if cache else {}
    return found if len(found) == len(order.inputs) else None


def carry_out(order: Order, turn: float, cache: BlockFiles | None) -> Outcome:
    """Make the configurations, unless that pauses or fails, and then measure them."""
    if (inputs := _inputs(order, cache)) is None:
        return Outcome(paused=True, lacks_inputs=True)
    outcome, _local.warnings = Outcome(), set()
    with _noting_failure(outcome), threads.using(order.threads.here()):
        if samples := _Making(order, inputs, turn, outcome).run():
            _measure(order, samples, outcome)
    return outcome


@contextlib.contextmanager
def _noting_failure(outcome: Outcome, configurations: Block | None = None) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
        cause = f"{kind}{error}"
        outcome.failure = outcome.failure or Failure(cause, traceback.format_exc(), configurations)


@contextlib.contextmanager
def _noting_reads(outcome: Outcome, code: Code | None, use: Use | None) -> Iterator[None]:
    """Add a manifest of what the user's function reads. It is written before its results are."""
    with gathering() as reads:
        yield
    if reads and code and use:
        block = (manifest := Manifest.of(code, reads)).block(use)
        outcome.blocks[block] = manifest.encoded(block)


class _Making:
    """Takes an order's samples through its stages."""

    def __init__(
        self, order: Order, inputs: dict[Block, bytes], turn: float, outcome: Outcome
    ) -> None:
        self._turn = turn
        self._order, self._source, self._outcome = order, order.recipe.source, outcome
        self._label = self._source.label(order.cell, order.recipe.seed)
        self._indices = range(order.values.start, order.values.stop)
        self._samples: list[Sample] = []
        self._checkpoint = _beginning()
        for block, data in inputs.items():
            (content,) = decode(block, data).values()
            _local.warnings.update(content.warnings)
            if block.parts == (CHECKPOINT,):
                self._checkpoint = Checkpoint.from_content(content)
            else:
                start, stop = self._span(order.stages[order.first - 1])
                self._deal(to_samples(content, start - block.start, stop - block.start))

    def _span(self, stage: Stage) -> tuple[int, int]:
        """The configurations that the stage is run for."""
        span = self._indices.start, self._indices.stop
        return stage.span(*span) if stage.kept else span

    def _deal(self, made: Sequence[Sample]) -> None:
        """Give each sample its configuration; there may be one for all."""
        self._samples = [
            made[place % len(made)].numbered(self._label, index)
            for place, index in enumerate(self._indices)
        ]

    def _results(self, number: int, count: int) -> Iterator[Sample]:
        order, source, start = self._order, self._source, self._indices.start
        if number:
            step, cell = source.steps(order.cell)[number - 1], source.bound(order.cell)
            return (step.apply(sample, cell) for sample in self._samples[:count])
        if source.generator.reads_files:
            return iter(order.loaded)
        return make(source, order.cell, self._label, start, start + count)

    def run(self) -> list[Sample]:
        """The samples after the last stage; none if a stage paused or failed."""
        order, outcome = self._order, self._outcome
        unsaved: list[str] = []  # stages whose results are lost if the next one pauses
        for number, stage in list(enumerate(order.stages))[order.first :]:
            start, stop = self._span(stage)
            results = self._results(number, stop - start)
            made = self._keep(stage, start, results) if stage.kept else list(results)
            unsaved.append(stage.name)
            if stage.kept or number == len(order.stages) - 1:
                outcome.ran.update(dict.fromkeys(unsaved, len(made)))
                unsaved = []
            if len(made) < stop - start:
                return []
            self._deal(made)
        return self._samples

    def _keep(self, stage: Stage, start: int, results: Iterator[Sample]) -> list[Sample]:
        """Run a stage for one turn, and put what it finishes, and where it stops, in blocks."""
        before, self._checkpoint, outcome = self._checkpoint, _beginning(), self._outcome
        started, made, states = time.perf_counter(), list[Sample](), None
        with (
            _noting_reads(outcome, self._source.own_generator, stage.use),
            _noting_failure(outcome),
        ):
            try:
                seconds = turn_seconds(before.seconds, self._order.cell["n"], self._turn)
                with pausing(seconds, before.states):
                    for sample in results:
                        made.append(sample)
            except Paused as paused:
                states = paused.states
        if outcome.failure and before.installation != installation():
            outcome.failure, states = None, {}  # that code kept its state in another form
        done = Block(stage.key, start, start + len(made), (CONFIGURATIONS,))
        following = done._replace(start=done.stop, stop=done.stop + 1)
        if states is not None:
            spent = before.seconds + time.perf_counter() - started
            content = Checkpoint(states, spent, _warned(), installation()).content()
            block = following._replace(parts=(CHECKPOINT,))
            outcome.blocks[block], outcome.paused = encode(block, {CHECKPOINT: content}), True
        if made:
            outcome.blocks[done] = encode(done, {CONFIGURATIONS: from_samples(made, _warned())})
        if outcome.failure:
            outcome.failure = outcome.failure._replace(configurations=following)
        return made


def _beginning() -> Checkpoint:
    return Checkpoint({}, 0.0, (), installation())


def _measure(order: Order, samples: list[Sample], outcome: Outcome) -> None:
    """A measure that raises leaves the values of the others."""
    recipe, cell = order.recipe, order.cell
    context, contents = recipe.context(cell), {}
    seen = functools.cache(lambda: recipe.sight.see(samples))
    for part in order.values.parts:
        names = recipe.variables(cell, part)
        code = recipe.own_parts.get(part)
        with (
            _noting_reads(outcome, code, recipe.uses.get(recipe.tags.get(part, ""))),
            _noting_failure(outcome),
        ):
            if part == REPORTS:
                arrays = {
                    k: np.array([s.reports.get(k, np.nan) for s in samples], float) for k in names
                }
                if order.values.start == 0 and recipe.has_example(cell):
                    arrays[EXAMPLE] = samples[0].value
            else:
                _local.warnings = set()
                computed = recipe.measures[recipe.tags[part]].compute(seen(), context)
                kept = computed if code else names
                arrays = {name: np.asarray(computed[name], float) for name in kept}
                outcome.ran[recipe.tags[part]] += len(samples)
            contents[part] = Content(arrays, _warned())
    parts = tuple(contents)
    for first in range(0, len(parts), MOST_PARTS):
        block = order.values._replace(parts=parts[first : first + MOST_PARTS])
        outcome.blocks[block] = encode(block, contents)
