"""What the Snakemake rules call: one method a job."""

import contextlib
import errno
import math
import threading
import traceback
from collections.abc import Callable, Collection, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from spherehu.io.write import write_atomically
from spherehu.limits import release_freed_memory
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.run.dispatch import Interrupted
from spherehu.sweep.run.forecast import Forecast, store_bytes
from spherehu.sweep.run.sampler import Sampler
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.work import whole_requests
from spherehu.sweep.store import copies
from spherehu.sweep.store.blocks import Block, CorruptBlock
from spherehu.sweep.store.folder import Folder, stamp
from spherehu.sweep.store.hands import Hands
from spherehu.sweep.store.location import Location
from spherehu.sweep.store.publish import claim, publish
from spherehu.sweep.store.stores import METADATA, REGION_BYTES, REGIONS_AT_ONCE, is_damaged

_REPAIRS = 3
_SMALL_BYTES, _SMALL_SWEEPS = 2**26, 3


class Jobs:
    """`error` is the exception that fails a job. A `remote_job` has a process to itself.

    `client` is the user's, and takes the place of any backend's cluster.
    """

    def __init__(
        self, study: Study, error: type[Exception], remote_job: bool, client: Any = None
    ) -> None:
        self.study, self.folder = study, study.folder
        self._error, self._remote_job, self._client = error, remote_job, client
        self.stop = threading.Event()
        self.sampler = Sampler(study, self.stop, client)
        self.errors: list[str] = []
        self._to_reduce: dict[str, int] = {}  # the bytes of the stores that this process will build

    def expect(self, forecast: Forecast) -> None:
        """This process will run all jobs of these sweeps, so they can share one cluster."""
        self.sampler.expect(zip(forecast.sweeps.values(), forecast.loads.values(), strict=True))
        self._to_reduce = {name: store_bytes(sweep) for name, sweep in forecast.sweeps.items()}

    def _want_hands(self, backend: str, cores: int) -> None:
        """Workers on this machine must first load the libraries, so they get no small study."""
        size, sweeps = sum(self._to_reduce.values()), len(self.study.sweeps)
        is_small = size < _SMALL_BYTES and sweeps <= _SMALL_SWEEPS
        is_own = backend == "local" and self._client is None
        if self._to_reduce and not (is_own and (is_small or cores == 1)):
            self._count_hands()

    def _count_hands(self) -> None:
        """One for each piece of the stores that are left, or for each gallery of the report."""
        pieces = math.ceil(sum(self._to_reduce.values()) / (REGIONS_AT_ONCE * REGION_BYTES))
        self.sampler.crew.hands_wanted = max(pieces, len(self.study.sweeps) + 1)

    def check(self) -> None:
        """Long jobs call this now and then, so that Ctrl-C ends them."""
        if self.stop.is_set():
            raise Interrupted

    @contextlib.contextmanager
    def job(self, name: str, log_path: str) -> Iterator[Callable[[str], None]]:
        """Gives a job its log, and turns whatever it raises into one line without credentials."""
        redact = self.study.config.redact

        def log(text: str) -> None:
            with contextlib.suppress(OSError), open(log_path, "a", encoding="utf-8") as file:
                print(redact(text), file=file)

        try:
            self.check()
            Path(log_path).write_text(f"{datetime.now(UTC):%F %T} started\n")
            yield log
        except Interrupted:
            raise self._error("interrupted") from None
        except Exception as error:
            log(traceback.format_exc())
            text = redact(f"{name}: {cause_of(error)}")
            self.errors.append(text)
            raise self._error(text) from None
        finally:
            release_freed_memory()
            if self._remote_job:
                entry = self.sampler.close()
                entry["errors"] = [*entry.get("errors", ()), *self.errors]
                self.sampler = Sampler(self.study, self.stop)
                # A full disk is reported by the write that met it.
                with contextlib.suppress(OSError):
                    self.folder.enter_in_ledger(entry)

    def sample(
        self, name: str, key: str, share: str, backend: str, cores: int, output: str, log_path: str
    ) -> None:
        """`share` is Snakemake's name for a scattered job, such as `2-of-8`."""
        with self.job(name, log_path) as log:
            sweep, (part, parts) = self.study.sweeps[name], map(int, share.split("-of-"))
            if key != sweep.key:
                raise ValueError(
                    "the config, or a file that it names, changed during the run; run again"
                )
            self._want_hands(backend, cores)
            failures = self.sampler.fill(sweep, backend, cores, log, (part - 1, parts))
            stamp(Path(output), {"failures": failures})

    def collect(self, name: str, backend: str, cores: int, log_path: str) -> None:
        from spherehu.sweep.store.collect import collect

        with self.job(name, log_path) as log:
            sweep, store = self.study.sweeps[name], self.folder.samples(name)
            failures = self.folder.failures(name, sweep.key)
            for _ in range(_REPAIRS):
                with contextlib.suppress(CorruptBlock):
                    if not (sweep.goal and self._lacks_samples(sweep, failures)):
                        with self._building(name, store) as home:
                            return collect(sweep, self.study.cache, home, failures, self._hands())
                self._verify(sweep, log)
                failures |= self.sampler.fill(sweep, backend, cores, log, again=True)
            raise ValueError("its blocks are damaged again and again; check the disk")

    def _lacks_samples(self, sweep: Sweep, failures: Collection[str]) -> bool:
        """This process learns here how far the sampling jobs took each cell."""
        from spherehu.sweep.reduce.rounds import advance

        return bool(advance(sweep, self.study.cache, failures))

    def _verify(self, sweep: Sweep, log: Callable[[str], None]) -> None:
        """Read every block that would be used; the cache drops those that are damaged."""
        cache = self.study.cache
        for request in whole_requests(sweep):
            sound: set[Block] = set()
            while unread := cache.held.holders(request.values) - sound:
                for block in unread:
                    self.check()
                    try:
                        cache.read_bytes(block)
                        sound.add(block)
                    except CorruptBlock:
                        log(f"dropped the damaged block {block.name}")

    def _hands(self, *inputs: Path) -> Hands:
        """Workers can read only what is at home."""
        hands = self.sampler.crew.hands(self.check)
        is_shared = hands.are_workers and all(copies.is_at_home(self.folder, s) for s in inputs)
        return hands if is_shared else Hands(self.check)

    def _find(self, store: Path, hands: Hands) -> Location | None:
        return self.folder.at_home(store) if hands.are_workers else copies.find(self.folder, store)

    @contextlib.contextmanager
    def _building(self, name: str, store: Path) -> Iterator[Location]:
        """Where to build the store. The folder then gets a copy of it, or a pointer to it."""
        folder = self.folder
        if folder.is_home:
            yield store
            return
        claim(folder.home, [name], with_report=False)
        (store / METADATA).unlink(missing_ok=True)
        yield folder.at_home(store)
        if store != folder.means(name) and self._wants_copy(store):
            copies.copy_store(folder.at_home(store), store, self.check)
        else:
            copies.leave_pointer(folder, store)

    def _wants_copy(self, store: Path) -> bool:
        if not ((storage := self.study.config.storage) and storage.local_copy):
            return False
        if not (has_room := copies.has_room_for(self.folder, store)):
            self.sampler.crew.note(
                f"there is no room here for a copy of {self.folder.at_home(store)}"
            )
        return has_room

    @contextlib.contextmanager
    def _reading_samples(self, name: str, hands: Hands) -> Iterator[Location]:
        """Finds a samples.zarr that was damaged since it was written, and makes it due again."""
        if store := self._find(self.folder.samples(name), hands):
            try:
                if not hands.call(is_damaged, store):
                    yield store
                    return
            except RuntimeError:
                if not is_damaged(store, read=True):
                    raise
        for path in self.folder.sampled(name, self.study.sweeps[name].key):
            path.unlink()
        raise ValueError("samples.zarr is damaged; run again, to build it anew from the cache")

    def _write_means(self, name: str) -> None:
        from spherehu.sweep.reduce.means import write_means

        hands = self._hands(self.folder.samples(name))
        with (
            self._reading_samples(name, hands) as samples,
            self._building(name, self.folder.means(name)) as means,
        ):
            write_means(samples, means, hands)

    def means(self, name: str, log_path: str) -> None:
        with self.job(name, log_path):
            self._write_means(name)

    def fit(self, name: str, log_path: str) -> None:
        from spherehu.sweep.reduce.summary import Stores, write_summary

        folder = self.folder
        with self.job(name, log_path):
            if not copies.find(folder, folder.means(name)):  # it is gone from the storage
                self._write_means(name)
            hands = self._hands(folder.samples(name), folder.means(name))
            means = self._find(folder.means(name), hands) or folder.means(name)
            with (
                self._reading_samples(name, hands) as samples,
                self._building(name, folder.summary(name)) as summary,
            ):
                stores = Stores(samples, means, summary)
                write_summary(stores, folder.root / name, self.study.sweeps[name].fit, hands)
            if self._to_reduce.pop(name, None) and self.sampler.crew.hands_wanted:
                self._count_hands()

    def stamp_fit(self, name: str, output: str) -> None:
        stamp(Path(output), self.study.sweeps[name].fit)

    def stamp_report(self, output: str) -> None:
        stamp(Path(output), list(self.study.sweeps))

    def report(
        self, write: Callable[[Folder, list[str], Hands, int], None], log_path: str, cores: int = 1
    ) -> None:
        folder, names = self.folder, list(self.study.sweeps)
        with self.job("report", log_path):
            hands = self._hands(*map(folder.samples, names), *map(folder.summary, names))
            if not hands.are_workers:
                self.sampler.crew.hands_wanted = 0
            write(folder, names, hands, cores)
            self.sampler.crew.hands_wanted = 0

    def publish(self, output: str, log_path: str) -> None:
        """Give the storage what it lacks of the results, and the folder any copy that it lacks."""
        folder, names = self.folder, self.study.sweeps
        with self.job("storage", log_path):
            if not folder.is_home:
                publish(folder, names, self.check)
                for store in (*map(folder.summary, names), *map(folder.samples, names)):
                    if copies.is_pointer(store) and self._wants_copy(store):
                        copies.fetch(folder, store, self.check)
            write_atomically(output, "")


def cause_of(error: Exception) -> str:
    """In one line, for the user."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        place = f": {error.filename}" if error.filename else ""
        return f"the disk is full ({error.strerror}{place}); free some space and run again"
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
