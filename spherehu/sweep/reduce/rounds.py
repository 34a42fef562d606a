"""Decides, from a cell's samples so far, whether it has met the sweep's goal or how many it needs.

A decision rests on the cell's first so many samples and on nothing else, so every process that
looks at the cache comes to the same counts, whatever else that holds, and none has to be told.
"""

import contextlib
import math
from collections.abc import Collection, Iterable, Iterator

import numpy as np
import xarray as xr

from spherehu.fits.apply import apply_fits
from spherehu.fits.correlated import WATCHED
from spherehu.fits.means import means_of
from spherehu.limits import require_memory
from spherehu.numerics.geometry import Array
from spherehu.parts import registry
from spherehu.parts.parameters import resolve
from spherehu.sweep.plan.cells import Place, Sweep
from spherehu.sweep.plan.goal import Goal
from spherehu.sweep.store.blocks import CorruptBlock
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.hands import Hands
from spherehu.sweep.store.reading import Layout, fill, finished_samples, layout_of, pieces_of

_BATCH_BYTES = 2**25


def advance(
    sweep: Sweep,
    cache: BlockCache,
    failed: Collection[str] = (),
    places: Iterable[Place] | None = None,
) -> list[Place]:
    """Take these cells, or all, through as many rounds as the cache has samples for.

    Gives those that then lack samples. The cells named in `failed` are left alone.
    """
    if not (goal := sweep.goal):
        return []
    cells = {place: sweep.cells[place] for place in (sweep.cells if places is None else places)}
    cells = {place: cell for place, cell in cells.items() if sweep.describe(cell) not in failed}
    while True:
        lacking = {p for p, cell in cells.items() if finished_samples(cell, cache) < cell.samples}
        if not (ready := [p for p in cells if p not in lacking and p not in sweep.settled]):
            return sorted(lacking)
        with contextlib.suppress(CorruptBlock):  # the cache has dropped it, so its cell lacks it
            for place, errors in _errors(sweep, goal, cache, ready):
                _decide(sweep, goal, place, errors)


def _decide(sweep: Sweep, goal: Goal, place: Place, errors: dict[str, float]) -> None:
    cell, source = sweep.cells[place], sweep.recipe.source
    unmet = {name: error for name, error in errors.items() if not error <= goal.errors[name]}
    excess = [error / goal.errors[name] for name, error in unmet.items() if not math.isnan(error)]
    count = cell.series[0].repeats
    if not source.is_random(cell.values):
        sweep.settled[place] = {}
    elif not excess or count >= goal.most:  # more samples do not bring an error that it lacks
        sweep.settled[place] = unmet
    else:
        sweep.grow(place, goal.following(count, max(excess), source.chain_length(cell.values)))


def _errors(
    sweep: Sweep, goal: Goal, cache: BlockCache, places: list[Place]
) -> Iterator[tuple[Place, dict[str, float]]]:
    """The goal's errors, as the summary would have them. Of an array, the largest counts."""
    counts = {place: sweep.cells[place].samples for place in places}
    fits = [
        fit for fit in registry.reductions(sweep.recipe.space) if fit.per_sample or fit.per_series
    ]
    needed = {name.removesuffix("_sem") for name in goal.errors} | {"equivalent_n"}
    needed.update(*(fit.needs for fit in fits if set(fit.errors) & set(goal.errors)))
    if sweep.recipe.source.generator.chain:  # whose memory shows in these
        needed.update(WATCHED)
    parts, coords, _ = layout_of(sweep, cache, counts, Hands())
    layout = Layout({part: own for part, own in parts.items() if needed & set(own)}, coords)
    options = resolve(registry.fit_options(sweep.recipe.space), sweep.fit, "fit option")
    places = sorted(places, key=counts.__getitem__)
    while places:
        longest = counts[places[-1]]
        require_memory(4 * longest * layout.sample_bytes, "judging the errors of a cell")
        size = max(_BATCH_BYTES // (longest * layout.sample_bytes), 1)
        places, batch = places[:-size], places[-size:]
        samples, whole = _samples(sweep, cache, layout, batch), [(slice(None), slice(0, longest))]
        summary = apply_fits(samples, means_of(samples, whole), options, whole, fits=fits)
        largest = {name: _largest(summary, name) for name in goal.errors}
        for row, place in enumerate(batch):
            yield place, {name: float(values[row]) for name, values in largest.items()}


def _largest(summary: xr.Dataset, name: str) -> Array:
    if name not in summary:
        return np.full(summary.sizes["cell"], np.nan)
    rows = summary[name].values.reshape(summary.sizes["cell"], -1)
    return np.fmax.reduce(rows, axis=1)


def _samples(sweep: Sweep, cache: BlockCache, layout: Layout, places: list[Place]) -> xr.Dataset:
    """These cells as in samples.zarr, but in a row."""
    cells, generator = [sweep.cells[place] for place in places], sweep.recipe.source.generator
    counts = [cell.samples for cell in cells]
    arrays = layout.empty(len(cells), max(counts))
    for row, cell in enumerate(cells):
        own = {name: array[row] for name, array in arrays.items()}
        fill(pieces_of(cell, cache, range(cell.samples), layout.parts), cache, 0, own)
    data = {k: (("cell", "seed", *v.dims), arrays[k]) for k, v in layout.variables.items()}
    known = [name for name in ("n", "dim", generator.chain) if name in cells[0].values]
    coords = {name: ("cell", [cell.values[name] for cell in cells]) for name in known if name}
    attributes = {
        "space": sweep.recipe.space,
        "axes": ["cell"],
        "fluctuating": generator.fluctuating,
        "chained": generator.chain or "",
    }
    samples = xr.Dataset(
        data, layout.coords | coords | {"seed": np.arange(max(counts))}, attributes
    )
    return sweep.recipe.sight.with_whole_n(samples.assign(samples=("cell", counts)))
