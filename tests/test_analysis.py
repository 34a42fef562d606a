"""`analyze` is a sweep of one cell: the same declared measures and fits."""

import numpy as np
import pytest
import xarray as xr

import spherehu as sh
from spherehu.analysis import remarks
from spherehu.measures.discrepancy import of_samples
from spherehu.parts import registry
from spherehu.parts.reduction import Reduction
from spherehu.parts.specs import Measure, Sample, Variable, each
from tests.runs import store
from tests.sweep.in_process import run_study


def test_it_gives_what_a_sweep_gives(tmp_path):
    measures = ["structure_factor", "cap_variance", "local_order"]
    run_study(
        tmp_path, {"m": {"generator": "mitchell", "n": 90, "samples": 5, "measures": measures}}
    )
    swept, result = (
        store(tmp_path, "m").sel(n=90),
        sh.analyze(sh.generate("mitchell", 90, samples=5)),
    )
    shared = set(swept.data_vars) & set(result.data_vars)
    assert shared >= {"A", "B_err", "S0", "verdict", "delta", "ell0", "mesh_ratio", "residual"}
    assert result.verdict.item() == swept.verdict.item()
    assert result.hyperuniformity_class.item() == swept.hyperuniformity_class.item()
    for name in shared - {"verdict", "hyperuniformity_class"}:
        np.testing.assert_allclose(result[name], swept[name], rtol=1e-6, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("space", ["sphere", "box"])
def test_a_new_measure_and_a_new_fit_reach_it(monkeypatch, space):
    size = Measure("", each(lambda s, values: {"size": len(s.value)}), {"size": Variable((), "N")})
    twice = Reduction("twice", ("size",), lambda s, options: xr.Dataset({"twice": 2 * s["size"]}))
    measures, fits = registry.measures(space), registry.reductions(space)
    monkeypatch.setattr(registry, "measures", lambda space: measures | {"size": size})
    monkeypatch.setattr(registry, "reductions", lambda space: [*fits, twice])
    if space == "box":
        assert sh.packings.analyze(sh.packings.generate("fcc", 32)).twice == 64
    else:
        assert sh.analyze(sh.generate("spiral", 50)).twice == 100


def test_angles_come_back_in_the_order_given():
    points, theta = sh.generate("spiral", 50), [1.0, 0.2, 3.0, 0.2]
    variance, result = sh.cap_variance(points, theta), sh.analyze(points, theta=theta)
    np.testing.assert_allclose(result.cap_variance, variance)
    assert result.A.item() == pytest.approx(sh.fit_ab(variance).A.item())
    assert result.theta.units == variance.theta.units == "rad"


@pytest.mark.parametrize(("n", "samples"), [(5, 4000), (45, 4000), (700, 1500)])
def test_mitchells_reference_is_the_mean_of_his_sets(n, samples):
    sets = sh.generate("mitchell", n, k=3, samples=samples, seed=1)
    squares = of_samples(list(map(Sample, sets))) ** 2
    stated = remarks._ranking(n, 0).reference_discrepancy.sel(reference="mitchell") ** 2
    assert abs(squares.mean() - stated) < 4 * squares.std() / samples**0.5
