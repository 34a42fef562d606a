"""JSON: GeoJSON, or any document with a table or an array of numbers somewhere in it."""

import contextlib
import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from spherehu.io import roles
from spherehu.io.formats.arrays import frames_in
from spherehu.io.formats.well_known_text import GEOGRAPHIC, LON_LAT
from spherehu.io.frame import Format, Frame, one_of
from spherehu.io.source import Source
from spherehu.io.table import ColumnTable, names_of
from spherehu.numerics.geometry import Array

_GEOJSON = re.compile(
    r"(?i)\s*(feature(collection)?|geometrycollection|(multi)?(point|linestring|polygon))\s*"
)
_DEEPEST = 100
_NO_POSITION = (np.nan, np.nan)


def _claims(source: Source) -> bool:
    start = source.first_text()
    return bool(re.match(r'[\s\[]*\{\s*"', start) or re.search(r'"coordinates"\s*:', start))


def _load(source: Source) -> Any:
    """One document, or one on each line."""
    text = source.text()
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        with contextlib.suppress(json.JSONDecodeError):
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        raise ValueError(
            f"line {error.lineno + source.skip}: not valid JSON ({error.msg})"
        ) from None


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    document = _load(source)
    if _is_geojson(document[0] if isinstance(document, list) and document else document):
        yield _geojson(document)
        return
    parts = dict(_parts(document, ()))
    tables = {name: part for name, part in parts.items() if isinstance(part, ColumnTable)}
    named = [name for name, table in tables.items() if roles.candidates(names_of(table))]
    arrays = {name: part for name, part in parts.items() if name not in tables}
    if variable in tables or (variable is None and (named or not arrays)):
        name = one_of(tables, named, variable, "table")
        yield Frame(tables[name], "JSON table" + (f" {name!r}" if name != "." else ""))
    else:
        yield from frames_in(arrays, "JSON", variable)


def _parts(node: Any, path: tuple[str, ...]) -> Iterator[tuple[str, ColumnTable | Array]]:
    """Every table and array, by its path."""
    if len(path) > _DEEPEST:
        raise RecursionError
    name = ".".join(path) or "."
    items = list(node.items() if isinstance(node, dict) else enumerate(node))
    children = [child for _, child in items]
    if isinstance(node, list) and (array := _numbers(node)) is not None:
        yield name, array
        return
    if isinstance(node, dict) and {"columns", "data"} <= set(node):  # as pandas splits a table
        children = [dict(zip(node["columns"], row, strict=False)) for row in node["data"]]
    if len(children) > 1 and all(isinstance(child, dict) for child in children):
        records = [dict(_fields(child, "", 0)) for child in children]
        keys = list(dict.fromkeys(key for record in records for key in record))
        if isinstance(node, dict) and len(node) == len(records) and roles.candidates(list(node)):
            columns = zip(node, records, strict=True)  # a mapping for each, as pandas writes them
            yield name, _table({k: [record.get(key) for key in keys] for k, record in columns})
            return
        if 0 < len(keys) < 1000 and (roles.candidates(keys) or not _has_lists(children[0])):
            yield name, _table({key: [record.get(key) for record in records] for key in keys})
            return
    for key, child in items:
        if isinstance(child, dict | list):
            yield from _parts(child, (*path, str(key)))
    lists = {str(key): child for key, child in items if isinstance(child, list) and len(child) > 1}
    if isinstance(node, dict) and (
        choices := roles.candidates(list(lists))
    ):  # a list for each column
        size = len(list(lists.values())[next(iter(choices[0].values()))])
        yield name, _table({key: child for key, child in lists.items() if len(child) == size})


def _has_lists(record: dict[str, Any]) -> bool:
    return any(isinstance(value, list) and len(value) > 4 for value in record.values())


def _numbers(nested: list[Any]) -> Array | None:
    try:
        array = np.array(nested, float) if nested and not isinstance(nested[0], str) else None
    except (ValueError, TypeError, OverflowError):
        return None
    return array if array is not None and array.size > 3 else None


def _fields(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    """A record's values under flat names. Three numbers in a list are x, y and z."""
    if depth > _DEEPEST:
        raise RecursionError
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{key}_", depth + 1)
        elif not isinstance(value, list):
            yield prefix + key, value
        elif len(value) <= 3 and all(isinstance(item, int | float) for item in value):
            endings = "xyz" if len(value) == 3 else "12"
            yield from ((f"{prefix}{key}_{end}", x) for end, x in zip(endings, value, strict=False))


def _table(columns: dict[str, list[Any]]) -> ColumnTable:
    return ColumnTable.of({name: np.fromiter(values, object) for name, values in columns.items()})


def _is_geojson(node: Any) -> bool:
    if not isinstance(node, dict) or not _GEOJSON.fullmatch(str(node.get("type"))):
        return False
    return bool({"coordinates", "features", "geometry", "geometries"} & set(node))


def _geojson(document: Any) -> Frame:
    if isinstance(document, list):
        document = {"type": "FeatureCollection", "features": document}
    system = json.dumps(document.get("crs") or GEOGRAPHIC[0])
    if not any(name in system for name in GEOGRAPHIC):
        raise ValueError(
            "the GeoJSON is in a projected system; convert it to longitude and latitude"
        )
    try:
        rows = list(_positions(document, {}))
        columns = {name: [row[0][k] for row in rows] for k, name in enumerate(LON_LAT)}
        keys = dict.fromkeys(key for _, properties in rows for key in properties)
    except (TypeError, KeyError, AttributeError, IndexError) as error:
        raise ValueError(f"not valid GeoJSON ({error!r})") from None
    columns |= {key: [row[1].get(key) for row in rows] for key in keys if key not in columns}
    return Frame(_table(columns), "GeoJSON", {"lon": 0, "lat": 1})


def _positions(node: Any, properties: dict[str, Any]) -> Iterator[tuple[Any, dict[str, Any]]]:
    kind = None if node is None else node["type"].strip().lower()
    if kind is None:
        yield _NO_POSITION, properties
    elif kind in ("point", "multipoint"):
        for position in [node["coordinates"]] if kind == "point" else node["coordinates"]:
            yield position or _NO_POSITION, properties
    elif kind == "feature":
        yield from _positions(node["geometry"], dict(_fields(node.get("properties") or {}, "", 0)))
    elif kind in ("featurecollection", "geometrycollection"):
        for child in node["features" if kind == "featurecollection" else "geometries"]:
            yield from _positions(child, properties)
    else:
        raise ValueError(f"the GeoJSON holds a {kind!r}; only points can be analysed")


FORMATS = (Format("JSON", _claims, _read, has_library=True),)
