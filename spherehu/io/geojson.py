"""GeoJSON points."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from spherehu.io.table import ArrayTable

_NO_POSITION = [np.nan, np.nan]


def read_geojson(text: str) -> ArrayTable:
    """The longitudes and latitudes of every Point and MultiPoint, in degrees."""
    try:
        document = json.loads(text)
    except json.JSONDecodeError as error:
        raise ValueError(f"line {error.lineno}: not valid JSON ({error.msg})") from None
    except RecursionError:
        raise ValueError("the JSON is nested too deeply") from None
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
    return ArrayTable(values, "GeoJSON", [["lon (deg)", "lat (deg)"]])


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
