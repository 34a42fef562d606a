import numpy as np
import pytest

from spherehu import packings
from spherehu.packings import theory
from spherehu.parts.sampling import Source

pytestmark = pytest.mark.chaotic


@pytest.mark.parametrize("phi", [0.1, 0.478])
def test_the_liquid_has_the_carnahan_starling_pressure_and_its_pores(phi):
    samples = Source("hard_sphere_liquid", "box").draw({"n": 1000, "phi": phi}, 0, 0, 10)
    assert np.mean([s.reports["pressure"] for s in samples]) == pytest.approx(
        theory.carnahan_starling(phi), rel=0.01
    )
    assert min(s.value.closest for s in samples) > 1 - 1e-12
    r = np.array([0.3, 0.55, 0.65])
    found = np.mean(
        [packings.exclusion_probability(s.value, r, probes=30_000) for s in samples], axis=0
    )
    np.testing.assert_allclose(found, theory.liquid_exclusion(phi, r), atol=3e-3)
    assert packings.jamming(samples[0].value).contacts == 0


def test_linear_programs_end_isostatic():
    packing = packings.generate("torquato_jiao", 60)
    state = packings.jamming(packing)
    assert state.contacts == 3 * (60 - state.rattlers) + 3
    assert 0.61 < packing.phi < 0.66
    assert packing.closest == pytest.approx(1, abs=1e-12)


def test_growing_spheres_jam_without_order():
    packing = packings.generate("lubachevsky_stillinger", 150)
    state = packings.jamming(packing)
    assert 0.62 < packing.phi < 0.655
    assert state.backbone_contacts.item() == pytest.approx(5.85, abs=0.2)  # spheropack reaches 97 %
    assert state.q6 < 0.2
    from_surface = packings.correlations(packing, [0]).contact_number.item()
    assert from_surface == pytest.approx(2 * len(packing.bonds(1 + 1e-7)[0]) / 150, rel=0.02)
