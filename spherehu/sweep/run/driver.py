"""The start and the end of a run, in its main process."""

import atexit
import contextlib
import errno
import logging
import os
import sys
import time
from collections.abc import Collection
from typing import Any

from spherehu.errors import InputError, counted
from spherehu.sweep.run import run_file
from spherehu.sweep.run.forecast import Forecast
from spherehu.sweep.run.jobs import Jobs, cause_of
from spherehu.sweep.run.signals import Signals
from spherehu.sweep.store.last_run import save_plan
from spherehu.sweep.store.ownership import require_ours
from spherehu.sweep.store.publish import claim
from spherehu.sweep.store.stores import store_attributes

# Snakemake's remarks on its own scheduling would bury the progress line.
_CHATTER = ("Select jobs", "Execute ", "Using shell", "Assuming unrestricted")


class Driver:
    """A run is `prepare`, `start`, the `jobs`, and `conclude` or `finish`."""

    def __init__(self, jobs: Jobs) -> None:
        self._jobs, self.study, self.folder = jobs, jobs.study, jobs.folder
        self._signals = Signals(jobs.stop)
        self._forecast = Forecast(jobs.study, ())
        self._started = time.monotonic()
        self._run: dict[str, Any] = {}

    def prepare(self) -> None:
        """Find out what is due. This writes nothing, since no job may follow."""
        require_ours(self.folder, self.study.sweeps)
        self._forecast = Forecast(self.study, self.study.uncollected())

    def priority(self, name: str) -> float:
        """Of a sweep's sampling job: below all others, and lower the later it will end."""
        load = self._forecast.loads.get(name)
        return -load.dearest if load else 0

    def is_worth_showing(self, record: logging.LogRecord) -> bool:
        """Of Snakemake's log. What has gone wrong here, `finish` says in a line."""
        is_error = record.levelno >= logging.ERROR
        if (
            is_error
            and not self._jobs.errors
            and (full := os.strerror(errno.ENOSPC)) in str(record.msg)
        ):
            self._jobs.errors.append(cause_of(OSError(errno.ENOSPC, full, str(self.folder.root))))
        if self._run and (self._jobs.stop.is_set() or (is_error and self._jobs.errors)):
            return False
        return not str(record.msg).startswith(_CHATTER)

    def start(self, names: Collection[str], *, local: bool, catch_signals: bool) -> bool:
        """Claim the folder. False if it was stopped, or the disk failed.

        The stores of the sweeps in `names` will be built. With `local`, jobs run in this process.
        With `catch_signals`, Ctrl-C or SIGTERM ends this process as soon as its cluster is closed.
        """
        study, folder, forecast = self.study, self.folder, self._forecast
        folder.lock()
        if set(names) != set(forecast.sweeps):
            forecast = Forecast(study, [name for name in study.sweeps if name in names])
        forecast.require_room()
        folder.clear_ledger()
        self._run = run_file.opening(study)
        atexit.register(self.conclude, succeeded=False)  # Snakemake may end without its hooks
        _say(study.doubts(), "warning")
        for name, load in forecast.loads.items():
            _say(study.sweeps[name].notes if load.samples else [], "note")
        _say(study.remarks(forecast.sweeps), "note")
        _say(forecast.notes(), "note", most=len(names) + 1)
        if catch_signals:
            self._signals.catch()
        try:
            folder.write_run(self._run)
            self._remove_stamps()
            if names or any(sweep.recipe.functions for sweep in study.sweeps.values()):
                study.manifests.save()
            if names:
                if not folder.is_home:
                    claim(folder.home, names)
                study.earlier.take_over(forecast.sweeps)
            save_plan(folder, study.sweeps, names)
            if names:
                study.earlier.remove_converted()
        except (OSError, InputError) as error:
            self._jobs.errors.append(study.config.redact(cause_of(error)))
            return False
        except KeyboardInterrupt:
            self._jobs.stop.set()
            return False
        if local:
            self._jobs.expect(forecast)
        return True

    def _remove_stamps(self) -> None:
        """Remove those of the jobs that are due, so that they stay due if this run is cut short."""
        study, folder = self.study, self.folder
        stale = [
            p for name in study.uncollected() for p in folder.sampled(name, study.sweeps[name].key)
        ]
        if any(study.due_stores.values()) or folder.partial_report.exists():
            stale += [*folder.state.glob("report-*"), *folder.state.glob("published-*")]
        for path in stale:
            path.unlink(missing_ok=True)

    @property
    def errors(self) -> list[str]:
        """Of a run that is concluded."""
        return self._run.get("errors", [])

    def finish(self, succeeded: bool) -> None:
        """End the run, and the process too if it went wrong: Snakemake has nothing to add."""
        if self.conclude(succeeded) not in ("finished", None):
            sys.exit(self._signals.exit_code if self._jobs.stop.is_set() else 1)

    def conclude(self, succeeded: bool) -> str | None:
        """Close the cluster, write run.json, and say how the run went."""
        atexit.unregister(self.conclude)
        own = self._jobs.sampler.close()
        if not self._run:
            return None
        others = self.folder.ledger()
        growing = [name for name, sweep in self.study.sweeps.items() if sweep.goal]
        if not own:
            self.study.list_cache_anew()
        with contextlib.suppress(OSError, InputError):  # the job that met it has said so
            for name in growing if others and not self._jobs.stop.is_set() else ():
                self.study.catch_up(self.study.sweeps[name])
            if growing:
                save_plan(self.folder, self.study.sweeps, growing)
        self._run |= run_file.closing(
            self.study, [own, {"errors": self._jobs.errors}, *others], self._started
        )
        errors = self._run["errors"]
        outcome = "finished" if succeeded and not errors else "failed"
        self._run["status"] = outcome = "interrupted" if self._jobs.stop.is_set() else outcome
        with contextlib.suppress(OSError) if errors else contextlib.nullcontext():
            self.folder.write_run(self._run)
        if sys.stderr.isatty():
            sys.stderr.write("\r\x1b[K")  # of the progress line
        for name, sweep in self.study.sweeps.items():
            if (attributes := store_attributes(self.folder.samples(name))).get("key") == sweep.key:
                unsaid = (text for text in attributes["warnings"] if text not in sweep.doubts)
                _say([f"{name}: {text}" for text in unsaid], "warning")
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
            return f"; NaN for {counted(failed, 'cell')}, whose finished work stays in the cache"
        return ""


def _say(lines: list[str], kind: str, most: int = 10) -> None:
    for line in lines[:most]:
        print(f"{kind}: {line}", file=sys.stderr)
    if len(lines) > most:
        print(f"{kind}: and {len(lines) - most} more like these", file=sys.stderr)
