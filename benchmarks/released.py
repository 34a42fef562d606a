"""The first release, unpacked from git, to be run beside today's code."""

import compileall
import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

COMMIT = "e25688f"
_ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Version:
    """A source tree, and a folder for its compiled kernels."""

    tree: Path
    kernels: Path

    def run(self, *arguments: object, one_thread: bool = False) -> tuple[float, str]:
        """The wall time and the output of Python with these arguments."""
        kept = {k: v for k, v in os.environ.items() if one_thread or not k.endswith("_NUM_THREADS")}
        own = {"PYTHONPATH": str(self.tree), "NUMBA_CACHE_DIR": str(self.kernels)}
        start = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-P", *map(str, arguments)],
            env=kept | own,
            cwd=self.kernels.parent,
            check=True,
            capture_output=True,
            text=True,
        )
        return time.perf_counter() - start, done.stdout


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
