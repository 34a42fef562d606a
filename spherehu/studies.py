"""A sweep from Python. It runs the workflow's jobs in turn, in this process, without Snakemake."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from spherehu.errors import InputError, SweepError
from spherehu.io.text import PathLike
from spherehu.parts.parameters import Parameter
from spherehu.report.final import draw_ahead, write_final_report
from spherehu.sweep.plan.config import read_config
from spherehu.sweep.run.driver import Driver
from spherehu.sweep.run.jobs import Jobs
from spherehu.sweep.run.signals import exiting_on_hangup
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.targets import Targets
from spherehu.sweep.store.copies import require
from spherehu.sweep.store.ownership import require_ours
from spherehu.sweep.store.stores import zarr_source

_CORES = Parameter("cores", int, "local workers", minimum=1)
_MOST_ERRORS = 10
_SHARE = "1-of-1"  # one job samples the whole of a sweep


def run_sweep(
    config: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    client: Any = None,
    cores: int | None = None,
) -> dict[str, xr.Dataset]:
    """Run a study into the folder `out`, as `spherehu sweep` does, and give each sweep's summary.

    config
        A config file, or its content. In the latter, a function can stand in place of its name.
    out
        By default that of the config.
    client
        A dask client, whose workers are used and left running. Without one, `cores` local workers
        are started, by default one a core.

    A faulty config raises `ValueError` before anything runs. If a cell or a job fails, the rest is
    still done, and then `SweepError` is raised, whose `summaries` hold what there is.
    """
    if client is not None and cores is not None:
        raise InputError("cores is for local workers, so leave it out when giving a client")
    if client is not None and (not hasattr(client, "submit") or client.asynchronous):
        raise InputError("client must be a distributed.Client, and not an asynchronous one")
    study = _study(config, out)
    run = _Run(Jobs(study, SweepError, remote_job=False, client=client), _CORES.normalize(cores))
    require_ours(study.folder, study.sweeps)
    study.folder.lock()
    try:
        with exiting_on_hangup():
            errors = run.everything()
    finally:
        study.folder.unlock()
    summaries = {
        name: xr.load_dataset(
            zarr_source(require(study.folder, study.folder.summary(name))), engine="zarr"
        )
        for name, sweep in study.sweeps.items()
        if study.is_fitted(sweep)
    }
    if errors:
        rest = ["and more, which run.json lists"] if len(errors) > _MOST_ERRORS else []
        raise SweepError("\n".join([*errors[:_MOST_ERRORS], *rest]), summaries)
    return summaries


def _study(config: PathLike | Mapping[str, Any], out: PathLike | None) -> Study:
    folders = [Path.cwd()]
    if isinstance(config, str | os.PathLike):
        folders.insert(0, Path(config).absolute().parent)
        config = read_config(Path(config))
    elif not isinstance(config, Mapping):
        raise InputError(f"config must be a path or a dict; got {type(config).__name__}")
    out = config.get("out") if out is None else out
    return Study.plan({**config, **({} if out is None else {"out": os.fspath(out)})}, folders)


class _Run:
    """Runs the jobs that are due, one after another."""

    def __init__(self, jobs: Jobs, cores: int | None) -> None:
        from dask.system import CPU_COUNT

        self._jobs, self._study, self._cluster = jobs, jobs.study, ("local", cores or CPU_COUNT)
        self._files = Targets(jobs.study)
        self._due = set[str]()

    def _log(self, *names: str) -> str:
        path = self._files.path(self._files.logs).joinpath(*names)
        path.parent.mkdir(parents=True, exist_ok=True)
        return f"{path}.log"

    def everything(self) -> list[str]:
        """Gives the errors."""
        driver, jobs = Driver(self._jobs), self._jobs
        driver.prepare()
        names = sorted(self._study.sweeps, key=driver.priority, reverse=True)
        self._due, succeeded = self._files.due([_SHARE]), False
        try:
            if driver.start(self._study.uncollected(), local=True, catch_signals=False):
                for name in names:
                    try:
                        self._sweep(name)
                    except SweepError:  # the job has noted it, and other sweeps may well succeed
                        continue
                if not jobs.errors:
                    self._report()
            if jobs.stop.is_set():
                raise KeyboardInterrupt
            succeeded = not jobs.errors
        except SweepError:  # of the report or the upload, which the job has noted
            pass
        except KeyboardInterrupt:
            jobs.stop.set()
            raise
        finally:
            driver.conclude(succeeded)
        return driver.errors

    def _sweep(self, name: str) -> None:
        jobs, files, key = self._jobs, self._files, self._study.sweeps[name].key
        if files.samples.format(sweep=name) in self._due:
            stamp = files.path(files.sampled.format(sweep=name, key=key, scatteritem=_SHARE))
            log = self._log(name, f"sample-{key}-{_SHARE}")
            jobs.sample(name, key, _SHARE, *self._cluster, str(stamp), log)
            jobs.collect(name, *self._cluster, self._log(name, "collect"))
        if files.means.format(sweep=name) in self._due:
            jobs.means(name, *self._cluster, self._log(name, "means"))
        if files.summary.format(sweep=name) in self._due:
            jobs.fit(name, *self._cluster, self._log(name, "fit"), then=draw_ahead)

    def _report(self) -> None:
        jobs, files = self._jobs, self._files
        if files.report in self._due:
            stamp = str(files.path(files.report_stamp))
            jobs.report(write_final_report, stamp, self._log("report"), self._cluster[1])
        if files.published in self._due:
            jobs.publish(str(files.path(files.published)), self._log("publish"))
