"""The points of some cells' first samples, which samples.zarr keeps for the report."""

from pathlib import Path
from typing import Any

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.sweep.plan.cells import Place, Sweep
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.stores import own_group, store_attributes

_EXAMPLES = 6
_BEST_TO_LOOK_AT = 400  # points


class Examples:
    """For a few settings of the other axes, the points of the cell whose N is best to look at."""

    def __init__(self, sweep: Sweep, counts: Array) -> None:
        self._sweep = sweep
        shown = (p for p, c in sweep.cells.items() if counts[p] and c.values.get("dim", 2) == 2)
        settings = sorted({self._setting(place) for place in shown})
        picks = np.linspace(0, len(settings) - 1, min(_EXAMPLES, len(settings))).round()
        self._best: dict[Place, tuple[float, str, Array] | None]
        self._best = dict.fromkeys(settings[int(index)] for index in picks)

    def _setting(self, place: Place) -> Place:
        return place[:-1] if "n" in self._sweep.axes else place

    def consider(self, place: Place, points: Array | None) -> None:
        if points is not None and (setting := self._setting(place)) in self._best:
            cell, best = self._sweep.cells[place], self._best[setting]
            distance = abs(np.log(cell.values["n"] / _BEST_TO_LOOK_AT))
            if best is None or distance <= best[0]:
                self._best[setting] = distance, self._sweep.describe(cell), points.copy()

    def write(self, group: Any) -> None:
        """Into the store's own group."""
        chosen = {best[1]: best[2] for best in self._best.values() if best}
        group.attrs["examples"] = list(chosen)
        for index, points in enumerate(chosen.values()):
            dims = [f"point{index}", "xyz"]
            group.create_array(f"example{index}", data=points, dimension_names=dims)


def store_examples(path: Path) -> dict[str, Array]:
    """The first sample's points of a few cells of a samples.zarr, by the cells' names."""
    if (group := own_group(path)) is not None:
        return {name: group[f"example{i}"][:] for i, name in enumerate(group.attrs["examples"])}
    beside = Folder(path.parents[1]).work(path.parent.name) / "examples.npz"
    if not store_attributes(path) or not beside.exists():
        return {}
    with np.load(beside, allow_pickle=False) as examples:
        return dict(examples)
