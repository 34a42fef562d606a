"""Ensemble means and their standard errors, taken chunk by chunk in bounded memory."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping

import numpy as np
import xarray as xr

from spherehu.numerics.geometry import Array

Region = tuple[slice, ...]
Patch = tuple[Region, dict[str, xr.Variable]]  # some cells, and the variables there

_BATCHES = 32
FEW_CHAINS = 8


class _Moments:
    """Of independent samples along axis `axis`. Missing values are left out."""

    def __init__(self, axis: int) -> None:
        self._axis = axis
        self._count: Array = np.zeros(())
        self._mean: Array = np.zeros(())
        self._squares: Array = np.zeros(())

    def add(self, values: Array, first: int) -> None:
        present = np.isfinite(values)
        whole = present.all()
        count = np.full((), values.shape[self._axis]) if whole else present.sum(self._axis)
        mean = (values if whole else np.where(present, values, 0)).sum(self._axis) / np.maximum(
            count, 1
        )
        offsets = values - np.expand_dims(mean, self._axis)
        offsets = offsets if whole else np.where(present, offsets, 0)
        total, shift = self._count + count, mean - self._mean
        share = count / np.maximum(total, 1)
        squares = np.square(offsets, out=offsets).sum(self._axis)
        self._squares = self._squares + squares + shift**2 * self._count * share
        self._mean, self._count = self._mean + shift * share, total

    def result(self) -> tuple[Array, Array]:
        count = np.where(self._count > 1, self._count, np.nan)
        mean = np.where(self._count > 0, self._mean, np.nan)
        return mean, np.sqrt(self._squares / (count * (count - 1)))


class _BatchMoments:
    """Of correlated samples: the error comes from the spread between batches of them."""

    def __init__(self, axis: int, size: Array) -> None:
        self._axis, self._size = axis, size
        self._sums: Array = np.zeros(())
        self._counts: Array = np.zeros(())

    def add(self, values: Array, first: int) -> None:
        batch = (first + np.arange(values.shape[self._axis])) // self._size[..., None]
        batch = batch.reshape(batch.shape + (1,) * (values.ndim - batch.ndim))
        masks = [np.isfinite(values) & (batch == index) for index in range(_BATCHES)]
        self._sums = self._sums + np.stack([np.where(m, values, 0).sum(self._axis) for m in masks])
        self._counts = self._counts + np.stack([mask.sum(self._axis) for mask in masks])

    def result(self) -> tuple[Array, Array]:
        count, batches = self._counts.sum(0), (self._counts > 0).sum(0)
        mean = self._sums.sum(0) / np.where(count > 0, count, np.nan)
        squares = ((self._sums - self._counts * mean) ** 2).sum(0)
        return mean, np.sqrt(squares * batches / np.where(batches > 1, batches - 1, np.nan)) / count


def batch_size(samples: xr.Dataset) -> xr.DataArray:
    """Whole chains, which are independent, if there are enough; else sixteenths of the samples."""
    chain = samples.coords[samples.attrs["chained"]]
    chains = np.ceil(samples.samples / chain)
    size = xr.where(
        chains >= FEW_CHAINS, chain * np.ceil(chains / _BATCHES), np.ceil(samples.samples / 16)
    )
    return size.clip(min=1).astype(int).transpose(*samples.attrs["axes"])


def average(
    samples: xr.Dataset,
    derive: Callable[[xr.Dataset, Region], Mapping[str, xr.DataArray]],
    regions: Iterable[Region],
) -> Iterator[Patch]:
    """The mean `x` and `x_sem` over seeds of each variable that `derive` gives for a chunk.

    `regions` are the chunks, along `(*axes, seed)`, with those of the same cells in a row.
    """
    axes = list(samples.attrs["axes"])
    leading = [*axes, "seed"]
    sizes = batch_size(samples).values if samples.attrs["chained"] else None
    for cells, group in itertools.groupby(regions, key=lambda region: region[:-1]):
        moments: dict[str, _Moments | _BatchMoments] = {}
        labels = {}
        for region in group:
            chunk = samples.isel(dict(zip(leading, region, strict=True)))
            for name, variable in derive(chunk, region).items():
                variable = variable.transpose(*leading, ...)
                if name not in moments:
                    moments[name] = (
                        _Moments(len(axes))
                        if sizes is None
                        else _BatchMoments(len(axes), np.asarray(sizes[cells]))
                    )
                    labels[name] = [*axes, *variable.dims[len(leading) :]], variable.attrs
                moments[name].add(variable.values, region[-1].start)
        variables = {}
        for name, (dims, attributes) in labels.items():
            mean, error = moments[name].result()
            text = {"description": f"standard error of the mean of {name}"}
            variables[name] = xr.Variable(dims, mean, attributes)
            variables[f"{name}_sem"] = xr.Variable(dims, np.broadcast_to(error, mean.shape), text)
        yield cells, variables


def joined(cells: xr.Dataset, patches: Iterable[Patch]) -> dict[str, xr.Variable]:
    """The variables over all the `cells`."""
    shape, whole = [cells.sizes[name] for name in cells.attrs["axes"]], {}
    for place, variables in patches:
        for name, variable in variables.items():
            if name not in whole:
                empty = np.full((*shape, *variable.shape[len(shape) :]), np.nan)
                whole[name] = xr.Variable(variable.dims, empty, variable.attrs)
            whole[name].values[place] = variable.values
    return whole


def sampled_variables(samples: xr.Dataset) -> list[str]:
    """The variables that hold a number, or an array, for every sample."""
    return [
        str(k) for k, v in samples.data_vars.items() if "seed" in v.dims and v.dtype.kind == "f"
    ]


def mean_patches(samples: xr.Dataset, regions: Iterable[Region]) -> Iterator[Patch]:
    names = [name for name in sampled_variables(samples) if name != "points"]
    return average(samples, lambda chunk, region: {name: chunk[name] for name in names}, regions)


def with_means(samples: xr.Dataset, patches: Iterable[Patch]) -> xr.Dataset:
    """`samples` with each variable over `seed` replaced by its mean and its standard error."""
    frame = samples.drop_dims("seed").drop_vars(["point", "axis"], errors="ignore").load()
    return frame.assign(joined(samples, patches))


def means_of(samples: xr.Dataset, regions: Iterable[Region]) -> xr.Dataset:
    return with_means(samples, mean_patches(samples, regions))
