"""Where netCDF conventions keep their points: MPAS, SCRIP, ESMF, UGRID, SOFA and regular grids."""

from dataclasses import dataclass, field

import numpy as np

from spherehu.errors import InputError
from spherehu.io import roles
from spherehu.io.formats.arrays import Lazy, column_name, table_of
from spherehu.io.frame import Frame, one_of, others_note, xyz_from
from spherehu.io.source import require_rows
from spherehu.io.table import ColumnTable
from spherehu.numerics.geometry import from_angles

Places = dict[str, tuple[str, str]]  # the longitude and the latitude of each kind of point


@dataclass
class Content:
    """A file's variables, the text attributes of each and of the file (""), and its axes."""

    arrays: dict[str, Lazy] = field(default_factory=dict)
    attributes: dict[str, dict[str, str]] = field(default_factory=dict)
    axes: set[str] = field(default_factory=set)


def by_convention(content: Content, variable: str | None) -> Frame | None:
    """None if the file follows none, or if `variable` names an array of the user's choice."""
    if "SourcePosition" in content.arrays and variable in (None, "SourcePosition"):
        return _sofa(content)
    for name, places, units in (
        ("MPAS grid", _mpas(content), "radians"),
        ("SCRIP grid", {"centres": ("grid_center_lon", "grid_center_lat")}, None),
        ("UGRID mesh", _ugrid(content), None),
    ):
        places = {kind: pair for kind, pair in places.items() if set(pair) <= set(content.arrays)}
        by_variable = {array: kind for kind, pair in places.items() for array in pair}
        if places and (variable in by_variable or variable not in content.arrays):
            kind = one_of(
                places, list(places)[:1], by_variable.get(variable or "", variable), "grid"
            )
            frame = _at(content, places[kind], f"{name}, {kind}", units)
            frame.notes = [] if variable else others_note(kind, list(places))
            return frame
    if variable is None and "centerCoords" in content.arrays:
        array = content.arrays["centerCoords"]
        names = (f"{role} ({array.unit})" for role in ("lon", "lat"))
        return Frame(
            ColumnTable.of(dict(zip(names, array[...].T, strict=False))), "ESMF mesh, centres"
        )
    has_points = any(
        len(a.shape) == 2 and a.shape[1] == 3 < a.shape[0] for a in content.arrays.values()
    )
    return _regular(content) if variable is None and not has_points else None


def _mpas(content: Content) -> Places:
    if "latCell" in content.arrays and content.attributes[""].get(
        "on_a_sphere", "YES"
    ).upper().startswith("NO"):
        raise InputError("the MPAS grid is planar, not on a sphere")
    kinds = {"cells": "Cell", "edges": "Edge", "vertices": "Vertex"}
    return {kind: (f"lon{ending}", f"lat{ending}") for kind, ending in kinds.items()}


def _ugrid(content: Content) -> Places:
    """Its nodes, which every mesh has, and the centres of its faces and edges if it has them."""
    meshes = {k: v for k, v in content.attributes.items() if v.get("cf_role") == "mesh_topology"}
    places = {}
    for mesh, attributes in meshes.items():
        for kind in ("node", "face", "edge"):
            if len(pair := attributes.get(f"{kind}_coordinates", "").split()) >= 2:
                said = content.attributes.get(pair[0], {})
                if said.get("standard_name", "").startswith("projection"):
                    raise InputError("the UGRID mesh is in a projected system, not on a sphere")
                is_swapped = (
                    said.get("standard_name") == "latitude"
                    or "north" in said.get("units", "")
                    or "lat" in pair[0].lower()
                )
                name = f"{kind}s" if len(meshes) == 1 else f"{mesh}.{kind}s"
                places[name] = (pair[1], pair[0]) if is_swapped else (pair[0], pair[1])
    return places


def _at(content: Content, pair: tuple[str, str], description: str, units: str | None) -> Frame:
    """With the other variables of those points, such as their areas and their mask."""
    shape = content.arrays[pair[0]].shape
    if content.arrays[pair[1]].shape != shape:
        raise InputError(f"{pair[0]} and {pair[1]} differ in shape")
    alike = {name: array for name, array in content.arrays.items() if array.shape == shape}
    table = table_of({name: alike[name] for name in dict.fromkeys([*pair, *alike])})
    is_stated = roles.unit_of(content.arrays[pair[1]].unit)
    return Frame(table, description, {"lon": 0, "lat": 1}, None if is_stated else units)


def _sofa(content: Content) -> Frame:
    """The directions of the sources, each at its distance."""
    positions = np.ma.filled(content.arrays["SourcePosition"][...], np.nan)
    if content.attributes["SourcePosition"].get("Type", "spherical").lower() == "cartesian":
        return Frame(ColumnTable(list(positions.T), "xyz"), "SOFA, sources", xyz_from(0))
    azimuth, elevation, distance = positions.T
    length = distance[:, None] if (distance > 0).all() else 1
    vectors = length * from_angles(np.radians(90 - elevation), np.radians(azimuth))
    names = (*"xyz", "azimuth (deg)", "elevation (deg)")
    return Frame(ColumnTable([*vectors.T, azimuth, elevation], names), "SOFA, sources", xyz_from(0))


def _regular(content: Content) -> Frame | None:
    """Axes of longitude and latitude stand for all pairs of their values."""
    axes = {
        column_name(name, content.arrays[name]): content.arrays[name]
        for name in sorted(content.axes)
    }
    angles = [choice for choice in roles.candidates(list(axes)) if "x" not in choice]
    if not angles:
        return None
    names = [list(axes)[index] for role, index in angles[0].items() if role != "weight"]
    require_rows(axes[names[0]].shape[0] * axes[names[1]].shape[0])
    pairs = (array.ravel() for array in np.meshgrid(*(axes[name][...] for name in names)))
    return Frame(ColumnTable.of(dict(zip(names, pairs, strict=True))), "a regular grid")
