"""The stages after sampling: who does them, and where their stores are read and built."""

import contextlib
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from pathlib import Path

from spherehu.sweep.run.clusters import template
from spherehu.sweep.run.crew import Crew
from spherehu.sweep.run.forecast import store_bytes
from spherehu.sweep.run.gained import add_gained_variables
from spherehu.sweep.run.study import Study
from spherehu.sweep.store import copies
from spherehu.sweep.store.hands import Hands
from spherehu.sweep.store.location import Location
from spherehu.sweep.store.publish import claim
from spherehu.sweep.store.stores import METADATA, remove_store

# What one core does, from collecting to the report.
_BYTES_A_SECOND, _SECONDS_A_SWEEP = 50e6, 2.0
# Seconds of that work which are worth loading the libraries on the workers of this machine, and
# which are worth starting any other cluster.
_WORTH_LOADING, _WORTH_STARTING = 7.0, 60.0


class Reductions:
    """`check` is called now and then, and may raise to stop the work."""

    def __init__(
        self, study: Study, crew: Crew, check: Callable[[], None], *, has_client: bool
    ) -> None:
        self._study, self._folder, self._crew = study, study.folder, crew
        self._check, self._has_client = check, has_client
        self._is_sampling = False
        self._left: dict[str, int] = {}  # the bytes of each sweep that this process will reduce

    def expect(self, collected: Collection[str], *, is_sampling: bool) -> None:
        """This process will collect these sweeps, fit whatever needs it, and draw the report."""
        study, self._is_sampling = self._study, is_sampling
        due = (s for name, s in study.sweeps.items() if name in collected or study.due_stores[name])
        self._left = {sweep.name: store_bytes(sweep) for sweep in due}

    @property
    def _seconds(self) -> float:
        drawing = _SECONDS_A_SWEEP * len(self._study.sweeps)
        return sum(self._left.values()) / _BYTES_A_SECOND + drawing

    def reserve(self, backend: str, cores: int) -> None:
        """Keep workers after sampling, unless the driver is as quick alone."""
        is_here = backend == "local" and not self._has_client
        is_allowed = not (storage := self._study.config.storage) or storage.direct
        have_libraries = template.is_at_hand()  # which the driver would first have to import
        is_worth = not is_here or (cores > 1 and (have_libraries or self._seconds > _WORTH_LOADING))
        if self._left and is_allowed and is_worth:
            self._count_hands()

    def enlist(self, backend: str, cores: int) -> None:
        """And start some, if no sampling will and the work is worth it."""
        self.reserve(backend, cores)
        is_at_hand = backend == "local"  # which it also is with the user's client
        worth = _WORTH_LOADING if is_at_hand else _WORTH_STARTING
        if self._crew.hands_wanted and not self._is_sampling and self._seconds > worth:
            self._crew.engage(backend, cores, math.ceil(self._seconds / _WORTH_LOADING))

    def _count_hands(self) -> None:
        """One for each second's work on the stores, or for each gallery of the report."""
        pieces = math.ceil(sum(self._left.values()) / _BYTES_A_SECOND)
        self._crew.hands_wanted = max(pieces, len(self._study.sweeps) + 1)

    def _hands(self, *inputs: Path) -> Hands:
        """Workers can read only what is at home."""
        hands = self._crew.hands(self._check)
        is_shared = hands.are_workers and all(copies.is_at_home(self._folder, s) for s in inputs)
        return hands if is_shared else Hands(self._check)

    def drawing_hands(self, names: Collection[str]) -> Hands:
        return self._hands(*map(self._folder.samples, names), *map(self._folder.summary, names))

    @contextlib.contextmanager
    def last_hands(self) -> Iterator[Hands]:
        """For the report. The workers are released as soon as it has no use for them."""
        hands = self.drawing_hands(self._study.sweeps)
        self._crew.hands_wanted *= hands.are_workers
        try:
            yield hands
        finally:
            self._crew.hands_wanted = 0
            self._crew.wake()

    def collect(self, name: str, failures: Mapping[str, str]) -> None:
        from spherehu.sweep.store.collect import collect

        sweep, cache, hands = self._study.sweeps[name], self._study.cache, self._hands()
        add = partial(add_gained_variables, sweep, cache, hands)
        with self._building(name, self._folder.samples(name)) as samples:
            collect(sweep, cache, samples, failures, hands, add_variables=add)

    def means(self, name: str) -> None:
        from spherehu.sweep.reduce.means import write_means

        hands = self._hands(self._folder.samples(name))
        with self._building(name, self._folder.means(name)) as means:
            write_means(self._find(self._folder.samples(name), hands), means, hands)

    def fit(self, name: str) -> None:
        from spherehu.sweep.reduce.summary import Stores, write_summary

        folder = self._folder
        hands = self._hands(folder.samples(name), folder.means(name))
        samples, means = (self._find(s, hands) for s in (folder.samples(name), folder.means(name)))
        (folder.summary(name) / METADATA).unlink(missing_ok=True)  # it vouches for the tables too
        with self._building(name, folder.summary(name)) as summary:
            fit = self._study.sweeps[name].fit
            write_summary(Stores(samples, means, summary), folder.root / name, fit, hands)
        if name in self._left:
            self._left[name] = 0
        if self._crew.hands_wanted:
            self._count_hands()

    def fetch_copies(self) -> None:
        """In place of the pointers that the folder has, as far as copies are wanted."""
        folder, names = self._folder, self._study.sweeps
        for store in (*map(folder.summary, names), *map(folder.samples, names)):
            if copies.is_pointer(store) and self._wants_copy(store):
                copies.copy_store(copies.require(folder, store), store, self._check)

    def _find(self, store: Path, hands: Hands) -> Location:
        folder = self._folder
        return folder.at_home(store) if hands.are_workers else copies.require(folder, store)

    @contextlib.contextmanager
    def _building(self, name: str, store: Path) -> Iterator[Location]:
        """Where to build the store. The folder then gets a copy of it, or a pointer to it."""
        folder = self._folder
        if folder.is_home:
            yield store
            return
        claim(folder.home, [name], with_report=False)
        remove_store(store)
        yield folder.at_home(store)
        copies.remember_content(folder, store)
        if store != folder.means(name) and self._wants_copy(store):
            copies.copy_store(folder.at_home(store), store, self._check)
        else:
            copies.leave_pointer(folder, store)

    def _wants_copy(self, store: Path) -> bool:
        if not ((storage := self._study.config.storage) and storage.local_copy):
            return False
        if not (has_room := copies.has_room_for(self._folder, store)):
            self._crew.note(f"there is no room here for a copy of {self._folder.at_home(store)}")
        return has_room
