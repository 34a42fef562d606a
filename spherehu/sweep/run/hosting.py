"""Joins a study to the Snakemake workflow that has our rules: our own, or one of the user's."""

import atexit
import contextlib
import gc
import os
import re
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.logging import logger
from snakemake.resources import Resource

from spherehu.errors import InputError
from spherehu.sweep.plan.config import Config, as_written
from spherehu.sweep.run.driver import Driver
from spherehu.sweep.run.forecast import NoRoom, dry_run
from spherehu.sweep.run.jobs import Jobs
from spherehu.sweep.run.launch import launched_study, load_study, workflow_folder
from spherehu.sweep.run.signals import Signals
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.targets import Targets


@contextlib.contextmanager
def _errors_in_one_line() -> Iterator[None]:
    try:
        yield
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, NoRoom) else 2)


def _study(workflow: Any, config: Mapping[str, Any]) -> tuple[Study, Path]:
    """The study, and its folder as the rules spell it, which is without a module's `prefix`."""
    if study := launched_study(config):
        return study, study.folder.root
    is_module = not workflow.modifier.is_main_snakefile()
    is_from_command_line = not is_module and config == workflow.config_settings.overwrite_config
    if is_from_command_line and not workflow.configfiles:
        study = load_study(workflow_folder() / "config" / "config.yaml", config)
        return study, study.folder.root
    if is_module and not config:
        raise InputError("the module has no config; give it one, as in `config: config`")
    is_shared = not is_from_command_line and "sweeps" in config  # with the user's own keys
    content = {k: v for k, v in config.items() if k in Config.model_fields or not is_shared}
    out = os.path.expanduser(str(content.get("out", Config.model_fields["out"].default)))
    if "://" not in out:
        out = os.path.relpath(Path(out).resolve(), Path.cwd().resolve())
        content["out"] = str(workflow.modifier.modify_path(f"{out}/"))
    for file in workflow.configfiles if "sweeps" in content else ():
        content["sweeps"] = as_written(content["sweeps"], Path(file))
    folders = [Path(file).absolute().parent for file in reversed(workflow.configfiles)]
    return Study.plan(content, (*folders, Path.cwd())), Path(out).resolve()


