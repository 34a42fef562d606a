"""From one sweep's keys to its checked grid of cells."""

import difflib
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from spherehu.errors import SizeError, unknown
from spherehu.limits import MAX_CELLS, MAX_SAMPLES, require_memory
from spherehu.parts import registry
from spherehu.parts.parameters import Parameter, SeveralValues, Values, as_meant, expand, resolve
from spherehu.parts.sampling import Source, matching_files
from spherehu.sweep.plan.cells import Cell, Files, Series, Sweep
from spherehu.sweep.plan.fingerprint import digest
from spherehu.sweep.plan.recipe import Recipe
from spherehu.sweep.plan.spelling import Spelling, meant, written

SAMPLES = Parameter("samples", int, "samples a cell", 1, minimum=1, maximum=MAX_SAMPLES)
_SPACE = Parameter("space", str, "", choices=tuple(registry.GENERATORS))
_OWN_KEYS = ("generator", "space", "samples", "measures", "fit")


def plan_sweep(
    name: str,
    given: Values,
    seed: int,
    folders: Sequence[Path],
    *,
    files: Files | None = None,
    spelling: Spelling = meant,
) -> Sweep:
    """Check a sweep whole. Files are looked for in the first of `folders` that has them.

    `files` are those of an earlier plan, which are then not read.
    """
    try:
        return _plan(name, given, seed, folders, files, spelling)
    except SeveralValues as error:
        hint = "only what makes the points can be an axis, so write a sweep for each value"
        raise ValueError(f"sweeps.{name}: {error}; {hint}") from None
    except ValueError as error:
        raise ValueError(f"sweeps.{name}: {error}") from None


def plan_again(
    name: str,
    resolved: Values,
    seed: int,
    folders: Sequence[Path] = (),
    *,
    files: Files | None = None,
    spelling: Spelling = written,
) -> Sweep:
    """A sweep from its resolved config, whose sizes need not all exist for every other value."""
    given = dict(resolved)
    if "n" in given:
        given["n"] = [{"start": n, "stop": n} for n in given["n"]]
    if files:
        given.setdefault("path", "files")
    return plan_sweep(name, given, seed, folders, files=files, spelling=spelling)


def _plan(
    name: str,
    given: Values,
    seed: int,
    folders: Sequence[Path],
    files: Files | None,
    spelling: Spelling,
) -> Sweep:
    recipe = _recipe(given, seed, spelling)
    source, samples = recipe.source, SAMPLES.normalize(given.get("samples"))
    axes, fixed = _axes(source, given, spelling)
    notes: list[str] = []
    if source.generator.reads_files:
        files = files or _read_files(source, axes, fixed, given["path"], folders, notes)
        found = list(_file_cells(recipe, axes, fixed, samples, files))
    else:
        found = [
            Cell(values, (_series(recipe, values, samples),))
            for values in _generated_cells(source, axes, fixed, given.get("n"))
        ]
    if "n" in axes or source.generator.reads_files:
        axes["n"] = sorted({cell.values["n"] for cell in found})
    places = [{value: index for index, value in enumerate(axis)} for axis in axes.values()]
    cells = {
        tuple(place[cell.values[axis]] for axis, place in zip(axes, places, strict=True)): cell
        for cell in found
    }
    fit = _fit(given.get("fit"), recipe)
    resolved = {"generator": recipe.generator, "space": recipe.space, **fixed, **axes}
    resolved |= {
        "samples": samples,
        "measures": recipe.measure_names,
        **recipe.settings,
        "fit": fit,
    }
    if source.generator.reads_files:
        resolved["path"] = given["path"]
    resolved = {key: value for key, value in resolved.items() if value is not None}
    cells = dict(sorted(cells.items()))
    sweep = Sweep(name, recipe, axes, cells, fit, resolved, files or {}, notes)
    if sweep.samples > MAX_SAMPLES:
        raise ValueError(f"it has {sweep.samples:,} samples in all; the limit is {MAX_SAMPLES:,}")
    require_memory(8 * math.prod(sweep.shape) * sweep.sample_bytes, "its summary")
    return sweep


def _recipe(given: Values, seed: int, spelling: Spelling) -> Recipe:
    if given.get("generator") is None:
        for key in given:
            if key != "generator" and difflib.get_close_matches(key.lower(), ["generator"]):
                raise unknown("key", key, ["generator"])
        raise ValueError("the key generator is missing")
    generator = str(given["generator"])
    source = Source(generator, _SPACE.normalize(given.get("space")) or registry.space_of(generator))
    listed = given.get("measures") or source.generator.measures
    names = tuple(sorted(set(map(str, expand("measures", listed)))))
    settings = {p.name: p for name in names for p in registry.measure(name, source.space).settings}
    valid = [*_OWN_KEYS, *settings, *(parameter.name for parameter in source.parameters)]
    for key in given:
        if key not in valid:
            raise _unknown_key(key, valid, source.space)
    values = {
        name: spelling(generator, name, setting.normalize(given.get(name)))
        for name, setting in settings.items()
    }
    return Recipe(generator, source.space, names, values, seed)


def _fit(given: Any, recipe: Recipe) -> dict[str, Any]:
    """The options that are given. The fits are imported only then; they fill in their defaults."""
    if not given:
        return {}
    if not isinstance(given, Mapping):
        raise ValueError("fit must hold indented `key: value` lines")
    options = resolve(registry.fit_options(recipe.space), given, "fit option")
    if {"theta_min", "theta_max"} & set(given):
        theta = recipe.settings.get("theta", ())
        if sum(options["theta_min"] <= angle <= options["theta_max"] for angle in theta) < 2:
            raise ValueError(
                "theta_min and theta_max leave fewer than two angles to fit A and B on"
            )
    return {name: value for name, value in options.items() if name in given}


