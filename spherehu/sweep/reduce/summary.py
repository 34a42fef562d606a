"""Applies the fits to a sweep's means, and writes summary.zarr and the CSV tables."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from spherehu.fits.apply import apply_fits, without_working_variables
from spherehu.io.write import write_atomically
from spherehu.parts import registry
from spherehu.parts.parameters import Values, resolve
from spherehu.sweep.plan.fingerprint import fit_key, fit_revisions
from spherehu.sweep.reduce.means import chunk_sizes, chunks_of
from spherehu.sweep.store.stores import Region, new_store, open_store

_FIRST_COLUMNS = ("samples", "failed", "reached_max", "A", "B", "A_err", "B_err")


def write_summary(
    samples_path: Path, means_path: Path, folder: Path, fit: Values, check: Callable[[], None]
) -> None:
    """summary.zarr, fits.csv and extrapolations.csv."""
    samples, means = open_store(samples_path), open_store(means_path).load()
    space = samples.attrs["space"]
    options = resolve(registry.fit_options(space), fit, "fit option")
    made = {"fit": options, "fit_key": fit_key(space, fit)}
    made["revisions"] = samples.attrs["revisions"] | fit_revisions(space)
    with new_store(folder / "summary.zarr") as store:

        def keep(region: Region, values: xr.DataArray) -> None:
            name, sizes = str(values.name), {str(dim): samples.sizes[dim] for dim in values.dims}
            store.declare(name, sizes, chunk_sizes(samples), values.attrs["description"])
            store.write(name, region, values.values)

        fitted = apply_fits(samples, means, options, chunks_of(samples, check), keep)
        summary = without_working_variables(fitted)
        write_atomically(folder / "fits.csv", _csv(cell_table(summary)))
        write_atomically(folder / "extrapolations.csv", _csv(extrapolation_table(summary)))
        origins = {k: v.variable.load() for k, v in samples.data_vars.items() if k not in means}
        summary = summary.assign_coords(seed=samples.seed.variable).assign(origins)
        store.finish(summary.assign_attrs(made))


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
