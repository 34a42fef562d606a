"""Writes the store of a sweep's ensemble means."""

from collections.abc import Callable, Iterator
from pathlib import Path

import xarray as xr

from spherehu.fits.means import means_of, sampled_variables
from spherehu.sweep.store.stores import Region, new_store, open_store, regions


def chunk_sizes(samples: xr.Dataset) -> tuple[int, ...]:
    """The store's chunks along `(*axes, seed)`."""
    chunks = samples[sampled_variables(samples)[0]].encoding["chunks"]
    return tuple(chunks[: len(samples.attrs["axes"]) + 1])


def chunks_of(samples: xr.Dataset, check: Callable[[], None]) -> Iterator[Region]:
    """The slices of every chunk. `check` is called before each, and may raise to stop the work."""
    shape = [samples.sizes[name] for name in [*samples.attrs["axes"], "seed"]]
    for region in regions(shape, chunk_sizes(samples)):
        check()
        yield region


def write_means(samples_path: Path, path: Path, check: Callable[[], None]) -> None:
    """The store of every variable's mean and standard error."""
    samples = open_store(samples_path)
    with new_store(path) as store:
        store.finish(means_of(samples, chunks_of(samples, check)))
