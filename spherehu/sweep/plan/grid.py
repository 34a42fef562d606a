"""From one sweep's keys to its checked grid of cells."""

import itertools
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from spherehu.errors import InputError, SizeError
from spherehu.limits import MAX_CELLS
from spherehu.parts.own.code import Code
from spherehu.parts.own.finding import Functions
from spherehu.parts.parameters import SeveralValues, Values, expand
from spherehu.parts.source import Source
from spherehu.sweep.plan import inputs, keys
from spherehu.sweep.plan.cells import Cell, Series, Sweep
from spherehu.sweep.plan.goal import Goal, samples_or_goal
from spherehu.sweep.plan.inputs import Files, InputFile
from spherehu.sweep.plan.recipe import Recipe
from spherehu.sweep.plan.review import review
from spherehu.sweep.plan.sight import Sight
from spherehu.sweep.plan.spelling import Spelling, meant, written
from spherehu.sweep.plan.variants import Variants

Axes = dict[str, list[Any]]


def plan_sweep(
    name: str,
    given: Values,
    seed: int,
    folders: Sequence[Path],
    *,
    files: Files | None = None,
    functions: Functions | None = None,
    spelling: Spelling = meant,
    sight: Sight | None = None,
    variants: Variants | None = None,
) -> Sweep:
    """Check a sweep whole. Files are looked for in the first of `folders` that has them.

    `files` and `sight` are those of an earlier plan, and are then not read.
    """
    functions = functions or Functions(folders)
    try:
        given, variants = functions.named(given), variants or Variants()
        sweep = _plan(name, given, seed, folders, files or {}, functions, spelling, sight, variants)
        review(sweep)
    except SeveralValues as error:
        hint = "this key cannot be an axis, so write a sweep for each value"
        raise InputError(f"sweeps.{name}: {error}; {hint}") from None
    except InputError as error:
        raise InputError(f"sweeps.{name}: {error}") from None
    return sweep


def plan_again(
    name: str,
    resolved: Values,
    seed: int,
    folders: Sequence[Path] = (),
    *,
    files: Files | None = None,
    code: Iterable[Code] = (),
    spelling: Spelling = written,
    sight: Sight | None = None,
    variants: Variants | None = None,
) -> Sweep:
    """A sweep from its resolved config, whose sizes need not all exist for every other value."""
    given = dict(resolved)
    if "n" in given:
        given["n"] = [{"start": n, "stop": n} for n in given["n"]]
    if files:
        given.setdefault("path", "files")
    functions = Functions(folders, code)
    return plan_sweep(
        name,
        given,
        seed,
        folders,
        files=files,
        functions=functions,
        spelling=spelling,
        sight=sight,
        variants=variants,
    )


def _plan(
    name: str,
    given: Values,
    seed: int,
    folders: Sequence[Path],
    files: Files,
    functions: Functions,
    spelling: Spelling,
    sight: Sight | None,
    variants: Variants,
) -> Sweep:
    found = next(iter(files.values()), [])
    if not found and keys.generator_of(given) == "file" and given.get("path") is not None:
        found = inputs.find_files(given["path"], folders)
    labels = inputs.label_names(found)
    declared = keys.keys_of(given, labels, seed, functions, spelling, sight)
    if declared.depends is not None:
        functions = functions.depending(inputs.content_of(declared.depends, folders))
        declared = keys.keys_of(given, labels, seed, functions, spelling, sight)
    recipe = replace(declared.recipe, variants=variants)
    source, samples = recipe.source, samples_or_goal(given.get("samples"))
    axes, fixed = _axes(declared, given, found, spelling)
    notes: list[str] = []
    if source.generator.reads_files:
        files = files or _read_files(source, axes, fixed, found, notes)
        if "frame" in axes and "frame" not in labels:
            axes["frame"] = inputs.frame_axis(given["frame"], files)
        _require_few_cells(axes)
        made = list(_file_cells(recipe, axes, fixed, samples, files))
        if not made:
            raise InputError(_nothing_chosen(files, fixed.get("frame")))
    else:
        _require_few_cells(axes)
        made = [
            Cell(values, (Series(recipe, values, _repeats(recipe, values, samples)),))
            for values in _generated_cells(source, axes, fixed, given.get("n"))
        ]
    if "n" in axes or source.generator.reads_files:
        axes["n"] = sorted({cell.values["n"] for cell in made})
    places = [{value: index for index, value in enumerate(axis)} for axis in axes.values()]
    cells = {
        tuple(place[cell.values[axis]] for axis, place in zip(axes, places, strict=True)): cell
        for cell in made
    }
    fit = keys.fit_options(given.get("fit"), recipe)
    goal = samples if isinstance(samples, Goal) else None
    resolved = {"generator": recipe.generator, "space": recipe.space, **fixed, **axes}
    resolved |= {
        "fluctuating": source.fluctuating or None,
        **({"depends": declared.depends} if declared.depends else {}),
        "samples": goal.spelt() if goal else samples,
        "measures": recipe.measure_names,
        **recipe.settings,
        **recipe.sight.spelt,
        "fit": fit,
    }
    if source.generator.reads_files:
        resolved["path"] = given["path"]
    resolved = {key: value for key, value in resolved.items() if value is not None}
    cells = dict(sorted(cells.items()))
    return Sweep(
        name,
        recipe,
        declared.parameters,
        axes,
        cells,
        fit,
        resolved,
        goal,
        files,
        labels,
        notes,
        workers=declared.workers,
    )


