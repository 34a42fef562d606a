"""The global searches against the records in the reference data."""

import time

import numpy as np
import pandas as pd
import pytest

import spherehu as sh

pytestmark = pytest.mark.validate


def search(name, sizes, score, seed=0):
    sh.generate(name, 5, effort=0.01)
    scores, times = [], []
    for n in sizes:
        start = time.process_time()
        points = sh.generate(name, int(n), seed=seed)
        times.append(time.process_time() - start)
        scores.append(score(points).item())
    print(f"\n{name}: at most {max(times):.1f} s a size")
    return pd.Series(scores, sizes)


def test_thomson(reference_data, most_seeds):
    known = pd.read_csv(reference_data / "thomson" / "energies.csv", index_col="n").energy

    def outcome(seed):
        excess = search("thomson", known.index, sh.energy, seed) / known - 1
        found = excess.loc[:150] < 1e-9
        print(f"{found.sum()} of {len(found)} to N = 150; worst {excess.max():.1e}")
        return found.mean(), excess.max()

    most_seeds(outcome, (pytest.approx(1, abs=0.05), pytest.approx(0, abs=1e-5)), needed=2, of=5)


def test_tammes(reference_data):
    known = pd.read_csv(reference_data / "tammes" / "angles.csv", index_col="n").min_angle_deg
    lack = known - np.degrees(
        search("tammes", known.index, lambda points: sh.local_order(points).separation)
    )
    print(
        f"{(lack.loc[:40] < 1e-5).sum()} of {len(lack.loc[:40])} to N = 40; worst"
        f" {(lack / known).max():.1e}"
    )
    assert (lack.loc[:40] < 1e-5).mean() >= 0.9
    assert (lack / known).mean() < 1e-3
    assert (lack / known).max() < 5e-3


@pytest.mark.parametrize(("n", "needed", "of"), [(200, 12, 17), (400, 2, 5)])
def test_torquato_jiao(n, needed, of, most_seeds):
    """One start in twenty may end with some order."""

    def outcome(seed):
        state = sh.packings.jamming(sh.packings.generate("torquato_jiao", n, seed=seed))
        assert state.excess_contacts >= 0
        return state.excess_contacts.item(), state.phi.item()

    phi = [phi for _, phi in most_seeds(outcome, (0, pytest.approx(0.635, abs=0.01)), needed, of)]
    print(f"\nN = {n}: φ from {min(phi):.4f} to {max(phi):.4f}, mean {np.mean(phi):.4f}")
