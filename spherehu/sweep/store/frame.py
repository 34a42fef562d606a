"""All of samples.zarr but the samples: coordinates, counts and attributes."""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spherehu import __version__
from spherehu.errors import counted
from spherehu.numerics.geometry import Array
from spherehu.parts.labels import variable_attributes
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.plan.sight import Sight

_SHORTFALLS = 8


class Frame(NamedTuple):
    """As plain data, since xarray takes long over a process's first Dataset, and a worker has one.

    `described` has the attributes of coordinates.
    """

    data: dict[str, Any]
    coords: dict[str, Any]
    attributes: dict[str, Any]
    described: dict[str, dict[str, Any]]
    sight: Sight

    def dataset(self) -> xr.Dataset:
        found = self.sight.with_whole_n(xr.Dataset(self.data, self.coords, self.attributes))
        for name, own in self.described.items():
            found[name].attrs.update(own)
        return found


def _coordinate(values: list[Any]) -> Array:
    textual = any(isinstance(value, str) for value in values)
    if textual:
        return np.array(["" if value is None else str(value) for value in values], object)
    return np.array([np.nan if value is None else value for value in values])


def frame_of(sweep: Sweep, counts: Array, measured: Mapping[str, Any]) -> Frame:
    """`counts` are each cell's samples in the store, and `measured` the measures' coordinates."""
    axes, generator = list(sweep.axes), sweep.recipe.source.generator
    coords: dict[str, Any] = {name: _coordinate(values) for name, values in sweep.axes.items()}
    coords |= {"seed": np.arange(max(counts.max(), 1)), **measured, **_other_values(sweep)}
    text = "number of samples; 0 where no cell exists, or it failed"
    data = {"samples": (axes, counts, {"description": text})}
    if sweep.goal:
        short = np.zeros(sweep.shape, int)
        for place, unmet in sweep.settled.items():
            short[place] = not np.isnan(list(unmet.values())).all()
        text = "1 for a cell that has the most samples allowed, and still misses the goal"
        data["reached_max"] = axes, short, {"description": text}
    if sweep.files:
        data |= _origins(sweep, counts)
        coords |= _time(sweep)
    attributes = {
        "generator": sweep.recipe.generator,
        "description": generator.summary,
        "space": sweep.recipe.space,
        "axes": axes,
        "root_seed": str(sweep.recipe.seed),
        "fluctuating": generator.fluctuating,
        "chained": generator.chain or "",
        "key": sweep.key,
        "revisions": sweep.revisions,
        "spherehu_version": __version__,
    }
    sight = sweep.recipe.sight
    coords |= {k: "; ".join(v) if isinstance(v, list) else v for k, v in sight.spelt.items()}
    described = {
        parameter.name: variable_attributes(parameter.description) | {"units": parameter.units}
        for parameter in sweep.parameters
        if parameter.name in coords
    }
    for name in sweep.labels:
        own = variable_attributes(f"{name}; from the paths of the files")
        described[name] = described.get(name, {}) | own
    return Frame(data, coords, attributes, described, replace(sight, view=None))


def _other_values(sweep: Sweep) -> dict[str, Any]:
    """The cells' values that are no axes, but for those of steps that no cell takes."""
    source, coords = sweep.recipe.source, dict[str, Any]()
    taken = {step.name for cell in sweep.kinds for step in source.steps(cell)}
    idle = {p.name for step in source.following if step.name not in taken for p in step.parameters}
    left_out = {*sweep.axes, *idle, *(("path", "frame") if sweep.files else ())}
    for name in (p.name for p in sweep.parameters if p.name not in left_out):
        distinct = {cell.values[name] for cell in sweep.cells.values()}
        if len(distinct) > 1:  # derived from the axes, as n is from a lattice's indices
            cells = map(sweep.cells.get, itertools.product(*map(range, sweep.shape)))
            values = _coordinate([cell.values[name] if cell else None for cell in cells])
            coords[name] = list(sweep.axes), values.reshape(sweep.shape)
        elif (value := distinct.pop()) is not None:
            coords[name] = ",".join(map(str, value)) if isinstance(value, tuple) else value
    return coords


def _origins(sweep: Sweep, counts: Array) -> dict[str, Any]:
    """Each sample's file; and its frame, unless that is an axis."""
    shape, dims = (*sweep.shape, max(counts.max(), 1)), [*sweep.axes, "seed"]
    names, frames = np.full(shape, "", object), np.full(shape, -1)
    for place, cell in sweep.cells.items():
        each = [(s.file.name, i) for s in cell.series if s.file for i in s.frames * s.repeats]
        for seed, (name, frame) in enumerate(each[: counts[place]]):
            names[(*place, seed)], frames[(*place, seed)] = name, frame
    origins = {"file": (dims, names, {"description": "the file of each sample, by relative path"})}
    if "frame" not in sweep.axes:
        text = "the frame of each sample; from 0 in its file, and −1 where there is no sample"
        origins["frame"] = dims, frames, {"description": text}
    return origins


def _time(sweep: Sweep) -> dict[str, Any]:
    """Along `frame` alone if the files agree, and else along all axes."""
    if "frame" not in sweep.axes or "time" in sweep.labels:
        return {}
    axis, times = list(sweep.axes).index("frame"), np.full(sweep.shape, np.nan)
    by_frame: list[set[float | None]] = [set() for _ in sweep.axes["frame"]]
    for place, cell in sweep.cells.items():
        time = next(iter(cell.times)) if len(cell.times) == 1 else None
        times[place] = time
        by_frame[place[axis]].add(time)
    if np.isnan(times).all():
        return {}
    text = {"description": "time; as the files state it, or else their step"}
    if all(len(found) <= 1 for found in by_frame):
        return {"time": ("frame", np.array([next(iter(f), None) for f in by_frame], float), text)}
    return {"time": (list(sweep.axes), times, text)}


def shortfalls(sweep: Sweep) -> list[str]:
    """A line for each of the first few cells that miss the goal, and for errors that cells lack."""
    if not (goal := sweep.goal):
        return []
    lines, lacking = [], defaultdict(list)
    for place, unmet in sorted(sweep.settled.items()):
        cell, misses = sweep.cells[place], []
        for name, error in unmet.items():
            if np.isnan(error):
                lacking[name].append(sweep.describe(cell))
            else:
                misses.append(f"{name} = {error:.3g} for a goal of {goal.errors[name]:g}")
        if misses:
            reached = f"stopped at the max of {cell.samples:,} samples"
            lines.append(f"{sweep.describe(cell)}: {reached}, with {' and '.join(misses)}")
    if len(lines) > _SHORTFALLS:
        total = f"{len(lines):,} cells in all stopped at the max; see reached_max in fits.csv"
        lines = [*lines[:_SHORTFALLS], total]
    return [
        f"{name} has no value in {counted(len(cells), 'cell')}, such as {cells[0]}, so its goal"
        " does not apply there"
        for name, cells in lacking.items()
    ] + lines
