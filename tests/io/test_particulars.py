"""What single formats and layouts have of their own."""

import bz2
import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import spherehu as sh
from spherehu.io.text import decode, lines_of
from spherehu.numerics.geometry import from_angles
from tests.families import group
from tests.io.test_choosing import refused
from tests.io.test_formats import assert_same_set, first_advice
from tests.io.test_read import (
    FEATURES,
    INDEX,
    LAT,
    LON,
    PLAIN,
    POINTS,
    X,
    Y,
    Z,
    read,
    rows,
    saved,
    sexagesimal,
)

HOURS = sexagesimal(LON % 360 / 15)
TEXTS = {
    "labels like bearings": rows([f"E{i}" for i in INDEX], X, Y, Z, sep=" "),
    "a comma in a later remark": "lat,lon,remark\n"
    + rows(LAT, LON, ["flat"] * 19 + ["flat, dark"]),
    "a summary line": "20 0.138 7.928\n" + rows(INDEX, X, Y, Z, sep=" "),
    "hours among degrees": "ra,dec\n" + rows([*(LON % 360)[:-1], HOURS[-1][1:]], LAT),
    "a long header": "# c\n" * 300
    + rows(["v"] * 20, X, Y, Z, sep=" ")
    + rows(["vn"] * 20, Z, X, Y, sep=" "),
    "a property named Z": "20\nProperties=species:S:1:Z:I:1:pos:R:3\n"
    + rows(["C 6"] * 20, X, Y, Z, sep=" "),
    "ipac with blanks in a name": "|"
    + "|".join(f"{name:>15}" for name in ("ra", "dec", "name"))
    + "|\n"
    + rows(LON % 360, LAT, ["          HD 1"] * 20, sep="", form="{:16.9f}"),
    "cartesian well-known text": "".join(f"POINT Z ({x} {y} {z})\n" for x, y, z in POINTS),
    "columns that touch": "t= 2.5\n20\n"
    + "".join(
        f"{i:5}DPPC1  PO4{99979 + i}" + "{:13.8f}{:13.8f}{:13.8f}\n".format(*p - 110)
        for i, p in enumerate(POINTS)
    )
    + "0 0 0\n",
}


@pytest.mark.parametrize("name", TEXTS)
def test_layouts(name):
    np.testing.assert_allclose(read(TEXTS[name]).points, POINTS, atol=2e-8)


def test_a_comma_in_an_earlier_field_is_not_passed_over():
    with pytest.raises(ValueError, match="line 21"):
        read("name,lat,lon,remark\n" + rows(["a"] * 19 + ["Block,12"], LAT, LON, ["flat"] * 20))


def test_a_signed_polar_angle():
    table = "Theta Phi\n0 0\n46 90\n46 -90\n-92 0\n92 0\n115 90\n"
    expected = from_angles(*np.radians([[0, 46, 46, 92, 92, 115], [0, 90, -90, 180, 0, 90]]))
    np.testing.assert_allclose(read(table).points, expected, atol=1e-12)
    points = sh.generate("fibonacci", 300)
    around, polar = np.degrees([np.arctan(points[:, 1] / points[:, 0]), np.arccos(points[:, 2])])
    signed = "theta,phi\n" + rows(polar * np.sign(points[:, 0]), around)
    np.testing.assert_allclose(refused(signed, "signed polar").points, points, atol=1e-8)
    np.testing.assert_allclose(read("theta,phi\n" + rows(LON, LAT)).points, POINTS, atol=1e-8)


def test_quaternions_by_name():
    turns = sh.generate("uniform", 30, dim=3)
    for header in ("w,x,y,z\n", "qx,qy,qz,qw\n"):
        found = read(header + rows(*turns.T))
        np.testing.assert_allclose(found.points, turns, atol=1e-8)
        assert found.point_weights is None


def test_any_level_of_bzip2_and_frames_in_nested_lists():
    assert len(read(bz2.compress(PLAIN.encode(), 1)).points) == 20
    np.testing.assert_allclose(read(json.dumps([POINTS.tolist()] * 3)).points, [POINTS] * 3)


@pytest.mark.parametrize("size", [1, 2, 3, 7])
def test_lines_do_not_depend_on_how_a_stream_is_cut(size):
    data = "a\r\nb\r\r\n\n−1\rc".encode("utf-16")
    pieces = [data[start : start + size] for start in range(0, len(data), size)]
    assert list(lines_of(pieces, "utf-16")) == decode(data)[0].split("\n")


