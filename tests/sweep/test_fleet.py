"""When jobs are submitted, replaced and released: against a stand-in queue, on a stand-in clock."""

import threading

import pytest

from spherehu.sweep.run.pool import Demand
from spherehu.sweep.run.queues.commands import Commands, QueueError
from spherehu.sweep.run.queues.fleet import Fleet, Presence, Script
from spherehu.sweep.run.queues.systems import Phase, Status


class Site:
    """The queue and the scheduler in one. A job has two threads, and its id is its name."""

    cancel_command = "scancel"

    def __init__(self, folder):
        self.folder, self.commands, self.now = folder, Commands(), 0.0
        self.listed, self.workers, self.failing = {}, {}, {}
        self.submitted, self.cancelled, self.events, self.polls = [], [], [], 0
        self.fleet = Fleet(
            self, self.write, self, threads=2, most_jobs=3, log=len, clock=lambda: self.now
        )

    def write(self):
        name = str(len(self.submitted) + 1)
        return Script(name, self.folder / name, self.folder / f"{name}.log")

    def _check(self, command):
        if command in self.failing:
            raise QueueError(self.failing[command])

    def submit(self, script, log):
        self._check("submit")
        self.submitted.append(script.name)
        self.listed[script.name] = Status(Phase.QUEUED, "Priority", str(script))
        self._check("reply")
        return script.name

    def statuses(self, ids):
        self.polls += 1
        self._check("list")
        return dict(self.listed)

    def cancel(self, ids):
        self._check("cancel")
        self.cancelled += ids
        self.events += [f"cancel {job}" for job in ids]
        for job in ids:
            self.end(job, "CANCELLED")

    def present(self):
        return self.workers

    def retire(self, name):
        self.events.append(f"retire {name}")
        return "retire" not in self.failing

    def forget(self, name):
        del self.workers[name]

    def start(self, job, is_busy=True):
        self.listed[job], self.workers[job] = Status(Phase.RUNNING), Presence(2, is_busy)

    def end(self, job, why):
        self.listed[job] = Status(Phase.ENDED, why)
        self.workers.pop(job, None)

    def passes(self, seconds, start, keep=100):
        for _ in range(seconds):
            self.fleet.step(Demand(start, keep))
            self.now += 1
        return self.fleet.remark()


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)


@pytest.mark.parametrize(("start", "jobs"), [(0, 0), (1, 1), (2, 1), (3, 2), (1000, 3)])
def test_whole_jobs_cover_the_demand_up_to_the_limit(site, start, jobs):
    site.passes(5, start)
    assert len(site.submitted) == jobs


def test_queued_jobs_wait_out_a_noisy_demand_and_are_seldom_asked_for(site):
    for _ in range(600):
        site.passes(3, 4)
        remark = site.passes(3, 0, keep=0)
    assert (site.submitted, site.cancelled) == (["1", "2"], [])
    assert remark == "2 jobs queued (Priority)"
    assert site.polls < site.now / 25


def test_a_queue_in_which_jobs_come_and_go_is_asked_ever_less_often(site):
    for _ in range(360):
        site.passes(5, 6)
        site.start(site.submitted[-1])
        site.passes(5, 6)
        site.end(site.submitted[-1], "PREEMPTED")
    assert site.polls < site.now / 20


def test_jobs_that_cannot_start_are_cancelled_and_end_the_run_with_the_reason(site):
    site.passes(1, 6)
    site.listed = dict.fromkeys(site.submitted, Status(Phase.STUCK, "state Eqw"))
    site.failing = {"cancel": "no answer"}
    site.passes(60, 6)
    site.failing = {}
    with pytest.raises(ValueError, match=r"3 jobs ended before .* \(state Eqw\)"):
        site.passes(60, 6)
    assert site.cancelled == site.submitted == ["1", "2", "3"]


def test_at_the_tail_queued_and_idle_jobs_go_and_working_ones_stay(site):
    site.passes(1, 6)
    site.start("1", is_busy=False)
    site.start("3")
    site.passes(20, 0, keep=3)
    assert site.cancelled == ["2"]
    site.failing = {"retire": "its results cannot move"}
    site.passes(20, 0, keep=0)
    assert site.cancelled == ["2"]
    site.failing = {}
    site.passes(20, 0, keep=0)
    assert (site.cancelled, site.events[-2:]) == (["2", "1"], ["retire 1", "cancel 1"])


