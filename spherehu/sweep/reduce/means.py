"""Writes the store of a sweep's ensemble means."""

import itertools
from collections.abc import Sequence

import xarray as xr

from spherehu.fits.means import Patch, mean_patches, sampled_variables, with_means
from spherehu.sweep.store.hands import Hands
from spherehu.sweep.store.location import Location
from spherehu.sweep.store.stores import (
    REGIONS_AT_ONCE,
    Region,
    finish_store,
    new_store,
    open_store,
    regions,
)


def chunk_sizes(samples: xr.Dataset) -> tuple[int, ...]:
    """The store's chunks along `(*axes, seed)`."""
    chunks = samples[sampled_variables(samples)[0]].encoding["chunks"]
    return tuple(chunks[: len(samples.attrs["axes"]) + 1])


def _rows_of_chunks(store: Location) -> list[list[Region]]:
    samples = open_store(store)
    shape = [samples.sizes[name] for name in [*samples.attrs["axes"], "seed"]]
    rows = itertools.groupby(regions(shape, chunk_sizes(samples)), lambda region: region[:-1])
    return [list(row) for _, row in rows]


def shared_out(samples: Location, hands: Hands) -> list[list[Region]]:
    """The chunks for each piece of work. Those of a cell stay together, so no sum depends on it."""
    rows = hands.call(_rows_of_chunks, samples)
    batches = hands.batches(rows, REGIONS_AT_ONCE // len(rows[0]))
    return [list(itertools.chain(*batch)) for batch in batches]


def write_means(samples: Location, means: Location, hands: Hands) -> None:
    """The store of every variable's mean and standard error."""
    calls = [(samples, chunks) for chunks in shared_out(samples, hands)]
    patches = list(itertools.chain(*hands.map(_average, calls)))
    with new_store(means) as building:
        hands.call(_finish, samples, patches, building)


def _average(samples: Location, chunks: Sequence[Region]) -> list[Patch]:
    return list(mean_patches(open_store(samples), chunks))


def _finish(samples: Location, patches: Sequence[Patch], means: Location) -> None:
    finish_store(means, with_means(open_store(samples), patches))
