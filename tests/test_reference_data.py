"""Real files made by others, against the figures published with them."""

import re

import numpy as np
import pandas as pd
import pytest

import spherehu as sh
from spherehu.io.options import Options
from spherehu.io.source import Source
from spherehu.packings.files import read_samples

SIZES = {
    "55dir_grad.bvec": 55,
    "C60-buckminsterfullerene.xyz": 60,
    "HeadCraters.csv": 5185,
    "npshape_p.lammpstrj": 3872,
    "samos_soft_on_sphere.dat": 316,
    "usgs_4.5_month.csv": 527,
}


def packings_in(path):
    with Source(path) as source:
        return read_samples(source, Options())


@pytest.mark.parametrize("name", SIZES)
def test_files_read_by_themselves(reference_data, name):
    found = sh.read_file(reference_data / "points" / name)
    assert found.points.shape == (SIZES[name], 3)
    assert found.radius == pytest.approx({"C60": 3.55, "sam": 10}.get(name[:3], 1), rel=1e-3)


@pytest.mark.parametrize(
    ("name", "degree"),
    [("des.3.60.10.txt", 10), ("sf020.00222", 20), ("md009.00100", 9), ("lebedev_017.txt", 17)],
)
def test_designs_show_their_degree(reference_data, name, degree):
    path = reference_data / "points" / name
    try:
        found = sh.read_file(path)
    except ValueError as error:
        found = sh.read_file(path, columns=re.search(r"--columns (\S+)", str(error))[1])
    result = sh.analyze(found.points, found.point_weights)
    assert result.design_strength == degree
    assert result.structure_factor[1 : degree + 1].max() < 1e-12


def test_thomson_files_give_their_energies(reference_data):
    energies = pd.read_csv(reference_data / "thomson" / "energies.csv", index_col="n").energy
    for path in (reference_data / "thomson").glob("*.xyz"):
        points = sh.read_points(path)
        assert len(points) == int(path.stem)
        if len(points) in energies:
            assert sh.energy(points).item() == pytest.approx(energies[len(points)], rel=1e-9)


def test_the_residual_of_tammes_85_is_the_papers(reference_data):
    fit = sh.fit_residual(
        sh.cap_variance(sh.read_points(reference_data / "tammes" / "pack.3.85.txt"))
    )
    np.testing.assert_allclose([fit.residual_C, fit.residual_lambda], [0.49, 1.39], rtol=0.06)


@pytest.mark.parametrize(
    ("name", "n", "phi", "note"),
    [
        ("packing.xyzd", 10_000, 0.64648, "contact diameter 1, not the stored 0.99919"),
        ("ls_final1.dat", 1000, 0.64115, "Skoge-Donev"),
        ("hs-4000_0.49.xyz", 4000, 0.49, "gives no diameter"),
        ("tj_iconfig_3d.dat", 256, 0.1, "Torquato-Jiao"),
        ("ls_two_sizes.dat", 1000, 0.13870, "diameter 0.038900451 to 0.077800902, as stored"),
        ("calippso_1024.dat", 1024, 0.64395, "CALiPPSO"),
    ],
)
def test_packing_files(reference_data, name, n, phi, note):
    (sample,) = packings_in(reference_data / "packings" / name)
    assert (sample.value.n, sample.value.phi) == (n, pytest.approx(phi, abs=1e-5))
    assert note in " ".join(sample.notes)


def test_jammed_files_have_few_rattlers(reference_data):
    for name in ("packing.xyzd", "ls_final1.dat"):
        packing = packings_in(reference_data / "packings" / name)[0].value
        state = sh.packings.jamming(packing)
        assert state.rattlers < 0.03 * packing.n
        assert state.backbone_contacts.item() == pytest.approx(6, abs=0.02)


def test_a_packing_with_rough_gaps_is_isostatic_within_its_doubt(reference_data):
    state = sh.packings.jamming(
        packings_in(reference_data / "packings" / "calippso_1024.dat")[0].value
    )
    assert state.rattlers < 0.03 * 1024
    assert abs(state.excess_contacts) < state.doubtful_contacts < 0.05 * state.contacts


def test_the_structure_factor_is_its_authors(reference_data):
    packing = packings_in(reference_data / "packings" / "packing.xyzd")[0].value
    k, theirs = np.loadtxt(reference_data / "packings" / "structure_factor.txt", skiprows=1).T
    ours = sh.packings.spectral_density(packing, k.max() + 1e-6)
    # His list is a cube of wave vectors; ours is the ball around it.
    inside = ours.where(
        (abs(ours.h1) <= 12) & (abs(ours.h2) <= 12) & (abs(ours.h3) <= 12), drop=True
    )
    np.testing.assert_allclose(inside.k, np.sort(k), atol=1e-6)
    order, their_order = (
        np.lexsort((inside.structure_factor, inside.k.round(4))),
        np.lexsort((theirs, k.round(4))),
    )
    np.testing.assert_allclose(
        inside.structure_factor[order], theirs[their_order], atol=1e-6, rtol=0
    )


@pytest.mark.parametrize(
    ("name", "size", "separation"),
    [
        ("biosemi64.txt", 67, 16.776),
        ("mpas.nc", 162, 15.633),
        ("kang2010.xml", 50, None),
        ("particles.star", 139, None),
        ("pdb1auy.ent.gz", 180, None),
    ],
)
def test_other_formats_read_by_themselves(reference_data, name, size, separation):
    found = sh.read_file(reference_data / "formats" / name)
    assert found.points.shape == (size, 3)
    assert found.radius == pytest.approx(129 if "pdb" in name else 1, rel=0.025)
    if separation:
        assert np.degrees(sh.local_order(found.points).separation) == pytest.approx(
            separation, abs=1e-3
        )


def test_a_vesicle_leads_to_its_leaflets(reference_data):
    path = reference_data / "formats" / "dppc_vesicle.gro.gz"
    with pytest.raises(ValueError, match="name=PO4") as caught:
        sh.read_file(path)
    outer, inner = (
        sh.read_file(path, where=w) for w in re.findall("'(name=PO4.*?)'", str(caught.value))
    )
    assert 3000 < len(outer.points) + len(inner.points) <= 3072
    assert 3.5 < outer.radius - inner.radius < 4.5  # nm, as a DPPC bilayer is thick


def test_a_hoomd_trajectory_is_a_packing(reference_data):
    with Source(reference_data / "formats" / "lj.gsd") as source:
        samples = read_samples(source, Options(), diameter=0.8)
    assert [len(sample.value) for sample in samples] == [1000] * 10
    np.testing.assert_array_equal(samples[0].value.cell, 20 * np.eye(3))
