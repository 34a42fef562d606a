import gzip
import io
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import spherehu as sh
from spherehu.errors import SpherehuWarning

POINTS = sh.generate("fibonacci", 20)
X, Y, Z = POINTS.T
LON, LAT = np.degrees(np.arctan2(Y, X)), np.degrees(np.arcsin(Z))
PHI, THETA = np.radians(LON % 360), np.arccos(Z)
INDEX, WEIGHTS = np.arange(1, 21), np.linspace(0.5, 1.5, 20)


def rows(*columns, sep=",", form="{:.9f}"):
    def cell(value):
        return form.format(value) if isinstance(value, float) else str(value)

    return "".join(sep.join(map(cell, row)) + "\n" for row in zip(*columns, strict=True))


def sexagesimal(values, marks="::"):
    parts = [(("-" if v < 0 else "+"), *divmod(abs(v) * 60, 60)) for v in values]
    return [
        f"{s}{d:02.0f}{marks[0]}{int(m):02d}{marks[1]}{m % 1 * 60:08.5f}{marks[2:]}"
        for s, d, m in parts
    ]


def dump(points, names="x y z", box="-1 1"):
    head = (
        "ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n20\nITEM: BOX BOUNDS pp pp"
        f" pp\n{box}\n{box}\n{box}\n"
    )
    return f"{head}ITEM: ATOMS id type {names}\n" + rows(INDEX, [1] * 20, *points.T, sep=" ")


def read(content, **options):
    return sh.read_file(
        "points", content=content if isinstance(content, bytes) else content.encode(), **options
    )


def saved(save, *arguments, **named):
    buffer = io.BytesIO()
    save(buffer, *arguments, **named)
    return buffer.getvalue()


