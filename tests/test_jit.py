import os
import subprocess
import sys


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
