"""The user's generators and measures in a sweep."""

import re
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

import spherehu as sh
from spherehu.cli import main
from spherehu.numerics.pausing import pausing
from spherehu.sweep.run import worker
from tests.own_code import HELPERS, MODELS, write_models
from tests.runs import assert_same_results, store
from tests.sweep.in_process import foresee, plan, run_study

MINE = {
    "generator": "models.py:noisy_spiral",
    "n": [20, 40],
    "sigma": [0.1, 0.3],
    "samples": 3,
    "lmax": 6,
    "measures": ["structure_factor", "models.py:dipole", "models.py:moments"],
}
HEAD = "import numpy as np\nimport spherehu as sh\n"


def write(folder, text):
    (folder / "m.py").write_text(HEAD + text)
    return folder / "out"


def test_arguments_are_axes_and_results_are_named_after_their_function(tmp_path):
    write_models(tmp_path)
    run = run_study(tmp_path / "out", {"s": MINE | {"order": [2, 4]}})
    assert run.counts == (24, 12)
    samples = store(tmp_path / "out", "s", "samples")
    # |Σ x|² = N S(1), by the addition theorem.
    np.testing.assert_allclose(samples.dipole**2, samples.structure_factor.sel(ell=1) * samples.n)
    points = sh.generate(f"{tmp_path}/models.py:noisy_spiral", 40, sigma=0.3, sample=2)
    cell = samples.sel(n=40, sigma=0.3, order=4, seed=2)
    np.testing.assert_array_equal(cell.moments_xyz, np.mean(points**4, axis=0))
    table = pd.read_csv(tmp_path / "out" / "s" / "fits.csv")
    assert {"sigma", "order", "dipole", "dipole_sem", "moments_z"} <= set(table)
    assert len(table) == 8


@pytest.mark.slow
def test_an_edit_recomputes_what_that_function_made_and_nothing_else(tmp_path):
    out, sweeps = tmp_path / "out", {"s": MINE, "other": {"generator": "spiral", "n": 9}}

    def ran(models=MODELS, helpers=HELPERS):
        write_models(tmp_path, models, helpers)
        told = foresee(out, sweeps)
        run = run_study(out, sweeps)
        assert not run.stages("other") or "a new sweep" in told
        return {name.removeprefix("models.py:") for name in run.stages("s")}, told

    everything = {"noisy_spiral", "dipole", "moments", "structure_factor"}
    assert ran()[0] == everything
    first = store(out, "s", "samples")
    assert not ran(MODELS.replace("with noise.", "shaken.").replace("kappa * r", "r"))[0]
    stages, told = ran(MODELS.replace("points.sum", "points.mean"))
    assert stages == {"dipole"}
    assert "on kept configurations (models.py:dipole was edited)" in told
    stages, told = ran(helpers=HELPERS.replace("normal", "random"))
    assert stages == everything
    assert "(models.py:noisy_spiral was edited)" in told
    assert not ran()[0]
    assert store(out, "s", "samples").identical(first)
    assert not list(out.glob("s/earlier-*"))


def test_a_store_stands_in_for_the_cache_and_a_report_runs_no_code(tmp_path):
    out = write(
        tmp_path,
        "def heights(p): return p[:, 2]\ndef grid(k): return sh.generate('spiral', k * k)",
    )
    grid = {"generator": "m.py:grid", "k": [3, 4], "measures": "m.py:heights"}
    run_study(out, {"s": grid})
    heights = store(out, "s", "samples").heights
    assert (
        heights.n.values.tolist()
        == heights.count(["seed", "heights_index"]).values.tolist()
        == [9, 16]
    )
    shutil.rmtree(out / "cache")
    assert run_study(out, {"s": grid | {"k": [3]}}).counts == (0, 0)
    run_study(tmp_path / "fresh", {"s": grid | {"k": [3]}})
    assert_same_results(out, tmp_path / "fresh", ["s"])

    run_study(out, {"s": grid | {"k": [5, 6]}}, most_tasks=1)
    (tmp_path / "m.py").unlink()
    assert main(["report", str(out)]) == 0
    assert "this shows 1 of its 2 samples" in (out / "report.html").read_text()


