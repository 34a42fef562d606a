"""Drawing in several processes."""

import os
import time
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

from spherehu.report.canvas import SweepResult
from spherehu.report.gallery import Job
from spherehu.report.helpers import draw_galleries
from tests.report.made_up import summary_of

JOB = Job(SweepResult("s", summary_of({"x": [1, 2]}, y=[1.0, 2.0])), with_files=True)


class Waiting(NamedTuple):
    """Keeps this process busy until a helper has taken a job."""

    mark: Path

    def draw(self, between):
        deadline = time.monotonic() + 120
        while not self.mark.exists():
            assert time.monotonic() < deadline, "no helper took a job"
            between()
            time.sleep(0.02)


class Marking(NamedTuple):
    """Gives the process that drew it, and the gallery. It may end any process but `spared`."""

    mark: Path
    spared: int | None = None

    def draw(self, between):
        self.mark.touch()
        if self.spared not in (None, os.getpid()):
            os._exit(1)
        return os.getpid(), JOB.draw(between)


def test_a_helper_draws_the_same_bytes(tmp_path):
    mark = tmp_path / "mark"
    _, (process, gallery), *_ = draw_galleries([Waiting(mark), Marking(mark), JOB, JOB], bool, 2)
    assert process != os.getpid()
    assert not psutil.pid_exists(process)
    assert gallery == JOB.draw(bool)
    assert list(gallery.files) == ["results_x.png", "results_x.pdf"]


def test_the_job_of_a_helper_that_dies_is_done_here(tmp_path):
    mark = tmp_path / "mark"
    done = draw_galleries([Waiting(mark), Marking(mark, os.getpid()), JOB, JOB], bool, 2)
    assert done[1] == (os.getpid(), done[2])


def test_an_interruption_leaves_no_helper():
    before, started = set(psutil.Process().children()), []

    def interrupt():
        started.extend(set(psutil.Process().children()) - before)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        draw_galleries([JOB] * 4, interrupt, 2)
    assert [process.is_running() for process in started] == [False]
