"""Computes what the block cache lacks."""

import contextlib
import errno
import shutil
import threading
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from spherehu.sweep.plan.grid import Sweep
from spherehu.sweep.run.dispatch import Dispatcher, WorkersDied
from spherehu.sweep.run.progress import Progress
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.tasks import Work, missing_work, pack, payload

_CLOUD_WORKER_TIMEOUT = 300.0


class CellsFailed(Exception):
    """Some cells raised. The others are in the cache."""


class Sampler:
    """Owns this process's cluster, and the progress of all sweeps that use it."""

    def __init__(self, study: Study, stop: threading.Event) -> None:
        self._study, self._stop = study, stop
        self._lock = threading.Lock()
        self._dispatcher: Dispatcher | None = None
        self._expected: set[str] = set()
        self.progress = Progress()

    def expect(self, sweeps: Iterable[Sweep]) -> None:
        """Count these sweeps into the time left, before their turn comes."""
        for sweep in sweeps:
            self.progress.expect(missing_work(sweep, self._study.cache))
            self._expected.add(sweep.name)

    def close(self) -> None:
        if self._dispatcher:
            self._dispatcher.close()
            self._dispatcher = None

    def _dispatch(self, backend: str, cores: int) -> Dispatcher:
        study, settings = self._study, self._study.config.cluster

        def start(stack: contextlib.ExitStack) -> Any:
            from spherehu.sweep.run.clusters import connect

            return connect(
                backend,
                settings,
                cores=cores,
                work_left=self.progress.left,
                logs=study.folder.root / "logs" / "workers",
                locate=study.locate,
                stack=stack,
            )

        # A batch queue may rightly keep its jobs waiting for hours.
        timeout = settings.worker_timeout or (
            None if backend == "jobqueue" else _CLOUD_WORKER_TIMEOUT
        )
        with self._lock:
            self._dispatcher = self._dispatcher or Dispatcher(start, self._stop, timeout)
            return self._dispatcher

    def fill(
        self,
        sweep: Sweep,
        backend: str,
        cores: int,
        log: Callable[[str], None],
        share: tuple[int, int] = (0, 1),
    ) -> None:
        """Compute and cache one share of the missing blocks. A cell that raises stops no other."""
        cache = self._study.cache
        if sweep.name not in self._expected:
            self.progress.expect(missing_work(sweep, cache, *share))
        elif share[1] == 1:
            self._expected.remove(sweep.name)
        self._require_disk(sweep, share)
        dispatcher = self._dispatch(backend, cores)
        entry: dict[str, Any] = {"sweep": sweep.name, "computed": 0, "seconds": 0.0}
        failures: dict[str, str] = {}
        first_result = None
        tasks = pack(sweep, missing_work(sweep, cache, *share))
        try:
            for task, outcome in dispatcher.map(
                tasks, lambda t: payload(sweep, t), self.progress.show
            ):
                if isinstance(outcome, WorkersDied):
                    outcome = {"results": [(str(outcome), "")] * len(task), "seconds": 0.0}
                for work, result in zip(task, outcome["results"], strict=True):
                    if isinstance(result, bytes):
                        cache.write(work.block, result)
                        entry["computed"] += work.block.samples
                    elif (cell := _name(sweep, work)) not in failures:
                        failures[cell] = result[0]
                        log(f"{cell}: {result[1] or result[0]}")
                entry["seconds"] += outcome["seconds"]
                first_result = first_result or time.process_time()
                self.progress.advance(task, outcome["seconds"])
        finally:
            # The whole process counts, since a local scheduler lives in it too.
            entry["driver_seconds"] = time.process_time() - (first_result or time.process_time())
            errors = [
                f"{sweep.name}: cell {cell} failed: {cause}" for cell, cause in failures.items()
            ]
            entry |= {
                "workers": dispatcher.most_threads,
                "errors": list(map(self._study.config.redact, errors)),
            }
            log(f"computed {entry['computed']} samples in {entry['seconds']:.1f} s of worker time")
            with contextlib.suppress(OSError):  # a full disk is reported by the write that met it
                self._study.folder.record(entry)
        if failures:
            raise CellsFailed(f"{len(failures)} of {len(sweep.cells)} cells of {sweep.name} failed")

    def _require_disk(self, sweep: Sweep, share: tuple[int, int]) -> None:
        """Refuse hours of work whose results would have nowhere to go."""
        cache = self._study.cache
        if not cache.is_local or sweep.samples * sweep.sample_bytes < 2**27:
            return
        needed = sweep.sample_bytes * sum(
            w.block.samples for w in missing_work(sweep, cache, *share)
        )
        Path(cache.root).mkdir(parents=True, exist_ok=True)
        if needed > (free := shutil.disk_usage(cache.root).free):
            text = (
                f"the blocks of {sweep.name} need {needed / 1e9:.2f} GB, and {free / 1e9:.2f} GB is"
                " free"
            )
            raise OSError(errno.ENOSPC, text, cache.root)


def _name(sweep: Sweep, work: Work) -> str:
    return sweep.describe(work.cell) + (f" ({work.series.path.name})" if work.series.path else "")
