"""The sizes of tasks, and what becomes of those that are lost."""

import contextlib
import math
from collections import Counter
from concurrent.futures import Future

import pytest
from distributed import KilledWorker

from spherehu.sweep.run import access, worker
from spherehu.sweep.run.dispatch import MOST_LOSSES, Dispatcher, Lost, Task
from spherehu.sweep.run.pace import Pace
from spherehu.sweep.run.tasks import Outcome
from spherehu.sweep.run.work import Work, whole_requests
from spherehu.sweep.store import stores
from spherehu.sweep.store.hands import Hands
from tests.runs import assert_same_results
from tests.sleepy import sleepy
from tests.sweep import in_process
from tests.sweep.in_process import run_study

SWEEP = {"generator": "uniform", "n": [10, 20, 30], "samples": 300, "lmax": 4}


@pytest.mark.parametrize("threads", [1, 16, 100, 1000, 10_000])
def test_tasks_end_at_a_rate_that_the_driver_can_follow_and_shrink_towards_the_end(threads):
    pace, targets = Pace(), []
    for seconds in (0, 100 * threads, 1e6 * threads):
        pace.expect("a sweep", seconds)
        pace.aim(threads)
        targets.append(pace.target)
    assert targets == sorted(targets)
    assert threads / targets[0] <= 250
    assert threads / targets[-1] <= 25
    assert targets[1] <= 50


def test_measuring_kept_configurations_says_nothing_of_the_time_to_make_them(tmp_path):
    sweep = in_process.plan(tmp_path / "out", {"s": sleepy(tmp_path, n=9, samples=500)}).sweeps["s"]
    (whole,), pace = whole_requests(sweep), Pace()
    making, measuring = (Work(whole, whole.values, first, None) for first in (0, 1))
    pace.learn(making, Outcome(ran=Counter(a=500), seconds=100))
    pace.learn(measuring, Outcome(ran=Counter(a=500), seconds=0.01))
    assert (pace.fitting(making), pace.fitting(measuring)) == (pytest.approx(5, abs=1), 500)


def test_a_large_cluster_gets_fewer_blocks_with_the_same_bits(tmp_path, monkeypatch):
    monkeypatch.setattr("spherehu.sweep.run.work.TASK_SECONDS", 2e-4)
    monkeypatch.setattr("spherehu.sweep.run.pace.TASK_SECONDS", 2e-4)
    monkeypatch.setattr("spherehu.sweep.run.pace._TOP_RATE", 1e5)
    monkeypatch.setattr("spherehu.sweep.run.pace._EASY_RATE", 1e5)
    few = run_study(tmp_path / "few", {"s": SWEEP}, threads=1)
    many = run_study(tmp_path / "many", {"s": SWEEP}, threads=1000)
    assert 4 * len(many.study.cache.sizes) < len(few.study.cache.sizes)
    assert_same_results(tmp_path / "few", tmp_path / "many", ["s"])


def test_the_number_of_hands_changes_no_bit(tmp_path, monkeypatch):
    monkeypatch.setattr(stores, "REGION_BYTES", 50_000)
    run_study(tmp_path / "one", {"s": SWEEP})
    monkeypatch.setattr(Hands, "width", 100)
    run_study(tmp_path / "many", {"s": SWEEP})
    assert_same_results(tmp_path / "one", tmp_path / "many", ["s"])


def test_a_worker_reaches_only_the_very_folder_of_the_driver(tmp_path):
    with access.new_probe(tmp_path) as probe:
        assert access.reaches(probe)
        assert not access.reaches(probe.with_name("of another driver"))
    assert not probe.exists()


def test_what_a_worker_cannot_read_or_write_passes_through_the_driver(tmp_path, monkeypatch):
    search = {"generator": "thomson", "n": 8, "effort": 0.01, "measures": ["energy"]}
    run_study(tmp_path / "plain", {"s": search | {"measures": ["energy", "points"]}})
    run_study(tmp_path / "out", {"s": search})
    run_orders = worker.run_orders

    def elsewhere(orders, turn, probe, cache):
        (tmp_path / "a file").touch()
        return run_orders(orders, turn, probe, type(cache)(tmp_path / "a file"))

    monkeypatch.setattr("spherehu.sweep.run.sampler.run_orders", elsewhere)
    with access.new_probe(tmp_path / "out") as probe:
        done = run_study(
            tmp_path / "out", {"s": search | {"measures": ["energy", "points"]}}, probe=probe
        )
    assert [list(order.inputs.values()) == [None] for (order,) in done.tasks] == [True, False]
    assert done.counts == (1, 0)
    assert_same_results(tmp_path / "plain", tmp_path / "out", ["s"])


class Ended(Future):
    def release(self):
        pass


class Fragile:
    """A client and its roster. A task with a 13 kills all that are sent along with it."""

    threads, silent = 4, ()
    connected = contextlib.nullcontext

    def __init__(self, allowed_failures):
        self.allowed_failures, self.deaths = allowed_failures, 0

    def map(self, function, payloads, driver, **options):
        results = [function(payload, driver) for payload in payloads]
        is_killed = any(value % 13 == 0 for value, _ in results)
        self.deaths += is_killed
        futures = [Ended() for _ in payloads]
        for future, result in zip(futures, results, strict=True):
            if is_killed:
                future.set_exception(KilledWorker("task", None, self.allowed_failures))
            else:
                future.set_result(result)
        return futures

    def gather(self, futures):
        return [future.result() for future in futures]


@pytest.mark.parametrize("allowed_failures", [0, 3])
def test_only_the_part_that_kills_workers_is_given_up(allowed_failures):
    cluster, results = Fragile(allowed_failures), {}

    def task(numbers):
        middle = len(numbers) // 2
        return Task(
            math.prod,
            (numbers,),
            lambda result: results.update(dict.fromkeys(numbers, result)),
            lambda: [task(half) for half in (numbers[:middle], numbers[middle:]) if middle],
        )

    waiting = [task(range(2, 10)), task(range(10, 20)), task(range(20, 21))]
    dispatcher = Dispatcher(cluster, cluster)
    while waiting or not dispatcher.is_idle:
        dispatcher.turn(lambda: waiting.pop() if waiting else None)
    assert sorted(results) == list(range(2, 21))
    assert [number for number in results if isinstance(results[number], Lost)] == [13]
    assert cluster.deaths * (allowed_failures + 1) >= MOST_LOSSES
