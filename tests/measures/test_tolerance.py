import numpy as np
import pytest

import spherehu as sh
from spherehu.errors import SpherehuWarning
from spherehu.measures import cap_methods, cap_series
from spherehu.numerics.harmonics import transform_cost
from spherehu.numerics.pair_histogram import Histogram
from tests.families import drawn_set

SPIRAL = sh.generate("fibonacci", 3000)


@pytest.mark.parametrize("seed", range(16))
def test_the_series_meets_its_tolerance(seed):
    points, theta = drawn_set(seed, 500, 1500)
    tolerance = 10 ** np.random.default_rng(seed).uniform(-3, -1.5)
    exact = sh.cap_variance(points, theta, method="pairs")
    found = sh.cap_variance(points, theta, method="spectrum", tolerance=tolerance)
    assert found.error.max() <= tolerance * found.max()
    assert abs(found - exact).max() <= tolerance * exact.max()


@pytest.mark.parametrize("seed", range(16))
def test_the_histogram_is_within_its_error(seed):
    points, theta = drawn_set(seed, 500, 4000)
    theta = theta if theta is None or seed % 3 else theta[0]
    exact = sh.cap_variance(points, theta, method="pairs")
    found = sh.cap_variance(points, theta, method="histogram")
    assert abs(found - exact).max() <= found.error.max() < 1e-3 * exact.max()


@pytest.mark.parametrize("n", [2, 9, 128, 129, 1024, 1025, 1300])
def test_the_histogram_counts_each_pair_once(n):
    points = np.asarray(sh.generate("uniform", n, seed=n))
    found, dots = Histogram.of(points), (points @ points.T)[np.triu_indices(n, 1)]
    counts = np.rint(found.counts + len(dots) * np.diff(found.edges) / 4)
    expected = [np.histogram(2 - 2 * dots[dots > 0], found.edges)[0]]
    expected += [np.histogram(2 + 2 * dots[dots <= 0], found.edges)[0]]
    np.testing.assert_array_equal(counts, expected)


def test_the_histogram_holds_any_number_of_equal_pairs():
    """A word counts only up to 2²³. Each of the poles' pairs is at an end of the bins."""
    points = np.repeat([[0, 0, 1], [0, 0, -1], [1, 0, 0]], [9000, 7000, 50], axis=0)
    exact = sh.cap_variance(points[[0, 9000, -1]], weights=[9000, 7000, 50], method="pairs")
    found = sh.cap_variance(points, method="histogram")
    np.testing.assert_allclose(found, exact * (9000**2 + 7000**2 + 50**2) / 3, rtol=1e-4)


def test_points_in_rows_take_the_histogram_and_weights_do_not():
    points = sh.generate("spiral", 14_000)
    exact, rough = (sh.cap_variance(points, tolerance=t) for t in (0, 1e-3))
    assert rough.method == "histogram"
    assert 0 < abs(rough - exact).max() < rough.error.max() < 1e-3 * exact.max()
    assert sh.cap_variance(points, tolerance=1.1e-5).method == "pairs"  # the histogram missed it
    weighted = sh.cap_variance(points, weights=np.full(14_000, 2), tolerance=1e-3)
    assert weighted.method != "histogram"
    assert abs(weighted - exact).max() < 1e-3 * exact.max()


def test_a_long_series_may_take_a_rough_transform():
    sample, theta = cap_methods.Sample(SPIRAL), np.linspace(0.1, 1.5, 5)
    rough, fine = (cap_series.Series.of(sample, 700, own).variance(theta)[0] for own in (1, 0))
    assert 0 < abs(rough - fine).max() < 1e-6 * fine.max()