def _axes(
    declared: keys.Keys, given: Values, files: Sequence[InputFile], spelling: Spelling
) -> tuple[Axes, dict[str, Any]]:
    """Fields of the path, lists and ranges become sorted axes, with n last; all else is fixed."""
    source = declared.recipe.source
    axes: Axes = {
        name: sorted(inputs.label_values(name, files, given.get(name)), key=_natural_order)
        for name in inputs.label_names(files)
    }
    fixed: dict[str, Any] = {}
    for parameter in sorted(declared.parameters, key=lambda parameter: parameter.name == "n"):
        name, value = parameter.name, given.get(parameter.name)
        is_axis = keys.is_axis(parameter, value) or (name == "n" and value is not None)
        if files and name == "path":
            fixed[name] = "files"
        elif files and name == "frame" and (is_axis or str(value).lower() == "all"):
            axes[name] = [0]  # until the files are read
        elif is_axis:
            items = map(parameter.normalize, parameter.expand(value))
            axes[name] = sorted({spelling(source.name, name, v) for v in items}, key=_natural_order)
        else:
            fixed[name] = spelling(source.name, name, parameter.normalize(value))
    return axes, fixed


def _require_few_cells(axes: Axes) -> None:
    if (count := math.prod(map(len, axes.values()))) > MAX_CELLS:
        raise InputError(f"its grid has {count:,} cells; the limit is {MAX_CELLS:,}")


def _natural_order(value: Any) -> tuple[bool, float, list[Any], str]:
    """Numbers, then text by the numbers in it: 2, 10, "2N", "10N", "run2", "run10"."""
    if not isinstance(value, str):
        return False, value, [], ""
    start, pieces = re.match(r"\d+\.?\d*", value), re.split(r"(\d+)", value)
    words = [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]
    return True, float(start[0]) if start else 1.0, words, value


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
            sizes, stop = expand("n", item, whole=True), float(item["stop"])
            reach |= {n: after - 1 for n, after in itertools.pairwise([*sizes, stop + 1])}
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


def _repeats(recipe: Recipe, values: Values, samples: int | Goal) -> int:
    """Checks the cell, and gives its number of samples: with a goal, that of the first round."""
    recipe.check(values)
    if not recipe.source.is_random(values):
        return 1
    if isinstance(samples, Goal):
        return samples.rounded(samples.least, recipe.source.chain_length(values))
    return samples


def _read_files(
    source: Source, axes: Axes, fixed: Values, found: Sequence[InputFile], notes: list[str]
) -> Files:
    """Those whose labels lie on the axes, once for each way of reading them."""
    labels, files, read_as = inputs.label_names(found), Files(), dict[str, list[str]]()
    wanted = [file for file in found if all(file.labels[name] in axes[name] for name in labels)]
    others = {name: values for name, values in axes.items() if name not in labels}
    for values in _combinations(others, {**fixed, "n": None}):
        if (reading := inputs.reading_key(source, values)) not in files:
            files[reading] = [inputs.read_file(source, values, file, read_as) for file in wanted]
    for how, (first, *rest) in read_as.items():
        notes.append(f"{first}{f' and {len(rest):,} more' if rest else ''}: read as {how}")
    return files


def _file_cells(
    recipe: Recipe, axes: Axes, fixed: Values, samples: int | Goal, files: Files
) -> Iterator[Cell]:
    labels = inputs.label_names(next(iter(files.values())))
    groups = {reading: inputs.by_labels(read) for reading, read in files.items()}
    for values in _combinations(axes, {**fixed, "n": None}):
        alike = groups[inputs.reading_key(recipe.source, values)]
        own = alike.get(tuple(values[name] for name in labels), [])
        frame = None if "frame" in labels else values["frame"]
        group = inputs.by_mean_size if recipe.source.fluctuating else inputs.by_size
        for n, selections in sorted(group(own, frame).items()):
            if n in axes.get("n", [n]):
                cell = recipe.source.complete({**values, "n": n})
                repeats = _repeats(recipe, cell, samples)
                yield Cell(cell, tuple(Series(recipe, cell, repeats, *s) for s in selections))


def _nothing_chosen(files: Files, frame: int | None) -> str:
    read = [file for some in files.values() for file in some]
    if not read:
        return "no path has that combination of values"
    if not (sizes := sorted(inputs.by_size(read, frame))):
        return f"no file has frame {frame}; the last is {max(len(f.frames) for f in read) - 1}"
    return f"no file has a size that n asks for; they have n = {', '.join(map(str, sizes[:10]))}"
