"""Intervals, verdicts and classes on families drawn at random. docs/verdict.md has the table."""

import numpy as np
import pytest

import spherehu as sh
from spherehu.fits.one_cell import fit_all, measure_all
from spherehu.numerics.geometry import random_points
from spherehu.parts import registry
from spherehu.parts.specs import Sample
from tests.families import FAMILIES, between, diffusing, scores

pytestmark = pytest.mark.validate


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.__name__)
def test_cases_drawn_at_random(family):
    found = scores(family, cases=400, most_points=200_000, seed=1)
    print(f"\n| {family.__name__} |", *(f"{100 * share:.1f} |" for share in found.values()))
    assert found["covers"] >= 0.9
    assert max(found["wrong verdict"], found["wrong class"]) <= 0.05
    assert min(found["verdict given"], found["class given"]) > 0.15


@pytest.mark.parametrize("kind", ["one uniform set", "one jittered set", "three sets", "frames"])
def test_two_errors_of_a_and_b_cover_the_truth(kind):
    rng, covered = np.random.default_rng(0), []
    others = set(registry.measures("sphere")) - {"structure_factor", "cap_variance"}
    name = "jittered" if "jittered" in kind else "uniform"
    for seed in range(300):
        n = round(between(rng, 50, 300))
        stack = sh.generate(name, n, seed=seed, samples=3 if kind == "three sets" else 1)
        if kind == "frames":
            frames, step = round(between(rng, 2, 200)), between(rng, 0.003, 1)
            stack = diffusing(rng, random_points(n, rng), frames, step)
        measured = measure_all([*map(Sample, stack)], "sphere", {"n": n}, lambda step: None, others)
        found, exact = fit_all(measured, {}), sh.fit_ab(sh.theory.cap_variance(name, n))
        covered.append(
            [abs(found[x] - exact[x]).item() < 2 * found[f"{x}_err"].item() for x in "AB"]
        )
    print(f"\n{kind}: A and B covered in", np.mean(covered, axis=0).round(3))
    assert (np.mean(covered, axis=0) >= 0.9).all()
