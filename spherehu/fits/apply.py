"""Runs every declared fit that suits some samples: those of a sweep, or of one analysis."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import xarray as xr

from spherehu.fits.means import Patch, Region, average, joined
from spherehu.parts import registry
from spherehu.parts.parameters import Values
from spherehu.parts.reduction import Reduction

Keep = Callable[[Region, xr.DataArray], None]


def apply_fits(
    samples: xr.Dataset,
    means: xr.Dataset,
    options: Values,
    regions: Iterable[Region],
    fits: Sequence[Reduction] = (),
) -> xr.Dataset:
    """`means` and these `fits`, or all, working variables included."""
    return fit_cells(means, fit_samples(samples, means, options, regions, fits=fits), options, fits)


def fit_cells(
    means: xr.Dataset, patches: Iterable[Patch], options: Values, fits: Sequence[Reduction] = ()
) -> xr.Dataset:
    """The step after `fit_samples`, which gave the `patches`."""
    fits = fits or registry.reductions(means.attrs["space"])
    summary = _with_whole_n(means.assign(joined(means, patches)), means)
    for reduction in fits:
        if reduction.suits(summary):
            with np.errstate(all="ignore"):  # cells that do not exist are NaN throughout
                added = reduction.compute(summary, options)
            summary.update(_in_the_form_of(summary, added, reduction))
    # Arithmetic drops the attributes of some coordinates.
    return summary.assign_coords(means.coords)


def _in_the_form_of(summary: xr.Dataset, added: xr.Dataset, reduction: Reduction) -> xr.Dataset:
    """As one Dataset, since xarray would align each array of a dict by itself."""
    shared = [name for name in added.coords if name in summary.coords and name not in added.dims]
    added = added.drop_vars(shared).transpose(*summary.attrs["axes"], ..., missing_dims="ignore")
    for name in added.data_vars:
        known = summary.variables[name].attrs if name in summary else {}
        text = reduction.variables.get(str(name)) or known.get("description", "")
        added.variables[name].attrs = {"description": text}
    return added


def _with_whole_n(data: xr.Dataset, means: xr.Dataset) -> xr.Dataset:
    """As a coordinate, the mean `equivalent_n` goes along with every array, as `n` does."""
    if "equivalent_n" not in means.data_vars:
        return data
    return data.drop_vars("equivalent_n").assign_coords(equivalent_n=means.equivalent_n.variable)


def without_working_variables(summary: xr.Dataset) -> xr.Dataset:
    return summary.drop_vars([name for name in summary.data_vars if str(name)[0] == "_"])


def fit_samples(
    samples: xr.Dataset,
    means: xr.Dataset,
    options: Values,
    regions: Iterable[Region],
    keep: Keep = lambda region, values: None,
    fits: Sequence[Reduction] = (),
) -> Iterator[Patch]:
    """Evaluate the fits that need each sample, and average them. `keep` gets their values."""
    axes, fits = samples.attrs["axes"], fits or registry.reductions(means.attrs["space"])
    active = [(fit, fit.per_sample) for fit in fits if fit.per_sample and fit.suits(samples)]
    needed = {name for reduction, _ in active for name in reduction.needs}

    def derive(chunk: xr.Dataset, region: Region) -> dict[str, xr.DataArray]:
        chunk = chunk.assign({name: chunk[name].load() for name in needed})
        own_means = means.isel(dict(zip(axes, region, strict=False))).load()
        chunk, found = _with_whole_n(chunk, own_means), {}
        for reduction, per_sample in active:
            with np.errstate(all="ignore"):
                added = per_sample(chunk, own_means, options)
            for name, variable in added.data_vars.items():
                found[f"_{str(name).lstrip('_')}"] = variable
                if isinstance(name, str) and name[0] != "_":
                    ordered = variable.transpose(*axes, "seed")
                    keep(region, ordered.assign_attrs(description=reduction.variables[name]))
        return found

    regions = list(regions)
    if active:
        yield from average(samples, derive, regions)
    for per_series in (fit.per_series for fit in fits if fit.per_series and fit.suits(samples)):
        for cells, _ in itertools.groupby(regions, key=lambda region: region[:-1]):
            added = per_series(samples.isel(dict(zip(axes, cells, strict=True))))
            yield cells, {str(k): v.variable.transpose(*axes) for k, v in added.data_vars.items()}
