"""Clusters started by class: their size, their security, and that they are closed."""

import contextlib
import logging
import signal
import sys
import threading
from types import SimpleNamespace

import pytest
from distributed import Client, Event, SpecCluster
from distributed.deploy import Cluster as AnyCluster

from spherehu.errors import InputError
from spherehu.sweep.plan.config import Cluster
from spherehu.sweep.run import signals
from spherehu.sweep.run.clusters import unclosed
from spherehu.sweep.run.clusters.closing import closing
from spherehu.sweep.run.clusters.connect import connect
from spherehu.sweep.run.clusters.elastic import ElasticPool
from spherehu.sweep.run.pool import Demand
from tests.runs import ROOT, running, sweep_command, wait_until, write_config
from tests.sweep import providers
from tests.sweep.providers import LikeGateway, Provider

PROVIDER = "tests.sweep.providers.Provider"


@contextlib.contextmanager
def connected(cloud, stop=None):
    with contextlib.ExitStack() as stack:
        yield connect(
            "cloud",
            Cluster(cloud=cloud),
            cores=1,
            logs=ROOT,
            locate=str,
            stop=stop or threading.Event(),
            stack=stack,
        )


def provided(folder, workers=None, stop=None, **options):
    cloud = {"class": PROVIDER, "options": {"folder": str(folder), **options}, "workers": workers}
    return connected(cloud, stop)


def tended(pool, start, keep):
    pool.tend(Demand(start, keep))
    pool.settle()


def size(pool):
    return len(pool.client.nthreads())


@pytest.fixture(autouse=True)
def _log_level():
    level = logging.getLogger("distributed").level
    yield
    logging.getLogger("distributed").setLevel(level)


def test_workers_follow_the_demand_and_a_busy_one_stays(tmp_path, capsys):
    with provided(tmp_path, workers=4, security=False) as pool:
        client, cluster = pool.client, pool.client.cluster
        tended(pool, 1, 3)
        client.wait_for_workers(3)
        gate, chosen = Event("gate", client), sorted(client.nthreads())[:2]
        tasks = [client.submit(lambda: Event("gate").wait(), workers=w, pure=False) for w in chosen]
        wait_until(lambda: sum(map(len, client.processing().values())) == 2)
        tended(pool, 0, 1)
        assert (sorted(client.nthreads()), len(cluster.plan)) == (chosen, 2)
        gate.set()
        assert client.gather(tasks) == [True, True]
        client.cancel(tasks)
        wait_until(lambda: tended(pool, 0, 1) or size(pool) == 1)
        assert len(cluster.plan) == len(cluster.workers) == 1
        tended(pool, 1, 100)
        assert cluster.scaled == [3]
        tended(pool, 9, 100)
        client.wait_for_workers(4)
        tended(pool, 9, 100)
        assert (cluster.scaled, pool.tend(Demand(9, 100))) == ([3, 4], "")
    assert not (tmp_path / "paid").exists()
    assert "warning" not in capsys.readouterr().err


def test_without_a_number_it_grows_back_to_what_the_class_started(tmp_path):
    with provided(tmp_path, n_workers=2, threads_per_worker=2, security=False) as pool:
        with connected({"address": pool.client.scheduler.address}) as guest:
            assert guest.tend(Demand(0, 0)) == ""
        assert size(pool) == 2
        tended(pool, 1, 2)
        assert size(pool) == 1
        tended(pool, 50, 50)
        assert len(pool.client.cluster.plan) == 2


def test_a_lost_worker_is_asked_for_again(monkeypatch):
    monkeypatch.setattr("spherehu.sweep.run.clusters.elastic._REMINDER", -1)
    scaled, workers = [], []
    client = SimpleNamespace(run_on_scheduler=lambda survey, callback_timeout: workers)
    pool = ElasticPool(client, SimpleNamespace(scale=scaled.append), 2, 1)
    tended(pool, 9, 9)
    workers += [(0, 1, True), (1, 1, True)]
    tended(pool, 9, 9)
    workers.pop()
    tended(pool, 9, 9)
    assert scaled == [2, 2]


def test_a_cluster_that_chooses_for_itself_is_only_told_a_number():
    """As Kubernetes' operator, which would stop a busy worker in place of one that is pending."""
    scaled, workers = [], []
    client = SimpleNamespace(run_on_scheduler=lambda survey, callback_timeout: workers)
    pool = ElasticPool(client, SimpleNamespace(scale=scaled.append), 5, 1)
    tended(pool, 9, 9)
    workers += [(name, 1, name < 2) for name in range(4)]
    tended(pool, 0, 1)
    assert scaled == [5]
    workers.append((4, 1, False))
    tended(pool, 0, 1)
    assert scaled == [5, 2]


def test_a_slow_scale_holds_nothing_up_and_a_refusal_ends_the_run(tmp_path):
    with provided(tmp_path, workers=40, slow="scale", fails="scale") as pool:
        wait_until(lambda: pool.tend(Demand(2, 6)) == "waiting for 6 of 6 workers")
        (tmp_path / "go").touch()
        pool.settle()
        with pytest.raises(ValueError, match="no scale today"):
            pool.tend(Demand(2, 6))


def test_a_class_that_takes_keys_gets_them(tmp_path):
    with provided(tmp_path, workers=1) as pool:
        tended(pool, 1, 1)
        assert pool.client.submit(abs, -1).result() == 1
        with pytest.raises(OSError, match=r"reset|closed|Timed out"):
            Client(pool.client.scheduler.address.replace("tls:", "tcp:"), timeout=0.3)


