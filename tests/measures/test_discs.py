import json

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.special import eval_legendre

import spherehu as sh
from spherehu.cli import main
from spherehu.errors import SpherehuWarning
from spherehu.numerics.geometry import random_points


def hard_discs(points, rng):
    """Radii of any size up to what the nearest neighbour allows."""
    room = np.arcsin(KDTree(points).query(points, [2])[0][:, 0] / 2)
    return room * rng.uniform(0.3, 1, len(points))


def cells_filled_alike(n, rng):
    """Each disc of a spiral, or four of half its radius: the same area everywhere."""
    spiral, radius = sh.generate("fibonacci", n=n), 1.1 / n**0.5
    is_split = rng.random(n) < 0.5
    across = np.cross(spiral, rng.standard_normal((n, 3)))
    across *= 0.72 * radius / np.linalg.norm(across, axis=1, keepdims=True)
    steps = across, -across, np.cross(spiral, across), -np.cross(spiral, across)
    points = np.vstack([spiral[~is_split], *((spiral + step)[is_split] for step in steps)])
    radii = np.where(np.arange(len(points)) < n - is_split.sum(), radius, radius / 2)
    return points / np.linalg.norm(points, axis=1, keepdims=True), radii


POINTS = sh.generate("mitchell", n=150, k=10)
RADII = hard_discs(POINTS, np.random.default_rng(0))


def test_the_spectral_density_is_the_sum_over_pairs():
    found, ell = sh.spectral_density(POINTS, RADII, 60), np.arange(1, 61)[:, None]
    c = np.cos(RADII)
    forms = 2 * np.pi * (eval_legendre(ell - 1, c) - eval_legendre(ell + 1, c)) / (2 * ell + 1)
    cosines = np.clip(POINTS @ POINTS.T, -1, 1)
    sums = np.array([f @ eval_legendre(k + 1, cosines) @ f for k, f in enumerate(forms)])
    np.testing.assert_allclose(found.chi[1:], sums / (4 * np.pi), rtol=1e-6)
    np.testing.assert_allclose(found.chi_scaled[1:], sums / (forms**2).sum(axis=1), rtol=1e-6)
    assert found.covered == pytest.approx((1 - c).sum() / 2)


def test_equal_discs_have_the_structure_factor():
    stack = np.stack([POINTS, POINTS[::-1]])
    found = sh.spectral_density(stack, 0.01, 30).chi_scaled
    np.testing.assert_allclose(found, sh.structure_factor(stack, 30), atol=1e-8)


@pytest.mark.parametrize("radii", [RADII, RADII / 30, np.where(RADII > 0.07, 0.07, 0.02)])
def test_the_variance_matches_caps_thrown_at_random(radii):
    theta, count = np.array([0.02, 0.15, 0.7, np.pi / 2]), 40_000
    found = sh.covered_variance(POINTS, radii, [0, *theta, np.pi - 0.7, np.pi]).values
    phi = (np.sin(radii / 2) ** 2).sum()
    apart = np.arccos(random_points(count, np.random.default_rng(1)) @ POINTS.T)
    for cap, exact in zip(theta, found[1:5], strict=True):
        # The lens of two caps, by the angles of the triangle that their centres and rims form.
        def corner(far, one, other):
            cosine = (np.cos(far) - np.cos(one) * np.cos(other)) / (np.sin(one) * np.sin(other))
            return np.arccos(cosine.clip(-1, 1))

        at_disc, at_cap = corner(cap, apart, radii), corner(radii, apart, cap)
        excess = at_disc + at_cap + corner(apart, radii, cap) - np.pi
        lenses = 2 * (at_disc * (1 - np.cos(radii)) + at_cap * (1 - np.cos(cap)) - excess)
        squares = (lenses.sum(axis=1) / (2 * np.pi * (1 - np.cos(cap))) - phi) ** 2
        assert abs(exact - squares.mean()) < 4.5 * squares.std() / count**0.5
    assert found[0] == pytest.approx(phi * (1 - phi), rel=0.01)
    assert found[5:] == pytest.approx([found[3] * np.tan(0.35) ** 4, 0])


