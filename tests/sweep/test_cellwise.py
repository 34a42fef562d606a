"""The verdicts of a large sweep, shared among workers."""

import pickle
import shutil

import pytest

from spherehu.fits import judgement
from spherehu.sweep.reduce import cellwise
from spherehu.sweep.reduce.summary import Stores, write_summary
from spherehu.sweep.store.hands import Hands
from tests.runs import assert_same_results
from tests.sweep.in_process import run_study

SWEEPS = {
    "two axes": {"generator": "mitchell", "n": [40, 80, 160], "k": [2, 3, 4, 5], "samples": 6},
    "cells that do not exist": {
        "generator": "harmonic_ensemble",
        "n": {"start": 14, "stop": 55},
        "dim": [2, 3],
        "samples": 2,
    },
    "chains": {"generator": "fluid", "n": [30, 40, 50], "temperature": 1, "samples": 12},
    "a region": {"generator": "uniform", "n": [200, 300, 400], "samples": 2, "region": "lat:0,90"},
    "packings": {"space": "box", "generator": "overlapping", "n": [200, 300, 400], "samples": 2},
}


class Several(Hands):
    """Their pieces travel as to a worker. `judged` counts the verdicts' calls in each."""

    width = 3

    def __init__(self, calls):
        super().__init__()
        self.calls, self.judged = calls, []

    def map(self, function, calls):
        for arguments in calls:
            result = function(*pickle.loads(pickle.dumps(arguments)))  # noqa: S301
            self.judged.append((function.__name__, len(self.calls)))
            self.calls.clear()
            yield pickle.loads(pickle.dumps(result))  # noqa: S301


@pytest.mark.parametrize("kind", SWEEPS)
def test_each_cell_is_judged_once_and_as_by_one_process(kind, tmp_path, monkeypatch):
    run_study(tmp_path / "whole", {"s": SWEEPS[kind]})
    shutil.copytree(tmp_path / "whole", tmp_path / "shared")
    folder, calls, scalars = tmp_path / "shared" / "s", [], judgement.Judgement.scalars
    shutil.rmtree(folder / "summary.zarr")
    monkeypatch.setattr(judgement.Judgement, "scalars", lambda own: calls.append(1) or scalars(own))
    monkeypatch.setattr(cellwise, "_FEWEST_CELLS", 3)
    monkeypatch.setattr(cellwise, "_CELLS", 2)
    samples, summary = folder / "samples.zarr", folder / "summary.zarr"
    means = next((tmp_path / "shared").rglob("means.zarr"))
    write_summary(Stores(samples, means, summary), folder, {}, hands := Several(calls))
    judging = [name for name, count in hands.judged if count]
    assert set(judging) == {"_fit_slice"}
    assert len(judging) > 1
    assert_same_results(tmp_path / "shared", tmp_path / "whole", ["s"])
