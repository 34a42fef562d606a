"""What the Snakemake rules call: one method a job, and the start and the end of a run."""

import atexit
import contextlib
import errno
import logging
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Collection, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from spherehu.errors import counted
from spherehu.io.write import write_atomically
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.run import run_file
from spherehu.sweep.run.dispatch import Interrupted
from spherehu.sweep.run.forecast import Forecast
from spherehu.sweep.run.sampler import Sampler
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.work import whole_requests
from spherehu.sweep.store.blocks import Block, CorruptBlock
from spherehu.sweep.store.folder import stamp
from spherehu.sweep.store.last_run import save_plan
from spherehu.sweep.store.ownership import require_ours
from spherehu.sweep.store.publish import publish
from spherehu.sweep.store.stores import store_attributes

_SECONDS_TO_STOP = 8
_REPAIRS = 3
# Snakemake's remarks on its own scheduling would bury the progress line.
_CHATTER = ("Select jobs", "Execute ", "Using shell", "Assuming unrestricted")


class Jobs:
    """`error` is the exception that fails a job. A `remote_job` has a process to itself."""

    def __init__(self, study: Study, error: type[Exception], remote_job: bool) -> None:
        self.study, self.folder = study, study.folder
        self._error, self._remote_job = error, remote_job
        self._stop = threading.Event()
        self._signal = signal.SIGINT
        self._sampler = Sampler(study, self._stop)
        self._forecast = Forecast(study, ())
        self._errors: list[str] = []
        self._started = time.monotonic()
        self._run: dict[str, Any] = {}

    def prepare(self) -> None:
        """Before Snakemake looks at the folder: make what failed or was left partial due again."""
        study, folder = self.study, self.folder
        require_ours(folder, study.sweeps)
        stale = list(folder.state.glob("report-*.json")) if folder.partial_report.exists() else []
        for name, sweep in study.sweeps.items():
            if folder.failures(name, sweep.key) or store_attributes(folder.samples(name)).get(
                "failures"
            ):
                stale += folder.sampled(name, sweep.key)
        for path in stale:
            folder.lock()
            path.unlink(missing_ok=True)
        self._forecast = Forecast(study, study.uncollected())

    def priority(self, name: str) -> float:
        """Of a sweep's sampling job: below all others, and lower the later it will end."""
        load = self._forecast.loads.get(name)
        return -load.dearest if load else 0

    def is_worth_showing(self, record: logging.LogRecord) -> bool:
        """Of Snakemake's log. What has gone wrong here, `finish` says in a line."""
        is_error = record.levelno >= logging.ERROR
        if is_error and not self._errors and (full := os.strerror(errno.ENOSPC)) in str(record.msg):
            self._errors.append(_cause(OSError(errno.ENOSPC, full, str(self.folder.root))))
        if self._run and (self._stop.is_set() or (is_error and self._errors)):
            return False
        return not str(record.msg).startswith(_CHATTER)

    def start(self, names: Collection[str], local: bool) -> None:
        """Claim the folder, and arrange for Ctrl-C.

        The stores of the sweeps in `names` will be built. With `local`, jobs run in this process.
        """
        study, folder, forecast = self.study, self.folder, self._forecast
        folder.lock()
        if set(names) != set(forecast.sweeps):
            forecast = Forecast(study, [name for name in study.sweeps if name in names])
        forecast.require_room()
        folder.clear_ledger()
        self._run = run_file.opening(study)
        atexit.register(self._conclude, succeeded=False)  # Snakemake may end without its hooks
        _say(study.doubts(), "warning")
        for name, load in forecast.loads.items():
            _say(study.sweeps[name].notes if load.samples else [], "note")
        _say(forecast.notes(), "note", most=len(names))
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, self._interrupt)
        try:
            folder.write_run(self._run)
            if names:
                study.earlier.take_over(forecast.sweeps)
            # Until now, the plan before has kept `prune` from the blocks of format 1.
            save_plan(folder, study.sweeps, names)
        except (KeyboardInterrupt, OSError) as error:
            self._errors += [_cause(error)] if isinstance(error, OSError) else []
            self.finish(succeeded=False)
        if local:
            self._sampler.expect(
                zip(forecast.sweeps.values(), forecast.loads.values(), strict=True)
            )

    def _interrupt(self, number: int, frame: Any) -> None:
        if not self._stop.is_set():
            self._signal = signal.Signals(number)
            self._stop.set()
            watchdog = threading.Timer(_SECONDS_TO_STOP, _abort, [128 + number])
            watchdog.daemon = True
            watchdog.start()
            raise KeyboardInterrupt

    def finish(self, succeeded: bool) -> None:
        """End the run, and the process too if it went wrong: Snakemake has nothing to add."""
        if self._conclude(succeeded) not in ("finished", None):
            sys.exit(128 + self._signal if self._stop.is_set() else 1)

    def _conclude(self, succeeded: bool) -> str | None:
        """Close the cluster, write run.json, and say how the run went."""
        atexit.unregister(self._conclude)
        own = self._sampler.close()
        if not self._run:
            return None
        others = self.folder.ledger()
        if not own:
            self.study.list_cache_anew()
        self._run |= run_file.closing(
            self.study, [own | {"errors": self._errors}, *others], self._started
        )
        errors = self._run["errors"]
        outcome = "finished" if succeeded and not errors else "failed"
        self._run["status"] = outcome = "interrupted" if self._stop.is_set() else outcome
        with contextlib.suppress(OSError) if errors else contextlib.nullcontext():
            self.folder.write_run(self._run)
        if sys.stderr.isatty():
            sys.stderr.write("\r\x1b[K")  # of the progress line
        for name, sweep in self.study.sweeps.items():
            if (attributes := store_attributes(self.folder.samples(name))).get("key") == sweep.key:
                _say([f"{name}: {text}" for text in attributes["warnings"]], "warning")
        _say(errors, "error")
        counts = (
            f"computed {counted(self._run['computed'], 'sample', '')}, reused {self._run['reused']}"
        )
        print(f"{outcome}: {counts}{self._advice(succeeded)}", file=sys.stderr)
        if succeeded:
            print(self.folder.root / "report.html")
        return outcome

    def _advice(self, succeeded: bool) -> str:
        if not succeeded:
            return "; finished work is kept for the next run, and `spherehu report` shows it"
        if failed := sum(len(tally["failed"]) for tally in self._run["sweeps"].values()):
            return f"; {counted(failed, 'cell')} left as NaN, to be tried again by the next run"
        return ""

    def check(self) -> None:
        """Long jobs call this now and then, so that Ctrl-C ends them."""
        if self._stop.is_set():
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
            text = redact(f"{name}: {_cause(error)}")
            self._errors.append(text)
            raise self._error(text) from None
        finally:
            if self._remote_job:
                entry = self._sampler.close() | {"errors": self._errors}
                self._sampler = Sampler(self.study, self._stop)
                with contextlib.suppress(
                    OSError
                ):  # a full disk is reported by the write that met it
                    self.folder.enter_in_ledger(entry)

    def sample(
        self, name: str, key: str, share: str, backend: str, cores: int, output: str, log_path: str
    ) -> None:
        """`share` is Snakemake's name for a scattered job, such as `2-of-8`."""
        with self.job(name, log_path) as log:
            sweep, (part, parts) = self.study.sweeps[name], map(int, share.split("-of-"))
            if key != sweep.key:
                raise ValueError("the config or an input file changed during the run; run again")
            failures = self._sampler.fill(sweep, backend, cores, log, (part - 1, parts))
            stamp(Path(output), {"failures": failures})

    def collect(self, name: str, backend: str, cores: int, log_path: str) -> None:
        from spherehu.sweep.store.collect import collect

        with self.job(name, log_path) as log:
            sweep, store = self.study.sweeps[name], self.folder.samples(name)
            failures = self.folder.failures(name, sweep.key)
            for _ in range(_REPAIRS):
                try:
                    return collect(sweep, self.study.cache, store, failures, self.check)
                except CorruptBlock:
                    self._verify(sweep, log)
                    failures |= self._sampler.fill(sweep, backend, cores, log, again=True)
            raise ValueError("its blocks are damaged again and again; check the disk")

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

    def means(self, name: str, log_path: str) -> None:
        from spherehu.sweep.reduce.means import write_means

        with self.job(name, log_path):
            write_means(
                self.folder.samples(name), self.folder.work(name) / "means.zarr", self.check
            )

    def fit(self, name: str, log_path: str) -> None:
        from spherehu.sweep.reduce.summary import write_summary

        with self.job(name, log_path):
            paths = self.folder.samples(name), self.folder.work(name) / "means.zarr"
            write_summary(*paths, self.folder.root / name, self.study.sweeps[name].fit, self.check)

    def publish(self, output: str, log_path: str) -> None:
        """Copy the results to the storage URL."""
        with self.job("storage", log_path):
            if storage := self.study.config.storage:
                publish(self.folder, self.study.sweeps, storage, self.check)
            write_atomically(output, "")


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        place = f": {error.filename}" if error.filename else ""
        return f"the disk is full ({error.strerror}{place}); free some space and run again"
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"


def _say(lines: list[str], kind: str, most: int = 10) -> None:
    for line in lines[:most]:
        print(f"{kind}: {line}", file=sys.stderr)
    if len(lines) > most:
        print(f"{kind}: and {len(lines) - most} more like these", file=sys.stderr)


def _abort(code: int) -> None:
    """End a run that does not stop in time. Everything on disk is written atomically."""
    import psutil

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    print("interrupted; finished work is kept for the next run", file=sys.stderr, flush=True)
    os._exit(code)