def _unknown_key(key: str, valid: list[str], space: str) -> ValueError:
    if key == "seed":
        return ValueError(
            "seed belongs at the top level; `samples` sets the length of the seed axis"
        )
    if key in (option.name for option in registry.fit_options()):
        return ValueError(f"{key} is an option of the fits; put it under `fit:`")
    for name, measure in registry.measures(space).items():
        if key in (setting.name for setting in measure.settings):
            return ValueError(f"{key} is a setting of {name}, which is not among the measures")
    return unknown("key", key, valid)


def _axes(
    source: Source, given: Values, spelling: Spelling
) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """Lists and ranges become sorted axes, with n last; all else is fixed."""
    axes, fixed = {}, {}
    for parameter in sorted(source.parameters, key=lambda parameter: parameter.name == "n"):
        name, value = parameter.name, given.get(parameter.name)
        if name == "path" and value is not None:
            fixed[name] = "files"
        elif parameter.axis and (
            isinstance(value, list | tuple | Mapping) or (name == "n" and value is not None)
        ):
            values = {
                spelling(source.name, name, parameter.normalize(item))
                for item in expand(name, value)
            }
            axes[name] = sorted(values, key=_natural_order)
        else:
            fixed[name] = spelling(source.name, name, parameter.normalize(value))
    if (count := math.prod(map(len, axes.values()))) > MAX_CELLS:
        raise ValueError(f"its grid has {count:,} cells; the limit is {MAX_CELLS:,}")
    return axes, fixed


def _natural_order(value: Any) -> tuple[bool, float, str]:
    """Numbers, then text by any number that it starts with: 2, 10, "2N", "10N"."""
    if not isinstance(value, str):
        return False, value, ""
    start = re.match(r"\d+\.?\d*", value)
    return True, float(start[0]) if start else 1.0, value


def _combinations(axes: Mapping[str, list[Any]], fixed: Values) -> Iterator[dict[str, Any]]:
    others = {name: values for name, values in axes.items() if name != "n"}
    for values in itertools.product(*others.values()):
        yield {**fixed, **dict(zip(others, values, strict=True))}


def _generated_cells(
    source: Source, axes: Mapping[str, list[Any]], fixed: Values, given_n: Any
) -> list[dict[str, Any]]:
    if "n" not in axes:
        return [source.complete(values) for values in _combinations(axes, fixed)]
    # Within a range, a size that does not exist gives way to the next that does, if that comes
    # before the range's next step.
    reach: dict[float, float] = {}
    for item in given_n if isinstance(given_n, list | tuple) else [given_n]:
        if isinstance(item, Mapping):
            step, stop = float(item.get("step") or 1), float(item["stop"])
            reach |= {n: min(n + step - 1, stop) for n in expand("n", item)}
    cells, refusal = [], None
    for values in _combinations(axes, fixed):
        following = 0.0
        for n in axes["n"]:
            if reach.get(n, math.inf) < following:
                continue
            try:
                cells.append(source.complete({**values, "n": n}))
            except SizeError as error:
                if n not in reach:
                    raise
                refusal, following = refusal or error, error.above or math.inf
                if following <= reach[n]:
                    cells.append(source.complete({**values, "n": following}))
    if refusal and not cells:
        raise refusal
    return cells


def _series(
    recipe: Recipe,
    values: dict[str, Any],
    samples: int,
    path: Path | None = None,
    origins: tuple[str, ...] = (),
) -> Series:
    recipe.check(values)
    repeats = samples if recipe.source.is_random(values) else 1
    return Series(recipe, values, repeats * max(len(origins), 1), path, origins)


def _reading(source: Source, values: Values) -> str:
    """Names the options with which files are read."""
    chosen = source.chosen(values)
    return digest({name: as_meant(chosen[name]) for name in chosen if name != "n"})


def _read_files(
    source: Source,
    axes: Mapping[str, list[Any]],
    fixed: Values,
    patterns: Any,
    folders: Sequence[Path],
    notes: list[str],
) -> Files:
    matches = (matching_files(str(pattern), folders) for pattern in expand("path", patterns))
    paths = sorted({path.absolute() for found in matches for path in found})
    files: Files = {}
    for values in _combinations(axes, {**fixed, "n": None}):
        if (reading := _reading(source, values)) not in files:
            files[reading] = []
            for path in paths:
                found = source.read(values, path)
                notes.append(f"{path.name}: read as {'; '.join(found[0].notes)}")
                files[reading].append((path, [(len(s.value), s.origin) for s in found]))
    return files


def _file_cells(
    recipe: Recipe, axes: Mapping[str, list[Any]], fixed: Values, samples: int, files: Files
) -> Iterator[Cell]:
    for values in _combinations(axes, {**fixed, "n": None}):
        by_size: dict[int, dict[tuple[int, Path], list[str]]] = defaultdict(
            lambda: defaultdict(list)
        )
        for index, (path, frames) in enumerate(files[_reading(recipe.source, values)]):
            for n, origin in frames:
                by_size[n][index, path].append(origin)
        sizes = sorted(n for n in by_size if n in axes.get("n", [n]))
        if not sizes:
            held = ", ".join(map(str, sorted(by_size)[:10]))
            raise ValueError(f"no file has a size that n asks for; they have n = {held}")
        for n in sizes:
            cell = recipe.source.complete({**values, "n": n})
            series = (
                _series(recipe, cell, samples, path, tuple(origins))
                for (_, path), origins in by_size[n].items()
            )
            yield Cell(cell, tuple(series))
