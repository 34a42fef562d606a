"""A pair potential of the user's, in a fluid and in a relaxation."""

import math
import re
from ctypes import POINTER, c_double
from functools import partial

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import spherehu as sh
from spherehu.errors import OwnCodeError
from spherehu.generators.fluid import own_range
from spherehu.generators.relaxation import cutoff
from spherehu.numerics.potentials import OWN, Law, NeighbourList, energy_and_gradient
from spherehu.parts.own.finding import Functions
from spherehu.parts.own.roles import as_potential
from spherehu.parts.sampling import drawn
from spherehu.sweep.run import worker
from tests.own_code import MODELS, write_models
from tests.runs import assert_same_results, store
from tests.sweep.in_process import foresee, plan, run_study

pytestmark = pytest.mark.filterwarnings("ignore:a chain has not equilibrated")


def lj(r):
    return 4 * (r**-12 - r**-6)


def screening(r, kappa):
    return math.exp(-kappa * r)


def yukawa(r, kappa=1.0):
    return screening(r, kappa) / r


def potential(function, **arguments):
    return as_potential(Functions().find(function), arguments)


@pytest.mark.chaotic
@pytest.mark.parametrize("n", [60, 700])  # without cell lists, and with
def test_an_own_lennard_jones_fluid_has_the_energy_of_ours(n):
    chains = 12
    keys = {"n": n, "equilibration": 100, "chain_length": 5, "interval": 5}
    means = []
    for name in ("lj", lj):
        samples = drawn("fluid", "sphere", keys | {"potential": name}, 0, 0, 5 * chains)
        means.append(np.reshape([s.reports["energy"] for s in samples], (chains, 5)).mean(axis=1))
    error = np.sqrt(np.var(means, axis=1, ddof=1).sum() / chains)
    assert abs(means[0].mean() - means[1].mean()) < 5 * error < abs(means[0].mean())
    chords = pdist(samples[0].value) * math.sqrt(n / (2 * math.pi))
    exact = lj(chords[chords < (4 if n > 630 else np.inf)]).sum() / n
    assert samples[0].reports["energy"] == pytest.approx(exact, rel=1e-10)


def test_a_potential_that_does_not_vanish_far_away_and_one_with_a_hard_core():
    def spring(r, *, strength=0.5):
        return np.inf if r < 1 else strength * np.log(r)

    (sample,) = drawn("fluid", "sphere", {"n": 40, "potential": spring, "strength": -2}, 0)
    chords = pdist(sample.value) * math.sqrt(40 / (2 * math.pi))
    assert chords.min() >= 1
    assert sample.reports["energy"] == pytest.approx(-2 * np.log(chords).sum() / 40, rel=1e-10)


def test_the_range_follows_the_tail():
    cell = {"radius": 30, "cutoff": None, "density": 0.5, "temperature": 2}
    assert own_range(potential(lj), cell) == 4
    assert own_range(potential(lj), cell | {"cutoff": 2.5}) == 2.5
    # ρ ∫ U dA / T over the tail is 2πρ exp(−κ r) / (κ T).
    expected = math.log(2 * math.pi * 0.5 / (0.5 * 2 * 0.01)) / 0.5
    assert own_range(potential(yukawa, kappa=0.5), cell) == pytest.approx(expected, rel=0.01)
    assert own_range(potential(yukawa, kappa=0), cell) > 59

    def wca(r):
        return lj(r) + 1 if r < 2 ** (1 / 6) else 0.0

    assert own_range(potential(wca), cell) == pytest.approx(2 ** (1 / 6), rel=0.01)


def test_the_force_needs_no_derivative():
    points, law = sh.generate("fibonacci", 300), Law(OWN, own=potential(yukawa, kappa=3).evaluate)
    offsets = points[:, None] - points
    r = np.linalg.norm(offsets, axis=2) + np.diag(np.full(300, np.inf))
    with np.errstate(invalid="ignore"):
        slope = np.nan_to_num(-np.exp(-3 * r) * (3 * r + 1) / r**3)
    energy, gradient = energy_and_gradient(np.ascontiguousarray(points.T), law)
    assert energy == pytest.approx((np.exp(-3 * r) / r).sum() / 2, rel=1e-9)
    np.testing.assert_allclose(gradient.T, (slope[..., None] * offsets).sum(axis=1), atol=1e-7)
    assert cutoff(law, 300) is None


def test_a_relaxation_ends_where_ours_does():
    def riesz(r, alpha=7.0):
        return r**-alpha

    start = sh.generate("icosahedral", h=3, k=1)
    np.testing.assert_allclose(sh.relax(start, riesz, 4), sh.relax(start, "riesz", 4), atol=1e-7)


