"""`samples: {until: ...}`, and ranges with a factor."""

import shutil
import threading

import numpy as np
import pytest

from spherehu.cli import main
from spherehu.sweep.run.sampler import Sampler
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.last_run import load_plan
from tests.runs import assert_same_results, store
from tests.sweep.in_process import Here, foresee, plan, run_study

KEYS = {"generator": "mitchell", "n": [10, 20], "k": [2, 6], "measures": "cap_variance"}


def until(goal, **limits):
    return {"s": KEYS | {"samples": {"until": {"A_err": goal}, **limits}}}


@pytest.mark.slow
def test_every_cell_reaches_the_goal_and_a_tighter_one_computes_only_the_rest(tmp_path):
    out = tmp_path / "out"
    assert "400 of 400 samples to compute" in foresee(out, until(0.01))
    first, loose = run_study(out, until(0.01)), store(out, "s")
    assert first.counts[0] == loose.samples.sum()
    assert not run_study(out, until(0.01)).tasks
    assert "that is its next round" in foresee(out, until(0.005))
    second, tight = run_study(out, until(0.005)), store(out, "s")
    assert (loose.A_err <= 0.01).all()
    assert ((tight.A_err <= 0.005) & (tight.A_err > 0.003)).all()
    assert not tight.reached_max.any()
    assert len(np.unique(tight.samples)) == 4
    assert second.counts[0] == (tight.samples - loose.samples).sum()
    assert second.told["reused"] == loose.samples.sum()

    run_study(tmp_path / "fresh", until(0.005))
    assert_same_results(out, tmp_path / "fresh", ["s"])
    shutil.rmtree(out / "cache")
    assert run_study(out, until(0.01)).counts == (0, 0)
    assert store(out, "s").identical(loose)


@pytest.mark.slow
def test_the_rounds_depend_neither_on_the_jobs_nor_on_interruptions(tmp_path):
    run_study(tmp_path / "whole", sweeps := until(0.02, min=20))
    out = tmp_path / "out"
    for job in range(3):
        study = plan(out, sweeps)
        sampler = Sampler(study, threading.Event())
        sampler._new_dispatcher = lambda backend, cores: Here()
        sampler.fill(study.sweeps["s"], "local", 1, print, (job, 3))
    assert run_study(out, sweeps).counts == (0, 0)
    assert_same_results(out, tmp_path / "whole", ["s"])

    out = tmp_path / "stopped"
    run_study(out, sweeps, most_tasks=2)
    assert sum(row.samples for row in load_plan(Folder(out))["s"].record.rows) > 4 * 20
    assert main(["report", str(out)]) == main(["prune", str(out), "--yes"]) == 0
    assert "Partial" in (out / "report.html").read_text()
    assert run_study(out, sweeps).told["reused"] > 4 * 20
    assert_same_results(out, tmp_path / "whole", ["s"])


def test_cells_that_run_into_the_max_are_named(tmp_path):
    run = run_study(tmp_path, until(0.02, max=150))
    summary = store(tmp_path, "s")
    assert (summary.reached_max == (summary.A_err > 0.02)).all()
    assert summary.reached_max.sel(k=2).all()
    assert (summary.samples.where(summary.reached_max) == 150).sum() == summary.reached_max.sum()
    assert "k=2, n=10: stopped at the max of 150 samples, with A_err = " in run.report()


@pytest.mark.chaotic
def test_several_errors_arrays_chains_fit_options_and_cells_without_randomness(tmp_path):
    goals = {"structure_factor_sem": 0.01, "B_err": 0.03}
    spiral = {"generator": "spiral", "n": 20, "perturb": [0, 0.2], "lmax": 3}
    fluid = {"generator": "fluid", "n": 10, "chain_length": 30, "measures": "energy"}
    sweeps = {
        "s": spiral | {"samples": {"until": goals}, "fit": {"theta_max": 1}},
        "f": fluid | {"samples": {"until": {"energy_sem": 0.03}}},
    }
    run_study(tmp_path, sweeps)
    summary, chains = store(tmp_path, "s").squeeze(), store(tmp_path, "f")
    assert summary.samples[0] == 1
    worst = [summary[name][1].max() / goal for name, goal in goals.items()]
    assert 0.5 < max(worst) <= 1
    assert chains.energy_sem <= 0.03
    assert chains.samples % 30 == 0


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        ({"max": 10}, "until must name errors"),
        ({"untill": {"A_err": 1}}, "did you mean 'until'"),
        ({"until": {"A": 1}}, "unknown error of a cell 'A'"),
        ({"until": {"A_sem": 1}}, "unknown error of a cell"),
        ({"until": {"A_inf_err": 1}}, "unknown error of a cell"),
        ({"until": {"structure_factor_sem": 1}}, "unknown error of a cell"),
        ({"until": {"A_err": 0}}, "A_err must be above 0"),
        ({"until": {"A_err": 1}, "min": 50, "max": 10}, "above max"),
    ],
)
def test_a_faulty_goal_gets_one_line(tmp_path, samples, cause):
    with pytest.raises(ValueError, match=cause):
        plan(tmp_path, {"s": KEYS | {"samples": samples}})


def test_ranges_with_a_factor(tmp_path):
    def axes(**keys):
        return plan(tmp_path, {"s": {"generator": "uniform", "n": 9, **keys}}).sweeps["s"].axes

    assert axes(n={"start": 100, "stop": 6400, "factor": 2})["n"] == [100 * 2**i for i in range(7)]
    assert axes(n={"start": 10, "stop": 100, "factor": 3.1622777})["n"] == [10, 32, 100]
    assert axes(perturb={"start": 1e-3, "stop": 0.5, "factor": 10})["perturb"] == [1e-3, 0.01, 0.1]
    assert axes(generator="healpix", n={"start": 10, "stop": 300, "factor": 3})["n"] == [
        12,
        48,
        108,
        300,
    ]
    for wrong, cause in (
        ({"factor": 1}, "above 1"),
        ({"step": 2}, "not both"),
        ({"start": 0}, "above 0"),
    ):
        with pytest.raises(ValueError, match=cause):
            axes(perturb={"start": 1, "stop": 9, "factor": 2} | wrong)


def test_an_error_that_a_cell_lacks_sets_it_no_goal(tmp_path):
    def some(points):
        return {"x": 1.0} | ({"y": points[0, 2]} if len(points) > 10 else {})

    keys = {"generator": "uniform", "n": [10, 20], "measures": some}
    run_study(tmp_path, {"s": keys | {"samples": {"until": {"some_y_sem": 0.04}}}})
    summary = store(tmp_path, "s")
    assert summary.samples[0] == 100
    assert summary.some_y_sem[1] <= 0.04
    assert not summary.reached_max.any()
    assert "some_y_sem has no value in 1 cell, such as n=10" in summary.attrs["warnings"]
