"""The quench, and how contacts and crystals are told."""

import numpy as np
import pytest
from scipy.optimize import linprog

from spherehu import packings
from spherehu.errors import SpherehuWarning
from spherehu.numerics.pausing import Paused, pausing
from spherehu.packings import Packing, order
from spherehu.packings.generators import quench, torquato_jiao

pytestmark = pytest.mark.chaotic


@pytest.fixture(scope="module")
def jammed():
    return packings.generate("torquato_jiao", 400, start="quench")


@pytest.mark.filterwarnings("ignore:the packing has crystallised")
def test_quenches_end_isostatic(most_seeds):
    def outcome(seed):
        packing = packings.generate("torquato_jiao", 150, start="quench", seed=seed)
        assert packing.tightest == pytest.approx(1, abs=1e-12)
        return packings.jamming(packing).excess_contacts.item(), packing.phi

    most_seeds(outcome, (0, pytest.approx(0.635, abs=0.02)), needed=4, of=6)


def test_a_quench_bears_a_pressure_with_no_shear(jammed):
    """Forces on its contacts, none of which pulls, balance on every sphere and on the cell."""
    pairs = jammed.near_pairs(1 + packings.jamming(jammed).widest_contact.item())
    count = len(pairs.first)
    balance = np.zeros((jammed.n, 3, count))
    balance[pairs.first, :, np.arange(count)] = pairs.vectors
    balance[pairs.second, :, np.arange(count)] = -pairs.vectors
    i, j = np.triu_indices(3)
    matrix = np.vstack([balance.reshape(-1, count), (pairs.vectors[:, i] * pairs.vectors[:, j]).T])
    load = np.append(np.zeros(3 * jammed.n), count * (i == j))
    assert linprog(np.zeros(count), A_eq=matrix, b_eq=load, method="highs-ipm").success


@pytest.mark.filterwarnings("ignore:the packing has crystallised")
def test_a_paused_quench_goes_on_to_the_same_packing():
    saved, turns = {}, 0
    while True:
        try:
            with pausing(0, saved):
                resumed = packings.generate("torquato_jiao", 40, start="quench", size_width=0.1)
            break
        except Paused as paused:
            saved, turns = paused.states, turns + 1
    whole = packings.generate("torquato_jiao", 40, start="quench", size_width=0.1)
    assert turns > 10
    np.testing.assert_array_equal(resumed.centres, whole.centres)


def test_the_enthalpy_has_its_gradient():
    rng = np.random.default_rng(0)
    pairs = Packing(4 * rng.random((60, 3)), 4, 1).near_pairs(1.2)
    ends = np.column_stack([pairs.first, pairs.second]).astype(np.uint32)
    table = np.array([*pairs.vectors.T, pairs.lengths, 1 - pairs.lengths])

    def enthalpy(point):
        gradient = np.empty(186)
        return quench._enthalpy(
            ends, table, 3.0, True, point, np.empty((3, len(ends))), np.empty((3, 3)), gradient
        ), gradient

    point = 0.05 * rng.standard_normal(186)
    slopes = [(enthalpy(point + h)[0] - enthalpy(point - h)[0]) / 2e-6 for h in 1e-6 * np.eye(186)]
    np.testing.assert_allclose(enthalpy(point)[1], slopes, atol=1e-6)


@pytest.mark.parametrize("error", [1e-8, 1e-6, 1e-5, 1e-4])
def test_the_gap_follows_the_precision_of_the_centres(jammed, error):
    """The count may be off by as many contacts as it calls doubtful."""
    noise = np.random.default_rng(0).uniform(-error, error, (jammed.n, 3))
    true, rough = packings.jamming(jammed), Packing(jammed.centres + noise, jammed.cell, 1)
    found = packings.jamming(Packing(rough.centres, rough.cell, rough.closest))
    assert 2 * error < found.widest_contact < 1e-2
    assert abs(found.contacts - true.contacts) <= min(
        found.doubtful_contacts + 8, 0.04 * true.contacts
    )


def test_soft_spheres_touch_if_they_overlap(monkeypatch):
    monkeypatch.setattr(quench, "_PRESSURES", (1e-3, 1e-3, 1e-5))
    soft = quench.quenched(300, 1.0, np.random.default_rng(0))
    found = packings.jamming(soft)
    assert found.widest_contact == 0
    assert 0 <= found.excess_contacts < 20


@pytest.mark.parametrize("name", ["fcc", "bcc"])
def test_a_crystal_is_told_from_a_glass(name, jammed):
    perfect = packings.generate(name, repeats=4)
    noise = 0.03 * np.random.default_rng(0).standard_normal((perfect.n, 3))
    with pytest.warns(SpherehuWarning, match="has crystallised.*100% .*advice"):
        assert order.has_crystallised(Packing(perfect.centres + noise, perfect.cell, 0.9), "advice")
    assert packings.jamming(jammed).crystalline < 0.05


def test_a_generator_says_that_it_has_crystallised(monkeypatch):
    fcc = packings.generate("fcc", 32)
    monkeypatch.setattr(
        torquato_jiao, "separated", lambda *_: Packing(1.02 * fcc.centres, 1.02 * fcc.cell, 1)
    )
    with pytest.warns(SpherehuWarning, match="not maximally random.*φ = 0.740"):
        packings.generate("torquato_jiao", 32)
