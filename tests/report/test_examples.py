"""The points that samples.zarr keeps of each cell."""

import shutil

import numpy as np
import pytest
import zarr

import spherehu as sh
from spherehu.sweep.reduce.results import finished
from spherehu.sweep.store.examples import store_examples
from tests.sweep.in_process import run_study

SWEEP = {"generator": "spiral", "perturb": [0, 0.5], "n": list(range(10, 20)), "measures": "energy"}


@pytest.fixture
def folder(tmp_path):
    return run_study(tmp_path, {"s": SWEEP}).study.folder


def test_every_cell_has_its_exact_points_in_two_arrays(folder):
    by_name, by_place = store_examples(folder.samples("s")), finished(folder, "s").examples
    assert len(by_name) == len(by_place) == 20
    np.testing.assert_array_equal(by_name["perturb=0.0, n=13"], sh.generate("spiral", 13))
    np.testing.assert_array_equal(by_place[1, 9], sh.generate("spiral", 19, perturb=0.5, seed=0))
    assert len(list((folder.samples("s") / "spherehu").glob("example*"))) == 2


def test_too_many_points_leave_cells_from_all_over_the_grid(tmp_path, monkeypatch):
    monkeypatch.setattr("spherehu.sweep.store.examples.MOST_POINTS", 100)
    kept = finished(run_study(tmp_path, {"s": SWEEP}).study.folder, "s").examples
    assert 100 - 19 < sum(map(len, kept.values())) <= 100
    assert {(row, column // 5) for row, column in kept} == {(0, 0), (0, 1), (1, 0), (1, 1)}


def test_lost_points_are_not_taken_for_real_ones(folder):
    shutil.rmtree(folder.samples("s") / "spherehu" / "example_points" / "c")
    assert store_examples(folder.samples("s")) == {}


def test_a_store_with_an_array_for_each_example_is_read(folder):
    group, points = zarr.open_group(folder.samples("s") / "spherehu"), sh.generate("spiral", 12)
    del group["example_points"], group["example_cells"]
    group.attrs["examples"] = ["perturb=0.5, n=12"]
    group.create_array("example0", data=points)
    (folder.samples("s") / "zarr.json").unlink()  # which lists the arrays as they were
    assert list(store_examples(folder.samples("s"))) == ["perturb=0.5, n=12"]
    np.testing.assert_array_equal(finished(folder, "s").examples[1, 2], points)
