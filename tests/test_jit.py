import os
import runpy
import subprocess
import sys

import pytest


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
