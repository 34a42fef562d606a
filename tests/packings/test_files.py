import numpy as np
import pytest

from spherehu import packings, run_sweep
from spherehu.errors import SpherehuWarning

CUBIC = packings.generate("fcc", 32)
EDGE = 2 * CUBIC.cell[0, 0]
# FCC with a diameter of 2 in a tilted cell, as LAMMPS wants it: a along x, b in the xy plane.
CELL = np.linalg.cholesky(
    4 * (primitive := packings.generate("fcc", 27, primitive=True)).cell @ primitive.cell.T
)
CENTRES = primitive.fractions @ CELL
(LX, _, _), (XY, LY, _), (XZ, YZ, LZ) = CELL


def rows(values, before="", after=""):
    return "".join(
        f"{before.format(i + 1)}{x:.15g} {y:.15g} {z:.15g}{after}\n"
        for i, (x, y, z) in enumerate(values)
    )


FLAT = " ".join(map(str, CELL.ravel()))
BOUNDS = f"0 {LX + XY + XZ} {XY}\n0 {LY + YZ} {XZ}\n0 {LZ} {YZ}\n"
DUMP = (
    "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n27\nITEM: BOX BOUNDS xy xz yz pp pp"
    f" pp\n{BOUNDS}ITEM: ATOMS id "
)
DATA = (
    f"LAMMPS data\n\n27 atoms\n1 atom types\n\n0 {LX} xlo xhi\n0 {LY} ylo yhi\n0 {LZ} zlo zhi\n{XY}"
    f" {XZ} {YZ} xy xz yz\n\n"
)
FILES = {
    "skoge": f"3\n27 1\n27\n2\n{FLAT}\nT T T\n" + rows(CENTRES),
    "torquato-jiao": "3\n27\n2\n" + rows(CELL) + rows(CENTRES),
    "torquato-jiao, fractional": "3\n27\n2\n" + rows(CELL) + rows(primitive.fractions),
    "extended xyz": (
        f'27\nLattice="{FLAT}" Properties=species:S:1:pos:R:3:radius:R:1\n'
        + rows(CENTRES, "X ", " 1")
    ),
    "extended xyz, with a key l": (
        f"27\nl=12 lattice={CELL.tolist()} Properties=species:S:1:pos:R:3:radius:R:1\n"
        + rows(CENTRES, "X ", " 1")
    ),
    "dump": f"{DUMP}x y z radius\n" + rows(CENTRES, "{} ", " 1"),
    "scaled dump": f"{DUMP}xs ys zs diameter\n" + rows(primitive.fractions, "{} ", " 2"),
    "data": (
        f"{DATA}Atoms # sphere\n\n"
        + rows(CENTRES, "{} 1 2.0 1.0 ", " 0 0 0")
        + "\nVelocities\n\n1 0 0 0\n"
    ),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_triclinic_formats(tmp_path, name, encoding):
    (tmp_path / "p").write_text(FILES[name], encoding, newline="\r\n")
    found = packings.read(tmp_path / "p")
    np.testing.assert_allclose(found.cell, CELL, atol=1e-12)
    np.testing.assert_allclose(found.centres, CENTRES, atol=1e-12)
    assert found.diameter == 2


def test_plain_columns_take_the_box_and_the_diameter_as_options(tmp_path):
    (tmp_path / "p").write_text(rows(2 * CUBIC.centres))
    with pytest.raises(ValueError, match=r"box is missing.*--box"):
        packings.read(tmp_path / "p")
    assert packings.read(tmp_path / "p", box=EDGE, diameter=1).phi == pytest.approx(CUBIC.phi / 8)
    with pytest.warns(SpherehuWarning, match="least distance"):
        assert packings.read(tmp_path / "p", box=EDGE).phi == pytest.approx(CUBIC.phi)


@pytest.mark.parametrize("stored", [1.99, 2.1])
def test_xyzd_says_when_the_contact_diameter_is_used(tmp_path, stored):
    np.column_stack([2 * CUBIC.centres, np.full(32, stored)]).tofile(tmp_path / "p.xyzd")
    with pytest.raises(ValueError, match="nfo"):
        packings.read(tmp_path / "p.xyzd")
    (tmp_path / "p.nfo").write_text(
        f"N: 32\n Dimensions: {EDGE} {EDGE} {EDGE}\nFinal Porosity: {1 - CUBIC.phi} (Tolerance:"
        " 1)\n"
    )
    with pytest.warns(SpherehuWarning, match=f"contact diameter 2, not the stored {stored}"):
        assert packings.read(tmp_path / "p.xyzd").phi == pytest.approx(CUBIC.phi)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (FILES["dump"].replace(" 1\n", " -1\n", 1), "line 10: expected a size above 0"),
        (FILES["skoge"].replace("\n2\n", "\n2.1\n"), "overlap"),
        (FILES["skoge"].replace("T T T", "T T F"), "periodic"),
        (FILES["dump"].replace("pp pp pp", "pp pp ff"), "not periodic"),
        (FILES["torquato-jiao"].replace("27", "28", 1), "says 28"),
        (FILES["data"].replace(" # sphere", ""), "atom style"),
        (FILES["extended xyz"].replace("R:1", "R:1 pbc=[T, T, F]"), "not periodic in z"),
    ],
    ids=range(7),
)
def test_bad_files_name_their_cause(tmp_path, content, cause):
    (tmp_path / "p").write_text(content)
    with pytest.raises(ValueError, match=cause):
        packings.read(tmp_path / "p")


