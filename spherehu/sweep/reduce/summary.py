"""Applies the fits to a sweep's means, and writes summary.zarr and the CSV tables."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from spherehu.io.write import write_atomically
from spherehu.parts.parameters import Values, resolve
from spherehu.parts.reduction import fit_options, reductions
from spherehu.sweep.reduce.means import average, chunk_sizes
from spherehu.sweep.store.stores import Region, StoreWriter, new_store, open_store

_FIRST_COLUMNS = ("samples", "A", "B", "A_err", "B_err")


def write_summary(
    samples_path: Path, means_path: Path, folder: Path, fit: Values, check: Callable[[], None]
) -> None:
    """summary.zarr, fits.csv and extrapolations.csv."""
    options = resolve(fit_options(), fit, "fit option")
    summary = open_store(means_path).load()
    with new_store(folder / "summary.zarr") as store:
        samples = open_store(samples_path)
        derived = _average_per_sample(samples, summary, options, store, check)
        summary = summary.assign(derived.variables)
        for reduction in reductions():
            if reduction.suits(summary):
                check()
                with np.errstate(all="ignore"):  # cells that do not exist are NaN throughout
                    added = reduction.compute(summary, options)
                for name, variable in added.data_vars.items():
                    known = summary[name].attrs if name in summary else {}
                    text = reduction.variables.get(str(name)) or known["description"]
                    ordered = variable.transpose(*summary.attrs["axes"], ..., missing_dims="ignore")
                    summary[name] = ordered.drop_attrs(deep=False).assign_attrs(description=text)
        summary = summary.drop_vars([name for name in summary.data_vars if str(name)[0] == "_"])
        write_atomically(folder / "fits.csv", _csv(cell_table(summary)))
        write_atomically(folder / "extrapolations.csv", _csv(extrapolation_table(summary)))
        store.finish(summary.assign_coords(seed=samples.seed.variable).assign_attrs(fit=options))


def _average_per_sample(
    samples: xr.Dataset,
    means: xr.Dataset,
    options: Values,
    store: StoreWriter,
    check: Callable[[], None],
) -> xr.Dataset:
    """Evaluate the fits that need each sample, store those meant to be kept, and average all."""
    axes = list(samples.attrs["axes"])
    leading = {name: samples.sizes[name] for name in [*axes, "seed"]}
    active = [r for r in reductions() if r.per_sample and r.suits(samples)]
    needed = {name for reduction in active for name in reduction.needs}

    def derive(chunk: xr.Dataset, region: Region) -> dict[str, xr.DataArray]:
        chunk = chunk.assign({name: chunk[name].load() for name in needed})
        own_means = means.isel(dict(zip(axes, region, strict=False)))
        found = {}
        for reduction in active:
            with np.errstate(all="ignore"):
                added = reduction.per_sample(chunk, own_means, options)  # type: ignore[misc]
            for name, variable in added.data_vars.items():
                found[f"_{str(name).lstrip('_')}"] = variable
                if isinstance(name, str) and name[0] != "_":
                    store.declare(name, leading, chunk_sizes(samples), reduction.variables[name])
                    store.write(name, region, variable.transpose(*leading).values)
        return found

    return average(samples, derive, check) if active else xr.Dataset()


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
    return table[table["samples"] > 0]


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