def test_a_queued_job_is_no_reason_to_release_a_running_one(site):
    site.passes(1, 4)
    site.start("2", is_busy=False)
    site.passes(20, 0, keep=2)
    assert site.cancelled == ["1"]


def test_a_job_that_vanishes_with_its_node_is_replaced_and_its_workers_dropped(site):
    site.passes(1, 2)
    site.start("1")
    site.passes(5, 2)
    del site.listed["1"]
    assert site.passes(15, 2) == "1 job queued (Priority); 1 job lost"
    assert not site.workers


def test_a_job_that_is_not_listed_yet_is_not_gone(site):
    site.passes(1, 2)
    del site.listed["1"]
    site.passes(20, 2)
    assert site.submitted == ["1"]
    site.passes(60, 2)
    assert site.submitted == ["1", "2"]


def test_a_queue_that_cannot_be_read_has_lost_no_job(site):
    site.passes(5, 2)
    site.failing = {"list": "timed out"}
    assert "the queue cannot be read (timed out)" in site.passes(3600, 2)
    assert site.submitted == ["1"]


def test_a_refusal_is_borne_beside_a_job_and_for_a_quarter_of_an_hour_without(site):
    site.passes(1, 2)
    site.start("1")
    site.failing = {"submit": "limit reached"}
    assert site.passes(3600, 4) == "the queue refuses a job (limit reached)"
    site.end("1", "TIMEOUT")
    site.passes(890, 4)
    with pytest.raises(ValueError, match="the queue refused a job: limit reached"):
        site.passes(100, 4)


def test_a_job_that_arrives_though_its_submission_failed_is_ours(site):
    site.passes(1, 2)
    site.failing = {"reply": "Socket timed out"}
    site.passes(1, 4)
    site.failing = {}
    assert site.passes(60, 4) == "2 jobs queued (Priority)"
    site.fleet.close()
    assert site.cancelled == site.submitted == ["1", "2"]


def test_a_job_without_workers_is_named(site):
    site.passes(1, 2)
    site.listed["1"] = Status(Phase.RUNNING)
    assert site.passes(10, 2) == "1 job starting"
    expected = f"1 job running without a connected worker (job 1); see {site.folder / '1.log'}"
    assert site.passes(30, 2) == expected


@pytest.mark.parametrize(("why", "is_one_working"), [("FAILED", True), ("PREEMPTED", False)])
def test_jobs_that_end_unconnected_are_borne_if_their_script_is_not_to_blame(
    site, why, is_one_working
):
    site.passes(1, 4)
    if is_one_working:
        site.start("1")
    for _ in range(10):
        site.end(site.submitted[-1], why)
        site.passes(120, 4)
    assert len(site.submitted) == 12


def test_jobs_that_end_without_a_log_point_to_its_folder(site):
    site.passes(1, 6)
    for job in site.submitted:
        site.end(job, "FAILED")
    with pytest.raises(ValueError, match=r"job 3 ended \(FAILED\), and it left no log; can the"):
        site.passes(10, 6)


def test_a_job_that_is_being_submitted_at_the_end_is_cancelled_too(site):
    site.passes(1, 2)
    entered, released, submit, cancel = *(threading.Event() for _ in "ab"), site.submit, site.cancel
    site.submit = lambda *given: (entered.set(), released.wait(), submit(*given))[-1]
    site.cancel = lambda ids: (cancel(ids), released.set())
    (thread := threading.Thread(target=site.passes, args=[1, 6])).start()
    entered.wait()
    site.fleet.close()
    thread.join()
    assert site.cancelled == site.submitted == ["1", "2"]


def test_jobs_that_cannot_be_cancelled_are_named(site):
    site.passes(1, 6)
    site.end("2", "COMPLETED")
    site.failing = {"cancel": "no answer"}
    with pytest.raises(ValueError, match="could not cancel 2 jobs; run `scancel 1 3`"):
        site.fleet.close()