@pytest.mark.chaotic
def test_soft_discs_use_a_neighbour_list_and_come_to_rest():
    def disc(r, diameter=0.1):
        return max(1 - r / diameter, 0.0) ** 2

    law = Law(OWN, own=potential(disc).evaluate)
    start = np.ascontiguousarray(sh.generate("uniform", 600).T)
    assert cutoff(law, 600) == 2
    listed = NeighbourList(law, 0.3, 0.1)(start, law.own)
    np.testing.assert_allclose(listed[1], energy_and_gradient(start, law)[1], atol=1e-9)
    assert pdist(sh.relax(start.T, disc)).min() > 0.1 * (1 - 1e-5)


def not_a_number(r):
    return np.sqrt(r - 1)


def raises(r):
    return math.log(r - 1)


def not_compiled(r):
    return float(re.sub("a", "", str(r)))


def two_numbers(r):
    return r, r


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (not_a_number, r"returned, at line \d+ .*np.sqrt\(r - 1\)`\), nan for r = 0.99"),
        (raises, r"raised ValueError at line \d+ .*math.log"),
        (not_compiled, r"at line \d+ .*re.sub.*numba cannot compile it"),
        (two_numbers, "not one real number"),
    ],
)
def test_a_fault_names_the_function_and_the_line(function, cause):
    for keys in ({"potential": function}, {"relax": function}):
        with pytest.raises(OwnCodeError, match=f"{function.__name__} .*{cause}"):
            sh.generate("fluid", 9, **keys)


def test_in_a_sweep_it_is_an_axis_pauses_and_is_recomputed_when_edited(tmp_path, monkeypatch):
    write_models(tmp_path)
    out, own = tmp_path / "out", "models.py:yukawa"
    keys = {"n": 12, "kappa": [1, 2], "chain_length": 1, "equilibration": 20, "measures": "energy"}
    sweeps = {
        "f": keys | {"generator": "fluid", "potential": ["lj", own]},
        "r": {"generator": "icosahedral", "n": 42, "relax": own, "measures": "energy"},
        "plain": {k: v for k, v in keys.items() if k != "kappa"} | {"generator": "fluid"},
    }
    assert run_study(out, sweeps).counts == (4, 4)  # lj once, for both κ and for both sweeps
    assert store(out, "r").kappa == 1
    with monkeypatch.context() as patch:
        patch.setattr(worker, "turn_seconds", lambda *_: 0)
        assert len(run_study(tmp_path / "paused", sweeps).tasks) > 3
    assert_same_results(out, tmp_path / "paused", sweeps)
    write_models(tmp_path, MODELS.replace("np.exp(-kappa", "2 * np.exp(-kappa"))
    assert foresee(out, sweeps).count("models.py:yukawa was edited") == 2
    assert run_study(out, sweeps).counts == (3, 3)


def test_keys_that_it_does_not_take_or_shares(tmp_path):
    write_models(
        tmp_path, MODELS + "def soft(r, exponent=12.0, temperature=1.0): return r**-exponent"
    )
    keys = {"generator": "fluid", "n": 12, "potential": "models.py:yukawa"}
    assert "coupling has no effect" in foresee(tmp_path / "out", {"s": keys | {"coupling": 2}})
    keys["potential"] = "models.py:soft"
    with pytest.raises(ValueError, match="takes temperature, with the default 1"):
        plan(tmp_path / "out", {"s": keys})
    (cell,) = plan(tmp_path / "out", {"s": keys | {"temperature": 3}}).sweeps["s"].cells.values()
    assert (cell.values["exponent"], cell.values["temperature"]) == (12, 3)


def test_it_is_right_however_it_is_spelt():
    def mixed(r, k=3, p=-2.0):
        series = (np.array([1.0, r]) ** 2).sum() + sum([r**j for j in range(2**2)])
        series += np.where(r < 1, 1 - r, 0) + np.clip(r, None, 1.5) + np.heaviside(r - 1, 0.5)
        series += 2.0**r + k**-2 + k**48 / 1e23 + math.pow(2, -1)
        return np.array(r**-12.0 + np.power(r, -6) + math.pow(r, 2.5) + r**k + r**p + series)

    radii = np.array([0.7, 1.0, 1.9])
    total = potential(mixed).total((radii**2).ctypes.data_as(POINTER(c_double)), 3)
    assert total == pytest.approx(sum(map(mixed, radii)), rel=1e-13)


def test_what_numba_would_compute_otherwise_is_refused():
    def overflows(r, k=2**40):
        return k * k / 1e24 / r

    with pytest.raises(OwnCodeError, match="but 0 once numba has compiled it"):
        potential(overflows).table(2, hard_core=False)


def test_a_potential_of_the_geodesic_distance_with_a_bound_argument():
    def geodesic(strength, r):
        return strength / (2 * np.arcsin(r / 2))

    points = sh.relax(
        sh.generate("icosahedral", 12, perturb=0.1), partial(geodesic, 3.0), tolerance=1e-4
    )
    np.testing.assert_allclose(np.sort(pdist(points))[:30], 1.0515, atol=0.01)