def test_a_catalogue_with_split_angles_or_two_systems():
    from astropy.table import Table

    def votable(table):
        table.write(buffer := io.BytesIO(), format="votable")
        return buffer.getvalue()

    ra, dec = (
        np.array([word[1:].split(":") for word in words], float).T
        for words in (HOURS, sexagesimal(LAT))
    )
    split = Table(
        [*ra, np.where(LAT < 0, "-", "+"), *dec],
        names=["RAh", "RAm", "RAs", "DE-", "DEd", "DEm", "DEs"],
    )
    np.testing.assert_allclose(read(votable(split)).points, POINTS, atol=1e-8)
    both = Table(
        [LON[::-1] % 360, LAT, LON % 360, LAT], names=["RA1950", "DE1950", "RAJ2000", "DEJ2000"]
    )
    for name, ucd in zip(
        both.colnames, ["ra", "dec", "ra;meta.main", "dec;meta.main"], strict=True
    ):
        both[name].meta["ucd"] = f"pos.eq.{ucd}"
    np.testing.assert_allclose(read(votable(both)).points, POINTS, atol=1e-8)


def test_several_sheets_are_asked_about():
    with pd.ExcelWriter(buffer := io.BytesIO(), engine="openpyxl") as book:
        for name, sign in (("First try", 1), ("Second", -1)):
            pd.DataFrame(sign * POINTS, columns=[*"xyz"]).to_excel(book, sheet_name=name)
    np.testing.assert_allclose(refused(buffer.getvalue(), "several sheets").points, POINTS)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_axes_of_one_length_are_a_grid_and_fill_values_are_missing(tmp_path, engine):
    axes = {"lon": np.arange(0, 360, 60.0), "lat": np.arange(-75, 90, 30.0)}
    xr.Dataset({"t": (("lat", "lon"), np.ones((6, 6)))}, axes).to_netcdf(
        tmp_path / "grid", engine=engine
    )
    assert len(sh.read_points(tmp_path / "grid")) == 36
    sites = xr.Dataset({"lon": ("site", [*LON, 5]), "lat": ("site", [*LAT, np.nan])})
    packed = {"lat": {"dtype": "i4", "scale_factor": 1e-6, "_FillValue": -9}}
    sites.to_netcdf(tmp_path / "sites", engine=engine, encoding=packed)
    np.testing.assert_allclose(sh.read_file(tmp_path / "sites").points, POINTS, atol=1e-7)


def test_an_assembly_by_chain_or_by_atom():
    turns, atoms = group("I"), np.array([[10.0, 22, 97], [12, 20, 99], [14, 24, 95]])
    lines = ["REMARK 350 BIOMOLECULE: 1", "REMARK 350 APPLY THE FOLLOWING TO CHAINS: A"]
    for number, turn in enumerate(turns, 1):
        for axis, row in enumerate(turn, 1):
            lines.append(
                f"REMARK 350   BIOMT{axis}{number:4}"
                + "{:10.6f}{:10.6f}{:10.6f}".format(*row)
                + f"{0:15.5f}"
            )
    for number, atom in enumerate(atoms, 1):
        lines.append(
            f"ATOM  {number:5}  CA  ALA A{number:4}    " + "{:8.3f}{:8.3f}{:8.3f}".format(*atom)
        )
    found, centre = read("\n".join(lines)), atoms.mean(axis=0)
    assert_same_set(found.points, turns @ centre / np.linalg.norm(centre))
    assert len(read("\n".join(lines), **first_advice(found.notes[0])).points) == 180


WKT = [f"POINT ({lon} {lat})" for lon, lat in zip(LON, LAT, strict=True)]
LOOK_ALIKES = {
    "places called Point": "name\tlat\tlon\n" + rows(["Dana Point"] * 20, LAT, LON, sep="\t"),
    "a geometry in a remark": "lon,lat,note\n"
    + rows(LON, LAT, ["from POINT (1 2)"] * 2 + ["-"] * 18),
    "a geometry in a comment": "# as in POINT (0 0)\n" + rows(WKT),
    "both sides in a header": "Lon (E/W),Lat (N/S)\n" + rows(LON, LAT),
    "degrees south": "lon (west negative),Latitude (°S)\n" + rows(LON, -LAT),
    "an unnamed last column": "lon,lat\n" + rows(LON, LAT, 50 * X),
    "closing statistics": "name,lon,lat\n"
    + rows(["a"] * 20, LON, LAT)
    + "Mean,1,2\nMin,3,4\nMax,5,6\n",
    "a kind called Total": "lon,lat,eclipse\n" + rows(LON, LAT, ["Total"] * 20),
    "a temperature": "x,y,z,T\n" + rows(X, Y, Z, [300, 301] * 10),
    "bounds beside the points": json.dumps(
        {"points": POINTS.tolist(), "bounds": {k: [-1, 1] for k in "xyz"}}
    ),
    "a point under each name": json.dumps(
        {f"p{i}": point for i, point in enumerate(POINTS.tolist())}
    ),
    "geojson in an envelope": json.dumps(
        {"result": {"type": "FeatureCollection", "features": FEATURES}}
    ),
    "polydata": "# vtk DataFile Version 3.0\nball\nASCII\nDATASET POLYDATA\nPOINTS 20 float\n"
    + PLAIN,
}


