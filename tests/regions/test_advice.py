"""`analyze` never guesses a region, but names the option; and following that gives the answer."""

import json
import re

import numpy as np
import pytest

import spherehu as sh
from spherehu.cli import main
from spherehu.errors import SpherehuWarning
from spherehu.numerics.geometry import random_points
from spherehu.numerics.voronoi import voronoi
from spherehu.parts.specs import Sample
from spherehu.regions.coverage import empty_share
from spherehu.regions.outline import find_voids
from spherehu.regions.view import View
from tests.families import between, lattice, shaken, with_vacancies
from tests.specimens import KINDS, SETTINGS, along_z, on_spheroid, scores, turned, with_gradient

RNG = np.random.default_rng
SPIRAL = turned(RNG(0), lattice(1100))
HOLES = (SPIRAL @ random_points(10, RNG(3)).T).max(axis=1) > np.cos(np.radians(8))


def follow(path, capsys, *options):
    """The result of each run, as the first option that a message names is added, until none is."""
    results, chosen = [], {}
    while len(results) < 5:
        words = [word for pair in chosen.items() for word in pair if word]
        code = main(["analyze", str(path), "--json", *words, *options])
        said = capsys.readouterr()
        results.append(json.loads(said.out) if code == 0 else {"verdict": "refused"})
        if not (advice := re.search(r"add (--axes|--\w+ \w+)", said.err)):
            return results, chosen
        name, _, value = advice[1].partition(" ")
        chosen[name] = value
    raise AssertionError(f"the advice goes on after {chosen}")


@pytest.mark.parametrize(
    ("points", "expected", "picture"),
    [
        (9 * SPIRAL[SPIRAL[:, 0] > 0.2] + 30, {"--region": "auto"}, "Region"),
        (SPIRAL[~HOLES], {"--region": "auto"}, None),
        (with_gradient(SPIRAL, is_linear=True), {"--detrend": "2"}, "trend that was removed"),
        (on_spheroid(SPIRAL, 1.1), {"--surface": "ellipsoid"}, None),
        (on_spheroid(SPIRAL, 2.5), {"--surface": "ellipsoid"}, "Surface"),
    ],
    ids=["cap", "holes", "trend", "nearly round", "long"],
)
def test_the_advice_leads_to_the_verdict(tmp_path, capsys, points, expected, picture):
    np.savetxt(path := tmp_path / "points.csv", points, delimiter=",", header="x,y,z", comments="")
    (first, last), chosen = follow(path, capsys)
    assert first["verdict"] in ("undecided", "refused")
    assert (chosen, last["verdict"], last["n"]) == (expected, "hyperuniform", len(points))
    if picture:
        main(
            [
                "analyze",
                str(path),
                "--report",
                str(tmp_path / "p.html"),
                *next(iter(chosen.items())),
            ]
        )
        assert picture in (tmp_path / "p.html").read_text()
        assert "not seen" in capsys.readouterr().out


def test_the_eye_of_a_fly(reference_data, capsys):
    results, chosen = follow(reference_data / "regions" / "fly_eye.csv", capsys)
    assert chosen == {"--region": "auto", "--detrend": "4"}
    assert [r["verdict"] for r in results] == ["undecided"] * 2 + ["hyperuniform"] * 2
    lowest = [np.mean(result["mode_spectrum"][:10]) for result in results[1:]]
    np.testing.assert_allclose(lowest, [0.47, 0.011, 0.0016], rtol=0.25)
    assert max(result["S0_high"] for result in results[2:]) < 0.005


def test_a_region_that_is_too_large_is_noticed():
    with pytest.warns(SpherehuWarning, match="only part of the region"):
        assert sh.analyze(SPIRAL[SPIRAL[:, 2] > 0.2], region="cap:0,90,90").verdict == "undecided"


def test_half_of_an_ellipsoid_is_noticed():
    points = on_spheroid(lattice(2000), 2.5)
    with pytest.warns(SpherehuWarning, match="only part of the region"):
        sh.analyze(points[points[:, 0] > 0], surface="ellipsoid")


def test_sets_that_fill_a_ragged_region_are_not_doubted():
    view, rng = View.of(RNG(0).random(12 * 24**2) > 0.15), RNG(1)
    for make, _ in list(KINDS.values()) * 4:
        assert not empty_share(view.see(Sample(turned(rng, make(rng, 1200)))).scene)


def test_a_mesh_that_is_too_large_is_noticed(tmp_path, capsys):
    (tmp_path / "sheet.obj").write_text("v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3 4\n")
    grid = np.pad(np.indices((30, 30)).reshape(2, -1).T / 30 + 1 / 60, ((0, 0), (0, 1)))
    hole = np.linalg.norm(grid - [0.4, 0.6, 0], axis=1) < 0.1
    for points, verdict in ((grid, "HYPERUNIFORM"), (grid[:450], "UNDEC"), (grid[~hole], "UNDEC")):
        np.savetxt(tmp_path / "grid.txt", points)
        main(["analyze", str(tmp_path / "grid.txt"), "--surface", str(tmp_path / "sheet.obj")])
        said = capsys.readouterr()
        assert re.search(f"verdict +{verdict}", said.out)
        assert ("cut the mesh" in said.err) == (verdict == "UNDEC")


def test_a_steep_trend_is_no_hole():
    for seed in range(5):
        with pytest.warns(SpherehuWarning, match="--detrend"):
            sh.analyze(along_z(random_points(1500, RNG(seed)), lambda z: 1 + 0.8 * z))


def test_a_trend_of_too_high_a_degree_is_named():
    with pytest.warns(SpherehuWarning, match="49 terms, too many"):
        sh.analyze(SPIRAL, region="cap:0,90,45", detrend=6)


def test_a_cap_off_the_origin_is_centred_by_every_function():
    cap = SPIRAL[SPIRAL[:, 2] > 0]
    moved = sh.analyze(50 * cap + [100, 20, -7], region="cap:0,90,90")
    found = sh.mode_spectrum(50 * cap + [100, 20, -7], region="cap:0,90,90")
    assert sh.verdict(moved).verdict == sh.verdict(found).verdict == "hyperuniform"


def whole_set(seed):
    n = round(between(rng := RNG(seed), 64, 2000))
    return (
        lambda: random_points(n, rng),
        lambda: with_vacancies(rng, n, round(n * between(rng, 0.002, 0.3))),
        lambda: shaken(rng, lattice(n), rng.uniform(0, 2)),
        lambda: shaken(rng, random_points(n // 5, rng).repeat(5, axis=0), between(rng, 0.1, 2)),
    )[seed % 4]()


def test_the_gaps_of_whole_sets_are_no_holes():
    assert sum(find_voids(x, voronoi(x)) is not None for x in map(whole_set, range(120))) <= 2


def test_verdicts_in_a_random_cap():
    found = scores(SETTINGS["caps"], 1, 6)
    assert found["spirals"]["right"] == 1
    assert min(found[kind]["right"] for kind in ("Mitchell", "vacancies", "independent")) >= 0.5
    assert sum(row["wrong"] for row in found.values()) < 0.2
    assert np.mean([row["covers"] for row in found.values()]) > 0.8


def test_a_spectrum_with_hidden_degrees_points_to_the_modes():
    with pytest.raises(ValueError, match="mode_spectrum"):
        sh.verdict(sh.structure_factor(SPIRAL, 20, region="cap:0,90,90"))
