"""Applies the fits to a sweep's means, and writes summary.zarr and the CSV tables."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from spherehu.fits.apply import fit_cells, fit_samples, without_working_variables
from spherehu.fits.means import Patch
from spherehu.parts.parameters import Values
from spherehu.sweep.plan.fingerprint import fit_key, fit_revisions
from spherehu.sweep.reduce.cellwise import Part, fit_in_parts, fits_from, options_of
from spherehu.sweep.reduce.means import chunk_sizes, shared_out
from spherehu.sweep.store.hands import Hands
from spherehu.sweep.store.location import Location, write
from spherehu.sweep.store.stores import Chunked, Region, finish_store, new_store, open_store

_FIRST_COLUMNS = ("samples", "failed", "reached_max", "A", "B", "A_err", "B_err")


class Stores(NamedTuple):
    samples: Location
    means: Location
    summary: Location


def write_summary(stores: Stores, folder: Path, fit: Values, hands: Hands) -> None:
    """summary.zarr; and fits.csv and extrapolations.csv in `folder`."""
    patches, chunked = list[Patch](), dict[str, Chunked]()
    with new_store(stores.summary) as building:
        stores = stores._replace(summary=building)
        shares = shared_out(stores.samples, hands)
        for averaged, written in hands.map(_fit_samples, [(stores, fit, own) for own in shares]):
            patches += averaged
            chunked |= written
        cells = math.prod(part.stop for part in shares[-1][-1][:-1])
        parts = fit_in_parts(stores.means, fit, patches, cells, hands)
        for name, text in hands.call(_finish, stores, fit, patches, chunked, parts).items():
            write(folder / name, text.encode())


def _fit_samples(
    stores: Stores, fit: Values, chunks: Sequence[Region]
) -> tuple[list[Patch], dict[str, Chunked]]:
    samples, means, written = open_store(stores.samples), open_store(stores.means), {}

    def keep(region: Region, values: xr.DataArray) -> None:
        name, sizes = str(values.name), {str(dim): samples.sizes[dim] for dim in values.dims}
        written[name] = Chunked(name, sizes, chunk_sizes(samples), values.attrs["description"])
        written[name].write(stores.summary, region, values.values)

    return list(fit_samples(samples, means, options_of(samples, fit), chunks, keep)), written


def _finish(
    stores: Stores,
    fit: Values,
    patches: Sequence[Patch],
    chunked: Mapping[str, Chunked],
    parts: Sequence[Part],
) -> dict[str, str]:
    """Gives the tables."""
    samples, means = open_store(stores.samples), open_store(stores.means).load()
    space, options = samples.attrs["space"], options_of(samples, fit)
    made = {"fit": options, "fit_key": fit_key(space, fit)}
    made["revisions"] = samples.attrs["revisions"] | fit_revisions(space)
    summary = without_working_variables(fit_cells(means, patches, options, fits_from(parts, space)))
    tables = {"fits.csv": cell_table(summary), "extrapolations.csv": extrapolation_table(summary)}
    origins = {k: v.variable.load() for k, v in samples.data_vars.items() if k not in means}
    summary = summary.assign_coords(seed=samples.seed.variable).assign(origins)
    finish_store(stores.summary, summary.assign_attrs(made), list(chunked.values()))
    return {name: _csv(table) for name, table in tables.items()}


def cell_table(summary: xr.Dataset) -> pd.DataFrame:
    """A row for each cell: its parameters, then every result that is one value a cell."""
    axes = list(summary.attrs["axes"])
    results = [k for k, v in summary.data_vars.items() if set(v.dims) == set(axes)]
    results.sort(key=lambda k: _FIRST_COLUMNS.index(k) if k in _FIRST_COLUMNS else 99)
    if not summary.attrs["fluctuating"]:
        results = [name for name in results if not str(name).startswith("point_count")]
    fixed = [k for k, v in summary.coords.items() if k not in axes and set(v.dims) <= set(axes)]
    columns = {
        name: summary[name]
        .variable.set_dims({a: summary.sizes[a] for a in axes})
        .transpose(*axes)
        .values.ravel()
        for name in [*axes, *sorted(fixed, key=lambda name: (name != "n", name)), *results]
    }
    table = pd.DataFrame(columns)
    return table[table["samples"] + table.get("failed", 0) > 0]


def extrapolation_table(summary: xr.Dataset) -> pd.DataFrame:
    """A row for each value that is fitted across cells: where it applies, its value and error."""
    axes = list(summary.attrs["axes"])
    rows = []
    for name, variable in summary.data_vars.items():
        if set(variable.dims) < set(axes) and not str(name).endswith("_err"):
            errors = summary.get(f"{name}_err")
            for index in np.ndindex(variable.shape):
                value = variable.values[index]
                if value == value and value != "":
                    place = {
                        d: summary[d].values[i] for d, i in zip(variable.dims, index, strict=True)
                    }
                    error = np.nan if errors is None else errors.values[index]
                    rows.append({"quantity": name, **place, "value": value, "error": error})
    used = [axis for axis in axes if any(axis in row for row in rows)]
    return pd.DataFrame(rows, columns=["quantity", *used, "value", "error"])


def _csv(table: pd.DataFrame) -> str:
    def inert(value: object) -> object:
        """A spreadsheet would run text that starts like a formula."""
        formula = isinstance(value, str) and value[:1] in ("=", "+", "-", "@", "\t", "\r")
        return f"'{value}" if formula else value

    text = {
        name: column.map(inert) for name, column in table.items() if column.dtype.kind not in "fiub"
    }
    return table.assign(**text).to_csv(index=False, lineterminator="\n")
