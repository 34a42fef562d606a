"""Which keys a sweep has, given its generator, its measures and its paths; and its `Recipe`."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from spherehu.errors import unknown
from spherehu.parts import registry
from spherehu.parts.own.code import Code
from spherehu.parts.own.finding import Functions, is_own
from spherehu.parts.own.roles import as_measure
from spherehu.parts.own.slots import require_one_meaning
from spherehu.parts.parameters import Parameter, Values, expand, resolve
from spherehu.parts.sampling import Source
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.plan.recipe import Recipe
from spherehu.sweep.plan.spelling import Spelling

_SPACE = Parameter("space", str, "", choices=tuple(registry.GENERATORS))
_OWN_KEYS = ("generator", "space", "samples", "measures", "fit")
# Names that a store gives a meaning to, whatever is measured.
_BOOKKEEPING = ("seed", "samples", "failed", "reached_max", "spherehu")
_OF_FILES = ("file", "frame", "time")


class Keys(NamedTuple):
    """`parameters` are those that each cell has a value of."""

    recipe: Recipe
    parameters: tuple[Parameter, ...]


def is_axis(parameter: Parameter, value: Any) -> bool:
    return parameter.axis and isinstance(value, list | tuple | Mapping)


def generator_of(given: Values) -> str:
    if given.get("generator") is None:
        for key in given:
            if key != "generator" and difflib.get_close_matches(key.lower(), ["generator"]):
                raise unknown("key", key, ["generator"])
        raise ValueError("the key generator is missing")
    return str(given["generator"])


def keys_of(
    given: Values, labels: Sequence[str], seed: int, functions: Functions, spelling: Spelling
) -> Keys:
    """`labels` are the names of the fields in the sweep's paths."""
    listed = sorted(set(map(str, expand("measures", given.get("measures") or ""))))
    own = [functions.find(name) for name in listed if is_own(name)]
    theirs = [(code, p) for code in own for p in as_measure(code).settings]
    claimed = [*labels, *(parameter.name for _, parameter in theirs)]
    space = _SPACE.normalize(given.get("space"))
    source = Source.of(generator_of(given), given, functions, space, claimed)
    names = tuple(listed if any(listed) else sorted(source.generator.measures))
    built_in = (registry.measure(name, source.space) for name in names if not is_own(name))
    settings = {p.name: p for measure in built_in for p in measure.settings}
    of_cell = {p.name: p for p in source.parameters}
    for name in [*of_cell, *labels]:
        if name in (*_OWN_KEYS, *settings) or (
            name in labels and name in of_cell.keys() - {"frame"}
        ):
            raise _taken(name, "a key of the sweep")
    for code, parameter in theirs:
        if (name := parameter.name) in (*_OWN_KEYS, "seed", "path"):
            raise _taken(name, "a key of the sweep")
        if existing := of_cell.get(name) or settings.get(name):
            require_one_meaning(parameter, existing, given, code.reference)
        elif name not in labels:
            (of_cell if is_axis(parameter, given.get(name)) else settings)[name] = parameter
    valid = [*_OWN_KEYS, *settings, *of_cell, *labels]
    valid += ["fluctuating"] if source.own_generator else []
    for key in given:
        if key not in valid:
            raise _unknown_key(key, valid, source.space)
    values = {
        name: spelling(source.name, name, setting.normalize(given.get(name)))
        for name, setting in settings.items()
    }
    # What makes a configuration is in its key already; a frame's number is not.
    making = {parameter.name for parameter in source.generator.parameters} - {"frame"}
    varying = {parameter.name for _, parameter in theirs} - {*settings, *making}
    recipe = Recipe(source, names, values, seed, tuple(own), tuple(sorted(varying)))
    return Keys(recipe, tuple(p for name, p in of_cell.items() if name not in labels))


def fit_options(given: Any, recipe: Recipe) -> dict[str, Any]:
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


def _taken(name: str, meaning: str) -> ValueError:
    advice = "take `rng`, a numpy Generator, instead" if name == "seed" else "choose another"
    return ValueError(f"the name {name!r} is taken, as {meaning}; {advice}")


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
            raise _taken(name, meanings.get(name, "one of the stores' own"))
    meanings |= {name: "a result of the fits" for f in fits for name in (*f.needs, *f.variables)}
    meanings |= dict.fromkeys(next(iter(sweep.cells.values())).values, "a key of the sweep")
    for code, name in measured:
        if name in meanings or name.startswith("_") or name.endswith(("_sem", "_err")):
            error = _taken(name, meanings.get(name, "one of the stores' own"))
            raise ValueError(f"{code.reference}: its result is named after it, but {error}")
        meanings[name] = f"the result of {code.reference}"


def omitted_fits(sweep: Sweep) -> list[str]:
    """A fit gives way to a key of the user's that has the name of one of its results."""
    return [
        f"{', '.join(names)} would also name a result of the fit `{fit.name}`, which is left out"
        for fit in registry.reductions(sweep.recipe.space)
        if set(fit.needs) <= set(sweep.variables)
        and (names := sorted(set(fit.variables).intersection(sweep.own_names)))
    ]
