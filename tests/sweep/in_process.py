"""The stages of a sweep, called in turn, with this process as the cluster."""

import pickle
import threading
from collections import deque
from functools import partial
from typing import NamedTuple

from spherehu.report.final import write_final_report
from spherehu.sweep.reduce.means import write_means
from spherehu.sweep.reduce.summary import Stores, write_summary
from spherehu.sweep.run import run_file
from spherehu.sweep.run.dispatch import Interrupted
from spherehu.sweep.run.forecast import Forecast, dry_run
from spherehu.sweep.run.gained import add_gained_variables
from spherehu.sweep.run.sampler import Sampler
from spherehu.sweep.run.study import Study
from spherehu.sweep.store.collect import collect
from spherehu.sweep.store.hands import Hands
from spherehu.sweep.store.last_run import save_plan


class Here:
    """Takes the crew's work. It holds three tasks at a time, and may be killed after some."""

    def __init__(self, sampler, most_tasks=None, threads=1):
        self.sampler, self.most_tasks = sampler, most_tasks
        self.threads, self.done, self.pending = threads, [], deque()
        sampler.crew.work_until = self.work_until

    def work_until(self, is_done, backend, cores):
        while not is_done():
            while len(self.pending) < 3 and (task := self.sampler.next_task(self.threads)):
                self.pending.append(task)
            if not self.pending:
                assert is_done()
                return
            if len(self.done) == self.most_tasks:
                raise Interrupted
            task = self.pending.popleft()
            self.done.append(task.arguments[0])
            task.done(task.function(*pickle.loads(pickle.dumps(task.arguments))))  # noqa: S301


class Run(NamedTuple):
    """`told` is run.json, `notes` what was said first, and `tasks` the orders of each, in order."""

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
        write_final_report(self.study.folder, list(self.study.sweeps), Hands())
        return (self.study.folder.root / "report.html").read_text()


def plan(out, sweeps, seed=0):
    return Study.plan({"sweeps": sweeps, "seed": seed, "out": str(out)}, [out, out.parent])


def foresee(out, sweeps, seed=0):
    return "\n".join(dry_run(plan(out, sweeps, seed)))


def run_study(out, sweeps, seed=0, *, most_tasks=None, failing=False, threads=1, probe=None):
    study = plan(out, sweeps, seed)
    folder, forecast = study.folder, Forecast(study, study.sweeps)
    folder.state.mkdir(parents=True, exist_ok=True)
    notes, told = [*study.manifests.notes(), *forecast.notes()], run_file.opening(study)
    folder.write_run(told)
    study.manifests.save()
    study.earlier.take_over(study.sweeps)
    save_plan(folder, study.sweeps, study.sweeps)
    study.earlier.remove_converted()
    sampler = Sampler(study, threading.Event())
    sampler.crew.probe = probe
    cluster = Here(sampler, most_tasks, threads)
    sampler.expect(zip(study.sweeps.values(), forecast.loads.values(), strict=True))
    try:
        for name, sweep in study.sweeps.items():
            failures = sampler.fill(sweep, "local", 1, print)
            assert failing or not failures
            samples, means = folder.samples(name), folder.means(name)
            add = partial(add_gained_variables, sweep, study.cache, Hands())
            collect(sweep, study.cache, samples, failures, Hands(), add_variables=add)
            write_means(samples, means, Hands())
            write_summary(
                Stores(samples, means, folder.summary(name)), out / name, sweep.fit, Hands()
            )
    except Interrupted:
        assert most_tasks is not None
    told |= run_file.closing(study, [sampler.close()], 0)
    if most_tasks is None and not failing and not any(s.goal for s in study.sweeps.values()):
        assert told["computed"] == sum(load.samples for load in forecast.loads.values())
    return Run(study, told, notes, cluster.done)
