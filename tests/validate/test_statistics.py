"""Verdicts and error bars over many repeats."""

from collections import Counter

import numpy as np
import pytest

import spherehu as sh
from tests.families import NO, YES, with_vacancies
from tests.runs import store
from tests.sweep.in_process import run_study

pytestmark = pytest.mark.validate


@pytest.mark.parametrize(
    ("name", "options", "right", "at_least"),
    [
        ("uniform", {}, NO, 0.95),
        ("poisson", {}, NO, 0.95),
        ("mitchell", {"k": 3}, NO, 0.95),
        ("mitchell", {"k": "2N"}, NO, 0),
        ("spherical_ensemble", {}, YES, 0.5),
        ("harmonic_ensemble", {}, YES, 0),
        ("jittered", {}, YES, 0),
        ("polynomial_zeros", {}, YES, 0),
        ("stealthy", {"gap": 20}, YES, 1),
        ("vacancies", {}, NO, 0.8),
    ],
)
def test_verdicts_on_single_samples(name, options, right, at_least):
    rng = np.random.default_rng(0)
    samples = (
        with_vacancies(rng, 1024, 54)
        if name == "vacancies"
        else sh.generate(name, 1024, sample=index, **options)
        for index in range(200)
    )
    counts = Counter(sh.verdict(sh.structure_factor(points)).verdict.item() for points in samples)
    print(
        f"\n| {name} {options} | {counts[YES] / 2:g} | {counts['undecided'] / 2:g} |"
        f" {counts[NO] / 2:g} |"
    )
    assert counts[right] >= 200 * at_least
    assert counts[right] + counts["undecided"] >= 200 * 0.93


@pytest.mark.parametrize("name", ["spiral", "saff_kuijlaars", "fibonacci", "thomson"])
def test_ordered_sets_are_hyperuniform(name):
    assert sh.analyze(sh.generate(name, 1000)).verdict == YES


@pytest.mark.parametrize("name", ["spherical_ensemble", "harmonic_ensemble", "jittered"])
def test_intervals_of_a_and_b(tmp_path, name):
    """600 repeats of 100 samples, as one cell's samples cut into pieces.

    A share of so many has a standard error of 0.009.
    """
    run_study(
        tmp_path, {"s": {"generator": name, "n": 36, "samples": 60_000, "measures": "cap_variance"}}
    )
    summary, exact = store(tmp_path, "s"), sh.fit_ab(sh.theory.cap_variance(name, 36))
    for quantity in "AB":
        repeats = summary[f"{quantity}_sample"].values.reshape(600, 100)
        covered = (
            abs(repeats.mean(axis=1) - exact[quantity].item())
            < 1.96 * repeats.std(axis=1, ddof=1) / 10
        )
        print(f"\n{name}: {quantity} covered in {covered.mean():.1%}")
        assert 0.9 <= covered.mean() <= 0.99
