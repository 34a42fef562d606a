"""The stages of a sweep, called in turn, with this process as the cluster."""

import pickle
import threading
from collections import deque
from typing import NamedTuple

from spherehu.report.study import write_final_report
from spherehu.sweep.reduce.means import write_means
from spherehu.sweep.reduce.summary import write_summary
from spherehu.sweep.run import run_file
from spherehu.sweep.run.dispatch import Interrupted
from spherehu.sweep.run.forecast import Forecast, dry_run
from spherehu.sweep.run.sampler import Sampler
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.worker import run_task
from spherehu.sweep.store.collect import collect
from spherehu.sweep.store.last_run import save_plan


class Here:
    """Holds three tasks at a time, as one worker would, and may be killed after some."""

    most_threads = 1

    def __init__(self, most_tasks=None):
        self.most_tasks, self.done = most_tasks, []

    def map(self, next_task, show):
        pending = deque()
        while True:
            while len(pending) < 3 and (task := next_task()):
                pending.append(task)
            if not pending:
                return
            if len(self.done) == self.most_tasks:
                raise Interrupted
            claims, arguments = pending.popleft()
            outcomes = run_task(*pickle.loads(pickle.dumps(arguments)))  # noqa: S301
            self.done.append([claim.work for claim in claims])
            yield claims, outcomes

    def stop(self):
        pass

    close = stop


class Run(NamedTuple):
    """`told` is run.json, `notes` what was said first, and `tasks` the work of each, in order."""

    study: Study
    told: dict
    notes: list
    tasks: list

    @property
    def counts(self):
        return self.told["computed"], self.told["generated"]

    def stages(self, name):
        return self.told["sweeps"][name]["stages"]

    def report(self):
        write_final_report(self.study.folder, self.study.sweeps, lambda: None)
        return (self.study.folder.root / "report.html").read_text()


def plan(out, sweeps, seed=0):
    return Study.plan({"sweeps": sweeps, "seed": seed, "out": str(out)}, [out, out.parent])


def foresee(out, sweeps, seed=0):
    return "\n".join(dry_run(plan(out, sweeps, seed)))


def run_study(out, sweeps, seed=0, *, most_tasks=None, failing=False):
    study = plan(out, sweeps, seed)
    folder, forecast = study.folder, Forecast(study, study.sweeps)
    folder.state.mkdir(parents=True, exist_ok=True)
    notes, told = forecast.notes(), run_file.opening(study)
    folder.write_run(told)
    study.earlier.take_over(study.sweeps)
    save_plan(folder, study.sweeps, study.sweeps)
    study.earlier.remove_converted()
    sampler, cluster = Sampler(study, threading.Event()), Here(most_tasks)
    sampler._new_dispatcher = lambda backend, cores: cluster
    sampler.expect(zip(study.sweeps.values(), forecast.loads.values(), strict=True))
    try:
        for name, sweep in study.sweeps.items():
            failures = sampler.fill(sweep, "local", 1, print)
            assert failing or not failures
            samples, means = folder.samples(name), folder.work(name) / "means.zarr"
            collect(sweep, study.cache, samples, failures, lambda: None)
            write_means(samples, means, lambda: None)
            write_summary(samples, means, out / name, sweep.fit, lambda: None)
    except Interrupted:
        assert most_tasks is not None
    told |= run_file.closing(study, [sampler.close()], 0)
    if most_tasks is None and not failing and not any(s.goal for s in study.sweeps.values()):
        assert told["computed"] == sum(load.samples for load in forecast.loads.values())
    return Run(study, told, notes, cluster.done)
