"""The sizes of tasks, and what becomes of those that are lost."""

import contextlib
import math
import threading
from collections import Counter
from concurrent.futures import Future
from types import SimpleNamespace

import pytest
from distributed import KilledWorker, Status
from threadpoolctl import threadpool_info, threadpool_limits

from spherehu.sweep.run import access, roster, worker
from spherehu.sweep.run.dispatch import MOST_LOSSES, Dispatcher, Lost, Task
from spherehu.sweep.run.errands import Workers
from spherehu.sweep.run.forecast import Forecast
from spherehu.sweep.run.jobs import Jobs
from spherehu.sweep.run.pace import Pace
from spherehu.sweep.run.pool import Pool
from spherehu.sweep.run.reductions import Reductions
from spherehu.sweep.run.sampler import Sampler
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.tasks import Delivery, Outcome
from spherehu.sweep.run.work import Work, whole_requests
from spherehu.sweep.store import stores
from spherehu.sweep.store.hands import Hands
from tests.runs import assert_same_results, wait_until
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


@pytest.mark.parametrize(("seconds", "target"), [(30, 1), (80, 2), (1e6, 2.5)])
def test_two_workers_get_longer_tasks_only_while_much_is_left(seconds, target):
    pace = Pace()
    pace.expect("a sweep", seconds)
    pace.aim(2)
    assert pace.target == pytest.approx(target)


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

    threads, silent, silent_threads = 4, (), 0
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
        dispatcher.turn(lambda is_free: waiting.pop() if waiting else None)
    assert sorted(results) == list(range(2, 21))
    assert [number for number in results if isinstance(results[number], Lost)] == [13]
    assert cluster.deaths * (allowed_failures + 1) >= MOST_LOSSES


def test_a_failed_cell_and_a_goal_keep_no_more_workers_than_there_are_tasks(tmp_path, monkeypatch):
    monkeypatch.setattr("spherehu.sweep.run.sampler._BETWEEN_ROUNDS", 0)
    sweeps = {
        "fails": {"generator": "uniform", "n": 1000, "samples": 10**5},
        "goal": {"generator": "thomson", "n": 400, "effort": 1000, "perturb": 0.1},
    }
    sweeps["goal"]["samples"] = {"until": {"A_err": 0.1}, "max": 100}
    study = in_process.plan(tmp_path, sweeps)
    sampler, demands = Sampler(study, threading.Event()), []
    sampler.expect(zip(study.sweeps.values(), Forecast(study, sweeps).loads.values(), strict=True))

    def work_until(is_done, backend, cores):
        demands.append(sampler.demand())
        while task := sampler.next_task(1):
            if task.arguments[0][0].recipe.generator == "uniform":
                task.done(Lost("no memory"))
        demands.append(sampler.demand())

    sampler.crew.work_until = work_until
    assert sampler.fill(study.sweeps["fails"], "local", 1, print) == {"n=1000": "no memory"}
    assert demands[0].keep > 100
    assert 0 < demands[1].start <= demands[1].keep < 5


def test_a_worker_that_has_paused_or_cannot_be_reached_is_named(monkeypatch):
    monkeypatch.setattr(roster, "SILENT_SECONDS", 1e-3)
    paused = SimpleNamespace(
        address="a", last_seen=math.inf, status=Status.paused, processing=[], has_what=[]
    )

    def on_scheduler(function, *arguments, callback_timeout):
        scheduler = SimpleNamespace(workers={"a": paused})
        return function(*arguments, scheduler) if arguments else function()

    client = SimpleNamespace(status="running", run_on_scheduler=on_scheduler)
    client.nthreads = lambda callback_timeout: {"a": 1, "b": 1}
    client.run = lambda function, workers, **_: dict.fromkeys(workers, OSError("timed out"))
    workers = roster.Roster(Pool(client, is_ours=False), 1, 0.2, print)
    with pytest.raises(ValueError, match=r"cannot reach the worker at . \(timed out\)"):
        wait_until(workers.update)
    assert list(workers.remarks())[1:] == ["1 worker paused for lack of memory"]


