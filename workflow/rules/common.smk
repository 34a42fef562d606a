# The checked config, and the names of files.

import contextlib
import os
import re
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError
from snakemake.logging import logger

from spherehu.sweep.run.driver import Driver
from spherehu.sweep.run.forecast import NoRoom, dry_run
from spherehu.sweep.run.jobs import Jobs
from spherehu.sweep.run.launch import study_for_snakemake
from spherehu.sweep.store.folder import STATE, stamp


@contextlib.contextmanager
def errors_in_one_line():
    try:
        yield
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, NoRoom) else 2)


with errors_in_one_line():
    study = study_for_snakemake(config, workflow.overwrite_configfiles)
    jobs = Jobs(study, WorkflowError, remote_job=workflow.remote_exec)
    driver = Driver(jobs)
    if workflow.output_settings.dryrun:
        for text in dry_run(study):
            print(text)
    elif not workflow.remote_exec:
        driver.prepare()

logger.addFilter(driver.is_worth_showing)

# `spherehu sweep` works inside the output folder, so no character of its path reaches a pattern.
OUT = os.path.relpath(study.folder.root, Path.cwd().resolve())
OUT = "" if OUT == "." else f"{OUT}/"
WORK = f"{OUT}{STATE}/sweeps/{{sweep}}"
LOGS = f"{OUT}logs/{{sweep}}"
# A store stands for its metadata file. Snakemake removes that before a job, which closes the old
# store at once, where removing a whole folder could be cut short and leave part of it readable.
SAMPLES = f"{OUT}{{sweep}}/samples.zarr/zarr.json"
MEANS = f"{WORK}/means.zarr/zarr.json"
SUMMARY = f"{OUT}{{sweep}}/summary.zarr/zarr.json"
FITS = f"{OUT}{{sweep}}/fits.csv"
EXTRAPOLATIONS = f"{OUT}{{sweep}}/extrapolations.csv"
REPORT = f"{OUT}report.html"
REPORT_STAMP = f"{OUT}{STATE}/report-{study.report_key()}.json"
PUBLISHED = f"{OUT}{STATE}/published-{study.publish_key()}"


wildcard_constraints:
    sweep="|".join(map(re.escape, study.sweeps)),
    key="[0-9a-f]+",


def sampled(sweep):
    prefix = f"{WORK.format(sweep=sweep)}/sampled-{study.sweeps[sweep].key}"
    return gather.jobs(f"{prefix}-{{scatteritem}}.json")


def fit_stamp(sweep):
    return f"{WORK.format(sweep=sweep)}/fit-{study.sweeps[sweep].fit_key}.json"


def targets(wildcards):
    """Every file is asked for, so that any that is deleted is made again."""
    files = [REPORT, REPORT_STAMP, *([PUBLISHED] if study.config.storage else [])]
    for sweep in study.sweeps:
        files += [*sampled(sweep), fit_stamp(sweep)]
        files += expand([SAMPLES, SUMMARY, FITS, EXTRAPOLATIONS], sweep=sweep)
    return files


def cluster(resources, threads):
    """The profile's backend, and how many workers a local cluster gets."""
    return resources.get("backend", "local"), threads if workflow.remote_exec else workflow.cores


def draw_report(log):
    with jobs.job("report", log):
        from spherehu.report.study import write_final_report

        write_final_report(study.folder, study.sweeps, jobs.check)


def start():
    due = (job for job in workflow.dag.needrun_jobs() if job.name in ("sample", "collect"))
    with errors_in_one_line():
        driver.start({job.wildcards.sweep for job in due}, local=not workflow.non_local_exec)
