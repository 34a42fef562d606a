"""What the Snakemake rules call: one method a job, and the start and the end of a run."""

import atexit
import contextlib
import errno
import os
import platform
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from spherehu import __version__
from spherehu.io.write import write_atomically
from spherehu.sweep.plan.grid import Sweep
from spherehu.sweep.run import status
from spherehu.sweep.run.dispatch import Interrupted
from spherehu.sweep.run.sampler import CellsFailed, Sampler
from spherehu.sweep.run.study import Study, wanted_blocks
from spherehu.sweep.store.blocks import CorruptBlock
from spherehu.sweep.store.cache import remote
from spherehu.sweep.store.folder import stamp
from spherehu.sweep.store.stores import FORMAT_VERSION, store_attributes, upload

_LIBRARIES = ("numpy", "scipy", "numba", "ducc0", "xarray", "zarr", "dask", "snakemake")
_SECONDS_TO_STOP = 8


class Jobs:
    """`error` is the exception that Snakemake prints without a traceback."""

    def __init__(self, study: Study, error: type[Exception], remote_job: bool) -> None:
        self.study, self.folder = study, study.folder
        self._error, self._remote_job = error, remote_job
        self._stop = threading.Event()
        self._sampler = Sampler(study, self._stop)
        self._errors: list[str] = []
        self._started = time.monotonic()
        self._run: dict[str, Any] = {}

    def start(self, local: bool) -> None:
        """Claim the folder, and arrange for Ctrl-C. `local` says that jobs run in this process."""
        study = self.study
        self.folder.lock()
        self.folder.clear_ledger()
        self._run = {
            "format_version": FORMAT_VERSION,
            "status": "running",
            "started": datetime.now(UTC).isoformat(timespec="seconds"),
            "versions": {"spherehu": __version__, "python": platform.python_version()}
            | {name: metadata.version(name) for name in _LIBRARIES},
            "config": {
                "seed": study.config.seed,
                "sweeps": {name: sweep.resolved for name, sweep in study.sweeps.items()},
                **study.config.public(),
            },
        }
        self.folder.write_run(self._run)
        status.save_plan(study)
        unfinished = [sweep for sweep in study.sweeps.values() if study.missing(sweep)]
        for sweep in unfinished:
            _say(sweep.notes, "note")
        if local:
            self._sampler.expect(unfinished)
        atexit.register(self._sampler.close)
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, self._interrupt)

    def _interrupt(self, number: int, frame: Any) -> None:
        if not self._stop.is_set():
            self._stop.set()
            watchdog = threading.Timer(_SECONDS_TO_STOP, _abort)
            watchdog.daemon = True
            watchdog.start()
            raise KeyboardInterrupt

    def finish(self, succeeded: bool) -> None:
        """Close the cluster, write run.json, and say how the run went."""
        self._sampler.close()
        if not self._run:
            return
        ledger, sweeps = self.folder.ledger(), {}
        for name, sweep in self.study.sweeps.items():
            computed = sum(entry.get("computed", 0) for entry in ledger if entry["sweep"] == name)
            whole = self.study.is_collected(sweep)
            present = sweep.samples - (0 if whole else self._missing_now(sweep))
            sweeps[name] = {"computed": computed, "reused": max(present - computed, 0)}
            if whole:
                _say(
                    [
                        f"{name}: {w}"
                        for w in store_attributes(self.folder.samples(name))["warnings"]
                    ],
                    "warning",
                )
        errors = sorted({*self._errors, *(text for entry in ledger for text in entry["errors"])})
        outcome = "interrupted" if self._stop.is_set() else "finished" if succeeded else "failed"
        self._run |= {
            "status": outcome,
            **{
                key: sum(counts[key] for counts in sweeps.values())
                for key in ("computed", "reused")
            },
            "sweeps": sweeps,
            "errors": errors,
            "wall_seconds": round(time.monotonic() - self._started, 2),
            "worker_seconds": round(sum(entry.get("seconds", 0) for entry in ledger), 2),
            "driver_seconds": round(sum(entry.get("driver_seconds", 0) for entry in ledger), 2),
            "workers": max((entry.get("workers", 0) for entry in ledger), default=0),
        }
        with contextlib.suppress(OSError) if errors else contextlib.nullcontext():
            self.folder.write_run(self._run)
        _say(errors, "error")
        counts = f"computed {self._run['computed']} samples, reused {self._run['reused']}"
        advice = "" if outcome == "finished" else "; finished blocks are kept for the next run"
        print(f"{outcome}: {counts}{advice}", file=sys.stderr)
        if outcome == "finished":
            print(self.folder.root / "report.html")

    def _missing_now(self, sweep: Sweep) -> int:
        if self._sampler.progress.samples == 0:  # other processes may have written blocks
            vars(self.study).pop("cache", None)
        try:
            return self.study.missing(sweep)
        except ValueError:
            return sweep.samples

    def _check(self) -> None:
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
            self._check()
            Path(log_path).write_text(f"{datetime.now(UTC):%F %T} started\n")
            yield log
        except (Interrupted, CellsFailed) as error:
            raise self._error(str(error) or "interrupted") from None
        except Exception as error:
            log(traceback.format_exc())
            text = redact(f"{name}: {_cause(error)}")
            self._errors.append(text)
            with contextlib.suppress(OSError):
                self.folder.record({"sweep": name, "errors": [text]})
            raise self._error(text) from None
        finally:
            if self._remote_job:
                self._sampler.close()

    def sample(
        self, name: str, key: str, share: str, backend: str, cores: int, output: str, log_path: str
    ) -> None:
        """`share` is Snakemake's name for a scattered job, such as `2-of-8`."""
        with self.job(name, log_path) as log:
            sweep, (part, parts) = self.study.sweeps[name], map(int, share.split("-of-"))
            if key != sweep.key:
                raise ValueError("the config or an input file changed during the run; run again")
            self._sampler.fill(sweep, backend, cores, log, (part - 1, parts))
            stamp(Path(output), {"samples": sweep.samples})

    def collect(self, name: str, backend: str, cores: int, log_path: str) -> None:
        from spherehu.sweep.store.collect import collect

        with self.job(name, log_path) as log:
            sweep, cache = self.study.sweeps[name], self.study.cache
            paths = self.folder.samples(name), self.folder.work(name) / "examples.npz"
            try:
                collect(sweep, cache, *paths, self._check)
            except CorruptBlock:
                for block in wanted_blocks(sweep):
                    self._verify(block, log)
                self._sampler.fill(sweep, backend, cores, log)
                collect(sweep, cache, *paths, self._check)

    def _verify(self, wanted: Any, log: Callable[[str], None]) -> None:
        """Read every block that would be used; the cache drops those that are damaged."""
        cache = self.study.cache
        try:
            for _, holder in cache.cover(wanted):
                self._check()
                if holder:
                    cache.read(holder)
        except CorruptBlock as error:
            log(f"dropped the damaged block {error}")
            self._verify(wanted, log)

    def means(self, name: str, log_path: str) -> None:
        from spherehu.sweep.reduce.means import write_means

        with self.job(name, log_path):
            write_means(
                self.folder.samples(name), self.folder.work(name) / "means.zarr", self._check
            )

    def fit(self, name: str, log_path: str) -> None:
        from spherehu.sweep.reduce.summary import write_summary

        with self.job(name, log_path):
            paths = self.folder.samples(name), self.folder.work(name) / "means.zarr"
            write_summary(*paths, self.folder.root / name, self.study.sweeps[name].fit, self._check)

    def publish(self, output: str, log_path: str) -> None:
        """Copy the results to the storage URL."""
        with self.job("storage", log_path):
            if storage := self.study.config.storage:
                system, root = remote(storage)
                files = ["report.html"]
                for name in self.study.sweeps:
                    for store in (self.folder.samples(name), self.folder.summary(name)):
                        self._check()
                        if Path(root).resolve() != self.folder.root:
                            upload(store, system, f"{root}/{name}/{store.name}")
                    files += [f"{name}/fits.csv", f"{name}/extrapolations.csv"]
                for file in files:
                    system.pipe_file(f"{root}/{file}", (self.folder.root / file).read_bytes())
            write_atomically(output, "")


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return (
            f"the disk is full ({error.strerror}: {error.filename}); free some space and run again"
        )
    return str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"


def _say(lines: list[str], kind: str, most: int = 10) -> None:
    for line in lines[:most]:
        print(f"{kind}: {line}", file=sys.stderr)
    if len(lines) > most:
        print(f"{kind}: and {len(lines) - most} more like these", file=sys.stderr)


def _abort() -> None:
    """End a run that does not stop in time. Everything on disk is written atomically."""
    import psutil

    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    os._exit(130)
