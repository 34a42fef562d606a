"""JSON: GeoJSON, or any document with a table or an array of numbers somewhere in it."""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from spherehu.errors import InputError
from spherehu.io import roles
from spherehu.io.formats.arrays import frames_in, likely
from spherehu.io.formats.well_known_text import GEOGRAPHIC, LON_LAT
from spherehu.io.frame import Format, Frame, one_of
from spherehu.io.source import Source
from spherehu.io.table import ColumnTable, names_of
from spherehu.numerics.geometry import Array

_GEOJSON = re.compile(
    r"(?i)\s*(feature(collection)?|geometrycollection|(multi)?(point|linestring|polygon))\s*"
)
Columns = dict[str, list[Any]]

_DEEPEST = 100
_NO_POSITION = (np.nan, np.nan)


def _claims(source: Source) -> bool:
    start = source.first_text()
    return bool(re.match(r'[\s\[]*\{\s*"', start) or re.search(r'"coordinates"\s*:', start))


def _load(source: Source) -> Any:
    """One document, or one on each line."""
    import json

    text = source.text("values")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        with contextlib.suppress(json.JSONDecodeError):
            return [json.loads(line) for line in text.split("\n") if line.strip()]
        raise InputError(
            f"line {error.lineno + source.skip}: not valid JSON ({error.msg})"
        ) from None


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    parts = dict(_parts(_load(source), ()))
    frames = {name: part for name, part in parts.items() if isinstance(part, Frame)}
    arrays = {name: part for name, part in parts.items() if name not in frames}
    named = {
        name: len(frame.table.entries(0)[0])
        for name, frame in frames.items()
        if roles.candidates(names_of(frame.table))
    }
    name = one_of(parts, likely(named, arrays), variable, "table")
    yield from [frames[name]] if name in frames else frames_in(arrays, "JSON", name)


def _parts(node: Any, path: tuple[str, ...]) -> Iterator[tuple[str, Frame | Array]]:
    """Every table and array, by its path."""
    if len(path) > _DEEPEST:
        raise RecursionError
    name = ".".join(path) or "."
    items = list(node.items() if isinstance(node, dict) else enumerate(node))
    if _is_geojson(node[0] if isinstance(node, list) and node else node):
        yield name, _geojson(node)
    elif (array := _array_of(node)) is not None:
        yield name, array
    elif columns := _records_of(node) or _lists_of(node):
        yield name, Frame(_table(columns), f"JSON table {name!r}" if path else "JSON table")
        yield from _beside(columns, items, path) if isinstance(node, dict) else ()
    else:
        yield from _beside({}, items, path)


def _beside(
    columns: Columns, items: list[tuple[Any, Any]], path: tuple[str, ...]
) -> Iterator[tuple[str, Frame | Array]]:
    for key, child in items:
        if (
            isinstance(child, dict | list)
            and key not in columns
            and (not columns or _has_lists({key: child}))
        ):
            yield from _parts(child, (*path, str(key)))


def _array_of(node: Any) -> Array | None:
    """Nested lists of numbers, or three numbers under each of many names."""
    if isinstance(node, list):
        return _numbers(node)
    array = _numbers(list(node.values())) if len(node) > 3 else None
    return (
        array
        if array is not None and array.shape[1:] == (3,) and not roles.candidates(list(node))
        else None
    )


def _records_of(node: Any) -> Columns | None:
    """A list of records, a record under each of many names, or pandas' `split` and `columns`."""
    children = list(node.values() if isinstance(node, dict) else node)
    if isinstance(node, dict) and {"columns", "data"} <= set(node):
        children = [dict(zip(node["columns"], row, strict=False)) for row in node["data"]]
    if len(children) < 2 or not all(isinstance(child, dict) for child in children):
        return None
    records = [dict(_fields(child, "", 0)) for child in children]
    keys = list(dict.fromkeys(key for record in records for key in record))
    if isinstance(node, dict) and len(node) == len(records) and roles.candidates(list(node)):
        return {
            name: [cells.get(key) for key in keys]
            for name, cells in zip(node, records, strict=True)
        }
    is_table = roles.candidates(keys) or not any(map(_has_lists, children))
    return (
        {key: [record.get(key) for record in records] for key in keys}
        if is_table and len(keys) < 1000
        else None
    )


def _lists_of(node: Any) -> Columns | None:
    """A list for each column."""
    items = node.items() if isinstance(node, dict) else ()
    lists = {key: child for key, child in items if isinstance(child, list) and len(child) > 1}
    if not (choices := roles.candidates(list(lists))):
        return None
    size = len(list(lists.values())[next(iter(choices[0].values()))])
    return {key: child for key, child in lists.items() if len(child) == size}


def _has_lists(record: dict[str, Any]) -> bool:
    """Whether a long list lies anywhere within it."""
    inner = (value for value in record.values() if isinstance(value, dict))
    return any(isinstance(v, list) and len(v) > 4 for v in record.values()) or any(
        map(_has_lists, inner)
    )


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


def _table(columns: Columns) -> ColumnTable:
    return ColumnTable.of({name: np.fromiter(values, object) for name, values in columns.items()})


def _is_geojson(node: Any) -> bool:
    if not isinstance(node, dict) or not _GEOJSON.fullmatch(str(node.get("type"))):
        return False
    return bool({"coordinates", "features", "geometry", "geometries"} & set(node))


def _geojson(document: Any) -> Frame:
    import json

    if isinstance(document, list):
        document = {"type": "FeatureCollection", "features": document}
    system = json.dumps(document.get("crs") or GEOGRAPHIC[0])
    if not any(name in system for name in GEOGRAPHIC):
        raise InputError(
            "the GeoJSON is in a projected system; convert it to longitude and latitude"
        )
    try:
        rows = list(_positions(document, {}))
        columns = {name: [row[0][k] for row in rows] for k, name in enumerate(LON_LAT)}
        keys = dict.fromkeys(key for _, properties in rows for key in properties)
    except (TypeError, KeyError, AttributeError, IndexError) as error:
        raise InputError(f"not valid GeoJSON ({error!r})") from None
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
        raise InputError(f"the GeoJSON holds a {kind!r}; only points can be analysed")


FORMATS = (Format("JSON", _claims, _read, has_library=True),)
