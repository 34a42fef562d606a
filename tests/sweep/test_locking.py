"""The folder's lock, where `flock` holds on one node only or not at all."""

import contextlib
import errno
import json
import os
import shutil
import signal
import threading

import pytest

from spherehu.sweep.store import heartbeat, locking


@pytest.fixture
def state(tmp_path, monkeypatch):
    monkeypatch.setattr(heartbeat, "BEAT", 0.02)
    monkeypatch.setattr(heartbeat, "PATIENCE", 600)
    (state := tmp_path / "out" / "state").mkdir(parents=True)
    (state / "lock").write_text("process 1 on a node of the first release")
    yield state
    locking.release(state)


@contextlib.contextmanager
def elsewhere(state):
    """A run whose `flock` does not reach this node."""
    with contextlib.ExitStack() as stack:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("socket.gethostname", lambda: "far")
            path = stack.enter_context(heartbeat.beating(state))
        yield path


def leave(state, node, pid=1):
    (path := state / "heartbeat-0").write_text(json.dumps({"owner": "x", "node": node, "pid": pid}))
    return path


def test_a_run_on_another_node_is_seen(state):
    with elsewhere(state):
        assert locking.holder(state).endswith("on far")
        with pytest.raises(ValueError, match=r"in use by another run \(process \d+ on far\)"):
            locking.acquire(state)
        assert len(heartbeat.records(state)) == 1
    assert locking.holder(state) is None
    locking.acquire(state)
    assert locking.holder(state) == heartbeat.this_process()
    locking.release(state)
    assert [path.name for path in state.iterdir()] == ["lock"]


def test_a_run_whose_clock_is_far_behind_is_not_taken_for_dead(state, monkeypatch):
    monkeypatch.setattr("time.time", lambda: 4e9)
    with elsewhere(state), pytest.raises(ValueError, match="in use"):
        locking.acquire(state)


@pytest.mark.parametrize("clock", [0, 4e9])
def test_a_killed_run_on_another_node_is_taken_over_after_a_word(clock, state, monkeypatch, capsys):
    monkeypatch.setattr(heartbeat, "PATIENCE", 0.3)
    os.utime(left := leave(state, "far"), (clock, clock))
    assert locking.holder(state) is None
    locking.acquire(state)
    assert not left.exists()
    assert "waiting up to 0.3 s" in capsys.readouterr().err


def test_a_killed_run_on_this_node_or_a_copy_is_taken_over_at_once(state, tmp_path, capsys):
    leave(state, heartbeat.this_node())
    assert locking.holder(state) is None
    locking.acquire(state)
    copy = shutil.copytree(state, tmp_path / "copy")
    locking.acquire(copy)
    locking.release(copy)
    assert not capsys.readouterr().err


def test_without_any_flock(state, monkeypatch):
    def refuse(file, kind):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    with heartbeat.beating(state), pytest.raises(ValueError, match="in use"):
        locking.acquire(state)
    leave(state, heartbeat.this_node(), pid=2**22 + 1)
    locking.acquire(state)


def test_a_suspended_run_that_was_taken_over_stops(state, monkeypatch, capsys):
    sent, stopped = [], threading.Event()
    monkeypatch.setattr("os.kill", lambda *call: (sent.append(call), stopped.set()))
    with heartbeat.beating(state) as own:
        leave(state, "far")
        own.unlink()
        assert stopped.wait(60)
    assert sent == [(os.getpid(), signal.SIGINT)]
    assert "so this run stops" in capsys.readouterr().err
