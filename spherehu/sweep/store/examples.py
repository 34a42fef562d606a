"""The points of the cells' first samples, which samples.zarr keeps for the report.

They lie end to end in one array of the store's own group, beside a list of their cells. Earlier
stores hold six cells at most: each in an array of its own, or all in a file beside the store.
"""

import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spherehu.numerics.geometry import Array
from spherehu.sweep.plan.cells import Place, Sweep
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.location import Location
from spherehu.sweep.store.stores import (
    OWN_GROUP,
    attach_array,
    attach_text,
    own_array,
    store_attributes,
    store_nodes,
)

MOST_POINTS = 1_000_000  # of a sweep: 24 MB, and about what a report has room for
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Example(NamedTuple):
    name: str
    place: Place
    points: Array


def evenly_within(sizes: Sequence[int], room: float) -> list[int]:
    """The indices of as many items as fit, spread over the whole list.

    Multiples of the golden ratio have no period, so they favour no row or column of a grid.

    >>> evenly_within([10] * 10, 45), evenly_within([10] * 3, 45)
    ([0, 2, 5, 7], [0, 1, 2])
    """
    order = np.argsort(np.arange(len(sizes)) * _GOLDEN_RATIO % 1)
    return sorted(order[np.cumsum(np.take(sizes, order)) <= room].tolist())


def example_places(sweep: Sweep, counts: Array) -> set[Place]:
    """Every cell; or, beyond `MOST_POINTS`, cells spread over the grid."""
    offered = [
        place
        for place, cell in sweep.cells.items()
        if counts[place] and sweep.recipe.has_example(cell.values)
    ]
    sizes = [sweep.cells[place].values["n"] for place in offered]
    return {offered[index] for index in evenly_within(sizes, MOST_POINTS)}


def attach_examples(group: Any, examples: Sequence[Example]) -> None:
    """To the store's own group."""
    kept = sorted(examples, key=lambda example: example.place)
    cells = [(name, place, len(points)) for name, place, points in kept]
    attach_text(group, "example_cells", json.dumps(cells))
    points = np.concatenate([np.empty((0, 3)), *(example.points for example in kept)])
    attach_array(group, "example_points", points, ["point", "xyz"])


def store_examples(path: Location) -> dict[str, Array]:
    """The first sample's points of the cells of a samples.zarr that has them, by their names."""
    return {name: points for name, _, points in _read(path)}


def examples_by_place(path: Location, summary: xr.Dataset) -> dict[Place, Array]:
    """The same, by their places on the axes of the sweep's `summary`."""
    placed = (
        (_place_of(name, summary) if place is None else place, points)
        for name, place, points in _read(path)
    )
    return {place: points for place, points in placed if place is not None}


def _read(path: Location) -> Iterator[tuple[str, Place | None, Array]]:
    nodes = store_nodes(path)
    if not any(name.partition("/")[0] == OWN_GROUP for name in nodes):
        if not isinstance(path, Path):
            return
        beside = Folder(path.parents[1]).work(path.parent.name) / "examples.npz"
        if store_attributes(path) and beside.exists():
            with np.load(beside, allow_pickle=False) as examples:
                yield from ((name, None, points) for name, points in examples.items())
    elif f"{OWN_GROUP}/example_points" not in nodes:
        attributes = nodes.get(OWN_GROUP, {}).get("attributes", {})
        for index, name in enumerate(attributes.get("examples", ())):
            if (points := own_array(path, nodes, f"example{index}")) is not None:
                yield name, None, points
    else:
        cells, points = (own_array(path, nodes, f"example_{kind}") for kind in ("cells", "points"))
        if cells is None or points is None:
            return
        start = 0
        for name, place, count in json.loads(cells.tobytes()):
            yield name, tuple(place), points[start : start + count]
            start += count


def _place_of(name: str, summary: xr.Dataset) -> Place | None:
    """Of a cell that an earlier store knows only by a name such as `k=2N, n=40`."""
    spelled = dict(pair.partition("=")[::2] for pair in name.split(", "))
    place = []
    for axis in summary.attrs["axes"]:
        text, values = spelled.get(axis, ""), summary[axis].values
        if values.dtype.kind == "f" and text != "None":
            text = str(float(text))
        known = [str(value) for value in values.tolist()]
        if text not in known:
            return None
        place.append(known.index(text))
    return tuple(place)