def test_the_driver_does_what_a_worker_fails_at_or_is_too_busy_for():
    notes, deliveries = [], iter([Delivery(0, True), Delivery(None, False, "a 503"), None])

    def send(errand):
        if delivery := next(deliveries):
            errand.delivery = delivery
            errand.ended.set()

    runner = SimpleNamespace(threads=2, send=send, note=notes.append)
    runner.take_back = lambda errand, if_overdue: True
    assert list(Workers(runner, bool).map(abs, [(-1,), (-2,), (-3,)])) == [0, 2, 3]
    assert notes == ["the driver took over from a worker, which met a 503"]


@pytest.mark.parametrize(
    ("backend", "samples", "storage", "is_kept", "is_started"),
    [
        ("local", 10, None, False, False),
        ("cloud", 10, None, True, False),
        ("local", 10**6, None, True, True),
        ("cloud", 10**6, None, True, False),
        ("cloud", 10**7, None, True, True),
        ("cloud", 10**7, {"url": "far", "direct": False}, False, False),
    ],
)
def test_workers_reduce_where_that_is_worth_it(
    tmp_path, backend, samples, storage, is_kept, is_started
):
    sweeps = {"s": {"generator": "uniform", "n": 50, "samples": samples}}
    study, started = Study.plan({"sweeps": sweeps, "storage": storage}, [tmp_path]), []
    crew = SimpleNamespace(hands_wanted=0, engage=lambda *arguments: started.append(arguments))
    reductions = Reductions(study, crew, bool, has_client=False)
    reductions.expect(["s"], is_sampling=False)
    reductions.enlist(backend, 4)
    assert (bool(crew.hands_wanted), bool(started)) == (is_kept, is_started)


@pytest.mark.parametrize(("cores", "is_kept"), [(1, False), (2, True)])
def test_forked_workers_reduce_even_a_small_study(tmp_path, monkeypatch, cores, is_kept):
    monkeypatch.setattr("spherehu.sweep.run.clusters.template.is_at_hand", lambda: True)
    study, crew = in_process.plan(tmp_path, {"s": SWEEP}), SimpleNamespace(hands_wanted=0)
    reductions = Reductions(study, crew, bool, has_client=False)
    reductions.expect(["s"], is_sampling=True)
    reductions.enlist("local", cores)
    assert bool(crew.hands_wanted) == is_kept


def test_the_drivers_jobs_round_as_a_worker_does_and_leave_blas_as_it_was(tmp_path):
    jobs = Jobs(in_process.plan(tmp_path, {"s": SWEEP}), LookupError, remote_job=False)
    worker.introduce()

    def threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2):
        before = threads()
        with jobs.job("fit", str(tmp_path / "log")):
            with jobs.job("means", str(tmp_path / "log")):
                pass
            assert threads() == {1}
        assert threads() == before


def test_a_result_on_a_frozen_worker_holds_up_no_other(monkeypatch):
    monkeypatch.setattr("spherehu.sweep.run.dispatch._STUCK_FETCH", 0)
    cluster, thawed, results, sent = Fragile(0), threading.Event(), [], []
    send, cluster.responsive = cluster.map, ["another"]

    def keyed(*arguments, **options):
        for future in (futures := send(*arguments, **options)):
            future.key = len(sent)
            sent.append(future)
        return futures

    def gather(futures):
        if sent[0] in futures:
            cluster.silent = [roster.Silent("frozen", 99, [0], is_paused=False)]
            thawed.wait()
        return [future.result() for future in futures]

    cluster.map, cluster.gather = keyed, gather
    waiting = [Task(abs, (number,), results.append) for number in (1, 2, 3)]
    dispatcher = Dispatcher(cluster, cluster)
    wait_until(lambda: dispatcher.turn(lambda _: waiting and waiting.pop()) or dispatcher.is_idle)
    thawed.set()
    assert (sorted(results), len(sent)) == ([1, 2, 3], 4)
