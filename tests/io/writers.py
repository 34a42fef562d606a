"""Writes a known set in every format, by that format's own library where there is one.

A writer takes a path, the set and a random stream. It shuffles the columns, adds others, and puts
labels and comments wherever the format has room for them.
"""

import json
import struct
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.io import savemat

WRITERS = {}


def writer(*kinds):
    def register(function):
        for kind in kinds or [None]:
            name = function.__name__ + (f" {kind}" if kind else "")
            WRITERS[name] = lambda *arguments, kind=kind: function(*arguments, *[kind] * bool(kind))
        return function

    return register


def angles(points):
    """Longitude and latitude, in degrees."""
    return np.degrees(
        [np.arctan2(points[:, 1], points[:, 0]) % (2 * np.pi), np.arcsin(points[:, 2])]
    )


def placed(points, rng):
    """At any radius, about any centre."""
    radius = rng.uniform(20, 60)
    return radius * (points + rng.uniform(-1, 1, 3) * rng.integers(2))


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def columns(points, rng, only_angles=False):
    """The positions under some of their usual names, among others, in any order."""
    lon, lat = angles(points)
    kinds = [
        {"lon": lon, "lat": lat},
        {"RAJ2000": lon, "DEJ2000": lat},
        {"Azimuth": lon, "Elevation": lat},
        {"phi": np.radians(lon), "theta": np.radians(90 - lat)},
        dict(
            zip(
                pick(rng, "xyz", "XYZ", ["pos_x", "pos_y", "pos_z"]),
                placed(points, rng).T,
                strict=True,
            )
        ),
    ]
    n = len(points)
    others = {
        "id": np.arange(n),
        "label": np.array([f"{pick(rng, 'E', 'HD ', 'N')}{i}" for i in range(n)]),
        "mag": rng.normal(9, 2, n),
        "flag": rng.integers(3, size=n),
    }
    found = pick(rng, *kinds[: 3 if only_angles else 5]) | {
        k: v for k, v in others.items() if rng.random() < 0.6
    }
    return {str(name): found[name] for name in rng.permutation(list(found))}


@writer(",", ";", "\t", "|")
def text(path, points, rng, separator):
    table = pd.DataFrame(columns(points, rng))
    decimal = pick(rng, ".", "," if separator != "," else ".")
    body = table.to_csv(sep=separator, index=bool(rng.integers(2)), decimal=decimal)
    path.write_text(pick(rng, "", "# run 7, 2020\n", "Survey of the dome\n\n") + body)


@writer()
def unnamed_text(path, points, rng):
    n = len(points)
    parts = [pick(rng, placed(points, rng), points, angles(points).T)]
    before = pick(rng, None, np.arange(n), np.array([f"E{i}" for i in range(n)]))
    table = pd.DataFrame(parts[0])
    if before is not None:
        table.insert(0, "label", before)
    above = pick(rng, "", "# points\n", f"{n}\n")
    path.write_text(above + table.to_csv(sep=" ", index=False, header=False))


@writer("fits", "votable", "ascii.ipac", "ascii.ecsv", "ascii.mrt")
def astropy(path, points, rng, kind):
    from astropy.table import Table

    table = Table(columns(points, rng, only_angles=True), meta={"comments": ["run 7"]})
    for name in set(table.colnames) - {"id", "label", "mag", "flag"}:
        unit = pick(rng, "deg", "rad", "arcsec")
        table[name].unit = "deg"
        table[name] = table[name].to(unit)
    binary = {"tabledata_format": pick(rng, "tabledata", "binary2")} if kind == "votable" else {}
    with warnings.catch_warnings(action="ignore"):
        table.write(path, format=kind, overwrite=True, **binary)


