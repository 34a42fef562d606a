import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.spatial.distance import pdist

from spherehu.errors import SpherehuWarning
from spherehu.generators.fluid import start_chain
from spherehu.numerics.autocorrelation import correlation_time, drift
from spherehu.numerics.geometry import gauss_nodes
from spherehu.parts.sampling import draw
from spherehu.parts.source import Source

FLUID = Source("fluid")


def potential(name, r, radius, strength=2.0):
    """Written out from the papers, apart from the kernels."""
    lj = 4 * (r**-12 - r**-6)
    cosine, along = (
        1 - r**2 / (2 * radius**2),
        r**2 / (2 * radius),
    )  # s_i·s_j and |s·r|, radial dipoles
    well = np.exp(6 * (1 - r))
    return {
        "lj": lj,
        "dd": lj + strength / r**3 * (cosine + 3 * along**2 / r**2),
        "dd_parallel": lj + strength / r**3,
        "dc": lj + strength / r**2,
        "cc": lj + strength / r,
        "gem": strength * np.exp(-(r**4)),
        "morse": strength * (well**2 - 2 * well),
        "soft_shoulder": np.where(r < 1, 1e3, strength * (r < 1.5)),
        "hard_disc": np.where(r < 1, 1e3, 0.0),
    }[name]


def quadrature(name, n, radius, temperature):
    nodes, weights = gauss_nodes(160 if n == 3 else 4000)
    cosine = 2 * nodes - 1

    def pair(c):
        return potential(name, radius * np.sqrt(np.maximum(2 - 2 * c, 1e-4)), radius)

    energy, mass = pair(cosine), weights
    if n == 3:
        sines = np.outer(*[np.sqrt(1 - cosine**2)] * 2)[..., None]
        between = np.outer(cosine, cosine)[..., None] + sines * np.cos(np.pi * nodes)
        energy = energy[:, None, None] + energy[:, None] + pair(between)
        mass = weights[:, None, None] * weights[:, None] * weights
    mass = mass * np.exp(-energy / temperature)
    return (mass * energy).sum() / mass.sum() / n


@pytest.mark.chaotic
@pytest.mark.parametrize(
    ("name", "n"),
    [(name, 2) for name in ("lj", "dd", "dd_parallel", "dc", "cc", "gem", "morse", "soft_shoulder")]
    + [(name, 3) for name in ("lj", "cc", "gem")],
)
def test_mean_energy_matches_quadrature(name, n):
    given = {
        "potential": name,
        "n": n,
        "radius": 1.1,
        "temperature": 1.2,
        "coupling": 2,
        "chain_length": 10**5,
    }
    energies = np.array([sample.reports["energy"] for sample in draw(FLUID, given, 0, 0, 12_000)])
    error = energies.std() * (correlation_time(energies) / len(energies)) ** 0.5
    assert abs(energies.mean() - quadrature(name, n, 1.1, 1.2)) < 4.5 * error < 0.03


@pytest.mark.chaotic
@pytest.mark.parametrize(
    ("name", "density"),
    [("lj", 0.5), ("gem", 3), ("morse", 0.5), ("soft_shoulder", 0.5), ("hard_disc", 0.7)],
)
def test_cell_lists_keep_track_of_every_pair(name, density):
    cell = FLUID.cell(
        {"potential": name, "radius": 10.5 if density < 1 else 6, "density": density, "coupling": 2}
    )
    chain = start_chain(cell, np.random.default_rng(0))
    chain.run(10)
    before = chain.energy()
    change = chain.run(20)[1][-1, 0]
    r = pdist(chain.points) * cell["radius"]
    expected = potential(name, r[r < (4 if name == "lj" else np.inf)], cell["radius"]).sum()
    assert chain.energy() == pytest.approx(expected, abs=1e-3)
    assert before + change == pytest.approx(chain.energy(), abs=1e-7)


@pytest.mark.chaotic
def test_more_samples_leave_the_earlier_ones_as_they_were():
    given = {"n": 20, "chain_length": 4}
    many = draw(FLUID, given, 0, 0, 10)
    for sample, again in zip(many[3:9], draw(FLUID, given, 0, 3, 6), strict=True):
        np.testing.assert_array_equal(sample.value, again.value)
        assert sample.reports == again.reports


@pytest.mark.chaotic
def test_the_step_is_tuned_and_an_unsettled_chain_is_reported():
    chains = draw(FLUID, {"radius": 4, "chain_length": 1}, 0, 0, 8)  # they scatter by 0.023
    assert np.mean([s.reports["acceptance"] for s in chains]) == pytest.approx(0.4, abs=0.04)
    with pytest.warns(SpherehuWarning, match="not equilibrated"):
        (sample,) = draw(FLUID, {"radius": 12, "temperature": 0.3, "equilibration": 100}, 0)
    assert sample.reports["equilibrated"] == 0


def test_correlation_time_and_drift_of_known_series():
    series = lfilter([1], [1, -0.9], np.random.default_rng(0).standard_normal(200_000))
    assert correlation_time(series) == pytest.approx(1.9 / 0.1, rel=0.1)
    assert drift(series) < 3 < 10 < drift(series + np.linspace(0, 2, len(series)))
