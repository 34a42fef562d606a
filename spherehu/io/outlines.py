"""Files that say where points can be: HEALPix masks, GeoJSON polygons, and meshes with faces."""

import contextlib
import io
import json
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from spherehu.errors import InputError, SpherehuWarning, import_extra
from spherehu.io.formats import format_of
from spherehu.io.source import Source
from spherehu.limits import require_memory
from spherehu.numerics.geometry import Array

_MESH_READERS = {"OBJ": "obj", "OFF": "off", "PLY": "ply", "STL": "stl", "glTF": "glb"}
_UNSEEN = -1e30  # HEALPix marks a pixel without a value by −1.6375e30


class Mask(NamedTuple):
    """The sorted numbers of the `pixels` that are kept."""

    nside: int
    scheme: str
    pixels: Array


def read_outline(source: Source) -> Mask | bytes:
    """A mask, or polygons as well-known binary."""
    if source.head.startswith(b"SIMPLE"):
        with _blaming("FITS file"):
            return _fits_mask(source)
    if source.head.startswith(b"\x93NUMPY"):
        with _blaming(".npy array"):
            return mask_of(np.load(io.BytesIO(source.data()), allow_pickle=False))
    if source.first_text().lstrip().startswith("{"):
        with _blaming("GeoJSON file"):
            return polygons_of(json.loads(source.text("values")))
    raise InputError("it is neither a HEALPix mask (FITS or .npy) nor GeoJSON")