@writer("openpyxl", "odf")
def spreadsheet(path, points, rng, engine):
    with path.open("wb") as file, pd.ExcelWriter(file, engine=engine) as book:
        if rng.integers(2):
            pd.DataFrame({"About": ["Measured by hand", "in 3 days"]}).to_excel(
                book, sheet_name="Notes", index=False
            )
        corner = {"startrow": int(rng.integers(4)), "startcol": int(rng.integers(3))}
        pd.DataFrame(columns(points, rng)).to_excel(book, sheet_name="Data", index=False, **corner)


@writer()
def xls(path, points, rng):
    import xlwt

    sheet = (book := xlwt.Workbook()).add_sheet("Data")
    sheet.write(0, 0, "Survey 3")
    for place, (name, values) in enumerate(columns(points, rng).items()):
        for row, value in enumerate([name, *values.tolist()]):
            sheet.write(row + 2, place, value)
    book.save(str(path))


@writer("parquet", "feather")
def arrow(path, points, rng, kind):
    vectors = {"position": list(placed(points, rng)), "id": np.arange(len(points))}
    getattr(pd.DataFrame(pick(rng, columns(points, rng), vectors)), f"to_{kind}")(path)


@writer("records", "columns", "split", "lists", "lines", "array")
def json_as(path, points, rng, kind):
    table = pd.DataFrame(columns(points, rng))
    if kind == "lines":
        return table.to_json(path, orient="records", lines=True, double_precision=15)
    if kind == "array":
        inner = {"faces": [[0, 1, 2], [1, 2, 3]], "vertices": placed(points, rng).tolist()}
    else:
        inner = (
            table.to_dict("list")
            if kind == "lists"
            else json.loads(table.to_json(orient=kind, double_precision=15))
        )
    for key in ("Speakers", "Layout")[: rng.integers(3)]:
        inner = {"Name": "dome", "Version": [1, 2], key: inner}
    return path.write_text(json.dumps(inner, indent=pick(rng, None, 1)))


@writer()
def geojson(path, points, rng):
    features = [
        {
            "properties": {"x": i, "y": 1, "z": 2},
            "geometry": {"coordinates": p, "type": "Point"},
            "type": "Feature",
        }
        for i, p in enumerate(angles(points).T.tolist())
    ]
    path.write_text(json.dumps({"features": features, "type": "FeatureCollection"}))


@writer()
def well_known_text(path, points, rng):
    tag, extra = pick(rng, ("", ""), (" Z ", " 120"), (" M ", " 3"), (" ZM ", " 1 2"))
    words = [f"{lon} {lat}{extra}" for lon, lat in angles(points).T]
    lines = pick(
        rng,
        [f"SRID=4326;Point{tag}({word})" for word in words],
        [f"MULTIPOINT{tag}({', '.join(words[:7])})", f"multipoint{tag}({','.join(words[7:])})"],
        [f"MULTIPOINT{tag}({', '.join(f'({word})' for word in words)})", "POINT EMPTY"],
        [f"GEOMETRYCOLLECTION({', '.join(f'POINT{tag}({word})' for word in words)})"],
    )
    path.write_text("\n".join(lines))


def _netcdf(path, rng, data, attributes=None):
    xr.Dataset(data, attrs=attributes).to_netcdf(path, engine=pick(rng, "scipy", "h5netcdf"))


@writer()
def mpas(path, points, rng):
    lon, lat = np.radians(angles(points))
    data = {"lonCell": ("nCells", lon), "latCell": ("nCells", lat), "areaCell": ("nCells", 1 + lon)}
    data |= {"lonEdge": ("nEdges", lat[:9] + 2), "latEdge": ("nEdges", lat[:9])}
    _netcdf(path, rng, data, {"on_a_sphere": "YES  "})


@writer()
def scrip(path, points, rng):
    unit, scale = pick(rng, ("degrees", 1), ("radians", np.pi / 180))
    data = {"grid_imask": ("grid_size", np.ones(len(points), "i4"))}
    for name, values in zip(("lon", "lat"), scale * angles(points), strict=True):
        data[f"grid_center_{name}"] = "grid_size", values, {"units": unit}
        data[f"grid_corner_{name}"] = (
            ("grid_size", "corners"),
            values[:, None] * [1, 0.9, 0.8],
            {"units": unit},
        )
    _netcdf(path, rng, data)


