"""Hands a checked config from the command line to Snakemake, and to the jobs that it submits."""

import json
import os
import re
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import spherehu
from spherehu.errors import InputError, import_extra, unknown
from spherehu.sweep.plan.config import merged, read_config
from spherehu.sweep.run.clusters import template
from spherehu.sweep.run.study import Study
from spherehu.sweep.store.ownership import require_ours

# Batch jobs inherit the environment, and unlike a command line it appears in no log.
_VARIABLE = "SPHEREHU_LAUNCH"
_ANY_CORES = 100_000
_EXTRAS = {"slurm": "snakemake_executor_plugin_slurm", "slurm-dask": "dask_jobqueue"}
# Snakemake evaluates a resource, and would make 123456 of the name 0123456, and -22 of 12-34.
_NAME_LIKE_A_NUMBER = re.compile(
    r"((?:--[\w-]+=)?(?:\w+:)?(?:slurm_(?:account|partition|cluster)|clusters?|qos)=)(\d[\w.+-]*)"
)


def workflow_folder() -> Path:
    """The folder with the Snakefile: inside the package in a wheel, beside it in a checkout."""
    package = Path(spherehu.__file__).parent
    return package / "_workflow" if (package / "_workflow").is_dir() else package.parent


def load_study(path: Path, changes: Mapping[str, Any]) -> Study:
    """The study of a config file, with `changes` laid over it."""
    return _load(_describe(path, changes))


def _describe(path: Path, changes: Mapping[str, Any]) -> str:
    return json.dumps({"path": str(path.absolute()), "cwd": os.getcwd(), "changes": changes})


@cache
def _load(description: str) -> Study:
    launch = json.loads(description)
    path = Path(launch["path"])
    content = merged(read_config(path), launch["changes"])
    return Study.plan(content, (path.parent, Path(launch["cwd"])))


def launched_study(changes: Mapping[str, Any]) -> Study | None:
    """The study that `spherehu sweep` launched, if it did, with Snakemake's `--config` over it."""
    if not (description := os.environ.get(_VARIABLE)):
        return None
    launch = json.loads(description)
    return _load(json.dumps({**launch, "changes": merged(launch["changes"], changes)}))


def _profile(name: str) -> str:
    if Path(name).is_dir() and (
        os.sep in name or not (workflow_folder() / "profiles" / name).is_dir()
    ):
        return str(Path(name).absolute())
    known = [path.name for path in (workflow_folder() / "profiles").iterdir()]
    if name not in known:
        raise unknown("profile", name, known)
    if name in _EXTRAS:
        import_extra(_EXTRAS[name], "slurm")
    return str(workflow_folder() / "profiles" / name)


def _uncapped(profile: Path) -> int | None:
    """For a profile that submits jobs and sets no `cores`. They would be capped at this node's."""
    try:
        keys = read_config(profile / "config.yaml")
    except InputError:  # Snakemake allows other names and templates, and names any fault
        return None
    return _ANY_CORES if keys.get("executor") == "slurm" and "cores" not in keys else None


def _keeping_names(option: str) -> str:
    """
    >>> _keeping_names("sample:slurm_account=0123456"), _keeping_names("runtime=060")
    ("sample:slurm_account='0123456'", 'runtime=060')
    """
    found = _NAME_LIKE_A_NUMBER.fullmatch(option)
    return f"{found[1]}{found[2]!r}" if found else option


def _require_cache_folder(spare: Path) -> None:
    """Snakemake needs to write to the user's cache folder. Batch jobs must reach its stand-in."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    sources = cache / "snakemake/snakemake/source-cache/snakemake-runtime-cache"
    try:
        sources.mkdir(parents=True, exist_ok=True)
        os.rmdir(tempfile.mkdtemp(dir=sources))
    except OSError:
        os.environ["XDG_CACHE_HOME"] = str(spare)


def launch(
    path: Path, changes: Mapping[str, Any], profile: str, cores: int | None, options: Sequence[str]
) -> int:
    """Run Snakemake in this process, so that one signal reaches the whole run. Its exit code."""
    study, source = load_study(path, changes), workflow_folder()
    options = [_keeping_names(option) for option in options]
    if "--profile" in options[:-1]:
        index = options.index("--profile")
        profile, options[index : index + 2] = options[index + 1], []
    cores = cores or _uncapped(Path(_profile(profile)))
    arguments = [
        *("--snakefile", str(source / "Snakefile"), "--directory", str(study.folder.root)),
        # The workflow's profile wins over the other, so the chosen one takes that place.
        *("--workflow-profile", _profile(profile)),
        *(("--profile", _profile("default")) if profile != "default" else ()),
        *(("--cores", str(cores)) if cores else ()),
        *options,
    ]
    require_ours(study.folder, study.sweeps)
    study.folder.lock()
    _require_cache_folder(study.folder.state / "user-cache")
    if profile == "default" and not options and study.uncollected():
        template.start()
    os.environ[_VARIABLE] = _describe(path, changes)
    from snakemake.cli import main

    before = set(threading.enumerate())
    try:
        main(arguments)
    except SystemExit as done:
        return done.code if isinstance(done.code, int) else 1
    finally:
        # Snakemake's rate limiter leaves timers, which would hold up the exit for a second.
        for thread in set(threading.enumerate()) - before:
            if isinstance(thread, threading.Timer) and not thread.daemon:
                thread.cancel()
        del os.environ[_VARIABLE]
        _load.cache_clear()  # a study remembers what was due
        study.folder.unlock()
        sys.stdout.flush()
    return 0
