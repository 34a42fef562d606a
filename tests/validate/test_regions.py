"""How often the verdict is right off the whole sphere, and whether ensemble means are exact."""

import numpy as np
import pytest

import spherehu as sh
from spherehu.regions.view import View
from tests.families import lattice
from tests.specimens import SETTINGS, Setting, scores, turned

pytestmark = pytest.mark.validate


def check(name, found, least_right):
    total = {key: np.mean([row[key] for row in found.values()]) for key in ("covers", "wrong")}
    right = " | ".join(f"{100 * row['right']:.0f}" for row in found.values())
    print(f"\n| {name} | {100 * total['covers']:.1f} | {100 * total['wrong']:.1f} | {right} |")
    print("covers:", ", ".join(f"{kind} {row['covers']:.0%}" for kind, row in found.items()))
    assert total["covers"] >= 0.9
    assert max(row["wrong"] for row in found.values()) <= 0.05
    for kind, least in least_right.items():
        assert found[kind]["right"] >= least, kind


@pytest.mark.parametrize("name", SETTINGS)
def test_verdicts(name):
    found = scores(SETTINGS[name], 20, 3 if name.startswith("auto") else 10)
    check(name, found, {"spirals": 0.95, "Mitchell": 0.8, "vacancies": 0.8})


def test_verdicts_under_the_wmap_mask(reference_data):
    """It leaves too few long waves to tell 5 % of vacancies from S ∝ k in most sets."""
    setting = Setting({"region": reference_data / "regions" / "wmap_mask.fits"})
    found = scores(lambda rng: setting, 1, 200)
    check("WMAP's mask", found, {"spirals": 0.95, "Mitchell": 0.8, "vacancies": 0.25})


@pytest.mark.parametrize("ensemble", ["uniform", "spherical_ensemble", "harmonic_ensemble"])
def test_ensemble_means_are_those_of_the_theory(ensemble):
    rng, theta = np.random.default_rng(0), np.linspace(0.05, 1.2, 24)
    stack = sh.generate(ensemble, 400, samples=1000)
    for options in (
        {"region": "lat:0,90"},
        {"region": "lat:-30,30"},
        {"region": "cap:0,0,120", "detrend": 1},
    ):
        stack = np.array([turned(rng, points) for points in stack])
        spectrum = sh.structure_factor(stack, 50, **options).isel(ell=slice(1, None))
        variance = sh.cap_variance(stack, theta, caps=3000, **options)
        for found, exact in (
            (spectrum, sh.theory.structure_factor(ensemble, 400, 50)),
            (variance, sh.theory.cap_variance(ensemble, 400, theta)),
        ):
            miss, error = (
                abs(found.mean("sample") / exact - 1),
                found.std("sample") / exact / 1000**0.5,
            )
            print(f"\n{ensemble}, {options}, {found.name}: off by up to {miss.max():.1%}")
            assert miss.count() >= 6
            assert not (miss > 0.03 + 3 * error).any()
            assert miss.mean() < 0.02


@pytest.mark.filterwarnings("ignore:the density varies")
@pytest.mark.parametrize("region", ["lat:0,90", "lat:-30,30"])
def test_the_error_of_a_covers_for_one_set(region):
    results = [sh.analyze(x, region=region) for x in sh.generate("uniform", 1000, samples=150)]
    covers = np.mean([abs(result.A - 1) < 2 * result.A_err for result in results])
    small = np.mean([result.p_uniform < 0.05 for result in results])
    print(f"\n{region}: two errors cover in {covers:.0%}; p < 0.05 in {small:.0%}")
    assert covers >= 0.88
    assert small <= 0.1


@pytest.mark.filterwarnings("ignore::spherehu.errors.SpherehuWarning")
def test_the_error_of_a_covers_for_one_set_under_a_trend():
    rows = []
    for index in range(24):
        rng = np.random.default_rng([1, index])
        kind = rng.choice(["whole", "caps", "bands", "holes"])
        options = {} if kind == "whole" else SETTINGS[kind](rng).options
        options |= {"detrend": rng.integers(1, 11), "axes": index % 4 == 0}
        share = View.of(**options).region.contains(lattice(20_000)).mean()
        stack = sh.generate("uniform", round(rng.uniform(2000, 5000) / share), samples=25, seed=rng)
        results = [sh.analyze(points, **options) for points in stack]
        rows.append(np.mean([abs(result.A - 1) < 2 * result.A_err for result in results]))
    print(f"\ntwo errors cover in {np.mean(rows):.0%}, and {min(rows):.0%} in the worst setting")
    assert np.mean(rows) >= 0.88