@pytest.mark.parametrize("name", LOOK_ALIKES)
def test_what_only_looks_like_something_else(name):
    np.testing.assert_allclose(read(LOOK_ALIKES[name]).points, POINTS, atol=2e-8)


def test_a_table_of_geometries_keeps_its_columns_and_repeated_names_pair_in_order():
    table = "id,weight,start,end\n" + rows(INDEX, 2 + X, WKT, WKT[::-1])
    found = refused(table, "several columns", where="id<11")
    np.testing.assert_allclose(found.points, POINTS[:10], atol=1e-8)
    assert "may hold weights" in found.notes[0]
    twice = "lon,lat,lon,lat\n" + rows(LON, LAT, LON[::-1], LAT / 2)
    np.testing.assert_allclose(
        refused(twice, "lon=1,lat=2 or .*lon=3,lat=4").points, POINTS, atol=1e-8
    )


def test_matrices_of_coordinates_are_frames_by_their_axis_or_by_asking(tmp_path):
    named = {axis: np.array([values] * 3) for axis, values in zip("xyz", POINTS.T, strict=True)}
    for engine in ("scipy", "h5netcdf"):
        data = xr.Dataset({axis: (("time", "particle"), values) for axis, values in named.items()})
        data.to_netcdf(tmp_path / engine, engine=engine)
        assert sh.read_points(tmp_path / engine).shape == (3, 20, 3)
    assert refused(saved(np.savez, **named), "may be frames").points.shape == (3, 20, 3)
    merged_cells = "frame,x,y,z\n" + "".join(rows([k] + [""] * 19, X, Y, Z) for k in range(2))
    assert read(merged_cells).points.shape == (2, 20, 3)


def test_arrays_beside_the_points_are_not_taken_for_them(tmp_path):
    import h5py

    both = saved(
        np.savez, surface_points=POINTS, theta=Z[:9] + 1, phi=X[:9] + 2, extra=np.array([{}, {}])
    )
    np.testing.assert_allclose(refused(both, "several arrays").points, POINTS)
    with h5py.File(tmp_path / "p", "w") as file:
        file.update({"a/pos": POINTS, "b/pos": -POINTS, "b/weight": 2 + X})
    assert sh.read_file(tmp_path / "p", variable="a/pos").point_weights is None


def test_sky_coordinates_and_a_shell_that_is_wider_than_its_box():
    from astropy.coordinates import SkyCoord
    from astropy.table import Table

    Table({"c": SkyCoord(LON, LAT, unit="deg"), "m": X}).write(
        text := io.StringIO(), format="ascii.ecsv"
    )
    np.testing.assert_allclose(read(text.getvalue()).points, POINTS, atol=1e-8)
    rough = '20\nLattice="1 0 0 0 1 0 0 0 1"\n' + rows(
        ["C"] * 20, *POINTS.T * (5 + 0.01 * (-1) ** INDEX), sep=" "
    )
    np.testing.assert_allclose(read(rough).points, POINTS, atol=1e-3)


def test_a_small_molecules_cif_and_vtk_without_cells():
    import ase.io

    atoms = ase.Atoms("C20", 3 * POINTS, cell=[8, 9, 11], pbc=True)
    ase.io.write(buffer := io.BytesIO(), atoms, format="cif")
    np.testing.assert_allclose(read(buffer.getvalue()).points, POINTS, atol=1e-4)
    bare = LOOK_ALIKES["polydata"].replace("POLYDATA", "UNSTRUCTURED_GRID")
    np.testing.assert_allclose(read(bare).points, POINTS, atol=1e-8)
