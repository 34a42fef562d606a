"""The output folder: where things are, who may write there, and what its last run did."""

import errno
import fcntl
import json
import os
import shutil
import socket
import sys
import uuid
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from spherehu.io.write import write_atomically

STATE = ".spherehu"
_held: dict[Path, IO[str]] = {}


@dataclass(frozen=True)
class Folder:
    root: Path

    @property
    def cache(self) -> Path:
        return self.root / "cache"

    @property
    def state(self) -> Path:
        return self.root / STATE

    def samples(self, sweep: str) -> Path:
        return self.root / sweep / "samples.zarr"

    def summary(self, sweep: str) -> Path:
        return self.root / sweep / "summary.zarr"

    def work(self, sweep: str) -> Path:
        """Where a sweep keeps its stamps and its intermediate results."""
        return self.state / "sweeps" / sweep

    def lock(self) -> None:
        """Claim the folder until this process ends, however it ends: the kernel holds the lock."""
        if self.root in _held:
            return
        self.state.mkdir(parents=True, exist_ok=True)
        file = (self.state / "lock").open("a+")
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                file.close()
                raise ValueError(
                    f"{self.root} is in use by another run ({self._owner()})"
                ) from None
            print(f"warning: {self.root} cannot be locked ({error.strerror})", file=sys.stderr)
        file.truncate(0)
        file.write(f"process {os.getpid()} on {socket.gethostname()}")
        file.flush()
        _held[self.root] = file

    def unlock(self) -> None:
        if file := _held.pop(self.root, None):
            file.close()

    def _owner(self) -> str:
        return (self.state / "lock").read_text()

    def running(self) -> str | None:
        """Who holds the lock, if anyone."""
        try:
            with (self.state / "lock").open() as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return self._owner()
        except OSError:
            pass
        return None

    def record(self, entry: dict[str, Any]) -> None:
        """Leave what one job did. Jobs may run on other nodes, so each writes a file of its own."""
        (self.state / "ledger").mkdir(parents=True, exist_ok=True)
        write_atomically(self.state / "ledger" / f"{uuid.uuid4().hex}.json", json.dumps(entry))

    def ledger(self) -> list[dict[str, Any]]:
        return [json.loads(path.read_text()) for path in (self.state / "ledger").glob("*.json")]

    def clear_ledger(self) -> None:
        shutil.rmtree(self.state / "ledger", ignore_errors=True)

    def read_run(self) -> dict[str, Any]:
        try:
            return json.loads((self.root / "run.json").read_text(encoding="utf-8"))
        except (OSError, ValueError):
            raise ValueError(
                f"{self.root} holds no run.json; is it a sweep's output folder?"
            ) from None

    def write_run(self, run: dict[str, Any]) -> None:
        write_atomically(
            self.root / "run.json", json.dumps(run, indent=1, ensure_ascii=False) + "\n"
        )


def stamp(path: Path, content: Any) -> None:
    """Write `<stage>-<key>...`, and remove that stage's stamps with other keys.

    A rule whose input is a stamp thus runs again whenever the key changes, even back to an earlier
    one, and even if Snakemake's own records are lost.
    """
    stage, key = path.stem.split("-")[:2]
    path.parent.mkdir(parents=True, exist_ok=True)
    for other in path.parent.glob(f"{stage}-*.json"):
        if other.stem.split("-")[1] != key:
            other.unlink(missing_ok=True)
    write_atomically(path, json.dumps(content))