def test_a_written_packing_reads_back(tmp_path):
    packings.write(tmp_path / "p.xyz", primitive)
    found = packings.read(tmp_path / "p.xyz")
    np.testing.assert_array_equal(found.centres, primitive.centres)
    np.testing.assert_array_equal(found.cell, primitive.cell)


def test_types_that_touch_only_each_other_are_not_taken_as_equal(tmp_path):
    sites = np.indices((6, 6, 6)).reshape(3, -1).T
    lines = (f"{'AB'[sum(site) % 2]} {site[0]} {site[1]} {site[2]}\n" for site in sites)
    (tmp_path / "p").write_text("216\nbox = 6\n" + "".join(lines))
    with pytest.raises(ValueError, match=r"seem unequal.*1\.41421.*--diameter 1 if"):
        packings.read(tmp_path / "p")
    assert packings.read(tmp_path / "p", where="species=A", diameter=1.4).phi == pytest.approx(
        np.pi / 12 * 1.4**3
    )


# Rock salt: FCC spheres of diameter 1, with their octahedral holes filled.
SITES = np.indices((6, 6, 6)).reshape(3, -1).T
IS_SMALL, SMALL, SALT_EDGE = SITES.sum(axis=1) % 2 == 1, 2**0.5 - 1, 6 / 2**0.5
SALT = packings.Packing(SITES / 2**0.5, SALT_EDGE, np.where(IS_SMALL, SMALL, 1))
SALT_PHI = np.pi / 18**0.5 * (1 + SMALL**3)


def salt(form, order=slice(None)):
    table = list(zip(SALT.centres, SALT.diameter, IS_SMALL + 1, strict=True))
    return "".join(
        form.format(xyz=" ".join(f"{x:.12f}" for x in centre), d=d, r=d / 2, type=kind) + "\n"
        for centre, d, kind in (table[i] for i in np.arange(216)[order])
    )


SALT_DUMP = (
    "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n216\nITEM: BOX BOUNDS pp pp pp\n"
    + f"0 {SALT_EDGE}\n" * 3
    + "ITEM: ATOMS type x y z"
)
SALT_SKOGE = f"3\n216 2\n108 108\n1 {SMALL}\n" + rows(SALT.cell) + "T T T\n"
BOX = {"box": SALT_EDGE}


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("p.xyzr", salt("{xyz} {r}"), BOX),
        ("p", salt("{xyz} {d}"), BOX | {"columns": "x,y,z,diameter"}),
        ("p", salt("{r} {xyz}"), BOX | {"columns": "_,x,y,z", "radii": "column1"}),
        ("p", "x y z Radius\n" + salt("{xyz} {r}"), BOX),
        ("p", "sigma x y z\n" + salt("{d} {xyz}"), BOX | {"diameter": "sigma"}),
        ("p", f"{SALT_DUMP} radius\n" + salt("{type} {xyz} {r}"), {}),
        ("p", f"{SALT_DUMP}\n" + salt("{type} {xyz}"), {"diameter": {1: 1, 2: SMALL}}),
        ("p", f"{SALT_DUMP}\n" + salt("{type} {xyz}"), {"radii": f"2={SMALL / 2}, 1=0.5"}),
        ("p", SALT_SKOGE + salt("{xyz} {r}"), {}),
        ("p", SALT_SKOGE + salt("{xyz}", np.argsort(IS_SMALL)), {}),
    ],
    ids=range(10),
)
def test_sizes_by_column_or_by_type(tmp_path, name, content, options):
    (tmp_path / name).write_text(content)
    found = packings.read(tmp_path / name, **options)
    assert (found.phi, found.tightest) == pytest.approx((SALT_PHI, 1))


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (f"{SALT_DUMP}\n" + salt("{type} {xyz}"), {}, r"--diameter 1=1,2=0.4142136 if"),
        (f"{SALT_DUMP}\n" + salt("{type} {xyz}"), {"diameter": "1=1"}, "no size .* type 2"),
        (f"{SALT_DUMP}\n" + salt("{type} {xyz}"), {"diameter": "1=1,1=2"}, "each type once"),
        (f"{SALT_DUMP}\n" + salt("{type} {xyz}"), {"diameter": "1=1,2=0"}, "above 0"),
        (f"{SALT_DUMP}\n" + salt("{type} {xyz}"), {"diameter": "1=1,2=0.5"}, "overlap by"),
        (f"{SALT_DUMP}\n" + salt("{type} {xyz}"), {"diameter": 1, "radii": 1}, "sizes once"),
        (salt("{xyz} {r}"), BOX, "x,y,z,radius if"),
        (salt("{xyz}"), BOX | {"diameter": "A=1"}, "column called type"),
    ],
    ids=range(8),
)
def test_doubtful_sizes_are_asked_for(tmp_path, content, options, cause):
    (tmp_path / "p").write_text(content)
    with pytest.raises(ValueError, match=cause):
        packings.read(tmp_path / "p", **options)


