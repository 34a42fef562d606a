"""Workers draw a sweep's figures in pieces, and begin while others are still fitted."""

import pytest
from distributed import Client

import spherehu as sh
from spherehu.report import final
from spherehu.report.study import write_report
from spherehu.sweep.reduce.results import Stored
from spherehu.sweep.run.crew import Crew
from spherehu.sweep.store.folder import Folder
from tests.runs import dask_cluster
from tests.sweep import in_process

KEYS = {"generator": "uniform", "n": [10, 20], "samples": 2, "lmax": 6}


def report_in(out):
    return {path: path.read_bytes() for path in [*out.rglob("*.p[nd][gf]"), out / "report.html"]}


@pytest.mark.slow
def test_what_was_drawn_ahead_is_used_and_gives_the_same_report(tmp_path, monkeypatch):
    claim, claimed = Crew.claim, []

    def noting(crew, errand):
        claimed.append(claim(crew, errand))
        return claimed[-1]

    monkeypatch.setattr(Crew, "claim", noting)
    sweeps, out = {"a": KEYS, "b": KEYS | {"n": 30}}, tmp_path / "out"
    with dask_cluster(tmp_path) as (address, _), Client(address) as client:
        client.wait_for_workers(2)
        sh.run_sweep({"sweeps": sweeps}, out, client=client)
    assert any(claimed)
    by_workers = report_in(out)
    write_report(Folder(out), list)
    assert report_in(out) == by_workers


def test_a_worker_reads_a_summary_anew_once_it_has_changed(tmp_path):
    def read(samples):
        study = in_process.run_study(tmp_path, {"s": KEYS | {"samples": samples}}).study
        return final._read(Stored.of(study.folder, "s"))

    first = read(2)
    assert read(2) is first
    assert read(3).summary.samples.values.tolist() == [3, 3]