def test_a_packing_other_spheres_a_varying_size_and_what_a_measure_may_ask_for(tmp_path):
    out = write(
        tmp_path,
        """
def cubic(side: int, size=0.5):
    return sh.packings.Packing(np.indices([side] * 3).reshape(3, -1).T, side, size)
def share(packing): return packing.phi
def normal(n, dim=2, *, rng): return sh.generate("uniform", n, dim=dim, seed=rng)
def thinned(n, rng): return sh.generate("uniform", rng.poisson(n), seed=rng)
def asks(points, n, weights, rng):
    points[:] = 0
    return [n, weights.sum(), rng.random()]
""",
    )
    sweeps = {
        "box": {"generator": "m.py:cubic", "side": 3, "size": [0.5, 1], "measures": "m.py:share"},
        "dim": {"generator": "m.py:normal", "n": 30, "dim": [2, 3], "samples": 200, "lmax": 4},
        "open": {"generator": "m.py:thinned", "n": 30, "samples": 200, "fluctuating": True},
    }
    sweeps["open"]["measures"] = ["m.py:asks", "cap_variance"]
    run_study(out, sweeps)
    np.testing.assert_allclose(store(out, "box").share, np.pi / 6 * np.array([1 / 8, 1]))
    summary = store(out, "dim")
    assert (abs(summary.A - 1) < 5 * summary.A_err).all()
    samples = store(out, "open", "samples").squeeze()
    assert (samples.asks[:, 0] == 30).all()
    assert (samples.asks[:, 1] == samples.point_count).all()
    assert len(np.unique(samples.asks[:, 2])) == 200
    hemisphere = store(out, "open").squeeze().isel(theta=-1)
    assert abs(hemisphere.cap_variance - 15) < 5 * hemisphere.cap_variance_sem


@pytest.mark.parametrize(
    ("role", "body", "cause"),
    [
        (
            "generator",
            "return 1 / 0",
            r"raised ZeroDivisionError at line 5 of m.py \(`return 1 / 0`\)",
        ),
        ("generator", "return np.ones((n, 2))", r"at line 5 .*the shape \(20, 2\), not \(N, 3\)"),
        ("generator", "return good(n).T", r"the shape \(3, 20\), not \(N, 3\)$"),
        ("generator", "return good(n + 1)", "21 points, not n = 20.*fluctuating"),
        ("generator", "return good(n) * np.nan", r"line 5 .* NaN or infinity at index \[0, 0\]"),
        ("generator", "return 0 * good(n)", "zero vector"),
        ("generator", "good(n)", "None, not numbers"),
        ("generator", "raise SystemExit(3)", "raised SystemExit at line 5"),
        ("generator", "return sh.generate('spiral', -1)", "line 5 of m.py .*n must be at least"),
        ("measure", "return np.nan", "m.py:f returned, at line 5 .*NaN"),
        ("measure", "return {'a': [1, np.inf]}", "under 'a' .*infinity"),
        ("measure", "return {'a b': 1}", "the key 'a b'"),
        ("measure", "return 'text'", "a str, not numbers"),
        ("measure", "return 1j", "complex"),
        ("measure", "return points[99]", "m.py:f raised IndexError at line 5"),
    ],
)
def test_a_fault_names_the_function_the_cell_and_the_line(tmp_path, role, body, cause):
    start = {"generator": "def f(n):", "measure": "def f(points, n):"}[role]
    fine = {"generator": "good(n)", "measure": "1"}[role]
    text = f"{start}\n    if n == 10: return {fine}\n    {body}\n"
    text += "def good(n): return sh.generate('spiral', n)"
    keys = (
        {"generator": "m.py:f"}
        if role == "generator"
        else {"generator": "spiral", "measures": "m.py:f"}
    )
    run = run_study(write(tmp_path, text), {"s": {"n": [10, 20], **keys}}, failing=True)
    (error,) = run.told["errors"]
    assert error.startswith("s: cell n=20 failed: m.py:f ")
    assert re.search(cause, error), error
    assert store(tmp_path / "out", "s").failed.values.tolist() == [0, 1]


