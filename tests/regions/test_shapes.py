"""Every way to name a region or a surface, and what is said of a wrong one."""

import gzip
import json

import meshio
import numpy as np
import pytest
import trimesh
from astropy.io import fits

import spherehu as sh
from spherehu.errors import SpherehuWarning
from spherehu.io.sphere import fit_sphere
from spherehu.numerics.geometry import to_angles
from spherehu.regions.domain import on_mesh
from spherehu.regions.raster import rasterize
from spherehu.regions.shapes import healpix
from spherehu.regions.view import View

PROBES = sh.generate("fibonacci", 5000)
COLATITUDE, LONGITUDE = np.degrees(to_angles(PROBES)).T


def region(*given, **named):
    return View.of(*given, **named).region


def box(west, east, south, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


@pytest.mark.parametrize(
    ("given", "excluded", "share"),
    [
        ("cap:20,-30,60", None, 0.25),
        (" CAP: 20°, −30, 0.01", None, np.sin(np.radians(0.005)) ** 2),
        ("lat:30,-30", None, 0.5),
        ("lat:10,11", None, np.diff(np.sin(np.radians([10, 11])))[0] / 2),
        (["cap:0,90,1", "cap:0,-90,1"], None, 1 - np.cos(np.radians(1))),
        (None, ["cap:0,0,60", "cap:180,0,60"], 0.5),
        (lambda x: x[:, 0] > 0, "lat:0,90", 0.25),
        (polygon(box(170, 260, 0, 30), box(180, 210, 0, 30)), None, 1 / 24),
        (polygon(box(-180, 180, -90, -30)), None, 0.25),
    ],
)
def test_areas(given, excluded, share):
    assert rasterize(region(given, excluded), 20_000).fraction == pytest.approx(share, rel=6e-3)


def test_the_depth_is_the_angle_to_the_edge():
    inside = COLATITUDE < 49
    depths = rasterize(region("cap:0,90,50"), 40_000).depth(PROBES[inside])
    np.testing.assert_allclose(depths, np.radians(50 - COLATITUDE[inside]), atol=5e-4)


def save_mask(path, values, scheme, explicit=False):
    columns = [fits.Column("MASK", "E", array=values)]
    if explicit:
        rows = np.flatnonzero(values > 0)
        columns = [fits.Column("PIXEL", "K", array=rows), fits.Column("M", "E", array=values[rows])]
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update(ORDERING=scheme, NSIDE=8, INDXSCHM="EXPLICIT" if explicit else "IMPLICIT")
    table.writeto(path)


@pytest.mark.parametrize("form", ["RING", "NESTED", "explicit", "unseen", "npy", "array"])
def test_masks(tmp_path, form):
    scheme = "NESTED" if form == "NESTED" else "RING"
    values = (healpix(8, scheme[:4]).pix2vec(np.arange(768)) @ [1, 2, 3] > 1).astype(float)
    expected, given = values[healpix(8, scheme[:4]).vec2pix(PROBES)] > 0, tmp_path / "mask.fits.gz"
    if form == "npy":
        np.save(given := tmp_path / "mask.npy", values)
    elif form == "array":
        given = values > 0
    else:
        values[(values == 0) & (form == "unseen")] = -1.6375e30
        save_mask(given, values, scheme, explicit=form == "explicit")
    np.testing.assert_array_equal(region(given).contains(PROBES), expected)


def test_the_wmap_mask_keeps_what_its_authors_say(reference_data):
    mask = region(reference_data / "regions" / "wmap_mask.fits")
    assert rasterize(mask, 20_000).fraction == pytest.approx(0.6187, abs=1e-4)


@pytest.mark.parametrize(
    "encode",
    [str.encode, lambda t: t.encode("utf-16"), lambda t: gzip.compress(t.encode("utf-8-sig"))],
)
def test_geojson(tmp_path, encode):
    halves = {
        "type": "MultiPolygon",
        "coordinates": [[box(150, 180, 0, 40)], [box(-180, -160, 0, 40)]],
    }
    others = [halves, None, {"type": "Point", "coordinates": [0, 0]}]
    features = [{"type": "Feature", "geometry": geometry} for geometry in others]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    (tmp_path / "area.geojson").write_bytes(encode(text))
    expected = (abs(LONGITUDE - 175) < 25) & (abs(COLATITUDE - 70) < 20)
    np.testing.assert_array_equal(region(tmp_path / "area.geojson").contains(PROBES), expected)


@pytest.mark.parametrize(
    ("given", "doubt"),
    [(polygon(box(170, -170, 0, 10)), "long way round"), (np.arange(12) / 11, "between 0 and 1")],
)
def test_what_is_ambiguous_is_said(given, doubt):
    with pytest.warns(SpherehuWarning, match=doubt):
        region(given)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": "cap:0,90"}, "region: expected cap:LON,LAT,RADIUS"),
        ({"region": "cap:0,120,10"}, "latitude"),
        ({"region": "cap:0,0,-1"}, "radius"),
        ({"region": "lat:5,5"}, "no width"),
        ({"region": "mask.fit"}, "no file 'mask.fit'; expected auto, cap:"),
        ({"region": __file__}, "neither a HEALPix mask"),
        ({"region": np.ones(13)}, "12 nside²"),
        ({"region": np.arange(12)}, "a map and no mask"),
        ({"region": np.zeros(12)}, "keeps no pixel"),
        ({"region": polygon(box(0, 4e5, 0, 1e5))}, "not longitude and latitude"),
        ({"region": {"type": "Polygon"}}, "damaged"),
        ({"region": lambda x: x[:, 2]}, "one boolean for each"),
        ({"region": "lat:0,10", "exclude": "lat:-10,20"}, "empty|holds 0"),
        ({"region": "cap:0,0,0.01"}, "holds 0 of the 5,000 points"),
        ({"exclude": "auto"}, "value of region"),
        ({"detrend": 11}, "at most 10"),
        ({"surface": __file__}, "no mesh"),
        ({"surface": (np.eye(3), [[1, 2, 3]])}, "from 0"),
        ({"surface": (np.eye(3), [[0, 1, 2]]), "region": "auto"}, "its own region"),
        ({"surface": (np.eye(3) * 1000, [[0, 1, 2]])}, "do not lie on the mesh"),
        ({"surface": "ellipsoid", "axes": True}, "directions"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sh.analyze(PROBES, **options)


def test_only_axes_exist_on_other_spheres():
    with pytest.raises(ValueError, match=r"not on S\^3"):
        sh.analyze(sh.generate("uniform", 50, dim=3), detrend=1)


@pytest.mark.parametrize("suffix", ["obj", "off", "ply", "ascii.ply", "stl", "glb", "vtu", "vtk"])
def test_a_mesh_is_closed_and_whole_in_every_format(tmp_path, suffix):
    cube, path = trimesh.creation.box([1, 2, 3]), tmp_path / f"cube.{suffix}"
    if suffix.startswith("vt"):
        meshio.write_points_cells(path, cube.vertices, [("triangle", cube.faces)])
    else:
        cube.export(path, **({"encoding": "ascii"} if "ascii" in suffix else {}))
    domain = on_mesh(View.of(surface=path).surface, 0)
    assert domain.whole_area == pytest.approx(22)
    assert domain.mesh.free.all()


@pytest.mark.parametrize(("degrees", "noise"), [(3, 0), (10, 1e-3), (20, 0.01), (45, 0.03)])
def test_the_sphere_of_a_cap_is_found(degrees, noise):
    rng, n = np.random.default_rng(0), round(1000 / np.sin(np.radians(degrees / 2)) ** 2)
    z = 1 - (2 * np.arange(1000) + 1) / n
    turns, rim = 2.4 * np.arange(1000), np.sqrt(1 - z * z)
    cap = np.column_stack([rim * np.cos(turns), rim * np.sin(turns), z])
    sphere = fit_sphere(50 * cap * rng.normal(1, noise, (1000, 1)) + [100, -20, 7])
    assert sphere.radius == pytest.approx(50, rel=0.05 if noise else 1e-9)
    assert np.linalg.norm(sphere.centre - [100, -20, 7]) < (2.5 if noise else 1e-6)
