import numpy as np
import pytest

import spherehu as sh
from spherehu.errors import SpherehuWarning
from spherehu.generators.relaxation import relaxation
from spherehu.generators.tegmark import equalize
from spherehu.numerics.geometry import hexagonal_spacing, normalize
from spherehu.numerics.potentials import NeighbourList, energy_and_gradient, law

# STD/mean of the first peak: unrelaxed, then at α = 1, 3, 7 and 12, from an independent prototype.
SPREADS = {
    4: (0.074373, 0.051638, 0.049358, 0.047888, 0.048498),
    7: (0.073219, 0.050487, 0.047645, 0.045643, 0.046262),
}
LATTICE = sh.generate("icosahedral", h=4, k=4)


@pytest.mark.parametrize(("h", "k"), [(1, 0), (0, 3), (2, 2), (2, 1), (1, 2), (5, 3), (6, 2)])
def test_lattices_have_icosahedral_symmetry_and_twelve_defects(h, k):
    points = sh.generate("icosahedral", h=h, k=k)
    spectrum = sh.structure_factor(points, 15)
    assert len(points) == 10 * (h * h + h * k + k * k) + 2
    assert sh.local_order(points).defects == 12
    assert spectrum[[1, 2, 3, 4, 5, 7, 8, 9, 11, 13, 14]].max() < 1e-12
    assert (spectrum[15] > 1e-12) == (0 != h != k != 0)  # only chiral lattices lack a centre


def test_n_alone_takes_the_pair_nearest_the_diagonal():
    np.testing.assert_array_equal(
        sh.generate("icosahedral", 492), sh.generate("icosahedral", h=5, k=3)
    )


def test_the_unrelaxed_lattice_is_not_equidistributed():
    assert sh.structure_factor(sh.generate("icosahedral", 1082), 6)[6].item() == pytest.approx(
        1.57, abs=0.005
    )


def test_tegmarks_map_preserves_area():
    def on_sphere(place):
        shifted = equalize(place)
        return normalize(np.column_stack([shifted.real, shifted.imag, np.ones(len(place))]))

    place, step = np.array([0.2 + 0.1j, 0.05 - 0.02j, -0.3 + 0.1j, 0.1 + 0.3j]), 1e-6
    along, across = (
        (on_sphere(place + d) - on_sphere(place - d)) / (2 * step) for d in (step, 1j * step)
    )
    face = np.sqrt(3) / 4 * (9 * np.tan(np.pi / 5) ** 2 - 3)
    np.testing.assert_allclose(
        np.linalg.norm(np.cross(along, across), axis=1), np.pi / 5 / face, rtol=1e-7
    )
    assert sh.local_order(sh.generate("tegmark", resolution=5)).defects == 12


def test_polar_rings():
    assert len(sh.generate("polar", subdivisions=21)) == 484
    assert len(sh.generate("polar", subdivisions=21, poles=True)) == 486


@pytest.mark.parametrize("h", SPREADS)
def test_relaxed_lattices_reach_the_known_spreads(h):
    lattice = sh.generate("icosahedral", h=h, k=h)
    orders = [
        sh.local_order(p) for p in (lattice, *(sh.relax(lattice, "v3", a) for a in (1, 3, 7, 12)))
    ]
    np.testing.assert_allclose([o.peak_std / o.peak_mean for o in orders], SPREADS[h], atol=1e-5)
    assert [o.defects for o in orders] == [12] * 5


@pytest.mark.parametrize(("first", "second"), [("v1", "v3"), ("v2", "v4")])
def test_potentials_that_differ_by_a_factor_share_their_minima(first, second):
    np.testing.assert_allclose(sh.relax(LATTICE, first, 3), sh.relax(LATTICE, second, 3), atol=1e-7)


def test_plain_descent_reaches_the_same_minimum_in_more_steps():
    plain, quick = relaxation(LATTICE, method="gradient"), relaxation(LATTICE)
    np.testing.assert_allclose(plain.points, quick.points, atol=1e-6)
    assert plain.steps > quick.steps


