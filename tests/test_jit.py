import contextlib
import errno
import os
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from spherehu.numerics import compile_lock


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


def test_cached_code_runs_without_the_compiler_which_a_new_signature_still_finds(tmp_path):
    (tmp_path / "only.py").write_text(
        "import numpy as np\nfrom spherehu.numerics.jit import kernel\n"
        "@kernel\ndef f(x):\n    return np.full(3, x).cumsum()\n"
    )
    call = "print(only.f({})[-1], 'numba.np.polynomial' in sys.modules)\n".format
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    code = f"import sys, only\n{call(1)}"
    assert run(code, tmp_path, **cache) == "3 True\n"
    assert run(code + call(0.5), tmp_path, **cache) == "3 False\n1.5 True\n"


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
from spherehu.numerics.compile_lock import compiling_alone
with compiling_alone(pathlib.Path.cwd(), "f", pathlib.Path(sys.executable)):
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
            (tmp_path / "module.f-1.py311.1.nbc").touch()

    def now():
        return compile_lock.PATIENCE * len(waits) * (ending == "is frozen")

    monkeypatch.setattr(compile_lock, "time", SimpleNamespace(sleep=sleep, monotonic=now))
    with start(HOLDER, tmp_path) as holder:
        holder.stdout.readline()
        with compile_lock.compiling_alone(tmp_path, "f", Path(sys.executable)):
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
