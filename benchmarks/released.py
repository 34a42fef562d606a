"""The first release, unpacked from git, to be run beside today's code."""

import compileall
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

COMMIT = "e25688f"
_ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Version:
    """A source tree, and a folder for its compiled kernels."""

    tree: Path
    kernels: Path

    def _environment(self) -> dict[str, str]:
        return {**os.environ, "PYTHONPATH": str(self.tree), "NUMBA_CACHE_DIR": str(self.kernels)}

    def seconds(self, *arguments: object) -> float:
        """The wall time of Python with these arguments, on all cores."""
        kept = {k: v for k, v in self._environment().items() if not k.endswith("_NUM_THREADS")}
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-P", *map(str, arguments)],
            env=kept,
            cwd=self.kernels.parent,
            check=True,
            capture_output=True,
        )
        return time.perf_counter() - start

    @contextlib.contextmanager
    def answering(self, code: str) -> Iterator[Callable[[], float]]:
        """For `typical_turn`: a process that prints a time for each line that it reads."""
        with subprocess.Popen(
            [sys.executable, "-P", "-c", code],
            env=self._environment(),
            cwd=self.kernels.parent,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process:

            def ask() -> float:
                print(file=process.stdin, flush=True)
                return float(process.stdout.readline())

            yield ask


@contextlib.contextmanager
def versions() -> Iterator[tuple[Version, Version]]:
    """Today's and the release. Both have their bytecode, as after an installation."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        archive = subprocess.run(["git", "archive", COMMIT], cwd=_ROOT, capture_output=True)
        if archive.returncode:
            sys.exit(
                f"this benchmark needs a clone with the commit {COMMIT}: git fetch --unshallow"
            )
        (folder / COMMIT).mkdir()
        subprocess.run(["tar", "-x", "-C", folder / COMMIT], input=archive.stdout, check=True)
        compileall.compile_dir(folder / COMMIT / "spherehu", quiet=1)
        yield Version(_ROOT, folder / "ours"), Version(folder / COMMIT, folder / "theirs")