class Host:
    """Made as the rules are read, in the main process and in that of every job that has its own."""

    def __init__(
        self, workflow: Any, config: Mapping[str, Any], gather: Callable[..., list[str]]
    ) -> None:
        self._workflow, self._gather, self._is_joined = workflow, gather, False
        is_taken = workflow.is_rule(workflow.modifier.modify_rulename("all"))
        self.name_of_all = "spherehu" if is_taken else "all"
        with _errors_in_one_line():
            self.study, root = _study(workflow, config)
            self.jobs = Jobs(self.study, WorkflowError, remote_job=not workflow.is_main_process)
            self.driver = Driver(self.jobs)
            if workflow.output_settings.dryrun:
                for text in dry_run(self.study):
                    print(text)
            elif workflow.is_main_process:
                self.driver.prepare()
                gc.freeze()  # the plan lasts as long as the run, so the collector need not walk it
            elif not workflow.remote_exec:  # a job with a process of its own may start a cluster
                Signals(self.jobs.stop).catch(others=())
        logger.addFilter(lambda record: not self._is_ours or self.driver.is_worth_showing(record))
        atexit.register(self._explain_idleness)
        # `spherehu sweep` works in the output folder, so no character of its path is in a pattern.
        out = os.path.relpath(root, Path.cwd().resolve())
        self.files = Targets(self.study, "" if out == "." else f"{out}/")
        self._prefixed = workflow.modifier.modify_path
        self.wildcards = {"sweep": "|".join(map(re.escape, self.study.sweeps)), "key": "[0-9a-f]+"}

    @property
    def _is_ours(self) -> bool:
        """Our profiles run jobs in threads. Without them the process is the user's, log and all."""
        settings = self._workflow.execution_settings  # set once the rules are read
        return bool(settings and settings.use_threads)

    def _explain_idleness(self) -> None:
        workflow = self._workflow
        if (
            workflow.execution_settings
            and workflow.is_main_process
            and not (self._is_joined or workflow.default_target)
        ):
            print(
                "note: Snakemake takes no default target from an include; to run the study, ask for"
                f" `{self.name_of_all}`",
                file=sys.stderr,
            )

    def before_sampling(self, wildcards: Mapping[str, str]) -> list[str]:
        if self._workflow.remote_exec:  # only a sampling job's process asks this
            _end_with_the_batch_job()
        self._join()  # whatever is asked of our rules leads here
        return []

    def sampled(self, wildcards: Mapping[str, str]) -> list[str]:
        """The stamps of a sweep's sampling jobs."""
        self._join()
        name = wildcards["sweep"]
        key = self.study.sweeps[name].key
        return self._gather(
            self.files.sampled.format(sweep=name, key=key, scatteritem="{scatteritem}")
        )

    def everything(self, wildcards: Mapping[str, str]) -> list[str]:
        """Every file is asked for, so that any that is deleted is made again."""
        files = self.files
        wanted = [files.report, files.report_stamp]
        for name in self.study.sweeps:
            results = files.samples, files.summary, files.fits, files.extrapolations
            wanted += self.sampled({"sweep": name})
            wanted += [pattern.format(sweep=name) for pattern in results]
        return [*wanted, files.published] if self.study.config.storage else wanted

    def threads(self, wildcards: Mapping[str, str]) -> int:
        """To reserve for a sampling job: all, if it starts a cluster of its own on this machine."""
        is_apart = not self._is_ours and self._workflow.local_exec
        return (self._workflow.resource_settings.cores or 1) if is_apart else 1

    @property
    def idle_cores(self) -> int:
        """For the report, which comes last: all, unless they may be busy with the user's jobs."""
        return self._workflow.cores if self._is_ours and self._has_machine else 1

    @property
    def _has_machine(self) -> bool:
        """Whether `--cores` means this machine's. With a queue it only caps a job's threads."""
        return self._workflow.local_exec and not self._workflow.remote_exec

    def cluster(self, resources: Mapping[str, Any], threads: int) -> tuple[str, int]:
        """The profile's backend, and how many workers a local cluster gets."""
        cores = self._workflow.cores if self._has_machine else max(threads, self._granted())
        return resources.get("backend", "local"), cores

    def _granted(self) -> int:
        """Of the threads that this job asked SLURM for. Within it, Snakemake caps them anew."""
        granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
        if not (self._workflow.remote_exec and granted.isdigit()):
            return 0
        return min(
            int(granted), max((self._asked(job.rule.name) for job in self._due()), default=0)
        )

    def _asked(self, rule: str) -> int:
        """The rule's `--set-threads`, if that is a plain number; else 0."""
        asked = self._workflow.resource_settings.overwrite_threads.get(rule)
        if isinstance(asked, Resource):
            asked = None if asked.is_evaluable() else asked.value
        return asked if isinstance(asked, int) else 0

    def _join(self) -> None:
        """Tell what is due, and add a run's start and end to the hooks, once all rules are read.

        Snakemake would ignore `onstart:` in a module, and let a later one replace it in an include.
        """
        workflow = self._workflow
        if self._is_joined or not workflow.is_main_process:
            return
        self._is_joined = True
        with _errors_in_one_line():
            due = self.files.due(self._gather("{scatteritem}"))
            workflow.dag.forcefiles.update(map(self._prefixed, due))  # as --forcerun does
            if workflow.execution_settings and not workflow.output_settings.dryrun:
                self.files.put_times_in_order()
        start, success, error = (
            workflow.globals.get(hook) or (lambda: None)
            for hook in ("onstart", "onsuccess", "onerror")
        )
        workflow.onstart(_in_turn(start, self._start))
        workflow.onsuccess(_in_turn(success, self._finish))
        workflow.onerror(_in_turn(error, self._finish))
        plugin = workflow.executor_plugin
        if self._is_ours and plugin and plugin.name == "slurm":
            from spherehu.sweep.run.queues.bulletin import Bulletin
            from spherehu.sweep.run.queues.executor import executor_for

            plugin.executor = executor_for(Bulletin(self.study, self.jobs.errors))

    def _due(self) -> list[Any]:
        """Our jobs that are still to run. The user may have renamed their rules."""
        due = self._workflow.dag.needrun_jobs()
        return [job for job in due if job.rule.run_func.__globals__.get("SPHEREHU") is self]

    def _start(self) -> None:
        samples = {self.study.folder.samples(name): name for name in self.study.sweeps}
        made = (Path(file).resolve().parent for job in self._due() for file in job.output)
        names = {samples[store] for store in made if store in samples}
        is_local = self._is_ours and self._workflow.local_exec
        with _errors_in_one_line():
            is_under_way = self.driver.start(names, local=is_local, catch_signals=self._is_ours)
        if not is_under_way:
            self.driver.finish(succeeded=False)
        if not self._workflow.local_exec:
            self._tell_of_capped_threads()

    def _tell_of_capped_threads(self) -> None:
        """Snakemake holds even a batch job to `--cores`, and does not say so."""
        for rule, threads in {job.rule.name: job.threads for job in self._due()}.items():
            if (asked := self._asked(rule)) > threads == self._workflow.resource_settings.cores:
                print(
                    f"warning: jobs of the rule {rule} get {threads} of their {asked} threads, "
                    f"since --cores is {threads}; give a larger one",
                    file=sys.stderr,
                )

    def _finish(self) -> None:
        if succeeded := not self._due():
            self._forget_failed_attempts()
        self.driver.finish(succeeded)

    def _forget_failed_attempts(self) -> None:
        """A job that the queue ends may note an error as it dies, which its next attempt mends."""
        folder = self.study.folder
        entries = folder.ledger()
        if any(entry.get("errors") for entry in entries):
            folder.clear_ledger()
            for entry in entries:
                folder.enter_in_ledger(entry | {"errors": []})


def _end_with_the_batch_job() -> None:
    """Snakemake answers SIGTERM by finishing its job, and dask would restart the workers for that.

    Both would then hold the node, or outlive the job on it. Every write is atomic, so just end.
    """
    from snakemake.scheduling.job_scheduler import JobScheduler

    def end(*_: object) -> None:
        os._exit(128 + signal.SIGTERM)

    JobScheduler.exit_gracefully = end


def _in_turn(*steps: Callable[[], None]) -> Callable[[Any], None]:
    def hook(log: Any) -> None:
        for step in steps:
            step()

    return hook
