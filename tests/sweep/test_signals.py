import asyncio
import signal
import sys
import threading
import time

import pytest

from spherehu.sweep.run import signals


@pytest.fixture
def stop(monkeypatch):
    """Set by SIGTERM. No watch ends this process."""
    monkeypatch.setattr(signals.Signals, "_watch", lambda self: None)
    for name in ("stdout", "stderr"):
        monkeypatch.setattr(sys, name, getattr(sys, name))
    numbers = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    before = {number: signal.getsignal(number) for number in numbers}
    signals.Signals(event := threading.Event()).catch()
    yield event
    for number, handler in before.items():
        signal.signal(number, handler)


def run_until_stopped(coroutine):
    with pytest.raises(KeyboardInterrupt), asyncio.Runner() as runner:
        runner.run(coroutine)


def test_a_signal_does_not_cut_short_the_waking_of_a_task(stop):
    woken = []

    def wake(future):
        signal.raise_signal(signal.SIGTERM)
        future.set_result(None)
        woken.append(True)

    async def wait():
        loop = asyncio.get_running_loop()
        loop.call_soon(wake, future := loop.create_future())
        await future
        await asyncio.sleep(30)

    run_until_stopped(wait())
    assert woken
    assert stop.is_set()


def test_a_task_is_stopped_at_once(stop):
    went_on = []

    async def work():
        signal.raise_signal(signal.SIGTERM)
        went_on.append(True)

    run_until_stopped(work())
    assert not went_on


def test_a_loop_that_is_stuck_is_stopped_too(stop):
    went_on = []

    def stick():
        signal.raise_signal(signal.SIGTERM)
        time.sleep(30)
        went_on.append(True)

    async def wait():
        asyncio.get_running_loop().call_soon(stick)
        await asyncio.sleep(30)

    run_until_stopped(wait())
    assert not went_on
