"""Checks of a planned sweep as a whole: its size, its names, and what may not be meant."""

import math
from collections.abc import Iterable, Iterator

from spherehu.errors import InputError
from spherehu.limits import MAX_SAMPLES, require_memory
from spherehu.parts import registry
from spherehu.parts.own.code import Code
from spherehu.sweep.plan import inputs
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.plan.keys import name_taken

# Names that a store gives a meaning to, whatever is measured.
_BOOKKEEPING = ("seed", "samples", "failed", "reached_max", "spherehu")
_RESERVED = "is any that begins with _, or ends in _sem or _err"
_OF_FILES = ("file", "frame", "time")


def review(sweep: Sweep) -> None:
    """Refuse what does not hold together as a whole, and note what may not be meant."""
    recipe, source = sweep.recipe, sweep.recipe.source
    if sweep.samples > MAX_SAMPLES:
        raise InputError(f"it has {sweep.samples:,} samples in all; the limit is {MAX_SAMPLES:,}")
    require_memory(8 * math.prod(sweep.shape) * sweep.sample_bytes, "its summary")
    sweep.doubts += sorted({text for cell in sweep.kinds for text in source.doubts(cell)})
    if sweep.own_names or recipe.own_measures:
        require_distinct_names(sweep, ((code, code.name) for code in recipe.own_measures))
        sweep.doubts += [*_omitted_fits(sweep), *_captured_arguments(sweep)]
    sweep.remarks += [
        f"what {code.reference} reads through {code.unseen[0]} cannot be seen; name those files"
        " under `depends`, or a rerun will not notice when they change"
        for code in recipe.functions
        if code.unseen
    ]
    if sweep.goal:
        own = [code.name for code in recipe.own_measures]
        sweep.goal.require_known(recipe.space, sweep.variables, own, sweep.own_names)
    if not any(map(source.is_random, sweep.kinds)):
        if source.own_generator and sweep.resolved["samples"] != 1:
            sweep.doubts.append(f"{source.name} takes no `rng`, so each cell has just one sample")
        elif sweep.goal:
            sweep.doubts.append("`until` has no effect, since nothing in the sweep is random")
    if sweep.files:
        _review_files(sweep)


def _review_files(sweep: Sweep) -> None:
    cells = {sweep.describe(cell): cell for cell in sweep.cells.values()}
    selections = {k: [(s.file, s.frames) for s in v.series if s.file] for k, v in cells.items()}
    for is_doubtful, text in inputs.pooling(selections):
        (sweep.doubts if is_doubtful else sweep.remarks).append(text)
    if len(sweep.axes) > 1 and len({place[:-1] for place in sweep.cells}) < len(sweep.cells):
        text = "sets that differ only in N are cells of their own"
        sweep.remarks.append(f"{text}; `fluctuating: true` pools them about their mean N")
    if "frame" in sweep.axes and (mixed := [k for k, v in cells.items() if len(v.times) > 1]):
        sweep.doubts.append(
            f"the files of the cell {mixed[0]} differ in their time, so it has none"
        )


def require_distinct_names(sweep: Sweep, measured: Iterable[tuple[Code, str]]) -> None:
    """The user's names become coordinates and variables of the stores, beside ours.

    `measured` has the variables of the user's measures, as far as they are known.
    """
    recipe, source = sweep.recipe, sweep.recipe.source
    fits = registry.reductions(recipe.space)
    meanings = dict.fromkeys(_BOOKKEEPING, "part of every store")
    meanings |= dict.fromkeys(sweep.coords, "a dimension of a measure")
    meanings |= dict.fromkeys(sweep.variables, "a result of the sweep")
    if source.generator.reads_files:
        meanings |= {k: "what tells a sample's origin" for k in _OF_FILES if k not in sweep.labels}
        meanings["file"] = "what tells a sample's origin"
        built_in = (name for measure in recipe.measures.values() for name in measure.variables)
        meanings |= dict.fromkeys(built_in, "a result of the sweep")
    for name in sweep.own_names:
        if name in meanings or name.startswith("_") or name.removesuffix("_sem") in sweep.variables:
            raise name_taken(name, meanings.get(name, _RESERVED))
    meanings |= {
        name: "a result of the fits" for f in fits for name in (*f.needs, *f.any_of, *f.variables)
    }
    meanings |= dict.fromkeys(next(iter(sweep.cells.values())).values, "a key of the sweep")
    for code, name in measured:
        if name in meanings or name.startswith("_") or name.endswith(("_sem", "_err")):
            error = name_taken(name, meanings.get(name, _RESERVED))
            raise InputError(f"{code.reference}: its result is named after it, but {error}")
        meanings[name] = f"the result of {code.reference}"


def _omitted_fits(sweep: Sweep) -> list[str]:
    """A fit gives way to a key of the user's that has the name of one of its results."""
    return [
        f"{', '.join(names)} would also name a result of the fit `{fit.name}`, which is left out"
        for fit in registry.reductions(sweep.recipe.space)
        if fit.can_use(sweep.variables)
        and (names := sorted(set(fit.variables).intersection(sweep.own_names)))
    ]


def _captured_arguments(sweep: Sweep) -> Iterator[str]:
    """An argument with a default of its own may not be meant as our key of that name."""
    recipe, source = sweep.recipe, sweep.recipe.source
    built_in = (name for tag, name in recipe.tags.items() if tag not in recipe.own_parts)
    ours = [setting for name in built_in for setting in recipe.measures[name].settings]
    ours += [] if source.own_generator else source.generator.parameters
    yielding = {name for filled in source.potentials for name in filled.yielding}
    for code in (code for code in recipe.functions if code is not source.own_generator):
        defaults = {p.name: p.default for p in code.parameters(first=False)}
        for key in (key for key in ours if key.name not in yielding):
            if defaults.get(key.name) not in (None, key.default):
                yield (
                    f"{code.reference} is given the sweep's {key.name} ({key.description}); if its"
                    " own means something else, rename it"
                )