def test_a_sweep_whose_only_measure_always_fails_still_has_its_stores(tmp_path):
    out = write(tmp_path, "def f(points): raise KeyError")
    run = run_study(out, {"s": {"generator": "spiral", "n": 9, "measures": "m.py:f"}}, failing=True)
    assert store(out, "s").f.isnull().all()
    assert "KeyError" in run.report()


def test_an_outside_program_that_fails_is_quoted(tmp_path):
    command = [sys.executable, "-c", "import sys; sys.exit('no licence')"]
    text = (
        f"import subprocess\ndef f(n): subprocess.run({command}, check=True, capture_output=True)"
    )
    run = run_study(write(tmp_path, text), {"s": {"generator": "m.py:f", "n": 9}}, failing=True)
    assert run.told["errors"][0].endswith("It said: no licence")


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("", {"generator": "n.py:f"}, "there is no file 'n.py'"),
        ("", {"generator": "m.py"}, "names no function.*m.py:my_function"),
        ("", {"generator": "nowhere.m:f"}, "there is no module 'nowhere.m'"),
        ("def spirals(n): ...", {"generator": "m.py:spiral"}, "did you mean 'spirals'"),
        ("def f(n:", {}, "line 3 of m.py"),
        ("import nowhere", {}, "importing m.py raised ModuleNotFoundError at line 3"),
        ("def f(n, sigma=0.1): ...", {"sigam": 1}, "did you mean 'sigma'"),
        ("def f(n, sigma=0.1): ...", {"sigma": "wide"}, "sigma must be a finite number"),
        ("def f(n, sigma): ...", {}, "sigma is required"),
        ("def f(n, seed=0): ...", {}, "take `rng`"),
        ("def f(n, theta=0.1): ...", {}, "'theta' is taken"),
        ("def f(n, ell=1): ...", {}, "'ell' is taken"),
        ("def f(n, samples=1): ...", {}, "'samples' is taken"),
        ("def f(n, steps=1): ...", {"relax": "v3"}, "'steps' is taken"),
        ("def f(n, alpha=1): ...", {"relax": "v3"}, "alpha is a name of yours.*rename"),
        ("def f(level=1): ...", {}, "n cannot be set"),
        ("def f(n): ...\ndef A(p): ...", {"measures": "m.py:A"}, "m.py:A: .*result of the fits"),
        ("def f(n, k=1): ...\ndef g(p, k=2): ...", {"measures": "m.py:g"}, "set the key for both"),
        ("def f(n): ...\ndef g(): ...", {"measures": "m.py:g"}, "must take the points"),
    ],
)
def test_a_faulty_config_gets_one_line_before_any_work(tmp_path, text, keys, cause):
    with pytest.raises(ValueError, match=cause) as error:
        plan(write(tmp_path, text), {"s": {"generator": "m.py:f", "n": 9, **keys}})
    assert "\n" not in str(error.value)


def test_the_users_names_come_before_ours(tmp_path):
    """`alpha` would set off a relaxation, and `delta` is the result of a fit."""
    out = write(tmp_path, "def f(n, alpha=0.0, delta=1.0): return sh.generate('fibonacci', n)")
    keys = {"generator": "m.py:f", "n": 30, "alpha": [-1, 3], "delta": [1, 2], "samples": 5}
    run = run_study(out, {"s": keys})
    summary = store(out, "s")
    assert summary.delta.values.tolist() == [1, 2]
    expected = sh.fit_ab(sh.cap_variance(sh.generate("fibonacci", 30))).B
    np.testing.assert_allclose(summary.B, expected)
    page = run.report()
    assert "the fit `delta`, which is left out" in page
    assert "takes no `rng`, so each cell has just one sample" in page


