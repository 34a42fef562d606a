"""Job scripts: dask-jobqueue's, with what it leaves out or does not quote."""

import copy
import itertools
import math
import re
import secrets
import shlex
from pathlib import Path
from typing import Any

from spherehu.sweep.run.queues.fleet import Script

_LOG_DIRECTIVE = re.compile(r"(?m)^#\S+ +(-oo?\b|--output)")
_SGE_MEMORY = re.compile(r"\w*(mem|rss|h_data)\w*=")
# A worker always starts a web server, which asks for no keys. It is left empty, and on loopback.
_NO_PAGES = "export DASK_DISTRIBUTED__WORKER__HTTP__ROUTES='[]'\n"
_NO_DASHBOARD = "--no-dashboard --dashboard-address 127.0.0.1:0"


class Scripts:
    """For the jobs of a dask-jobqueue `cluster`. They go in `folder`, and name a file in `logs`."""

    def __init__(self, cluster: Any, system: str, folder: Path, logs: Path) -> None:
        self._folder, self._logs = folder, logs
        self._run, self._numbers = secrets.token_hex(3), itertools.count(1)
        options = dict(cluster.new_spec["options"])
        if security := options["security"]:
            options["security"] = security = copy.copy(security)
            for file in ("tls_ca_file", "tls_worker_cert", "tls_worker_key"):
                if path := getattr(security, file):
                    setattr(security, file, shlex.quote(path))
        job = cluster.new_spec["cls"](cluster.scheduler_address, name=self._run, **options)
        if system == "sge":
            job.job_header = "\n".join([job.job_header, *_sge_requests(job)])
        # Before the first command, so after every directive.
        self._text = re.sub(r"(?m)^(?=[^#\s])", _NO_PAGES, job.job_script(), count=1)
        stock = f"distributed.cli.dask_worker {cluster.scheduler_address}"
        self._text = self._text.replace(stock, f"{stock} {_NO_DASHBOARD}")
        is_skipped = any(skip.strip() in ("-o", "--output") for skip in job.job_directives_skip)
        self._has_log = not (is_skipped or _LOG_DIRECTIVE.search(job.job_header))
        self.threads: int = job.worker_processes * job.worker_process_threads

    def write(self) -> Script:
        name = f"job{next(self._numbers)}_{self._run}"
        path = self._folder / f"{name}.sh"
        path.write_text(self._text.replace(f"--name {self._run}", f"--name {name}"), "utf-8")
        return Script(name, path, self._logs / f"{name}.log" if self._has_log else None)


def job_of(worker: object) -> str:
    """The script's name in a worker's.

    >>> job_of("job1_c0ffee"), job_of("job12_c0ffee-3")
    ('job1_c0ffee', 'job12_c0ffee')
    """
    return str(worker).partition("-")[0]


def _sge_requests(job: Any) -> list[str]:
    """Cores and memory, unless the directives ask for them. SGE counts memory by the slot."""
    lines = []
    if job.worker_cores > 1 and not re.search(r"\s-pe\s", job.job_header):
        lines.append(f"#$ -pe smp {job.worker_cores}")
    if not _SGE_MEMORY.search(job.job_header):
        lines.append(f"#$ -l mem_free={math.ceil(job.worker_memory / job.worker_cores / 2**20)}M")
    return [line for line in lines if not any(skip in line for skip in job.job_directives_skip)]
