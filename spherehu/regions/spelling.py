"""From what users write for a region or a surface to its shape."""

import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from spherehu.errors import InputError
from spherehu.io.outlines import Mask, mask_of, polygons_of, read_mesh, read_outline, triangulated
from spherehu.io.source import Source
from spherehu.numerics.geometry import real_array
from spherehu.parts.own.finding import Functions
from spherehu.parts.own.loading import gathering
from spherehu.parts.parameters import number
from spherehu.regions.domain import Surface
from spherehu.regions.shapes import Band, Cap, Pixels, Polygons, Rule, Shape, healpix

AUTO, ELLIPSOID = "auto", "ellipsoid"
_FORMS = "auto, cap:LON,LAT,RADIUS or lat:FROM,TO in degrees, a HEALPix mask or a GeoJSON file"
_NUMBERS = {"cap": "cap:LON,LAT,RADIUS", "lat": "lat:FROM,TO"}


def items(given: Any) -> Iterator[Any]:
    """Those of a list, or the one. A list of numbers is one mask."""
    is_list = isinstance(given, list | tuple)
    if is_list and not (given and isinstance(given[0], Real | np.bool_)):
        for item in given:
            yield from items(item)
    elif given is not None:
        yield given


def is_word(given: Any, word: str) -> bool:
    return isinstance(given, str) and given.strip().lower() == word


def shape_of(given: Any, folders: Sequence[Path], functions: Functions) -> Shape:
    """Files are looked for in the first of `folders` that has them."""
    if isinstance(given, str) and (form := re.fullmatch(r"(?i)\s*(cap|lat)\s*:(.*)", given)):
        return _of_numbers(form[1].lower(), form[2])
    if isinstance(given, str) and re.fullmatch(r"(.+\.py|[\w.]+):[^\W\d]\w*", given):
        code = functions.find(given)
        with gathering() as reads:  # one call shows which files it takes its shape from
            Rule(code, None).contains(healpix(4).pix2vec(np.arange(12 * 4**2)))
        return Rule(code, (code.revision, *reads.values()) if reads else code.revision)
    if callable(given):
        # What it refers to may have changed since its last use, so its answers count too.
        answers = Rule(given, None).contains(healpix(64).pix2vec(np.arange(12 * 64**2)))
        is_telling = 100 < answers.sum() < len(answers) - 100
        return Rule(given, (id(given), np.packbits(answers).tobytes()) if is_telling else object())
    if isinstance(given, str | os.PathLike):
        found = _read(given, folders, read_outline, _FORMS)
    elif isinstance(given, Mapping) or hasattr(given, "__geo_interface__"):
        found = polygons_of(getattr(given, "__geo_interface__", given))
    elif np.ndim(given):
        found = mask_of(np.ma.filled(given, 0))
    else:
        raise InputError(f"expected {_FORMS}; got {given!r}")
    return Pixels.of(*found) if isinstance(found, Mask) else Polygons(found)


def _of_numbers(kind: str, text: str) -> Shape:
    form = _NUMBERS[kind]
    try:
        values = [number(item) for item in text.replace("°", "").replace("−", "-").split(",")]
    except InputError:
        values = []
    if len(values) != form.count(",") + 1:
        raise InputError(f"expected {form} in degrees; got '{kind}:{text}'")
    if any(abs(latitude) > 90 for latitude in (values[1:2] if kind == "cap" else values)):
        raise InputError(f"a latitude lies from -90 to 90; got '{kind}:{text}' for {form}")
    if kind == "cap" and not 0 < values[2] <= 180:
        raise InputError(f"a cap's radius lies above 0 and up to 180; got '{kind}:{text}'")
    if kind == "lat" and values[0] == values[1]:
        raise InputError(f"the band '{kind}:{text}' has no width")
    return Cap(*values) if kind == "cap" else Band(*sorted(values))


def _read(name: Any, folders: Sequence[Path], read: Callable[[Source], Any], forms: str) -> Any:
    paths = (folder / os.path.expanduser(name) for folder in folders)
    if not (path := next(filter(os.path.isfile, paths), None)):
        raise InputError(f"there is no file {os.fspath(name)!r}; expected {forms}")
    try:
        with Source(path) as source:
            return read(source)
    except InputError as error:
        raise InputError(f"{os.fspath(name)}: {error}") from None


def surface_of(given: Any, folders: Sequence[Path]) -> Surface:
    """From a file, a pair of vertices and faces, or an object with these attributes."""
    if isinstance(given, str | os.PathLike):
        given = _read(given, folders, read_mesh, "ellipsoid, or a mesh file")
    elif hasattr(given, "faces"):
        given = given.vertices, given.faces
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise InputError("expected ellipsoid, a mesh file, or a pair of vertices and faces")
    vertices, faces = real_array(given[0], "the vertices"), real_array(given[1], "the faces")
    if vertices.shape[1:] != (3,) or faces.ndim != 2 or faces.shape[1] < 3 or not len(faces):
        raise InputError(
            f"expected vertices (V, 3) and faces (F, 3); got {vertices.shape} and {faces.shape}"
        )
    if faces.min() < 0 or faces.max() >= len(vertices) or (faces % 1).any():
        raise InputError(f"the faces must number the {len(vertices):,} vertices from 0")
    return Surface(vertices.tobytes(), triangulated(faces).astype("<i8").tobytes())