@writer()
def ugrid(path, points, rng):
    lon, lat = angles(points)
    order = pick(rng, "Mesh2_node_x Mesh2_node_y", "Mesh2_node_y Mesh2_node_x")
    data = {
        "Mesh2": ((), np.int32(0), {"cf_role": "mesh_topology", "node_coordinates": order}),
        "Mesh2_node_x": ("nodes", lon, {"standard_name": "longitude", "units": "degrees_east"}),
        "Mesh2_node_y": ("nodes", lat, {"standard_name": "latitude", "units": "degrees_north"}),
        "Mesh2_face_nodes": (("faces", "three"), rng.integers(9, size=(30, 3), dtype="i4")),
    }
    _netcdf(path, rng, data)


@writer()
def sofa(path, points, rng):
    spherical = np.column_stack([*angles(points), np.full(len(points), 1.4)])
    kind, values = pick(rng, ("spherical", spherical), ("cartesian", 1.4 * points))
    data = {
        "ListenerPosition": (("I", "C"), np.zeros((1, 3))),
        "ReceiverPosition": (("R", "C"), [[0, 0.09, 0], [0, -0.09, 0]]),
        "SourcePosition": (("M", "C"), values, {"Type": kind}),
    }
    xr.Dataset(data, attrs={"Conventions": "SOFA"}).to_netcdf(path, engine="h5netcdf")


@writer()
def stations(path, points, rng):
    _netcdf(
        path,
        rng,
        {
            name: ("station", values)
            for name, values in columns(points, rng).items()
            if name != "label"
        },
    )


@writer()
def hdf5(path, points, rng):
    import h5py

    with h5py.File(path, "w") as file:
        group, table = file.create_group("run/7"), columns(points, rng)
        table = {k: v.astype("S") if v.dtype.kind == "U" else v for k, v in table.items()}
        arrays = {"position": placed(points, rng), "velocity": rng.normal(size=points.shape)}
        group.update(
            pick(
                rng,
                table,
                arrays,
                {"table": np.rec.fromarrays(list(table.values()), names=list(table))},
            )
        )
        file["energy"] = rng.normal(size=17)


@writer()
def matlab_73(path, points, rng):
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        named = {k: v[None] for k, v in columns(points, rng).items() if k != "label"}
        file.update(pick(rng, {"P": placed(points, rng).T}, named))
        file["note"] = np.array([[104], [105], [33]], "u2")
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + struct.pack("<H", 0x200) + b"IM")


@writer("npy", "npz", "mat")
def arrays(path, points, rng, kind):
    vectors = placed(points, rng)
    one = pick(rng, vectors, vectors.T, np.asfortranarray(vectors), vectors[None])
    several = pick(rng, {"grid": one, "n": len(points)}, columns(points, rng))
    with path.open("wb") as file:
        if kind == "mat":
            return savemat(file, several)
        return np.save(file, one) if kind == "npy" else np.savez_compressed(file, **several)


def _in_a_box(points, rng):
    """Type 1 on the sphere, wrapped across a box that may be tilted; and perhaps type 2."""
    cell = np.diag(rng.uniform(55, 70, 3))
    cell[[1, 2, 2], [0, 0, 1]] = rng.uniform(0, 12, 3) * rng.integers(2)
    solvent = rng.random((pick(rng, 0, 1, 150), 3)) @ cell
    places = np.vstack([rng.uniform(15, 22) * points + rng.random(3) @ cell, solvent])
    types = np.repeat([1, 2], [len(points), len(solvent)])
    return places @ np.linalg.inv(cell) % 1 @ cell, types, cell


