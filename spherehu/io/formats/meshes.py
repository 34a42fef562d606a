"""The vertices of meshes: binary PLY, STL and glTF through trimesh; VTK and Gmsh through meshio."""

import contextlib
import io
import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from spherehu.errors import InputError, import_extra
from spherehu.io.frame import Format, Frame, xyz_from
from spherehu.io.source import Source, require_rows
from spherehu.io.table import ColumnTable
from spherehu.numerics.geometry import Array

_COUNTS = re.compile(
    rb'element \w+ (\d+)|POINTS (\d+)|NumberOf(?:Points|Cells)="\s*(\d+)|"count": ?(\d+)'
)


def _require_stated_sizes(source: Source) -> None:
    for counts in _COUNTS.findall(source.head):
        require_rows(int(b"".join(counts)) // (1 if counts[1] else 2))  # faces are twice as many
    source.require_bounded_text()


def _frame(name: str, vertices: Array, more: dict[str, Array]) -> Frame:
    if vertices.ndim != 2 or vertices.shape[1] != 3:
        raise InputError(f"the {name} has no vertices in three dimensions")
    columns = dict(zip("xyz", vertices.T, strict=True))
    columns |= {key: values for key, values in more.items() if key not in columns}
    return Frame(ColumnTable.of(columns), name, xyz_from(0))


def _with_trimesh(name: str, kind: str, source: Source, variable: str | None) -> Iterator[Frame]:
    trimesh = import_extra("trimesh", "meshes")
    _require_stated_sizes(source)
    # From bytes, so that it opens no other file that this one names.
    scene = trimesh.load_scene(io.BytesIO(source.data()), kind, process=False, skip_materials=True)
    parts = scene.dump()
    vertices = np.concatenate([np.zeros((0, 3)), *(part.vertices for part in parts)])
    more = {}
    if kind != "ply":  # these repeat a vertex for each triangle, or along seams
        vertices = vertices[np.sort(np.unique(vertices + 0.0, axis=0, return_index=True)[1])]
    elif parts:
        data = next(iter(scene.geometry.values())).metadata["_ply_raw"]["vertex"]["data"]
        more = {key: data[key] for key in data.dtype.names}
    yield _frame(name, vertices, more)


def _with_meshio(name: str, kind: str, source: Source, variable: str | None) -> Iterator[Frame]:
    meshio = import_extra("meshio", "meshes")
    _require_stated_sizes(source)
    with source.as_file() as path, contextlib.redirect_stderr(io.StringIO()):
        mesh = getattr(meshio, kind).read(str(path))
    yield _frame(name, mesh.points, {k: v.squeeze() for k, v in mesh.point_data.items()})


def _polydata(source: Source, variable: str | None) -> Iterator[Frame]:
    """meshio reads no legacy VTK without cells, so these two kinds are read here."""
    if not (points := re.search(rb"POINTS (\d+) (float|double)\s*?\n", data := source.data())):
        raise InputError("the VTK file has no POINTS")
    require_rows(count := int(points[1]))
    if re.search(rb"(?m)^BINARY", data[: points.start()]):
        values = np.frombuffer(
            data, ">f4" if points[2] == b"float" else ">f8", 3 * count, points.end()
        )
    else:
        values = np.array(data[points.end() :].split(None, 3 * count)[: 3 * count], float)
    yield _frame("VTK mesh", values.reshape(count, 3).astype(float), {})


def _is_polydata(source: Source) -> bool:
    kind = re.match(rb"(?s)# vtk DataFile.{0,400}DATASET (POLYDATA|UNSTRUCTURED)", source.head)
    if kind:
        source.require_bounded_text()
    return kind is not None and (kind[1] == b"POLYDATA" or b"\nCELLS" not in source.data())


def _is_stl(source: Source) -> bool:
    """The binary form has no signature, but its size follows from its count of triangles."""
    if re.match(rb"\s*solid\b[^\n]*\s+facet\s+normal", source.head):
        return True
    size = 84 + 50 * int.from_bytes(source.head[80:84], "little")
    is_packed = source.size < size and not source.is_text
    return size > 84 and (
        size == source.size or (is_packed and size == sum(map(len, source.pieces())))
    )


def _format(name: str, kind: str, signature: bytes | None) -> Format:
    def claims(source: Source) -> bool:
        return bool(re.match(signature, source.head)) if signature else _is_stl(source)

    read = _with_trimesh if kind in ("ply", "stl", "glb") else _with_meshio
    return Format(name, claims, partial(read, name, kind), has_library=True, has_lines=False)


FORMATS = (
    _format("binary PLY mesh", "ply", rb"ply\s+(comment.*\s+)*format binary"),
    _format("glTF mesh", "glb", rb"glTF\x02"),
    Format("VTK mesh", _is_polydata, _polydata, has_library=True, has_lines=False),
    _format("VTK mesh", "vtk", rb"# vtk DataFile"),
    _format("VTK mesh", "vtu", rb'(?s).{0,300}<VTKFile[^>]*"UnstructuredGrid"'),
    _format("Gmsh mesh", "gmsh", rb"\s*\$MeshFormat"),
    _format("STL mesh", "stl", None),
)
