"""The files by which a run tells what is done, the same for Snakemake and for `run_sweep`."""

import os
import tempfile
from collections.abc import Collection, Iterable
from pathlib import Path

from spherehu.sweep.run.study import Study
from spherehu.sweep.store.folder import STATE
from spherehu.sweep.store.publish import is_published
from spherehu.sweep.store.stores import METADATA


class Targets:
    """Paths that begin with `out`. `{sweep}`, `{key}` and `{scatteritem}` are yet to be filled in.

    A store stands for its metadata file. Snakemake removes that before a job, which closes the old
    store at once, where removing a whole folder could be cut short and leave part of it readable.
    """

    def __init__(self, study: Study, out: str = "") -> None:
        work = f"{out}{STATE}/sweeps/{{sweep}}"
        self.logs = f"{out}logs"
        self.sampled = f"{work}/sampled-{{key}}-{{scatteritem}}.json"
        self.samples = f"{out}{{sweep}}/samples.zarr/{METADATA}"
        self.means = f"{work}/means.zarr/{METADATA}"
        self.summary = f"{out}{{sweep}}/summary.zarr/{METADATA}"
        self.fits = f"{out}{{sweep}}/fits.csv"
        self.extrapolations = f"{out}{{sweep}}/extrapolations.csv"
        self.report = f"{out}report.html"
        self.report_stamp = f"{out}{STATE}/report-{study.report_key()}.json"
        self.published = f"{out}{STATE}/published-{study.publish_key()}.json"
        self._study, self._out = study, out

    def due(self, shares: Collection[str]) -> set[str]:
        """Return the files whose jobs must run. Keys and checksums decide that, and never times.

        `shares` are the names of a sweep's sampling jobs, such as `1-of-1`.
        """
        study, folder, due = self._study, self._study.folder, set[str]()

        def is_missing(file: str) -> bool:
            return not self.path(file).exists()

        for name, stores in study.due_stores.items():
            due |= {f"{self._out}{store.relative_to(folder.root)}/{METADATA}" for store in stores}
            if folder.samples(name) in stores:
                key = study.sweeps[name].key
                due |= {self.sampled.format(sweep=name, key=key, scatteritem=s) for s in shares}
            if any(
                is_missing(table.format(sweep=name)) for table in (self.fits, self.extrapolations)
            ):
                due.add(self.summary.format(sweep=name))
        if (
            due
            or folder.partial_report.exists()
            or any(map(is_missing, (self.report, self.report_stamp)))
        ):
            due.add(self.report)
        if study.config.storage and (
            due or is_missing(self.published) or not is_published(folder, study.sweeps)
        ):
            due.add(self.published)
        return due

    def put_times_in_order(self) -> None:
        """Touch each file that is older than what it is made from, or is dated in the future.

        Snakemake would make the first kind again. It fails a job that reads the second kind, and
        deletes that job's outputs.
        """
        study, folder = self._study, self._study.folder
        if not os.access(folder.root, os.W_OK):
            return
        with tempfile.TemporaryFile(dir=folder.root) as probe:
            now = os.stat(probe.fileno()).st_mtime_ns  # by the file system's own clock

        def latest(files: Iterable[Path], inputs: int) -> int:
            found = [file for file in files if file.exists()]
            for file in found:
                if not inputs <= file.stat().st_mtime_ns <= now:
                    file.touch()
            return max((file.stat().st_mtime_ns for file in found), default=inputs)

        fitted = 0
        for name, sweep in study.sweeps.items():
            time = latest(folder.sampled(name, sweep.key), 0)
            for job in (
                [self.samples],
                [self.means],
                [self.summary, self.fits, self.extrapolations],
            ):
                time = latest((self.path(file.format(sweep=name)) for file in job), time)
            fitted = max(fitted, time)
        drawn = latest(map(self.path, (self.report, self.report_stamp)), fitted)
        latest([self.path(self.published)], drawn)

    def path(self, file: str) -> Path:
        return self._study.folder.root / file.removeprefix(self._out)
