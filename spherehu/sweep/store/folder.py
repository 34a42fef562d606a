"""The output folder: where things are, who may write there, and what its last run did."""

import contextlib
import fcntl
import json
import shutil
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from spherehu.errors import InputError
from spherehu.io.write import write_atomically
from spherehu.sweep.store import locking
from spherehu.sweep.store.location import Location, parsed, read

STATE = ".spherehu"
PROBES = "probes"  # within it: files that workers look for, to learn if they share the folder
# What a sweep writes into its own folder.
RESULT_FILES = ("samples.zarr", "summary.zarr", "fits.csv", "extrapolations.csv", "figures")
FIGURE_INDEX = ".drawn"  # lists the figures that a report drew into a folder
CACHE_FORMAT = 2


@dataclass(frozen=True)
class Folder:
    """`storage` is where the config's URL leads, if it has one."""

    root: Path
    storage: Location | None = None

    @property
    def home(self) -> Location:
        """Where the cache is kept and the stores are built, which is all that workers touch."""
        return self.storage or self.root

    @property
    def is_home(self) -> bool:
        return self.home == self.root

    def at_home(self, path: Path) -> Location:
        return self.home / path.relative_to(self.root)

    @property
    def cache(self) -> Location:
        return self.home / "cache"

    @property
    def state(self) -> Path:
        return self.root / STATE

    def samples(self, sweep: str) -> Path:
        return self.root / sweep / "samples.zarr"

    def summary(self, sweep: str) -> Path:
        return self.root / sweep / "summary.zarr"

    def means(self, sweep: str) -> Path:
        return self.work(sweep) / "means.zarr"

    def work(self, sweep: str) -> Path:
        """Where a sweep keeps its stamps and its intermediate results."""
        return self.state / "sweeps" / sweep

    def stores(self, kind: str = "samples.zarr") -> list[Path]:
        """Of every sweep that has a folder here, whether or not it is still in the config."""
        return sorted(self.root.glob(f"[!.]*/{kind}"))

    def record(self, sweep: str, key: str) -> Path:
        return self.work(sweep) / f"record-{key}.json"

    def sampled(self, sweep: str, key: str) -> list[Path]:
        """The stamps of the sweep's sampling jobs that have ended."""
        return sorted(self.work(sweep).glob(f"sampled-{key}-*.json"))

    def failures(self, sweep: str, key: str) -> dict[str, str]:
        """The cause for each cell that failed in those jobs."""
        stamps = (parsed(read(path)) for path in self.sampled(sweep, key))
        return {k: v for content in stamps for k, v in content.get("failures", {}).items()}

    @property
    def partial_report(self) -> Path:
        """Exists while report.html is one that a run did not finish."""
        return self.state / "partial-report"

    @contextlib.contextmanager
    def drawing(self) -> Iterator[None]:
        """One report at a time, so that a partial one never lands on top of the final one."""
        if not self.state.is_dir():
            yield
            return
        with (self.state / "drawing").open("a") as file:
            with contextlib.suppress(OSError):  # a file system without locks
                fcntl.flock(file, fcntl.LOCK_EX)
            yield

    def lock(self) -> None:
        """Claim the folder until `unlock`, or until this process ends, however it ends."""
        locking.acquire(self.state)

    def unlock(self) -> None:
        locking.release(self.state)

    def running(self) -> str | None:
        """Who holds the lock, if anyone."""
        return locking.holder(self.state)

    def enter_in_ledger(self, entry: dict[str, Any]) -> None:
        """Leave what one job did. Jobs may run on other nodes, so each writes a file of its own."""
        (self.state / "ledger").mkdir(parents=True, exist_ok=True)
        write_atomically(self.state / "ledger" / f"{uuid.uuid4().hex}.json", json.dumps(entry))

    def ledger(self) -> list[dict[str, Any]]:
        return [json.loads(path.read_text()) for path in (self.state / "ledger").glob("*.json")]

    def clear_ledger(self) -> None:
        """And what else the jobs of a killed run have left."""
        for name in ("ledger", PROBES):
            shutil.rmtree(self.state / name, ignore_errors=True)

    def read_run(self) -> dict[str, Any]:
        try:
            run = parsed(read(self.root / "run.json"))
            is_ours = "spherehu" in run["versions"] and "sweeps" in run["config"]
        except (KeyError, TypeError):
            is_ours = False
        if not is_ours:
            raise InputError(f"{self.root} holds no run.json; is it a sweep's output folder?")
        return run

    def format1_config(self) -> dict[str, Any]:
        """The config of the last run of format 1, which tells what its blocks and stores hold."""
        with contextlib.suppress(InputError):
            if "cache_format" not in (run := self.read_run()):
                return run["config"]
        return parsed(read(self.state / "format1.json"))

    def write_run(self, run: dict[str, Any]) -> None:
        if config := self.format1_config():
            write_atomically(self.state / "format1.json", json.dumps(config))
        text = json.dumps({"cache_format": CACHE_FORMAT} | run, indent=1, ensure_ascii=False)
        write_atomically(self.root / "run.json", text + "\n")


def stamp(path: Path, content: Any) -> None:
    """Write `<stage>-<key>...`, and remove that stage's stamps with other keys.

    The stage is thus due again whenever its key changes, even back to an earlier one.
    """
    stage, key = path.stem.split("-")[:2]
    path.parent.mkdir(parents=True, exist_ok=True)
    for other in path.parent.glob(f"{stage}-*.json"):
        if other.stem.split("-")[1] != key:
            other.unlink(missing_ok=True)
    write_atomically(path, json.dumps(content))
