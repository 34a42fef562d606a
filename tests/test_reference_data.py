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
