"""A sweep's cells as a flat list, and the ways to line them up.

A grid may be sparse. Files bring their own N, so that each temperature may have a single one. Such
an N tells no line from another, and is left free where the other axes are held.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import xarray as xr

from spherehu.numerics.geometry import Array
from spherehu.report.labels import file_word, label, symbol, texts_of


class Axis(NamedTuple):
    """An axis along which the cells differ. `steps` has each cell's place among its `texts`.

    `numbers` are the values behind the texts, in order; None if they are text or truth values.
    """

    name: str
    title: str
    texts: list[str]
    numbers: Array | None
    steps: Array

    def label(self, cell: int) -> str:
        return label(self.name, self.texts[self.steps[cell]])


class Ruler(NamedTuple):
    """What results are drawn against: an `axis`, or the time of its frames.

    `positions` has one for each cell, or NaN. The cells of a line share the axes that are `held`.
    """

    name: str
    title: str
    axis: Axis
    positions: Array
    held: list[Axis]

    @property
    def is_logarithmic(self) -> bool:
        """Whether its values span a decade, and lie more evenly on a logarithmic scale."""
        values = np.unique(self.positions[np.isfinite(self.positions)])
        if len(values) < 3 or not 0 < 10 * values[0] <= values[-1]:
            return False
        return _widest_gap(np.log(values)) < _widest_gap(values)

    def lines(self) -> list[tuple[str, Array]]:
        """The label and the cells of each line, in the ruler's order."""
        known = np.flatnonzero(np.isfinite(self.positions))
        group = groups(self.held, len(self.positions))[known]
        order = np.lexsort((self.positions[known], group))
        lines = np.split(known[order], np.flatnonzero(np.diff(group[order])) + 1)
        return [(", ".join(axis.label(line[0]) for axis in self.held), line) for line in lines]


def _widest_gap(values: Array) -> float:
    return float(np.diff(values).max() / np.ptp(values))


def groups(axes: Sequence[Axis], count: int) -> Array:
    """For each of `count` cells, a number that it shares with those that agree on `axes`."""
    if not axes:
        return np.zeros(count, int)
    places = np.column_stack([axis.steps for axis in axes])
    return np.unique(places, axis=0, return_inverse=True)[1].ravel()


class Cells:
    """Those of a summary that have samples. A cell is known by its index in `places`."""

    def __init__(self, summary: xr.Dataset) -> None:
        self._summary = summary
        self._dims = list(summary.attrs["axes"])
        self.places = np.argwhere(summary["samples"].transpose(*self._dims).values > 0)

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, cell: int) -> xr.Dataset:
        return self._summary.isel(dict(zip(self._dims, self.places[cell], strict=True)))

    def column(self, name: str) -> Array:
        """A variable or a coordinate of the summary, as `pick` gives it."""
        return self.pick(self._summary.variables[name])

    def pick(self, variable: xr.Variable) -> Array:
        """Its values, with the cells along the first dimension."""
        own = [dim for dim in self._dims if dim in variable.dims]
        values = variable.transpose(*own, ...).values
        if not own:
            return np.broadcast_to(values, (len(self), *values.shape))
        return values[tuple(self.places[:, self._dims.index(dim)] for dim in own)]

    def file_word(self, ruler: Ruler) -> str:
        return file_word(ruler.name, [other.name for other in self.rulers])

    @cached_property
    def reached_max(self) -> Array:
        """Whether each cell ran into its limit of samples before it met its goal."""
        if "reached_max" not in self._summary:
            return np.zeros(len(self), bool)
        return self.column("reached_max") == 1

    @cached_property
    def axes(self) -> list[Axis]:
        """Frames go by their time if each has one, the same in all files."""
        found = []
        for dim in self._dims:
            axis = self._axis(dim)
            if dim == "frame" and self._times is not None:
                timed = self._axis("time")
                if timed.numbers is not None and np.array_equal(timed.steps, axis.steps):
                    axis = timed
            if len(axis.texts) > 1:
                found.append(axis)
        return found

    @cached_property
    def free_axes(self) -> list[Axis]:
        """The axes, less an N that follows from the others."""
        others = [axis for axis in self.axes if axis.name != "n"]
        n_follows = groups(others, len(self)).max() + 1 == len(self)
        return others if n_follows else self.axes

    @cached_property
    def rulers(self) -> list[Ruler]:
        return [ruler for axis in self.axes for ruler in self._rulers(axis)]

    @cached_property
    def leading(self) -> Ruler | None:
        """The ruler along which curves are compared: N if that is free, or else the longest."""
        free = {axis.name for axis in self.free_axes}
        rulers = [ruler for ruler in self.rulers if ruler.axis.name in free]
        by_rank = sorted(rulers, key=lambda r: (not self._is_swept_n(r), -len(r.axis.texts)))
        return by_rank[0] if by_rank else None

    def _is_swept_n(self, ruler: Ruler) -> bool:
        return ruler.name == "n" and len(ruler.held) == len(self.axes) - 1

    @cached_property
    def _times(self) -> Array | None:
        if "time" not in self._summary.coords or "time" in self._dims:
            return None
        times = self.column("time").astype(float)
        return times if len(np.unique(times[np.isfinite(times)])) > 1 else None

    def _title(self, name: str) -> str:
        units = self._summary[name].attrs.get("units", "1")
        return symbol(name) if units in ("", "1") else f"{symbol(name)} ({units})"

    def _axis(self, name: str) -> Axis:
        values = self.column(name)
        is_numeric = values.dtype.kind in "iuf" and bool(np.isfinite(values).all())
        order = values if is_numeric or name not in self._dims else self._grid_index(name)
        _, first, index = np.unique(order, return_index=True, return_inverse=True)
        numbers = values[first].astype(float) if is_numeric else None
        return Axis(name, self._title(name), texts_of(values[first].tolist()), numbers, index)

    def _grid_index(self, dim: str) -> Array:
        return self.places[:, self._dims.index(dim)]

    def _rulers(self, axis: Axis) -> Iterator[Ruler]:
        held = self._held(axis)
        if axis.name == "frame" and self._times is not None:
            yield Ruler("time", self._title("time"), axis, self._times, held)
            if np.isfinite(self._times).all():
                return
        positions = axis.steps.astype(float) if axis.numbers is None else axis.numbers[axis.steps]
        yield Ruler(axis.name, axis.title, axis, positions, held)

    def _held(self, along: Axis) -> list[Axis]:
        """The other free axes. If most cells would then stand alone, N belongs to the files rather
        than to the grid: it is let go, or along N itself the longest axis is.
        """
        held = [axis for axis in self.free_axes if axis is not along]
        group = groups(held, len(self))
        most_stand_alone = np.mean(np.bincount(group)[group] == 1) > 0.5
        if not held or not most_stand_alone:
            return held
        if along.name == "n":
            longest = max(held, key=lambda axis: len(axis.texts))
            return [axis for axis in held if axis is not longest]
        return [axis for axis in held if axis.name != "n"]
