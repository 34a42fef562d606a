"""From one sweep's keys to its checked grid of cells."""

import difflib
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Any, NamedTuple

from spherehu.errors import SizeError, unknown
from spherehu.limits import MAX_CELLS, MAX_SAMPLES, require_memory
from spherehu.parts import registry
from spherehu.parts.parameters import Parameter, Values, expand, resolve
from spherehu.parts.sampling import Source, matching_files
from spherehu.parts.specs import Variable
from spherehu.sweep.plan.fingerprint import code_version, digest
from spherehu.sweep.plan.recipe import Recipe

SAMPLES = Parameter("samples", int, "samples a cell", 1, minimum=1, maximum=MAX_SAMPLES)
_SPACE = Parameter("space", str, "", choices=tuple(registry.GENERATORS))
_OWN_KEYS = ("generator", "space", "samples", "measures", "fit")
_code_version = cache(code_version)


class Series(NamedTuple):
    """Samples that are cached under one key: all of a cell's, or those from one file."""

    key: str
    samples: int
    path: Path | None = None
    labels: tuple[str, ...] = ()  # of the file's frames that belong to the cell


class Cell(NamedTuple):
    """One point of the grid."""

    values: dict[str, Any]
    series: tuple[Series, ...]

    @property
    def samples(self) -> int:
        return sum(series.samples for series in self.series)


@dataclass
class Sweep:
    """A checked sweep. `cells` maps a place on the `axes` to the cell there, if it exists."""

    name: str
    recipe: Recipe
    axes: dict[str, list[Any]]
    cells: dict[tuple[int, ...], Cell]
    fit: dict[str, Any]
    resolved: dict[str, Any]
    notes: list[str]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @cached_property
    def samples(self) -> int:
        return sum(cell.samples for cell in self.cells.values())

    @cached_property
    def key(self) -> str:
        """Changes whenever anything in samples.zarr would."""
        series = [
            (s.key, s.samples, s.path and s.path.name)
            for c in self.cells.values()
            for s in c.series
        ]
        return digest(
            list(self.axes.items()), series, _code_version(("spherehu.sweep.store.collect",))
        )

    @cached_property
    def variables(self) -> dict[str, Variable]:
        return {
            k: v for c in self.cells.values() for k, v in self.recipe.variables(c.values).items()
        }

    @cached_property
    def coords(self) -> dict[str, Any]:
        """The coordinates of the variables: for each dimension, the longest of any cell."""
        longest: dict[str, Any] = {}
        distinct = {(c.values["n"], c.values.get("dim")): c for c in self.cells.values()}
        for cell in distinct.values():
            for name, values in self.recipe.coords(cell.values).items():
                longest[name] = max(longest.get(name, ()), values, key=len)
        return longest

    @cached_property
    def sample_bytes(self) -> int:
        sizes = (math.prod(len(self.coords[d]) for d in v.dims) for v in self.variables.values())
        return 8 * sum(sizes)

    def describe(self, cell: Cell) -> str:
        """The cell as its user would name it."""
        names = dict.fromkeys([*self.axes, "n"])
        return ", ".join(f"{name}={cell.values[name]}" for name in names)


def plan_sweep(name: str, given: Values, seed: int, folders: Sequence[Path]) -> Sweep:
    """Check a sweep whole. Files are looked for in the first of `folders` that has them."""
    try:
        return _plan(name, given, seed, folders)
    except ValueError as error:
        raise ValueError(f"sweeps.{name}: {error}") from None


def _plan(name: str, given: Values, seed: int, folders: Sequence[Path]) -> Sweep:
    recipe = _recipe(given, seed)
    source, samples = recipe.source, SAMPLES.normalize(given.get("samples"))
    axes, fixed = _axes(source, given)
    notes: list[str] = []
    if source.generator.reads_files:
        found = list(_file_cells(recipe, axes, fixed, given, samples, folders, notes))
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
    sweep = Sweep(name, recipe, axes, dict(sorted(cells.items())), fit, resolved, notes)
    if sweep.samples > MAX_SAMPLES:
        raise ValueError(f"it has {sweep.samples:,} samples in all; the limit is {MAX_SAMPLES:,}")
    require_memory(8 * math.prod(sweep.shape) * sweep.sample_bytes, "its summary")
    return sweep


def _recipe(given: Values, seed: int) -> Recipe:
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
    values = {name: setting.normalize(given.get(name)) for name, setting in settings.items()}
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


def _axes(source: Source, given: Values) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """Lists and ranges become sorted axes, with n last; all else is fixed."""
    axes, fixed = {}, {}
    for parameter in sorted(source.parameters, key=lambda parameter: parameter.name == "n"):
        name, value = parameter.name, given.get(parameter.name)
        if name == "path" and value is not None:
            fixed[name] = "files"
        elif parameter.axis and (
            isinstance(value, list | tuple | Mapping) or (name == "n" and value is not None)
        ):
            values = {parameter.normalize(item) for item in expand(name, value)}
            axes[name] = sorted(values, key=_natural_order)
        else:
            fixed[name] = parameter.normalize(value)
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


def _series(recipe: Recipe, values: Values, samples: int, labels: tuple[str, ...] = ()) -> Series:
    recipe.check(values)
    key = digest(recipe.key, values, labels, _code_version(recipe.modules(values)))
    repeats = samples if recipe.source.is_random(values) else 1
    return Series(key, repeats * max(len(labels), 1), labels=labels)


def _file_cells(
    recipe: Recipe,
    axes: Mapping[str, list[Any]],
    fixed: Values,
    given: Values,
    samples: int,
    folders: Sequence[Path],
    notes: list[str],
) -> Iterator[Cell]:
    source = recipe.source
    patterns = expand("path", given["path"])
    paths = sorted({path.absolute() for p in patterns for path in matching_files(str(p), folders)})
    own = [p.name for p in source.generator.parameters if p.name != "n"]
    contents: dict[str, dict[int, dict[Path, list[str]]]] = {}
    for values in _combinations(axes, {**fixed, "n": None}):
        if (reading := digest([values[name] for name in own])) not in contents:
            contents[reading] = defaultdict(lambda: defaultdict(list))
            for path in paths:
                found = source.read(values, path)
                notes.append(f"{path.name}: read as {'; '.join(found[0].notes)}")
                for sample in found:
                    contents[reading][len(sample.value)][path].append(sample.origin)
        sizes = sorted(n for n in contents[reading] if n in axes.get("n", [n]))
        if not sizes:
            held = ", ".join(map(str, sorted(contents[reading])[:10]))
            raise ValueError(f"no file has a size that n asks for; they have n = {held}")
        for n in sizes:
            cell = source.complete({**values, "n": n})
            series = (
                _series(recipe, cell, samples, tuple(labels))._replace(path=path)
                for path, labels in contents[reading][n].items()
            )
            yield Cell(cell, tuple(series))
