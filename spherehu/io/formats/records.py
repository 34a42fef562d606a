"""Points in structured text: GeoJSON, JSON records, and well-known text."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from spherehu.io.table import ArrayTable

_NO_POSITION = [np.nan, np.nan]
_LON_LAT = [["lon (deg)", "lat (deg)"]]


def read_records(text: str) -> ArrayTable | None:
    """The table of a text in one of these formats, or None if it is in none."""
    if re.match(r'[\s\[]*\{\s*"', text) or re.search(r'"coordinates"\s*:', text[:10_000]):
        return _json(text)
    point = r"POINT ?Z? ?\(\s*([-+.\deE]+)\s+([-+.\deE]+)"
    if re.search(point, text[:10_000]):
        return ArrayTable(np.array(re.findall(point, text), float), "well-known text", _LON_LAT)
    return None


def _columns(document: Any) -> ArrayTable:
    """A list of records, or a mapping of columns, as pandas writes them."""
    import pandas as pd

    try:
        numeric = pd.DataFrame(document).select_dtypes("number")
    except (ValueError, TypeError):
        numeric = pd.DataFrame()
    if numeric.empty:
        raise ValueError("the JSON is neither GeoJSON nor a table of numbers")
    return ArrayTable(numeric.to_numpy(float), "JSON table", [list(map(str, numeric))])


def _json(text: str) -> ArrayTable:
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: not valid JSON ({error.msg})") from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None
    if not re.search(r'"(coordinates|features)"\s*:', text):
        return _columns(document)
    if isinstance(document, list):
        document = {"type": "FeatureCollection", "features": document}
    system = json.dumps(document.get("crs") or "4326")
    if not any(name in system for name in ("4326", "CRS84", "4269", "4258", "4979")):
        raise ValueError(
            "the GeoJSON is in a projected system; convert it to longitude and latitude"
        )
    try:
        values = np.array(list(_positions(document)), float).reshape(-1, 2)
    except (TypeError, KeyError, AttributeError, IndexError) as error:
        raise ValueError(f"not valid GeoJSON ({error!r})") from None
    return ArrayTable(values, "GeoJSON", _LON_LAT)


def _positions(node: Any) -> Iterator[list[float]]:
    kind = None if node is None else node["type"].strip().lower()
    if kind is None:
        yield _NO_POSITION
    elif kind in ("point", "multipoint"):
        for position in [node["coordinates"]] if kind == "point" else node["coordinates"]:
            yield [position[0], position[1]] if position else _NO_POSITION
    elif kind == "feature":
        yield from _positions(node["geometry"])
    elif kind in ("featurecollection", "geometrycollection"):
        for child in node["features" if kind == "featurecollection" else "geometries"]:
            yield from _positions(child)
    else:
        raise ValueError(f"the GeoJSON holds a {kind!r}; only points can be analysed")
