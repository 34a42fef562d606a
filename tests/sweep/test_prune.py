"""`prune` loses nothing unasked, and makes room on a disk that has none."""

import contextlib
import errno
import subprocess
import sys
from pathlib import Path

import pytest

from spherehu.sweep.store.folder import Folder
from tests.runs import SPHEREHU, blocks, run, wait_until
from tests.sweep.in_process import foresee, run_study

GRID = {"generator": "uniform", "n": [10, 20], "samples": 3, "measures": ["energy"]}


def with_unused_values(out):
    run_study(out, {"m": GRID})
    run_study(out, {"m": GRID | {"n": [10]}})
    return blocks(out)


def test_a_script_leaves_values_that_exist_nowhere_else_unless_told(tmp_path, cli, monkeypatch):
    monkeypatch.setattr(sys.stdin, "isatty", lambda: False)
    before = with_unused_values(tmp_path)
    assert "would remove 0 blocks" in cli("prune", tmp_path, "--dry-run").out
    assert "stays; --yes removes it" in cli("prune", tmp_path).err
    assert blocks(tmp_path) == before
    assert "would compute 0 samples" in foresee(tmp_path, {"m": GRID})
    cli("prune", tmp_path, "--yes")
    assert "would compute 3 samples" in foresee(tmp_path, {"m": GRID})


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT])
def test_a_lock_taken_on_a_full_disk_holds_and_beats_once_there_is_room(
    tmp_path, monkeypatch, code
):
    def refusing(path, mode="r", *arguments, real=Path.open, **named):
        if mode == "x":
            raise OSError(code, "no room")
        return real(path, mode, *arguments, **named)

    folder = Folder(tmp_path)
    monkeypatch.setattr("spherehu.sweep.store.heartbeat.BEAT", 0.01)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", refusing)
        folder.lock()
    try:
        assert folder.running()
        wait_until(lambda: list(folder.state.glob("heartbeat-*")), 30)
    finally:
        folder.unlock()


@pytest.mark.slow
@pytest.mark.parametrize("lacking", ["bytes", "inodes"])
def test_prune_works_on_a_full_disk(tmp_path, request, lacking):
    mount = ["mount", "-t", "tmpfs", "-o", "size=4m,nr_inodes=1000", "tmpfs", tmp_path]
    if subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("only root can mount a small file system")
    request.addfinalizer(lambda: subprocess.run(["umount", "--lazy", tmp_path], check=True))
    before = with_unused_values(out := tmp_path / "out")
    (out / ".spherehu" / "lock").touch()  # as a run leaves it
    with contextlib.suppress(OSError):
        for number in range(1000):
            (tmp_path / str(number)).write_bytes(bytes(2**23 * (lacking == "bytes")))
    run([*SPHEREHU, "prune", out, "--yes"], tmp_path)
    assert len(blocks(out)) < len(before)