CSV, PLAIN, LONLAT = "x,y,z\n" + rows(X, Y, Z), rows(X, Y, Z, sep=" "), "lon,lat\n" + rows(LON, LAT)
XYZ = "20\nsome atoms\n" + rows(["C"] * 20, X, Y, Z, sep="  ")
PLACES = ['"Köln, 10 km W"'] * 20
FEATURES = [
    {"type": "Feature", "geometry": {"type": "Point", "coordinates": [a, b, 5]}}
    for a, b in zip(LON, LAT, strict=True)
]
TEXTS = {
    "csv": CSV,
    "plain": PLAIN,
    "bare csv": rows(X, Y, Z, sep=", "),
    "tabs": "X\tY\tZ\n" + rows(X, Y, Z, sep="\t"),
    "tabs and spaces": PLAIN.replace(" ", " \t", 7),
    "semicolons, decimal commas": CSV.replace(",", ";").replace(".", ","),
    "spaces, decimal commas": PLAIN.replace(".", ","),
    "quoted decimal commas": (
        rows(X, Y, Z, sep="|", form='"{:.9f}"').replace(".", ",").replace("|", ",")
    ),
    "trailing separators": CSV.replace("\n", ",,\n"),
    "fortran": rows(X, Y, Z, sep=" ", form="{:.9E}").replace("E", "D"),
    "unicode minus": CSV.replace("-", "−"),
    "one a line": rows(POINTS.ravel()),
    "one a line, decimal commas": rows(POINTS.ravel()).replace(".", ","),
    "one a line, counted": "20\n" + rows(POINTS.ravel()),
    "all x first": rows(POINTS.T.ravel()),
    "three rows": rows(*POINTS, sep=" "),
    "count line": "20\n" + PLAIN,
    "dimension and count": "3 20\n" + PLAIN,
    "comments": (
        "# made in 2020, 20 points\n% more\n" + PLAIN.replace("\n", " # fine\n", 1) + "# end\n"
    ),
    "title and blank rows": "Survey of 2020, run 3\n\n,,\n" + CSV.replace("\n", "\n,,\n\n", 3),
    "total row": "name,lon,lat\n" + rows(["p"] * 20, LON, LAT) + "Total,12.5,0.1\n",
    "footer": CSV + "End of table\n",
    "repeated header": (
        "x,y,z\n" + rows(X[:9], Y[:9], Z[:9]) + "x,y,z\n" + rows(X[9:], Y[9:], Z[9:])
    ),
    "index": rows(INDEX, X, Y, Z, sep=" "),
    "pandas index": ",0,1,2\n" + rows(INDEX - 1, X, Y, Z),
    "labels": rows([f"P{i}" for i in INDEX], X, Y, Z, sep=" "),
    "any order": "id,z,vx,vy,vz,x,y\n" + rows(INDEX, Z, LON, LAT, LON, X, Y),
    "units in names": "# pos_x [nm]  pos_y [nm]  pos_z [nm]\n" + PLAIN,
    "both, agreeing": "x,y,z,lon,lat\n" + rows(X, Y, Z, LON, LAT),
    "mathematica": "{" + ",\n".join(f"{{{x}, {y}, {z}}}" for x, y, z in POINTS) + "}",
    "json": json.dumps(POINTS.tolist(), indent=1),
    "lon lat": LONLAT,
    "lat first, with places": (
        "Place,Latitude,depth,Longitude\n" + rows(PLACES, LAT, [""] * 20, LON)
    ),
    "line break in a field": "place,lat,lon\n" + rows(['"two\nlines"'] * 20, LAT, LON),
    "places with spaces": "lon lat name\n" + rows(LON, LAT, ["Oslo", "New York"] * 10, sep=" "),
    "compass": (
        "lat;lon\n"
        + rows(
            [f"{abs(v):.8f}°{'NS'[int(v < 0)]}" for v in LAT],
            [f"{abs(v):.8f} {'EW'[int(v < 0)]}" for v in LON],
            sep=";",
        )
    ),
    "radians": "lon,lat\n" + rows(np.radians(LON), np.radians(LAT)),
    "ra dec": "RAJ2000,e_RAJ2000,DEJ2000,pmRA,pmDE\n" + rows(LON % 360, X, LAT, X, Y),
    "ra in hours": "RA (h),Dec (deg)\n" + rows(LON % 360 / 15, LAT),
    "units row": "RA\tDec\nh\tdeg\n--\t---\n" + rows(LON % 360 / 15, LAT, sep="\t"),
    "sexagesimal": "ra dec\n" + rows(sexagesimal(LON % 360 / 15), sexagesimal(LAT), sep=" "),
    "sexagesimal, spaced": (
        "ra\tdec\n" + rows(sexagesimal(LON % 360 / 15, "  "), sexagesimal(LAT, "  "), sep="\t")
    ),
    "sexagesimal, lettered": (
        "ra,dec\n" + rows(sexagesimal(LON % 360 / 15, "hms"), sexagesimal(LAT, "dms"))
    ),
    "azimuth": "Elevation,Azimuth\n" + rows(LAT, LON),
    "physics angles": "θ,φ\n" + rows(THETA, PHI),
    "mathematics angles": "theta,phi\n" + rows(PHI, THETA),
    "xyz": XYZ,
    "xyz, atomic numbers": "20\n\n" + rows([6] * 20, X, Y, Z, sep=" "),
    "extended xyz": (
        "20\nProperties=species:S:1:mass:R:1:pos:R:3\n"
        + rows(["C"] * 20, WEIGHTS, X, Y, Z, sep=" ")
    ),
    "dump": dump(POINTS),
    "scaled dump": dump(POINTS / 4 + 0.5, "xs ys zs", "-2 2"),
    "velocities": "x,y,z,u,v,w\n" + rows(X, Y, Z, Z, X, Y),
    "cosine": "phi,cos(theta)\n" + rows(PHI, Z),
    "sine": "lon,sin_lat\n" + rows(LON, Z),
    "hemisphere columns": "lat,NS,lon,EW\n"
    + rows(abs(LAT), np.where(LAT < 0, "S", "N"), abs(LON), np.where(LON < 0, "W", "E")),
    "west": "Longitude (deg W),Latitude\n" + rows(-LON, LAT),
    "id first": "20\nProperties=id:I:1:species:S:1:pos:R:3\n"
    + rows(INDEX, ["C"] * 20, X, Y, Z, sep=" "),
    "obj": "o ball\n"
    + rows(["v"] * 20, X, Y, Z, sep=" ")
    + rows(["vn"] * 20, Z, X, Y, sep=" ")
    + "f 1 2 3\n",
    "off": "OFF\n20 1 0\n" + PLAIN + "3 0 1 2\n",
    "ply": "ply\nformat ascii 1.0\nelement vertex 20\n"
    + "".join(f"property float {axis}\n" for axis in "zxy")
    + f"element face 1\nend_header\n{rows(Z, X, Y, sep=' ')}3 0 1 2\n",
    "json records": json.dumps(
        [{"name": "a", "lat": b, "lon": a} for a, b in zip(LON, LAT, strict=True)]
    ),
    "well-known text": "id,geometry\n"
    + rows(INDEX, [f"POINT ({a} {b})" for a, b in zip(LON, LAT, strict=True)]),
    "geojson": json.dumps({"type": "FeatureCollection", "features": FEATURES}),
}
SAVINGS = {
    "utf-8": str.encode,
    "bom, crlf": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "bare cr": lambda text: text.replace("\n", "\r").encode(),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16, no mark": lambda text: text.encode("utf-16-be"),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("name", TEXTS)
def test_every_layout_however_it_was_saved(tmp_path, name, saving):
    (tmp_path / "p").write_bytes(SAVINGS[saving](TEXTS[name]))
    found = sh.read_file(tmp_path / "p")
    np.testing.assert_allclose(found.points, POINTS, atol=1e-8)
    assert found.point_weights is None


def test_a_legacy_code_page():
    found = read(TEXTS["lat first, with places"].encode("cp1252"))
    np.testing.assert_allclose(found.points, POINTS, atol=1e-8)
    assert "legacy code page" in found.description


@pytest.mark.parametrize(
    "content",
    [
        saved(np.save, POINTS),
        saved(np.save, POINTS.T.astype(">f8")),
        saved(np.save, np.rec.fromarrays([LAT, LON], names="lat,lon")),
        saved(np.savez, grid=POINTS, n=20),
        saved(np.savez_compressed, z=Z, x=X, y=Y),
        saved(savemat, {"P": POINTS, "note": "text"}),
        saved(savemat, {"lon": LON, "lat": LAT}),
    ],
    ids=range(7),
)
def test_array_files(content):
    np.testing.assert_allclose(read(content).points, POINTS, atol=1e-12)


@pytest.mark.parametrize(
    "content", [XYZ * 3, dump(POINTS) * 3, saved(np.save, [POINTS] * 3)], ids=range(3)
)
def test_frames_are_samples(content):
    np.testing.assert_allclose(read(content).points, [POINTS] * 3, atol=1e-8)
    assert read(content, frame=-1).points.shape == (20, 3)


@pytest.mark.parametrize(
    ("content", "option", "value"),
    [
        (rows(LON, LAT), "columns", "lon,lat"),
        (rows(LON, LAT, [6371] * 20), "columns", "lon,lat,_"),
        (rows(LAT, LON), "columns", "lat,lon"),
        (rows(INDEX, LON, LAT), "columns", "_,lon,lat"),
        (rows(LON, 90 - LAT, WEIGHTS / 20), "columns", "lon,colat,weight"),
        (rows(X, Y, Z, WEIGHTS), "columns", "x,y,z,weight"),
        (rows(X, Y, Z, WEIGHTS), "columns", "x,y,z,_"),
        (
            "ra1,dec1,ra2,dec2\n" + rows(LON[::-1] % 360, LAT, LON % 360, LAT),
            "columns",
            "ra=ra2,dec=dec2",
        ),
        ("ra,dec\n" + rows(LON % 360 / 15, LAT), "units", "hours"),
        (saved(np.savez, a=POINTS, b=-POINTS), "variable", "a"),
        (rows(*POINTS.T * (1 + INDEX % 3)), "centre", "0,0,0"),
    ],
    ids=range(11),
)
def test_an_ambiguous_file_names_the_option_that_settles_it(content, option, value):
    with pytest.raises(ValueError, match=f"--{option} {value}"):
        read(content)
    found = read(content, **{option: [0, 0, 0] if option == "centre" else value})
    np.testing.assert_allclose(found.points, POINTS, atol=1e-8)
    assert (found.point_weights is not None) == ("weight" in value)


def test_a_column_of_frames_and_frames_along_matlabs_last_axis():
    table = "frame,x,y,z\n" + "".join(rows([frame] * 20, X, Y, Z) for frame in range(4))
    for content in (table, saved(savemat, {"s": {"P": np.dstack([POINTS] * 4)}})):
        np.testing.assert_allclose(read(content).points, [POINTS] * 4, atol=1e-8)


def test_rows_that_begin_as_comments_are_counted():
    assert "10 lines" in read("name,lon,lat\n" + rows(["#1", "a"] * 10, LON, LAT)).notes[0]


def test_weights_by_name():
    for content in (
        "w,x,y,z\n" + rows(WEIGHTS, X, Y, Z),
        saved(np.savez, points=POINTS, weights=WEIGHTS),
    ):
        np.testing.assert_allclose(read(content).point_weights, WEIGHTS)


@pytest.mark.parametrize("centre", [(0, 0, 0), (1e-3, 0, 0), (500, -20, 3), tuple(-7 * POINTS[4])])
def test_any_radius_and_centre(centre):
    found = read(rows(*(7 * POINTS + centre).T, form="{:.12f}"))
    np.testing.assert_allclose(found.points, POINTS, atol=1e-10)
    np.testing.assert_allclose([*found.centre, found.radius], [*centre, 7], atol=1e-9)


def test_a_patch_a_ring_and_a_rough_sphere():
    patch = sh.generate("fibonacci", 20_000)[:50]
    ring = np.column_stack([np.cos(INDEX), np.sin(INDEX), 0 * X])
    for points in (patch, ring):
        np.testing.assert_allclose(read(rows(*points.T, form="{:.6f}")).points, points, atol=2e-6)
    assert "stray" in read(rows(*(POINTS.T * (1 + 0.03 * (-1) ** INDEX)))).notes[-1]


def test_rows_without_a_position_and_duplicates_are_noted(tmp_path):
    (tmp_path / "p.csv").write_text(
        "x,y,z\nn/a,n/a,n/a\n0,0,0\n#DIV/0!,1,0\n"
        + rows(X, Y, Z)
        + "1,,\n"
        + rows(X[:2], Y[:2], Z[:2])
    )
    with pytest.warns(SpherehuWarning) as caught:
        assert len(sh.read_points(tmp_path / "p.csv")) == 22
    assert "dropped 4 rows" in str(caught[0].message)
    assert "2 duplicate points" in str(caught[1].message)


def with_line(text, number, line):
    lines = text.splitlines()
    lines[number - 1] = line
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (with_line(CSV, 7, "0.1,oops,0.3"), "line 7: 'oops'"),
        (with_line(CSV, 2, "0.1,oops,0.3"), "line 2: 'oops'"),
        (with_line(CSV, 2, "oops,oops,0.3"), "line 2: 'oops'"),
        (with_line(PLAIN, 1, "0.1 0.3"), "line 1: found 2 fields"),
        (with_line(CSV, 9, "some words"), "line 9"),
        (with_line(CSV, 21, "0.1,0.2"), "line 21: found 2 fields"),
        (with_line(CSV, 5, "0.1,0.2,0.3,0.4"), "line 5: found 4 fields"),
        (with_line(CSV, 5, "inf,0,0"), "line 5"),
        (with_line(CSV, 5, "50,0,0"), "not on a sphere"),
        (with_line(LONLAT, 4, "10,95"), "line 4.*out of range"),
        (with_line(CSV.replace(",", ";"), 3, "1,000;0;0"), "decimal point"),
        (XYZ.replace("20", "25", 1), "25 rows, but has 20"),
        (XYZ.replace("20", "15", 1), "line 18"),
        ("25\n" + PLAIN, "says 25 points"),
        (rows(POINTS.ravel()[1:]), "no multiple of 3"),
        (rows(*np.random.default_rng(0).random((3, 200)) + 100), "sphere"),
        ("lon,lat\n" + rows(LON / 200, LAT / 200), "--units"),
        ("lat_deg,lat_min,lon_deg,lon_min\n1,2,3,4\n5,6,7,8\n", "separate columns"),
        ("", "no numbers"),
        ("x,y,z\n", "no numbers"),
        ("x,y,z\n1,0,0\n", "found 1 points"),
        (bytes(range(256)) * 4, "not text"),
        (saved(np.save, np.array([{"a": 1}, 2], object)), "never loaded"),
        (saved(np.save, POINTS)[:200], "EOF|damaged"),
        ('{"type": "Polygon", "coordinates": []}', "only points"),
    ],
    ids=range(25),
)
def test_broken_files_name_their_cause(content, cause):
    with pytest.raises(ValueError, match=cause):
        read(content)


