"""The memory that is left, on made-up trees of cgroups."""

import platform
import subprocess
import sys
from types import SimpleNamespace

import pytest

from spherehu import limits

V2 = "cgroup2 cgroup2 rw"
V1 = "cgroup cgroup rw,cpu,memory"


@pytest.fixture
def available(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "_PROCESS", tmp_path)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=10_000))

    def within(cgroup, system, files, branch="/"):
        top = str(tmp_path / "the groups").replace(" ", r"\040")
        (tmp_path / "cgroup").write_text(cgroup)
        (tmp_path / "mountinfo").write_text(
            f"1 0 0:1 / / rw - ext4 disk rw\n2 1 0:2 {branch} {top} rw shared:9 - {system}\n"
        )
        for name, text in files.items():
            (path := tmp_path / "the groups" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{text}\n")
        return limits.available_memory()

    return within


def test_a_job_s_limit_counts_its_other_processes_but_not_its_page_cache(available):
    files = {
        "slurm/job/memory.max": 1000,
        "slurm/job/memory.current": 900,
        "slurm/job/memory.stat": "file 400\nshmem 100\nactive_file 100\ninactive_file 200",
        "slurm/job/step/memory.max": 5000,
        "slurm/job/step/task/memory.max": "max",
        "slurm/other/memory.max": 1,
    }
    assert available("0::/slurm/job/step/task\n", V2, files) == 400


def test_version_1(available):
    files = {
        "memory.limit_in_bytes": 2**63 - 4096,
        "job/memory.limit_in_bytes": 1000,
        "job/memory.usage_in_bytes": 900,
        "job/memory.stat": "inactive_file 5\ntotal_inactive_file 200\ntotal_active_file 50",
    }
    assert available("5:pids:/\n4:cpu,memory:/job/step\n0::/\n", V1, files) == 350


@pytest.mark.parametrize(("own", "left"), [("/pod/box/inner", 300), ("/", 700)])
def test_a_container_sees_only_its_branch(available, own, left):
    files = {"memory.limit_in_bytes": 700, "inner/memory.limit_in_bytes": 300}
    assert available(f"4:memory:{own}\n", V1, files, branch="/pod/box") == left


def test_without_a_limit_or_beyond_it(available):
    assert limits.available_memory() == 10_000
    assert available("0::/\n", V2, {"memory.max": "max"}) == 10_000
    assert available("0::/\n", V2, {"memory.max": 5, "memory.current": 9}) == 0


_FREEING = """
import numpy as np, psutil
from spherehu.limits import keep_freed_memory, release_freed_memory

keep_freed_memory()
release_freed_memory()
start, pins = psutil.Process().memory_info().rss, []
for megabytes in (30, 300):
    arrays = [np.ones(2**17) for _ in range(megabytes)]
    pins.append(np.ones(2**17))  # above the others, so that they stay in the heap
    del arrays
    release_freed_memory()
    print((psutil.Process().memory_info().rss - start) / 2**20)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators are left alone")
def test_a_little_freed_memory_is_kept_and_much_is_given_back():
    little, much = map(float, subprocess.check_output([sys.executable, "-c", _FREEING]).split())
    assert much < 15 < little