def test_slow_code_is_shared_out_and_quick_code_is_not_cut_up(tmp_path, monkeypatch):
    """The clock is one that only the user's function moves."""
    clock = type("Clock", (), {"now": 0.0, "perf_counter": lambda self: self.now})()
    monkeypatch.setattr(worker, "time", clock)
    out = write(
        tmp_path,
        """
from spherehu.sweep.run import worker
def f(n, seconds, rng):
    worker.time.now += seconds
    return sh.generate("uniform", n, seed=rng)
""",
    )
    keys = {"generator": "m.py:f", "n": 10, "lmax": 2, "measures": "structure_factor"}
    slow = run_study(out, {"s": keys | {"seconds": 0.4, "samples": 30}})
    assert max(sum(work.values.samples for work in task) for task in slow.tasks) == 2
    assert len(run_study(out, {"s": keys | {"seconds": 1e-4, "samples": 500}}).tasks) < 8


def test_a_function_that_calls_a_search_of_ours_is_not_paused_within(tmp_path):
    write(tmp_path, "def f(points): return sh.relax(points)")
    code = plan(tmp_path / "out", {"s": {"generator": "spiral", "n": 9, "measures": "m.py:f"}})
    (function,) = code.sweeps["s"].recipe.own_measures
    with pausing(0, {}):
        assert function.call((sh.generate("spiral", 9),), {}).shape == (9, 3)


def test_generate_takes_a_function_in_python_and_on_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_models(tmp_path)
    assert (
        main(["generate", "models.py:noisy_spiral", "--n", "9", "--sigma", "2", "-o", "a.npy"]) == 0
    )

    def noisy_spiral(n, sigma=0.1, *, rng):
        points = sh.generate("spiral", n) + sigma * rng.normal(size=(n, 3))
        return points / np.linalg.norm(points, axis=1, keepdims=True)

    np.testing.assert_array_equal(np.load("a.npy"), sh.generate(noisy_spiral, 9, sigma=2))


def test_every_key_reaches_the_stores_key_and_the_cache(tmp_path):
    out = write(tmp_path, "def f(n, path, rng): return sh.generate('spiral', n + len(path))")
    keys = {"generator": "m.py:f", "n": 9, "path": "a", "fluctuating": True}
    first = run_study(out, {"s": keys})
    assert not plan(out, {"s": keys}).uncollected()
    assert plan(out, {"s": keys | {"path": "ab"}}).uncollected()
    assert "path changed" in foresee(out, {"s": keys | {"path": "ab"}})
    assert not first.told["errors"]
    assert run_study(out, {"s": keys | {"fluctuating": False}}, failing=True).told["errors"]


def test_what_may_not_be_meant_is_said_once(tmp_path):
    out = write(
        tmp_path,
        """
import collections, pandas
def lazy(n, rng): return np.random.default_rng(1).normal(size=(n, 3))
def counts(points, rng): return np.bincount(rng.integers(9, size=2))
def near(points, k=6): return pandas.Series({"a": k, "b": 1})
def pair(points): return collections.namedtuple("Pair", "x y")(1, 2)
def power(r, n=12): return r**-n
""",
    )
    sweeps = {
        "a": {"generator": "m.py:lazy", "measures": ["m.py:counts", "m.py:pair"]},
        "b": {"generator": "mitchell", "k": 3, "measures": "m.py:near"},
    }
    run_study(out, {name: keys | {"n": 9, "samples": 30} for name, keys in sweeps.items()})
    said = store(out, "a").attrs["warnings"] + store(out, "b").attrs["warnings"]
    for text in ("drew nothing", "not on one sphere", "is shorter or missing", "the sweep's k"):
        assert said.count(text) == 1
    assert (store(out, "a").pair_y, store(out, "b").near_a) == (2, 3)
    with pytest.raises(ValueError, match="but n is the number of points"):
        plan(out, {"s": {"generator": "fluid", "n": 40, "potential": "m.py:power"}})
