"""The arguments of dask-jobqueue's cluster: the config's, then the site's, then our defaults."""

import contextlib
import math
import os
import re
import shlex
import sys
import tempfile
from pathlib import Path
from typing import Any

import dask
from distributed import Security

from spherehu.errors import InputError
from spherehu.sweep.plan.config import Jobqueue

_STOCK_NAME = "dask-worker"  # dask-jobqueue's own, so no choice of the site
_NO_DASHBOARD = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}


class Options:
    """dask-jobqueue must have been imported, since that loads its part of dask's config."""

    def __init__(self, settings: Jobqueue) -> None:
        self.system = settings.system
        self._given = {k: v for k, v in settings.options.items() if v is not None}
        self.section = f"jobqueue.{self._given.get('config_name', settings.system)}"

    def get(self, key: str, default: Any = None) -> Any:
        """The config's value, or else the site's."""
        value = self._given.get(key, self._site(key))
        return default if value is None else value

    def _site(self, key: str) -> Any:
        return dask.config.get(f"{self.section}.{key.replace('_', '-')}", None)

    def for_cluster(self, logs: Path, stack: contextlib.ExitStack) -> dict[str, Any]:
        """`logs` is the folder of the jobs' logs. `stack` removes any keys that are made."""
        cores = self.get("cores", self.get("processes", 2))
        processes = self.get("processes", cores)
        if not (isinstance(cores, int) and isinstance(processes, int) and 0 < processes <= cores):
            raise InputError(
                "cluster.jobqueue.options: cores and processes must be whole numbers with "
                f"1 ≤ processes ≤ cores, but here or in dask's {self.section} they are "
                f"{cores!r} and {processes!r}"
            )
        name = self._site("name")
        defaults = {
            "job_name": "spherehu" if name in (None, _STOCK_NAME) else name,
            "silence_logs": "critical",
        }
        decided = {
            "cores": cores,
            "processes": processes,
            "memory": self.get("memory", "4GB"),
            "python": self._python(),
            "scheduler_options": self._scheduler_options(),
            "security": self._security(logs, stack),
            "log_directory": None,  # dask-jobqueue would not quote it
            "n_workers": 0,  # nor does it submit any job
        }
        if self.system == "lsf":
            decided["walltime"] = _without_seconds(self.get("walltime"))
        return defaults | self._given | decided

    def _python(self) -> str:
        """A file is quoted. Anything else is shell text, such as `apptainer exec image python`."""
        python = str(self.get("python", sys.executable))
        return shlex.quote(python) if os.path.isfile(python) else python

    def _scheduler_options(self) -> dict[str, Any]:
        given = self._given.get("scheduler_options", {})
        site = dict(self._site("scheduler_options") or {})
        if given.keys() & (places := {"host", "interface"}):  # a scheduler takes only one of them
            site = {k: v for k, v in site.items() if k not in places}
        chosen = site | given
        return chosen if "dashboard_address" in chosen else _NO_DASHBOARD | chosen

    def _security(self, logs: Path, stack: contextlib.ExitStack) -> Security | None:
        """dask-jobqueue would leave the keys in the working folder, and takes False for keys."""
        security = self._given.get("security", True)
        if security is False or isinstance(security, Security):
            return security or None
        if security is not True:
            raise InputError("cluster.jobqueue.options.security must be true or false")
        if not str(self._given.get("protocol", "tls")).startswith(("tls", "wss")):
            raise InputError(
                "cluster.jobqueue.options.protocol has no TLS, so anyone on the network could run"
                " code as you; leave it out, or set `security: false` beside it"
            )
        shared = expanded(self.get("shared_temp_directory", logs))
        shared.mkdir(parents=True, exist_ok=True)
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix=".tls-", dir=shared)))
        made = Security.temporary().get_tls_config_for_role("worker")
        for part in ("cert", "key"):
            (folder / part).touch(mode=0o600)
            (folder / part).write_text(made[part])
        files = {
            f"tls_{role}_{part}": str(folder / part)
            for role in ("client", "scheduler", "worker")
            for part in ("cert", "key")
        }
        return Security(require_encryption=True, tls_ca_file=str(folder / "cert"), **files)


def _without_seconds(walltime: Any) -> Any:
    """Write another queue's walltime as LSF's `[hours:]minutes`, rounding up.

    >>> [_without_seconds(time) for time in ("02:00:00", "1-00:59:01", "3:30", 210)]
    ['2:00', '25:00', '3:30', 210]
    """
    if not (found := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", str(walltime))):
        return walltime
    days, hours, minutes, seconds = map(int, found.groups("0"))
    minutes += 60 * (24 * days + hours) + math.ceil(seconds / 60)
    return f"{minutes // 60}:{minutes % 60:02}"


def expanded(folder: str | Path) -> Path:
    """An option's text may have `~` and variables. A path of ours is taken as it is."""
    if isinstance(folder, str):
        folder = Path(os.path.expandvars(folder)).expanduser()
    return folder.absolute()