def test_a_few_large_spheres_are_noticed(tmp_path):
    cubic = np.indices((10, 10, 10)).reshape(3, -1).T
    centres = np.indices((2, 2, 3)).reshape(3, -1).T * [5, 5, 3] + 0.5
    offsets = abs(cubic[:, None] - centres).max(axis=2).min(axis=1)
    content = rows(cubic[offsets > 1], "A ") + rows(centres, "B ")
    (tmp_path / "p").write_text(f"{content.count(chr(10))}\nbox = 10\n{content}")
    with pytest.raises(ValueError, match="seem unequal"):
        packings.read(tmp_path / "p")


def test_a_written_mixture_reads_back(tmp_path):
    packings.write(tmp_path / "p.xyz", SALT)
    np.testing.assert_array_equal(packings.read(tmp_path / "p.xyz").diameter, SALT.diameter)
    assert packings.read(tmp_path / "p.xyz", where="radius>0.3").diameter == 1


def test_hard_particles_of_a_gsd_file_have_the_sizes_of_their_shapes(tmp_path):
    hoomd = pytest.importorskip("gsd.hoomd")
    frame = hoomd.Frame()
    frame.configuration.box = [SALT_EDGE] * 3 + [0] * 3
    particles = frame.particles
    particles.N, particles.position = 216, SALT.centres - SALT_EDGE / 2
    particles.types, particles.typeid = ["A", "B"], IS_SMALL.astype(int)
    particles.type_shapes = [{"type": "Sphere", "diameter": d} for d in (1, SMALL)]
    with hoomd.open(tmp_path / "p.gsd", "w") as file:
        file.append(frame)
    assert packings.read(tmp_path / "p.gsd").phi == pytest.approx(SALT_PHI, rel=1e-5)


def test_a_header_without_a_lattice_means_the_unit_cube(tmp_path):
    (tmp_path / "p").write_text(f"3\n32\n{2 / EDGE}\n" + rows((CUBIC.fractions + 0.1) % 1))
    assert packings.read(tmp_path / "p").phi == pytest.approx(CUBIC.phi)


def test_soft_spheres_are_read_with_what_that_costs(tmp_path):
    (tmp_path / "p").write_text(FILES["skoge"].replace("\n2\n", "\n2.01\n"))
    with pytest.warns(SpherehuWarning, match=r"overlap by up to 0.50%.* twice"):
        assert packings.read(tmp_path / "p").phi == pytest.approx(CUBIC.phi * 1.005**3)


def test_a_sweep_takes_sizes_by_type(tmp_path):
    (tmp_path / "p").write_text(f"{SALT_DUMP}\n" + salt("{type} {xyz}"))
    sweep = {
        "generator": "file",
        "space": "box",
        "path": str(tmp_path / "p"),
        "measures": "jamming",
    }
    sweep["diameter"] = [{1: 1, 2: SMALL}, "1=1,2=0.2"]
    found = run_sweep({"sweeps": {"salt": sweep}}, tmp_path / "out", cores=1)["salt"]
    assert found.phi.values.ravel() == pytest.approx([np.pi / 18**0.5 * 1.008, SALT_PHI])
