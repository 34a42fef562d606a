"""An analysis is a sweep of one cell, held in memory: the same measures, means and fits."""

import itertools
from collections import ChainMap, defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np
import xarray as xr

from spherehu.fits.apply import apply_fits
from spherehu.fits.means import means_of
from spherehu.numerics import jit, threads
from spherehu.parts import registry
from spherehu.parts.parameters import Values, resolve
from spherehu.parts.specs import GROUND, WHOLE, Measure, Sample

Progress = Callable[[str], None]
_Chosen = Sequence[tuple[str, Measure, Values]]  # each with its name and its context
_Values = tuple[int, dict[tuple[str, str], Any]]  # of so many samples, by measure and variable

_BATCH = 50_000  # points
_MOST_FOR_A_THREAD = 25  # sets in a batch; for more, sharing the kernels is faster
_FEWEST_FOR_TRACKS = 100  # points; smaller sets spend their time in Python


def measure_all(
    samples: Iterable[Sample],
    space: str,
    values: Values,
    progress: Progress,
    leave_out: Collection[str] = (),
) -> xr.Dataset:
    """Every measure that is `in_analysis`, over `seed`. Only a few batches are held at once.

    `values` holds `n`, `dim` if it is not 2, and the settings that differ from their defaults.
    """
    coords = {name: values[name] for name in ("n", "dim") if name in values}
    chosen = []
    for name, measure in registry.measures(space).items():
        if measure.in_analysis and measure.exists_for(values) and name not in leave_out:
            defaults = resolve(measure.settings, {}, "setting")
            context = {**defaults, **values, "generator": "file", "fluctuating": False}
            measure.check(context)
            coords |= measure.coords(context)
            chosen.append((name, measure, context))
    # Off the whole sphere, each sample may have modes of its own, which are large.
    size = max(_BATCH // values["n"], 1) if values.get(GROUND, WHOLE) == WHOLE else 1
    parts, count = defaultdict(list), 0
    for length, found in _measured(iter(samples), size, chosen, progress):
        for place, computed in found.items():
            parts[place].append(np.asarray(computed, float))
        count += length
    data: dict[str, Any] = {"samples": count}
    for name, measure, _ in chosen:
        for key, (dims, text) in {**measure.variables, **measure.details}.items():
            if sum(map(len, parts[name, key])) == count:
                data[key] = (
                    ("seed", *dims),
                    np.concatenate(parts.pop((name, key))),
                    {"description": text},
                )
    attributes = {"space": space, "axes": [], "generator": "file"}
    return xr.Dataset(data, coords, attributes | {"fluctuating": False, "chained": ""})


def _measured(
    samples: Iterator[Sample], size: int, chosen: _Chosen, progress: Progress
) -> Iterator[_Values]:
    """Threads each take a batch of sets of medium size. For any other, they share each batch."""
    batches = iter(lambda: list(itertools.islice(samples, size)), [])
    yield _of_batch(chosen, progress, next(batches))
    over = threads.streamed if 1 < size <= _MOST_FOR_A_THREAD else map
    for done, result in enumerate(over(partial(_of_batch, chosen, lambda _: None), batches), 1):
        progress(f"frame {done * size + result[0]:,}")
        yield result


def _of_batch(chosen: _Chosen, tell: Progress, batch: list[Sample]) -> _Values:
    """The tracks run side by side, lest a kernel that has one thread leave the others idle."""

    def of_track(track: str | None) -> dict[tuple[str, str], Any]:
        found: dict[tuple[str, str], Any] = {}
        for name, measure, context in chosen:
            if track in (None, measure.track):
                tell(name.replace("_", " "))
                found |= {(name, key): v for key, v in measure.compute(batch, context).items()}
        return found

    tracks, n = sorted({measure.track for _, measure, _ in chosen}), chosen[0][2]["n"]
    is_worth_it = len(tracks) > 1 and n >= _FEWEST_FOR_TRACKS and n * len(batch) >= _BATCH / 2
    with jit.foreseeing(n * len(batch)):
        if not is_worth_it or threads.count() < 2:
            return len(batch), of_track(None)
        # Two threads must not import the core of numba or of scipy at once.
        jit.load_runtime()
        import_module("scipy.special")
        return len(batch), dict(ChainMap(*threads.each(of_track, tracks)))


def fit_all(measured: xr.Dataset, options: Values) -> xr.Dataset:
    """The means of `measure_all` and every fit that suits them. Unknown errors are left out."""
    whole = [(slice(0, measured.sizes["seed"]),)]
    means = means_of(measured, whole)
    for name in set(means.data_vars) & set(measured.data_vars) - {"samples"}:
        # A sweep's means leave out what is infinite; here it is worth seeing.
        infinite = np.isposinf(measured[name].values).all(axis=0)
        means[name].values[infinite] = np.inf
    options = resolve(registry.fit_options(measured.attrs["space"]), options, "fit option")
    result = apply_fits(measured, means, options, whole).drop_attrs(deep=False)
    if measured.sizes["seed"] == 1:
        errors = [name for name in result.data_vars if str(name).endswith(("_sem", "_err"))]
        result = result.drop_vars([name for name in errors if result[name].isnull().all()])
    for name in ("verdict", "hyperuniformity_class"):
        result[name] = result[name].copy(data=result[name].item() or "undecided")
    return result.assign(reason=result["_reason"].item(), threshold=options["threshold"])