def test_missing_huge_and_damaged_files(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="No such file"):
        sh.read_points(tmp_path / "none.csv")
    (tmp_path / "cut.gz").write_bytes(gzip.compress(CSV.encode())[:-20])
    with pytest.raises(ValueError, match="damaged"):
        sh.read_points(tmp_path / "cut.gz")
    monkeypatch.setattr("spherehu.io.source.MAX_FILE_BYTES", 5000)
    (tmp_path / "large.gz").write_bytes(gzip.compress(20 * CSV.encode()))
    with pytest.raises(ValueError, match="larger than the limit"):
        sh.read_points(tmp_path / "large.gz")


@given(
    st.sampled_from(sorted(TEXTS)),
    st.integers(0, 400),
    st.integers(0, 30),
    st.text(',;\t "#\n-.e01x', max_size=4),
)
def test_damage_gives_points_or_a_value_error(name, start, length, insert):
    text = TEXTS[name]
    try:
        found = read(text[:start] + insert + text[start + length :])
    except ValueError as error:
        assert str(error).startswith("points: ")  # noqa: PT017
    else:
        np.testing.assert_allclose(np.linalg.norm(found.points, axis=-1), 1)


@pytest.mark.parametrize("name", ["a.csv", "a.xyz", "a.npy", "a.txt"])
def test_written_files_read_back(tmp_path, name):
    for points in [POINTS, sh.generate("uniform", 30, dim=3)][: 1 if "xyz" in name else 2]:
        sh.write_points(tmp_path / name, points)
        np.testing.assert_allclose(sh.read_points(tmp_path / name), points, atol=1e-15)
