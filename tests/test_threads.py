import json
import os
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import spherehu as sh
from spherehu.cli import main
from spherehu.errors import SpherehuWarning
from spherehu.numerics import gridding, harmonics, threads
from spherehu.numerics.geometry import to_angles

STACK = sh.generate("uniform", 300, samples=200)
MEDIUM, LARGE = sh.generate("jittered", 3000), sh.generate("uniform", 120_000)
WEIGHTS = np.linspace(-0.3, 1, 3000)
CALLS = {
    "S of a stack": lambda w: sh.structure_factor(STACK, workers=w),
    "S of a stack, by transforms": lambda w: sh.structure_factor(
        STACK[:9], 30, method="harmonics", workers=w
    ),
    "S by the recurrence": lambda w: sh.structure_factor(STACK[:, :20], 450, workers=w),
    "S of one set, by pairs": lambda w: sh.structure_factor(
        MEDIUM, 60, WEIGHTS, method="pairs", workers=w
    ),
    "S of many points": lambda w: sh.structure_factor(LARGE, 600, workers=w),
    "σ² of a stack": lambda w: sh.cap_variance(STACK, workers=w),
    "σ² of one set": lambda w: sh.cap_variance(MEDIUM, weights=WEIGHTS, workers=w),
    "σ² by the series": lambda w: sh.cap_variance(LARGE, workers=w),
    "σ² by the histogram": lambda w: sh.cap_variance(LARGE[:12_000], method="histogram", workers=w),
    "σ² in random caps": lambda w: sh.cap_variance(
        MEDIUM, method="random_caps", caps=2000, workers=w
    ),
    "σ² in a region": lambda w: sh.cap_variance(MEDIUM, region="lat:0,90", caps=2000, workers=w),
    "discrepancy": lambda w: sh.discrepancy(MEDIUM, workers=w),
    "pair distribution": lambda w: sh.pair_distribution(MEDIUM, workers=w),
    "analysis of larger frames": lambda w: sh.analyze(
        LARGE.reshape(-1, 2000, 3), theta=[0.1, 0.2], workers=w
    ),
    "analysis of many points": lambda w: sh.analyze(LARGE[:30_000], tolerance=0.01, workers=w),
    "analysis of frames": lambda w: sh.analyze(STACK, workers=w),
}


@pytest.mark.parametrize("name", CALLS)
def test_any_number_of_threads_gives_the_same_bits(name, monkeypatch):
    submitted, real = [], threads.ThreadPoolExecutor.submit
    monkeypatch.setattr(
        threads.ThreadPoolExecutor, "submit", lambda *a: submitted.append(a) or real(*a)
    )
    alone = CALLS[name](1)
    assert not submitted
    for workers in (2, 5):
        assert CALLS[name](workers).identical(alone)
        assert submitted
        submitted.clear()


@pytest.mark.parametrize("workers", [2, 3, 5])
def test_pieces_within_pieces_keep_to_the_number_of_threads(workers):
    running, counts = set(), []

    def piece(index):
        running.add(threading.get_ident())
        time.sleep(0.002)
        counts.append(len(running))
        running.remove(threading.get_ident())

    with threads.using(workers):
        threads.each(lambda _: threads.each(piece, range(12)), range(2))
    assert len(counts) == 24
    assert max(counts) <= workers


@pytest.mark.parametrize(
    ("lmax", "epsilon"), [(0, 1e-12), (7, 1e-12), (95, 1e-12), (333, 1e-10), (333, 1e-5)]
)
def test_the_shared_transform_is_ducc0s(lmax, epsilon):
    edges = [[0, 0, 1], [0, 0, -1], [1, 0, 0], [1, -1e-17, 0], [-1, 0, 0]]
    angles = to_angles(np.vstack([MEDIUM[: 3000 - len(edges)], edges]))
    expected = harmonics.transform(angles, lmax, WEIGHTS, 3e-13)
    found = gridding.transform(angles, WEIGHTS, lmax, epsilon)
    assert np.linalg.norm(found - expected) < 3 * epsilon * np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("stated", "expected"), [("", 6), ("2", 2), ("4,2", 4), ("64", 6), ("0", 6), ("many", 6)]
)
def test_the_default(stated, expected, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(6)), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", stated)
    assert threads.count() == expected
    with threads.using(3), threads.using(None):
        assert threads.count() == 3
    with threads.using(-1):
        assert threads.count() == 6


def test_nested_work_gets_the_threads_that_come_free():
    """All three are busy when the first job's pieces begin, and three of those must meet."""
    started, together = threading.Barrier(3, timeout=30), threading.Barrier(3, timeout=30)
    has_begun, is_over, caller = threading.Event(), threading.Event(), threading.get_ident()

    def piece(_):
        has_begun.set()
        if threading.get_ident() == caller and together.n_waiting < 2:
            is_over.wait(0.005)
        elif not is_over.is_set():
            together.wait()
            is_over.set()

    def job(index):
        started.wait()
        return has_begun.wait(30) if index else threads.each(piece, range(6000))

    with threads.using(3):
        threads.each(job, range(3))
    assert is_over.is_set()