@contextlib.contextmanager
def _blaming(what: str) -> Iterator[None]:
    """Our own errors say what is wrong. A library's need the name of the format."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"the {what} is damaged ({error})") from None


def mask_of(values: Array, scheme: str = "RING") -> Mask:
    """From a value for each pixel: 1 where points can be, and 0 where not."""
    nside = round((values.size / 12) ** 0.5)
    if values.ndim != 1 or not nside or values.size != 12 * nside**2:
        raise InputError(f"a HEALPix mask has 12 nside² values; got shape {values.shape}")
    return _mask(nside, scheme, np.flatnonzero(_is_kept(values)))


def _is_kept(values: Array) -> Array:
    if values.dtype.kind not in "biuf":
        raise InputError("a HEALPix mask holds numbers")
    known = values[values > _UNSEEN]
    if len(known) and not -1e-3 <= known.min() <= known.max() <= 1.001:
        raise InputError(
            f"its values run from {known.min():.3g} to {known.max():.3g}, so it is a map and no"
            " mask; save 1 where points can be, and 0 where not"
        )
    if partial := int(((known > 1e-3) & (known < 0.999)).sum()):
        text = (
            f"{partial:,} pixels of the mask lie between 0 and 1; those above 0.5 count as inside"
        )
        warnings.warn(text, SpherehuWarning, stacklevel=2)
    return values > 0.5


def _mask(nside: int, scheme: str, pixels: Array) -> Mask:
    if not len(pixels):
        raise InputError("the mask keeps no pixel")
    is_numbered = 0 <= pixels[0] <= pixels[-1] < 12 * nside**2
    if not (0 < nside <= 2**29 and is_numbered) or (scheme == "NEST" and nside & (nside - 1)):
        raise InputError(f"its pixels are not those of a {scheme} grid with nside = {nside}")
    return Mask(nside, scheme, pixels)


def _fits_mask(source: Source) -> Mask:
    fits = import_extra("astropy.io.fits", "astronomy")
    with source.as_stream() as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="astropy")
        with fits.open(stream, memmap=False) as parts:
            table = next((p for p in parts if "ORDERING" in p.header and not p.is_image), None)
            if table is None:
                raise InputError("it has no HEALPix table: none states its ORDERING")
            header = table.header
            require_memory(4 * header["NAXIS1"] * header["NAXIS2"], "reading the mask")
            columns = [np.ravel(table.data.field(name)) for name in table.columns.names[:2]]
    if (scheme := str(header["ORDERING"]).upper()[:4]) not in ("RING", "NEST"):
        raise InputError(f"its ORDERING is {header['ORDERING']}; save it as RING or NESTED")
    if header.get("INDXSCHM", "").upper() != "EXPLICIT" and header.get("OBJECT") != "PARTIAL":
        return mask_of(columns[0], scheme)
    pixels = columns[0][_is_kept(columns[1])] if len(columns) > 1 else columns[0]
    return _mask(int(header["NSIDE"]), scheme, np.unique(pixels.astype(np.int64)))


def polygons_of(content: Any) -> bytes:
    """The union of all polygons in a GeoJSON object, as well-known binary."""
    shapely = import_extra("shapely", "regions")
    with _blaming("GeoJSON object"):
        polygons = [shapely.Polygon(rings[0], rings[1:]) for rings in _rings(content) if rings]
    if not polygons:
        raise InputError("it holds no Polygon or MultiPolygon")
    west, south, east, north = shapely.total_bounds(polygons)
    if not (west >= -360 and east <= 360 and south >= -90 and north <= 90):
        raise InputError("its coordinates are not longitude and latitude in degrees, in that order")
    for ring in shapely.get_rings(polygons):
        longitudes, latitudes = shapely.get_coordinates(ring).T
        steps = abs(np.diff(longitudes))
        if ((steps > 180) & (steps < 360) & (abs(latitudes[1:]) < 90)).any():
            text = (
                "an edge spans over 180° of longitude, and is taken the long way round, as GeoJSON"
                " has it; to cross the antimeridian write 170 to 190, or cut the polygon there"
            )
            warnings.warn(text, SpherehuWarning, stacklevel=2)
            break
    return shapely.union_all(shapely.make_valid(shapely.force_2d(polygons), method="structure")).wkb


def _rings(item: Any) -> Iterator[list[Any]]:
    """Those of each polygon: its outline, then its holes."""
    if item.get("type") == "Polygon":
        yield item["coordinates"]
    elif item.get("type") == "MultiPolygon":
        yield from item["coordinates"]
    for part in (*item.get("features", ()), *item.get("geometries", ()), item.get("geometry")):
        yield from _rings(part) if part else ()


def read_mesh(source: Source) -> tuple[Array, Array]:
    """Vertices and triangles."""
    name = format_of(source, 0).name
    if not (words := re.fullmatch(r"(?:binary )?(\w+) mesh", name)):
        raise InputError("it is no mesh in OBJ, OFF, PLY, STL, glTF, VTK or Gmsh")
    source.require_bounded_text()
    with _blaming(name):
        if kind := _MESH_READERS.get(words[1]):
            vertices, triangles = _with_trimesh(source, kind)
        else:
            vertices, triangles = _with_meshio(source, words[1].lower())
    if not len(triangles):
        raise InputError("the mesh has no faces")
    return vertices, triangles


def _with_trimesh(source: Source, kind: str) -> tuple[Array, Array]:
    trimesh = import_extra("trimesh", "meshes")
    data = source.data()
    if kind in ("obj", "off") or data[:500].replace(b"\0", b"").find(b"format ascii") >= 0:
        # The text may be in any encoding.
        data = "\n".join(line.strip() for line in source.text().split("\n")).encode()
    # From bytes, so that it opens no other file that this one names.
    scene = trimesh.load_scene(io.BytesIO(data), kind, process=False, skip_materials=True)
    mesh = scene.to_mesh()
    return np.asarray(mesh.vertices), np.asarray(mesh.faces)


def _with_meshio(source: Source, kind: str) -> tuple[Array, Array]:
    meshio = import_extra("meshio", "meshes")
    if b"DATASET POLYDATA" in source.head[:500]:
        raise InputError("the faces of VTK's POLYDATA are not read; save it as PLY, STL or .vtu")
    reader = meshio.vtu if b"<VTKFile" in source.head[:500] else getattr(meshio, kind)
    with source.as_file() as path, contextlib.redirect_stderr(io.StringIO()):
        mesh = reader.read(str(path))
    faces = (c.data for c in mesh.cells if c.type in ("triangle", "quad", "polygon"))
    return mesh.points, np.concatenate([np.empty((0, 3), int), *map(triangulated, faces)])


def triangulated(faces: Array) -> Array:
    """Polygons with one number of corners, as fans of triangles."""
    return np.concatenate([faces[:, [0, k, k + 1]] for k in range(1, faces.shape[1] - 1)])
