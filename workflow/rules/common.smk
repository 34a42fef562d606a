# The checked config, and the names of files.

import os
import re
import sys
from pathlib import Path

from snakemake.exceptions import WorkflowError
from snakemake.logging import logger

from spherehu.sweep.store.folder import STATE, stamp
from spherehu.sweep.run.jobs import Jobs
from spherehu.sweep.run.launch import study_for_snakemake

try:
    study = study_for_snakemake(config, workflow.overwrite_configfiles)
    if workflow.output_settings.dryrun:
        print(study.dry_run())
except ValueError as error:
    print(f"error: {error}", file=sys.stderr)
    sys.exit(2)

# Snakemake's remarks on its own scheduling would bury the progress line.
CHATTER = ("Select jobs", "Execute ", "Using shell", "Assuming unrestricted")
logger.addFilter(lambda record: not str(record.msg).startswith(CHATTER))

jobs = Jobs(study, WorkflowError, remote_job=workflow.remote_exec)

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
    return f"{WORK.format(sweep=sweep)}/fit-{study.fit_key(sweep)}.json"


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


def start():
    try:
        jobs.start(local=not workflow.non_local_exec)
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