@pytest.mark.chaotic
@pytest.mark.parametrize(
    ("potential", "alpha"), [("coulomb", 1), ("log", None), ("v1", 100), ("v4", 3), ("riesz", 2.5)]
)
def test_the_stated_tolerance_holds_for_the_true_forces(potential, alpha):
    points = sh.relax(sh.generate("uniform", 120), potential, alpha)
    offsets = points[:, None] - points
    r = np.linalg.norm(offsets, axis=-1) + np.diag(np.full(120, np.inf))
    exponent, decay = (
        (0 if potential == "log" else alpha),
        (potential == "v4") / hexagonal_spacing(120),
    )
    push = (
        (r.min() / r) ** exponent
        * (max(exponent, 1) / r + decay)
        * (np.exp(-decay * r) if decay else 1)
    )
    net = ((push / r)[..., None] * offsets).sum(axis=1)
    net -= (net * points).sum(axis=1)[:, None] * points
    assert np.linalg.norm(net, axis=1).max() < 1.01e-8 * push.max()


def test_the_neighbour_list_has_the_gradient_of_its_energy_and_of_all_pairs():
    columns = np.ascontiguousarray(sh.generate("spiral", 400).T)
    pair, step = law("v3", 12, 400), 1e-7 * np.random.default_rng(0).standard_normal(columns.shape)
    listed = NeighbourList(pair, 0.7, 0.1)
    gradient = listed(columns)[1]
    assert listed(columns + step)[0] - listed(columns - step)[0] == pytest.approx(
        2 * (gradient * step).sum(), rel=1e-5
    )
    np.testing.assert_allclose(gradient, energy_and_gradient(columns, pair)[1], atol=1e-3)


def test_failure_to_converge_is_reported():
    with pytest.warns(SpherehuWarning, match="above the tolerance"):
        assert not relaxation(LATTICE, max_steps=3).converged
    with pytest.raises(ValueError, match="coincide"):
        sh.relax(LATTICE[[0, 0, 1]])


@pytest.mark.chaotic
def test_noise_has_its_size_and_relaxation_removes_it():
    shift = sh.generate("icosahedral", 482, perturb=0.05) - LATTICE
    assert np.sqrt((shift**2).sum(axis=1).mean() / 2) == pytest.approx(
        0.05 * hexagonal_spacing(482), rel=0.1
    )
    settled = sh.generate("icosahedral", 482, perturb=0.05, alpha=7)
    assert sh.local_order(settled).peak_spread.item() == pytest.approx(SPREADS[4][3], abs=1e-5)


@pytest.mark.chaotic
@pytest.mark.parametrize(
    ("n", "energy"),
    [(2, 0.5), (3, 3**0.5), (4, 6 / (8 / 3) ** 0.5), (16, 92.911655303), (60, 1543.830400976)],
)
def test_thomson_finds_the_known_minimum(n, energy, most_seeds):
    """The last two are from the Cambridge Cluster Database (Wales and Ulker)."""

    def outcome(seed):
        return sh.energy(sh.generate("thomson", n, seed=seed)).item()

    most_seeds(outcome, pytest.approx(energy, rel=1e-9), needed=2, of=4)


@pytest.mark.chaotic
@pytest.mark.parametrize(
    ("n", "degrees"),
    [
        *[(2, 180), (3, 120), (5, 90), (12, 63.4349488), (13, 57.1367031), (19, 47.6919141)],
        *[(21, 45.6132231), (33, 36.2545530)],  # a symmetric rival of each jams just below it
    ],
)
def test_tammes_finds_the_known_separation(n, degrees, most_seeds):
    """From 13 on, the values are from the tables of Hardin, Sloane and Smith."""

    def outcome(seed):
        return np.degrees(sh.local_order(sh.generate("tammes", n, seed=seed)).separation.item())

    most_seeds(outcome, pytest.approx(degrees, abs=2e-6), needed=2, of=4)


@pytest.mark.parametrize("n", [1, 2, 7, 8, 9, 16, 17, 128, 129, 130, 303])
def test_coulombs_energy_and_gradient_are_the_plain_sums(n):
    points = normalize(np.random.default_rng(n).normal(size=(n, 3)))
    steps = points[:, None] - points
    inverse = 1 / (np.linalg.norm(steps, axis=2) + np.diag([np.inf] * n))
    expected = -np.einsum("ij,ijk->ki", inverse**3, steps)
    energy, gradient = energy_and_gradient(np.ascontiguousarray(points.T), law("coulomb", 1, 12))
    assert energy == pytest.approx(inverse.sum() / 2, rel=1e-14, abs=0)
    np.testing.assert_allclose(gradient, expected, rtol=0, atol=1e-13 * abs(expected).max())
