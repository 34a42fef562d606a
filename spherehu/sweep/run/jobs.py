"""What the Snakemake rules call: one method a job."""

import contextlib
import errno
import sys
import threading
import traceback
from collections.abc import Callable, Collection, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from spherehu.errors import InputError
from spherehu.limits import release_freed_memory
from spherehu.numerics import threads
from spherehu.numerics.blas import one_thread
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.run.dispatch import Interrupted
from spherehu.sweep.run.forecast import Forecast
from spherehu.sweep.run.reductions import Reductions
from spherehu.sweep.run.sampler import Sampler
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.work import whole_requests
from spherehu.sweep.store.blocks import Block, CorruptBlock
from spherehu.sweep.store.folder import Folder, stamp
from spherehu.sweep.store.hands import Hands
from spherehu.sweep.store.publish import publish

_REPAIRS = 3


class Jobs:
    """`error` is the exception that fails a job. A `remote_job` has a process to itself.

    `client` is the user's, and takes the place of any backend's cluster.
    """

    def __init__(
        self, study: Study, error: type[Exception], remote_job: bool, client: Any = None
    ) -> None:
        self.study, self.folder = study, study.folder
        self._error, self._remote_job = error, remote_job
        self.stop = threading.Event()
        self.sampler = Sampler(study, self.stop, client)
        self.errors: list[str] = []
        crew = self.sampler.crew
        self._reductions = Reductions(study, crew, self.check, has_client=client is not None)

    def expect(self, forecast: Forecast) -> None:
        """This process will run all jobs of these sweeps, so they can share one cluster."""
        self.sampler.expect(zip(forecast.sweeps.values(), forecast.loads.values(), strict=True))
        is_sampling = any(load.samples for load in forecast.loads.values())
        self._reductions.expect(forecast.sweeps, is_sampling=is_sampling)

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
            with one_thread(), threads.using(1):  # other jobs and the workers have the rest
                yield log
        except Interrupted:
            raise self._error("interrupted") from None
        except Exception as error:
            log(traceback.format_exc())
            if not isinstance(error, InputError | OSError | MemoryError):  # a bug
                print(redact(traceback.format_exc()), file=sys.stderr)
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
                raise InputError(
                    "the config, or a file that it names, changed during the run; run again"
                )
            self._reductions.reserve(backend, cores)
            failures = self.sampler.fill(sweep, backend, cores, log, (part - 1, parts))
            stamp(Path(output), {"failures": failures})

    def collect(self, name: str, backend: str, cores: int, log_path: str) -> None:
        with self.job(name, log_path) as log:
            sweep = self.study.sweeps[name]
            failures = self.folder.failures(name, sweep.key)
            self._reductions.enlist(backend, cores)
            for _ in range(_REPAIRS):
                with contextlib.suppress(CorruptBlock):
                    if not (sweep.goal and self._lacks_samples(sweep, failures)):
                        return self._reductions.collect(name, failures)
                self._verify(sweep, log)
                failures |= self.sampler.fill(sweep, backend, cores, log, again=True)
            raise InputError("its blocks are damaged again and again; check the disk")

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

    def means(self, name: str, backend: str, cores: int, log_path: str) -> None:
        with self.job(name, log_path):
            self._reductions.enlist(backend, cores)
            self._reductions.means(name)

    def fit(
        self,
        name: str,
        backend: str,
        cores: int,
        log_path: str,
        then: Callable[[Folder, str, Hands], None] | None = None,
    ) -> None:
        """`then` is called if workers will go on to draw the report."""
        with self.job(name, log_path):
            self._reductions.enlist(backend, cores)
            self._reductions.fit(name)
            if then and (hands := self._reductions.drawing_hands([name])).are_workers:
                then(self.folder, name, hands)

    def report(
        self,
        write: Callable[[Folder, list[str], Hands, int], None],
        output: str,
        log_path: str,
        cores: int = 1,
    ) -> None:
        with self.job("report", log_path), self._reductions.last_hands() as hands:
            write(self.folder, list(self.study.sweeps), hands, cores)
            stamp(Path(output), list(self.study.sweeps))

    def publish(self, output: str, log_path: str) -> None:
        """Give the storage what it lacks of the results, and the folder any copy that it lacks."""
        with self.job("storage", log_path):
            if not self.folder.is_home:
                publish(self.folder, self.study.sweeps, self.check)
                self._reductions.fetch_copies()
            stamp(Path(output), {})


def cause_of(error: Exception) -> str:
    """In one line, for the user."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        place = f": {error.filename}" if error.filename else ""
        return f"the disk is full ({error.strerror}{place}); free some space and run again"
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
