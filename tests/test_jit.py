import contextlib
import errno
import os
import resource
import runpy
import subprocess
import sys
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from spherehu.numerics import kernel_files


def run(code, folder, **environment):
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1", **environment}
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=folder,
        env=environment,
        check=True,
        capture_output=True,
        text=True,
    ).stdout


def test_an_edit_to_a_callee_in_another_file_is_seen(tmp_path):
    head = "from spherehu.numerics.jit import kernel\n"
    (tmp_path / "outer.py").write_text(
        f"{head}from inner import g\n@kernel\ndef f():\n    return g()\n"
    )
    for value in (1, 2):
        (tmp_path / "inner.py").write_text(f"{head}@kernel\ndef g():\n    return {value}\n")
        assert run("from outer import f; print(f())", tmp_path) == f"{value}\n"


def test_kernels_run_where_no_cache_folder_is_writable(tmp_path):
    (tmp_path / "only.py").write_text(
        "from spherehu.numerics.jit import kernel\n@kernel\ndef f():\n    return 7\n"
    )
    (tmp_path / "__pycache__").write_text("a file, so that no folder can be made")
    blocked = str(tmp_path / "__pycache__" / "home")
    assert (
        run("from only import f; print(f())", tmp_path, HOME=blocked, XDG_CACHE_HOME=blocked)
        == "7\n"
    )


def flip_a_constant(data):
    """The file still loads, and its code returns another number."""
    return data.replace((0x12345678).to_bytes(4, "little"), (0x12345679).to_bytes(4, "little"))


def flip_the_middle(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 255]) + data[middle + 1 :]


@pytest.fixture
def run_anew(tmp_path, monkeypatch):
    """Run a kernel with a callee as a new process would, and count what was compiled."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path / "cache"))
    (file := tmp_path / "only.py").write_text(
        "from spherehu.numerics.jit import kernel\n@kernel\ndef g():\n    return 0x12345678\n"
        "@kernel\ndef f():\n    return g()\nresult = f()\n"
    )

    def call():
        names = runpy.run_path(str(file))
        assert names["result"] == 0x12345678
        return sum(names[name].stats.cache_misses.total() for name in "fg")

    return call


def test_damaged_cache_files_are_compiled_again_once(tmp_path, run_anew):
    assert run_anew() == 2
    damages = lambda data: b"", lambda data: data[:-40], flip_the_middle
    for suffix, damage in [*product(("nbi", "nbc", "sum"), damages), ("nbc", flip_a_constant)]:
        for path in tmp_path.rglob(f"*.{suffix}"):
            path.write_bytes(damage(path.read_bytes()))
        assert (run_anew(), run_anew()) == (2, 0)


def test_kernels_run_when_the_cache_is_full(run_anew):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, before[1]))  # the index fits, the code not
    try:
        compiled = run_anew()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert (compiled, run_anew(), run_anew()) == (2, 2, 0)


def test_damaged_files_that_cannot_be_removed_are_not_loaded(tmp_path, run_anew, monkeypatch):
    run_anew()
    for path in tmp_path.rglob("*.nbc"):
        path.write_bytes(flip_a_constant(path.read_bytes()))
    monkeypatch.setattr(Path, "unlink", Mock(side_effect=PermissionError))
    assert run_anew() == 2


def test_each_signature_has_cache_files_of_its_own(tmp_path, monkeypatch):
    """Processes that compile at once all take the number 1, so no other may be in use."""
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (file := tmp_path / "twice.py").write_text(
        "from spherehu.numerics.jit import kernel\n@kernel\ndef f(x):\n    return x + x\n"
        "results = f(1), f(1.5)\n"
    )
    assert runpy.run_path(str(file))["results"] == (2, 3.0)
    assert [path.suffixes[-2] for path in tmp_path.rglob("*.nbc")] == [".1"] * 2


@pytest.mark.validate
def test_so_has_each_cpu(tmp_path):
    (tmp_path / "only.py").write_text(
        "from spherehu.numerics.jit import kernel\n@kernel\ndef f(x):\n    return x + x\n"
    )
    code = "import only; print(only.f(1), only.f(1.5), len(only.f.stats.cache_hits))"
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert run(code, tmp_path, **cache) == "2 3.0 0\n"
    assert run(code, tmp_path, **cache, NUMBA_CPU_NAME="generic") == "2 3.0 0\n"
    assert run(code, tmp_path, **cache) == "2 3.0 2\n"
    assert [path.suffixes[-2] for path in tmp_path.rglob("*.nbc")] == [".1"] * 4


NESTED = """
from spherehu.numerics.jit import kernel
@kernel
def inner(n):
    return 1 if n < 2 else n * inner(n - 1)
@kernel
def outer(n):
    return inner(n) + 1
"""
# Each process says that it is ready, and all then begin together.
TOGETHER = """
import sys, numba, nested
numba.njit(lambda: 0)()
print(flush=True)
sys.stdin.read()
for name in sys.argv[1:]:
    assert getattr(nested, name)(4) in (24, 25)
print(sum(len(f.stats.cache_misses) for f in (nested.inner, nested.outer)))
"""
HOLDER = """
import pathlib, sys
from spherehu.numerics.kernel_files import KernelFiles
with KernelFiles(pathlib.Path.cwd(), "f").checked():
    print(flush=True)
    sys.stdin.read()
"""


def start(code, folder, *arguments):
    return subprocess.Popen(
        [sys.executable, "-c", code, *arguments],
        cwd=folder,
        env={**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache")},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def test_of_processes_that_start_together_one_compiles_each_kernel(tmp_path):
    (tmp_path / "nested.py").write_text(NESTED)
    orders = ("outer", "inner"), ("inner", "outer"), ("outer", "inner")
    with contextlib.ExitStack() as stack:
        processes = [stack.enter_context(start(TOGETHER, tmp_path, *order)) for order in orders]
        for process in processes:
            process.stdout.readline()
        for process in processes:
            process.stdin.close()
        assert sum(int(process.stdout.read()) for process in processes) == 2


@pytest.mark.parametrize("ending", ["dies", "is frozen", "has written the code"])
def test_the_wait_ends_with_a_holder_that(ending, tmp_path, monkeypatch):
    waits = []

    def sleep(seconds):
        assert not waits
        waits.append(seconds)
        if ending == "dies":
            holder.kill()
            holder.wait()
        elif ending == "has written the code":
            holder.stdin.close()
            holder.wait()

    def now():
        return kernel_files.PATIENCE * len(waits) * (ending == "is frozen")

    monkeypatch.setattr(kernel_files, "time", SimpleNamespace(sleep=sleep, monotonic=now))
    with start(HOLDER, tmp_path) as holder:
        holder.stdout.readline()
        with kernel_files.KernelFiles(tmp_path, "f").checked():
            assert len(waits) == 1


def test_kernels_run_on_a_file_system_without_locks(tmp_path, monkeypatch):
    refusal = Mock(side_effect=OSError(errno.ENOLCK, "No locks available"))
    monkeypatch.setattr("fcntl.flock", refusal)
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    (file := tmp_path / "nested.py").write_text(f"{NESTED}result = outer(4)\n")
    assert runpy.run_path(str(file))["result"] == 25
    assert refusal.called
    refusal.reset_mock()
    assert runpy.run_path(str(file))["result"] == 25
    assert not refusal.called, "what is cached is loaded without a lock"