@writer("extxyz", "lammps-data", "gromacs", "proteindatabank")
def ase(path, points, rng, kind):
    import ase.io

    places, types, cell = _in_a_box(points, rng)
    scale = 10 if kind == "gromacs" else 1
    atoms = ase.Atoms(numbers=types * 6, positions=scale * places, cell=scale * cell, pbc=True)
    atoms.info = {"l": 12, "remark": "box = 3, at T=300"}
    atoms.new_array("Z", types * 6)
    ase.io.write(path, atoms, format=kind)


@writer()
def dump(path, points, rng):
    places, types, cell = _in_a_box(points, rng)
    (x, _, _), (xy, y, _), (xz, yz, z) = cell
    ending, places = pick(rng, ("", places), ("s", places @ np.linalg.inv(cell)))
    table = {"id": np.arange(len(types)), "type": types, "q": rng.normal(size=len(types))}
    table |= {axis + ending: places[:, k] for k, axis in enumerate("xyz")}
    names = list(rng.permutation(list(table)))
    path.write_text(
        f"ITEM: TIMESTEP\n0\nITEM: NUMBER OF ATOMS\n{len(types)}"
        "\nITEM: BOX BOUNDS xy xz yz pp pp pp"
        f"\n0 {x + xy + xz} {xy}\n0 {y + yz} {xz}\n0 {z} {yz}\nITEM: ATOMS "
        + pd.DataFrame(table)[names].to_csv(sep=" ", index=False)
    )


@writer()
def gsd(path, points, rng):
    import gsd.hoomd

    places, types, cell = _in_a_box(points, rng)
    (x, _, _), (xy, y, _), (xz, yz, z) = cell
    frame = gsd.hoomd.Frame()
    frame.configuration.box = x, y, z, xy / y, xz / z, yz / z
    frame.particles.N, frame.particles.position = len(types), places - cell.sum(axis=0) / 2
    frame.particles.types, frame.particles.typeid = ["A", "solvent"], types - 1
    with gsd.hoomd.open(str(path), "w") as file:
        file.append(frame)


@writer()
def mmcif(path, points, rng):
    import gemmi

    ase(path, points, rng, "proteindatabank")
    structure = gemmi.read_pdb(str(path))
    structure.setup_entities()
    structure.make_mmcif_document().write_file(str(path))


@writer()
def star(path, points, rng):
    import gemmi

    (lon, lat), document = angles(points), gemmi.cif.Document()
    document.add_new_block("optics").init_loop("_rln", ["Voltage"]).add_row(["300"])
    table = {
        "AngleRot": (lon + 180) % 360 - 180,
        "AngleTilt": 90 - lat,
        "AnglePsi": rng.permutation(lat),
    }
    table |= {"CoordinateX": lon, "ImageName": [f"{i}@a.mrcs" for i in range(len(lat))]}
    names = list(rng.permutation(list(table)))
    loop = document.add_new_block("particles").init_loop("_rln", names)
    loop.set_all_values([list(map(str, table[name])) for name in names])
    document.write_file(str(path))


def _faces(points):
    from scipy.spatial import ConvexHull

    return ConvexHull(points).simplices


@writer("ply", "stl", "stl_ascii", "glb", "obj", "off")
def trimesh(path, points, rng, kind):
    import trimesh

    mesh = trimesh.Trimesh(placed(points, rng), _faces(points), process=False)
    options = {
        "ply": {"encoding": pick(rng, "ascii", "binary"), "vertex_normal": True},
        "obj": {"include_normals": True},
    }
    content = mesh.export(file_type=kind, **options.get(kind, {}))
    path.write_bytes(content.encode() if isinstance(content, str) else content)


@writer("vtk", "vtu", "gmsh", "ply")
def meshio(path, points, rng, kind):
    import meshio

    cells = [("triangle", _faces(points).astype("i4"))]
    mesh = meshio.Mesh(
        placed(points, rng), cells, {} if kind == "gmsh" else {"q": points[:, 0].copy()}
    )
    mesh.write(str(path), kind, binary=kind == "gmsh" or bool(rng.integers(2)))