@pytest.mark.parametrize("security", [{}, {"security": True}, {"security": False}], ids=str)
@pytest.mark.parametrize(
    ("base", "package"),
    [
        (SpecCluster, "dask_cloudprovider"),
        (AnyCluster, "dask_kubernetes"),
        (AnyCluster, "dask_gateway"),
        (AnyCluster, "coiled"),
    ],
)
def test_a_class_without_tls_starts_only_if_the_config_says_so(
    base, package, security, monkeypatch
):
    def construct(self, **options):
        raise OSError(f"billed with {options}")

    members = {"__init__": construct, "__module__": package, "close": lambda self: None}
    monkeypatch.setattr(providers, "Theirs", type("Theirs", (base,), members), raising=False)
    starts = package in ("dask_gateway", "coiled") or security == {"security": False}
    with (
        pytest.raises(InputError, match="billed with {}" if starts else "cannot turn on TLS"),
        connected({"class": "tests.sweep.providers.Theirs", "options": security}),
    ):
        pass


def test_a_class_that_ignores_its_keys_is_closed(tmp_path, monkeypatch):
    construct = Provider.__init__
    monkeypatch.setattr(Provider, "__init__", lambda self, security: construct(self, tmp_path))
    with pytest.raises(InputError, match="started without TLS"), connected({"class": PROVIDER}):
        pass
    assert not (tmp_path / "paid").exists()


def test_a_constructor_that_fails_half_way_is_closed(tmp_path):
    with pytest.raises(ValueError, match="bill-7 failed to start"):  # noqa: SIM117
        with provided(tmp_path, fails="start"):
            pass
    assert not (tmp_path / "paid").exists()
    with pytest.raises(ValueError, match="refuses them"), connected({"class": PROVIDER}):
        pass
    assert not unclosed.clusters()


def test_a_failure_to_close_is_told(tmp_path):
    with pytest.raises(ValueError, match=r"no close today.*bill-7 may still be running"):  # noqa: SIM117
        with provided(tmp_path, fails="close") as pool:
            pass
    assert pool.client.status == "closed"
    with pytest.raises(ValueError, match=r"the hub is down.*bill-8"), closing(LikeGateway()):
        pass
    stuck = SimpleNamespace(close=lambda: None, status="closing")
    with pytest.raises(ValueError, match="still closing"), closing(stuck):
        pass
    assert not unclosed.clusters()


@pytest.mark.parametrize("slow", ["start", "close"])
def test_an_interrupted_run_waits_for_its_cluster(slow, tmp_path, monkeypatch, capsys):
    stop, aborts = threading.Event(), []
    monkeypatch.setattr(unclosed, "_SLOW_ONCE_STOPPED", 0.2)
    monkeypatch.setattr(signals, "_SECONDS_TO_STOP", 0.01)
    monkeypatch.setattr(signals, "_POLL", 0.001)
    monkeypatch.setattr(signals, "_abort", lambda code: aborts.append(unclosed.clusters()))

    def crew():
        with contextlib.suppress(InterruptedError), provided(tmp_path, 3, stop, slow=slow):
            pass

    (thread := threading.Thread(target=crew, daemon=True)).start()
    wait_until((tmp_path / "waiting").exists)
    monkeypatch.setattr(signals, "_SECONDS_TO_STOP", 0.1)
    with pytest.raises(KeyboardInterrupt):
        signals.Signals(stop)._interrupt(signal.SIGTERM, None)
    wait_until(lambda: unclosed.clusters()[0].is_excused)
    (tmp_path / "go").touch()
    thread.join()
    assert wait_until(lambda: aborts) == [[]]
    assert not (tmp_path / "paid").exists()
    assert f"waiting for the Provider bill-7 to {slow}" in capsys.readouterr().err


def command(folder, slow, how):
    options = {"folder": str(folder), "slow": slow}
    cluster = {"cloud": {"class": PROVIDER, "options": options, "workers": 1}}
    sweeps = {"u": {"generator": "uniform", "n": 10, "samples": 2}}
    config = write_config(folder, sweeps, cluster=cluster)
    if how == "command":
        return sweep_command(config, "out", "--profile", "cloud")
    script = (
        "import spherehu as sh, spherehu.sweep.run.clusters.connect as c; real = c.connect\n"
        "c.connect = lambda backend, *a, **k: real('cloud', *a, **k)\n"
        f"sh.run_sweep({str(config)!r}, 'out')"
    )
    return [sys.executable, "-c", script]


@pytest.mark.validate
@pytest.mark.parametrize(
    ("how", "slow", "first", "gives_up"),
    [
        ("command", "start", signal.SIGINT, False),
        ("command", "start", signal.SIGINT, True),
        ("command", "scale", signal.SIGTERM, False),
        ("command", "close", signal.SIGINT, False),
        ("python", "start", signal.SIGINT, False),
        ("python", "start", signal.SIGINT, True),
        ("python", "close", signal.SIGINT, False),
    ],
)
def test_signals_to_a_real_run(how, slow, first, gives_up, tmp_path):
    with running(command(tmp_path, slow, how), tmp_path, PYTHONPATH=str(ROOT)) as driver:
        wait_until((tmp_path / "waiting").exists)
        driver.send_signal(first)
        assert any("waiting for the Provider bill-7" in line for line in driver.stderr)
        if gives_up:
            driver.send_signal(signal.SIGINT)
        else:
            (tmp_path / "go").touch()
        said = driver.stderr.read()
        assert driver.wait() in (128 + first, -first), said
    assert (tmp_path / "paid").exists() == ("bill-7 may still be running" in said) == gives_up
    assert how == "python" or "Traceback" not in said
