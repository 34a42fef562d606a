"""Sampling until an error is small enough leaves that error honest."""

import functools

import numpy as np
import pytest

import spherehu as sh
from tests.runs import store
from tests.sweep.in_process import run_study

pytestmark = pytest.mark.validate

REPEATS = 100


spiral = functools.cache(lambda n: sh.generate("spiral", n))


def shaken(n, size, repeat=0, *, rng):
    """`repeat` does nothing but give the cell another random stream."""
    points = spiral(n) + size * rng.normal(size=(n, 3)) / n**0.5
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def independent(n, repeat, *, rng):
    points = rng.normal(size=(n, 3))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def summary(out, goal, seed=0, **keys):
    keys |= {"samples": {"until": {"A_err": goal}}, "measures": "cap_variance"}
    run_study(out, {"s": keys}, seed)
    found = store(out, "s").squeeze()
    assert (found.A_err <= goal).all()
    return found


def covered(found, truth):
    return (abs(found.A - truth) <= 1.96 * found.A_err).values


@pytest.mark.parametrize("goal", [0.1, 0.05])
def test_coverage_for_independent_points(tmp_path, goal):
    """Their A is exactly 1, and the most skewed; these goals stop a cell in its first rounds."""
    found = summary(tmp_path, goal, generator=independent, n=30, repeat=range(1000))
    share, median = covered(found, 1).mean(), found.samples.median()
    print(f"\ngoal {goal}: {share:.1%}, median {median:.0f} samples")
    assert 0.9 <= share <= 0.99


def test_coverage_at_0_005_on_families_drawn_at_random(tmp_path):
    rng, hits = np.random.default_rng(0), []
    for index in range(6):
        keys = {"generator": shaken, "n": int(rng.integers(30, 60)), "size": rng.uniform(1.2, 2)}
        truth = summary(tmp_path / f"truth{index}", 0.0012, seed=1, **keys).A
        found = summary(tmp_path / str(index), 0.005, repeat=range(REPEATS), **keys)
        hits.append(covered(found, truth))
        print(f"\n{keys}: {hits[-1].mean():.0%}, median {found.samples.median():.0f} samples")
    print(f"in all {np.mean(hits):.1%}")
    assert 0.9 <= np.mean(hits) <= 0.99