def test_a_number_of_threads_that_is_set_within_a_piece_holds_there():
    def job(index):
        with threads.using(1):
            return len(set(threads.each(lambda _: threading.get_ident(), range(50))))

    with threads.using(4):
        assert threads.each(job, range(2)) == [1, 1]


def test_threads_run_at_once_and_keep_the_order():
    together = threading.Barrier(3, timeout=30)
    with threads.using(3):
        for run in (threads.each, threads.streamed):
            assert list(run(lambda k: together.wait() * 0 + k, range(6))) == [*range(6)]


def test_ctrl_c_waits_for_no_thread_and_each_leaves_off_at_its_next_piece():
    has_begun, may_go_on, has_left, done = *(threading.Event() for _ in range(3)), []

    def piece(index):
        has_begun.set()
        done.append(may_go_on.wait(30))

    def job(index):
        if not index:
            has_begun.wait(30)
            raise KeyboardInterrupt
        try:
            threads.each(piece, range(100))
        finally:
            has_left.set()

    with threads.using(2):
        with pytest.raises(KeyboardInterrupt):
            threads.each(job, range(2))
        assert not done
        may_go_on.set()
        assert has_left.wait(30)
        assert done == [True]
        assert threads.each(abs, range(5)) == [*range(5)]


def test_a_stream_is_read_only_a_little_ahead():
    items = iter(range(100))
    with threads.using(2):
        results = threads.streamed(abs, items)
        assert (next(results), next(items)) == (0, 3)
        results.close()


def test_a_blas_that_scipy_is_yet_to_import_is_held_to_one_thread_too():
    code = """
from spherehu.numerics.blas import one_thread
from threadpoolctl import threadpool_info
with one_thread():
    import scipy.linalg
    print(max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"))
"""
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert subprocess.check_output([sys.executable, "-c", code], env=environment) == b"1\n"


def test_a_task_of_the_users_dask_has_one_thread(monkeypatch):
    from distributed import Client

    monkeypatch.setattr(threads, "usable_cores", lambda: 6)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with Client(processes=False, n_workers=1, dashboard_address=None) as client:
        assert (client.submit(threads.count).result(), threads.count()) == (1, 6)


@pytest.mark.parametrize("workers", [0, -2, 1.5, "2", True])
def test_bad_numbers_of_workers(workers):
    with pytest.raises(ValueError, match="workers must be a whole number"):
        sh.structure_factor(MEDIUM, workers=workers)


def test_the_command_takes_cores_and_a_tolerance(tmp_path, capsys, monkeypatch):
    seen, real = set(), threads.count
    monkeypatch.setattr(threads, "count", lambda: seen.add(real()) or real())
    np.save(path := tmp_path / "points.npy", MEDIUM)
    assert main(["analyze", str(path), "--cores", "7", "--tolerance", "1e-3", "--json"]) == 0
    assert max(seen) == 7
    assert "cap_variance_error" in json.dumps(json.loads(capsys.readouterr().out))


@pytest.mark.slow
def test_the_first_analysis_compiles_only_what_it_needs(tmp_path):
    np.save(path := tmp_path / "points.npy", sh.generate("uniform", 1000))
    command = [sys.executable, "-m", "spherehu", "analyze", path, "--cores", "2"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run(command, env=environment, check=True, capture_output=True)
    compiled = [file.name.partition(".")[0] for file in tmp_path.rglob("*.nbc")]
    assert set(compiled) == {"pair_moments", "discrepancy", "curve_descent"}


@pytest.mark.slow
def test_the_threads_of_blas_do_not_show_in_a_region(tmp_path):
    np.save(path := tmp_path / "points.npy", LARGE[:30_000])
    command = [sys.executable, "-m", "spherehu", "analyze", path, "--json", "--detrend", "2"]
    one, two = (
        subprocess.check_output(command, env=os.environ | {"OMP_NUM_THREADS": count})
        for count in "12"
    )
    assert one == two


def test_a_warning_names_the_callers_line():
    with pytest.warns(SpherehuWarning) as caught:
        sh.analyze(STACK[0, :20] * np.arange(1, 21)[:, None])
    assert {warning.filename for warning in caught} == {__file__}


def test_the_first_error_among_the_pieces_is_raised():
    def fails_from_three(index):
        if index >= 3:
            raise ValueError(f"piece {index}")

    with threads.using(3), pytest.raises(ValueError, match="piece 3"):
        threads.each(fails_from_three, range(50))
