"""The global searches against the records in the reference data."""

import time

import numpy as np
import pandas as pd
import pytest

import spherehu as sh

pytestmark = pytest.mark.validate


def search(name, sizes, score):
    sh.generate(name, 5, effort=0.01)
    scores, times = [], []
    for n in sizes:
        start = time.process_time()
        points = sh.generate(name, int(n))
        times.append(time.process_time() - start)
        scores.append(score(points).item())
    print(f"\n{name}: at most {max(times):.1f} s a size")
    return pd.Series(scores, sizes)


def test_thomson(reference_data):
    known = pd.read_csv(reference_data / "thomson" / "energies.csv", index_col="n").energy
    excess = search("thomson", known.index, sh.energy) / known - 1
    print(
        f"{(excess.loc[:150] < 1e-9).sum()} of {len(excess.loc[:150])} to N = 150; worst"
        f" {excess.max():.1e}"
    )
    assert (excess.loc[:150] < 1e-9).mean() >= 0.95
    assert excess.max() < 1e-5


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


@pytest.mark.parametrize(("n", "samples"), [(200, 12), (400, 2)])
def test_torquato_jiao(n, samples):
    states = [
        sh.packings.jamming(sh.packings.generate("torquato_jiao", n, sample=i))
        for i in range(samples)
    ]
    phi = [state.phi.item() for state in states]
    print(f"\nN = {n}: φ from {min(phi):.4f} to {max(phi):.4f}, mean {np.mean(phi):.4f}")
    assert all(state.excess_contacts == 0 for state in states)
    assert 0.625 < min(phi) <= max(phi) < 0.645