def test_the_verdict_is_on_the_covered_area():
    points, radii = cells_filled_alike(1500, np.random.default_rng(2))
    assert sh.analyze(points).verdict == "not hyperuniform"
    found = sh.analyze(points, radii=radii)
    assert found.verdict == sh.verdict(sh.spectral_density(points, radii)).verdict == "hyperuniform"
    assert "S of the centres need not vanish" in found.reason.item()
    spiral = sh.generate("fibonacci", n=1500)
    scattered = sh.analyze(spiral, radii=hard_discs(spiral, np.random.default_rng(3)))
    assert scattered.verdict == "not hyperuniform"


def test_sizes_break_a_symmetry_of_the_centres():
    lattice = sh.generate("icosahedral", h=4, k=0)
    assert sh.analyze(lattice, radii=0.05).symmetry == "Ih"
    assert sh.analyze(lattice, radii=hard_discs(lattice, np.random.default_rng(0))).symmetry == "C1"


def test_overlaps_are_counted_twice_with_a_warning():
    with pytest.warns(SpherehuWarning, match="overlap by up to 10.00%"):
        sh.spectral_density(np.eye(3), np.pi / 4 / 0.9, 4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"radii": 3}, "up to π/2"),
        ({"radii": RADII[1:]}, "shape"),
        ({"radii": -RADII}, "above 0"),
        ({"radii": RADII, "region": "lat:0,90"}, "whole sphere"),
        ({"radii": RADII, "weights": RADII}, "no weights"),
    ],
)
def test_bad_discs_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        sh.analyze(POINTS, **options)


def test_files_give_radii_in_the_unit_of_their_positions(tmp_path):
    angles = np.column_stack(
        [np.arctan2(POINTS[:, 1], POINTS[:, 0]), np.arcsin(POINTS[:, 2]), RADII]
    )
    for header, table in (
        ("x,y,z,size", np.column_stack([7 * POINTS + 1, 7 * RADII])),
        ("x,y,z,size (deg)", np.column_stack([7 * POINTS, np.degrees(RADII)])),
        ("lon,lat,size", np.degrees(angles)),
        ("lon (rad),lat (rad),size", angles),
    ):
        np.savetxt(tmp_path / "p.csv", table, delimiter=",", header=header, comments="")
        np.testing.assert_allclose(sh.read_file(tmp_path / "p.csv", radii="size").radii, [RADII])
    np.savetxt(tmp_path / "p.csv", angles, delimiter=",", header="lon,lat,size (km)", comments="")
    with pytest.raises(ValueError, match="degrees or radians"):
        sh.read_file(tmp_path / "p.csv", radii="size", units="radians")


def test_the_command_and_a_sweep_agree_with_the_library(tmp_path, capsys):
    np.savetxt(tmp_path / "p.txt", np.column_stack([POINTS, RADII]))
    expected = sh.analyze(POINTS, radii=RADII)
    options = ["--columns", "x,y,z,radius", "--json", "--report", str(tmp_path / "p.html")]
    assert main(["analyze", str(tmp_path / "p.txt"), *options]) == 0
    shown = json.loads(capsys.readouterr().out)
    sweep = {"generator": "file", "path": str(tmp_path / "p.txt"), "columns": "x,y,z,_"}
    config = {"sweeps": {"discs": sweep | {"radii": "column4"}}}
    swept = sh.run_sweep(config, tmp_path / "out", cores=1)["discs"].squeeze()
    for name in ("chi", "covered_variance", "S0"):
        np.testing.assert_allclose(shown[name], expected[name], rtol=1e-4)
        np.testing.assert_allclose(swept[name], expected[name], rtol=1e-4)
    for page in ("p.html", "out/report.html"):
        assert "variance of the discs" in (tmp_path / page).read_text()