def test_the_cheapest_method_is_taken():
    points = sh.generate("jittered", 14_000)
    exact = sh.cap_variance(points, tolerance=0)
    rough, fine = (sh.cap_variance(points, tolerance=t) for t in (1e-3, 2e-7))
    assert (exact.method, rough.method, fine.method) == ("pairs", "spectrum", "pairs")
    assert 0 < abs(rough - exact).max() < rough.error.max() < 1e-3 * exact.max()
    assert 0 < fine.error.max() < 2e-7 * exact.max()
    assert (
        sh.cap_variance(points).method == sh.cap_variance(SPIRAL, tolerance=0.1).method == "pairs"
    )
    result = sh.analyze(points, tolerance=1e-3)
    np.testing.assert_array_equal(result.cap_variance, rough)
    np.testing.assert_array_equal(result.cap_variance_error, rough.error)


@pytest.mark.parametrize("roughness", [1e-4, 1e-2, 0.15, 0.6])
def test_the_default_has_no_cliff(roughness, monkeypatch):
    """On sets whose error is `roughness` N/ℓ², from independent points to HEALPix."""

    def up_to(sample, theta, lmax, tolerance):
        spent.append(transform_cost(len(sample.value), lmax))
        return cap_series.Found(
            np.ones(1), np.full(1, roughness * len(sample.value) / lmax**2), None
        )

    monkeypatch.setattr(cap_series, "up_to", up_to)
    seconds, errors = [], []
    for n in np.geomspace(5000, 2e6, 300).astype(int):
        spent = []
        found = cap_methods.default_series(cap_methods.Sample(np.broadcast_to(0, (n, 3))))
        seconds.append(sum(spent) + (0 if found else cap_methods.pairs_cost(n)))
        errors.append(found.errors[0] if found else 0)
        assert found is None or n > 20_000
    assert abs(np.diff(np.log(seconds))).max() < np.log(2.5)
    assert np.diff(errors).max() < 2e-3


def test_a_tolerance_that_is_missed_is_a_warning():
    with pytest.warns(SpherehuWarning, match="not to 1e-05; leave out lmax"):
        found = sh.cap_variance(SPIRAL, method="spectrum", tolerance=1e-5, lmax=300)
    assert found.error.max() > 1e-5 * found.max()
    with pytest.warns(SpherehuWarning, match="not to 1e-07; method 'pairs' is exact"):
        sh.cap_variance(SPIRAL, method="histogram", tolerance=1e-7)


def test_in_a_region_it_takes_more_caps():
    plain = sh.cap_variance(SPIRAL[::5], region="lat:0,90", caps=500)
    wanted = float(plain.error.max() / plain.max()) / 3
    finer = sh.cap_variance(SPIRAL[::5], region="lat:0,90", caps=500, tolerance=wanted)
    assert finer.error.max() <= wanted * finer.max()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerance": -1}, "tolerance must be at least 0"),
        ({"tolerance": 5}, "tolerance must be at most 1"),
        ({"tolerance": 0, "method": "spectrum"}, "beyond ℓ = 20,000; method 'pairs' is exact"),
        ({"tolerance": "fine"}, "tolerance must be a finite number"),
        ({"tolerance": 0.1, "method": "random_caps"}, "set by `caps`"),
        ({"method": "histogram", "weights": np.arange(1, 3001)}, "takes no weights"),
    ],
)
def test_bad_tolerances(options, message):
    with pytest.raises(ValueError, match=message):
        sh.cap_variance(SPIRAL, **options)


def test_it_is_a_key_of_a_sweep(tmp_path):
    def run(**keys):
        sweep = {"generator": "fibonacci", "n": 900, "measures": "cap_variance", **keys}
        return sh.run_sweep({"sweeps": {"s": sweep}}, tmp_path, cores=1)["s"].cap_variance.squeeze()

    points = sh.generate("fibonacci", 900)
    expected = sh.cap_variance(points, method="spectrum", tolerance=0.01)
    np.testing.assert_allclose(run(cap_method="spectrum", tolerance=0.01), expected, rtol=1e-9)
    for keys, message in (
        ({"tolerance": 2}, "tolerance must be at most 1"),
        ({"tolerance": 0.1, "cap_tolerance": 0.1}, "give only one"),
        ({"tolerance": 0.1, "measures": "energy"}, "a setting of cap_variance"),
    ):
        with pytest.raises(ValueError, match=message):
            run(**keys)
