"""All of samples.zarr but the samples: coordinates, counts and attributes."""

import itertools
from typing import Any

import numpy as np
import xarray as xr

from spherehu import __version__
from spherehu.numerics.geometry import Array
from spherehu.parts.labels import variable_attributes
from spherehu.sweep.plan.cells import Sweep


def _coordinate(values: list[Any]) -> Array:
    textual = any(isinstance(value, str) for value in values)
    if textual:
        return np.array(["" if value is None else str(value) for value in values], object)
    return np.array([np.nan if value is None else value for value in values])


def frame_of(sweep: Sweep, counts: Array) -> xr.Dataset:
    """`counts` are the samples that each cell has in the store."""
    axes, source = list(sweep.axes), sweep.recipe.source
    places = list(itertools.product(*map(range, sweep.shape)))
    cells = [sweep.cells.get(place) for place in places]
    seeds = max(counts.max(), 1)
    coords: dict[str, Any] = {name: _coordinate(values) for name, values in sweep.axes.items()}
    coords |= {"seed": np.arange(seeds), **sweep.coords}
    steps = {step.name: step for c in sweep.cells.values() for step in source.steps(c.values)}
    following = (parameter for step in steps.values() for parameter in step.parameters)
    for parameter in (*source.generator.parameters, *following):
        values = [cell.values[parameter.name] if cell else None for cell in cells]
        distinct = {cell.values[parameter.name] for cell in sweep.cells.values()}
        if parameter.name in (*axes, "path") or distinct == {None}:
            continue
        if len(distinct) == 1:
            value = distinct.pop()
            coords[parameter.name] = (
                ",".join(map(str, value)) if isinstance(value, tuple) else value
            )
        else:  # derived from the axes, as n is from a lattice's indices
            coords[parameter.name] = (axes, _coordinate(values).reshape(sweep.shape))
    data = {
        "samples": (
            axes,
            counts,
            {"description": "number of samples; 0 where no cell exists, or it failed"},
        )
    }
    if source.generator.reads_files:
        names = np.full((*sweep.shape, seeds), "", object)
        for place, cell in sweep.cells.items():
            each = [s.path.name for s in cell.series if s.path for _ in range(s.samples)]
            names[place][: counts[place]] = each[: counts[place]]
        data["file"] = ([*axes, "seed"], names, {"description": "the file of each sample"})
    attributes = {
        "generator": sweep.recipe.generator,
        "space": sweep.recipe.space,
        "axes": axes,
        "root_seed": str(sweep.recipe.seed),
        "fluctuating": source.generator.fluctuating,
        "chained": source.generator.chain or "",
        "key": sweep.key,
        "revisions": sweep.revisions,
        "spherehu_version": __version__,
    }
    frame = xr.Dataset(data, coords, attributes)
    for parameter in source.parameters:
        if parameter.name in coords:
            own = variable_attributes(parameter.description) | {"units": parameter.units}
            frame[parameter.name].attrs.update(own)
    return frame
