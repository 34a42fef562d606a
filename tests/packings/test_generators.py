import numpy as np
import pytest

from spherehu import packings
from spherehu.packings import theory
from spherehu.parts.sampling import draw
from spherehu.parts.source import Source

pytestmark = pytest.mark.chaotic


@pytest.mark.parametrize("phi", [0.1, 0.478])
def test_the_liquid_has_the_carnahan_starling_pressure_and_its_pores(phi):
    """Each bound is the error of the theory, which is approximate, plus five standard errors."""
    samples = draw(Source("hard_sphere_liquid", "box"), {"n": 1000, "phi": phi}, 0, 0, 30)
    assert np.mean([s.reports["pressure"] for s in samples]) == pytest.approx(
        theory.carnahan_starling(phi), rel=1e-3 + 5 * 2.2e-3
    )
    assert min(s.value.closest for s in samples) > 1 - 1e-12
    r = np.array([0.3, 0.55, 0.65])
    found = [
        packings.exclusion_probability(s.value, r, probes=30_000, seed=seed)
        for seed, s in enumerate(samples)
    ]
    np.testing.assert_allclose(
        np.mean(found, axis=0), theory.liquid_exclusion(phi, r), atol=2.2e-3 + 5 * 3e-4
    )
    assert packings.jamming(samples[0].value).contacts == 0


def test_linear_programs_end_isostatic(most_seeds, recwarn):
    """So few spheres crystallise, wholly or in part, from one start in five."""

    def outcome(seed):
        recwarn.clear()
        packing = packings.generate("torquato_jiao", 60, seed=seed)
        assert packing.phi < 0.7 or "crystallised" in str(recwarn.pop().message)
        state = packings.jamming(packing)
        excess = state.contacts.item() - 3 * (60 - state.rattlers.item()) - 3
        assert packing.closest == pytest.approx(1, abs=1e-12)
        assert excess >= 0
        return excess, packing.phi

    most_seeds(outcome, (0, pytest.approx(0.635, abs=0.025)), needed=3, of=12)


@pytest.mark.filterwarnings("ignore:the packing has crystallised")
def test_growing_spheres_jam_without_order(most_seeds):
    """spheropack closes 97 % of the contacts. One packing in twenty has fewer, or some order."""

    def outcome(seed):
        packing = packings.generate("lubachevsky_stillinger", 150, seed=seed)
        state = packings.jamming(packing)
        from_surface = packings.correlations(packing, [0]).contact_number.item()
        counted = 2 * len(packing.bonds(1 + 1e-7)[0]) / 150
        return packing.phi, state.backbone_contacts.item(), state.q6.item(), from_surface / counted

    expected = (
        pytest.approx(0.6375, abs=0.0175),
        pytest.approx(5.85, abs=0.2),
        pytest.approx(0, abs=0.2),
        pytest.approx(1, abs=0.02),
    )
    most_seeds(outcome, expected, needed=2, of=6)
