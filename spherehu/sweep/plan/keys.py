"""Which keys a sweep has, given its generator, its measures and its paths; and its `Recipe`."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from spherehu.errors import InputError, unknown
from spherehu.numerics import threads
from spherehu.parts import registry
from spherehu.parts.own.finding import Functions, is_own
from spherehu.parts.own.roles import as_measure
from spherehu.parts.own.slots import require_one_meaning
from spherehu.parts.parameters import Parameter, Values, expand, resolve
from spherehu.parts.source import Source
from spherehu.parts.specs import SURFACE, WHOLE
from spherehu.sweep.plan.recipe import Recipe
from spherehu.sweep.plan.sight import KEYS, Sight
from spherehu.sweep.plan.spelling import Spelling

_SPACE = Parameter("space", str, "", choices=tuple(registry.GENERATORS))
_WORKERS = Parameter("workers", int, "threads for the kernels of each sample")
_OWN_KEYS = ("generator", "space", "samples", "measures", "fit")


class Keys(NamedTuple):
    """`parameters` are those that each cell has a value of. `workers` changes no result.

    `depends` names the files that the user's functions read unseen.
    """

    recipe: Recipe
    parameters: tuple[Parameter, ...]
    workers: int | None
    depends: list[str] | None


def is_axis(parameter: Parameter, value: Any) -> bool:
    return parameter.axis and isinstance(value, list | tuple | Mapping)


def generator_of(given: Values) -> str:
    if given.get("generator") is None:
        for key in given:
            if key != "generator" and difflib.get_close_matches(key.lower(), ["generator"]):
                raise unknown("key", key, ["generator"])
        raise InputError("the key generator is missing")
    return str(given["generator"])


def keys_of(
    given: Values,
    labels: Sequence[str],
    seed: int,
    functions: Functions,
    spelling: Spelling,
    sight: Sight | None = None,
) -> Keys:
    """`labels` are the names of the fields in the sweep's paths. `sight` is an earlier plan's."""
    listed = sorted(set(map(str, expand("measures", given.get("measures") or ""))))
    own = [functions.find(name) for name in listed if is_own(name)]
    theirs = [(code, p) for code in own for p in as_measure(code).settings]
    claimed = [*labels, *(parameter.name for _, parameter in theirs)]
    space = _SPACE.normalize(given.get("space"))
    source = Source.of(generator_of(given), given, functions, space, claimed)
    arguments = (argument.name for code in source.functions for argument in code.arguments)
    if source.space == "sphere":
        sight = sight or Sight.of(given, {*claimed, *arguments}, functions)
    sight = sight or Sight()
    source = replace(source, on_a_surface=sight.ground == SURFACE)
    names = _measures(listed, source, sight.ground)
    if source.space == "sphere" and source.generator.reads_files and given.get("radii"):
        names = tuple(sorted({*names, "discs"}))
    built_in = (registry.measure(name, source.space) for name in names if not is_own(name))
    settings = {p.name: p for measure in built_in for p in measure.settings}
    of_cell = {p.name: p for p in source.parameters}
    clashing = {*of_cell, *labels} & {*_OWN_KEYS, *settings}
    clashing |= set(labels) & set(of_cell) - {"frame"}  # a path may stand in for that key
    if clashing:
        raise name_taken(min(clashing), "a key of the sweep")
    for code, parameter in theirs:
        if (name := parameter.name) in (*_OWN_KEYS, "seed", "path"):
            raise name_taken(name, "a key of the sweep")
        if existing := of_cell.get(name) or settings.get(name):
            require_one_meaning(parameter, existing, given, code.reference)
        elif name not in labels:
            (of_cell if is_axis(parameter, given.get(name)) else settings)[name] = parameter
    valid = [*_OWN_KEYS, *settings, *of_cell, *labels]
    # A field of the path, or an argument of the user's function, keeps any of these names.
    workers = None if "workers" in valid else _workers(given.get("workers"))
    depends = None if "depends" in valid else given.get("depends")
    if "cap_tolerance" in settings and "tolerance" in given and "tolerance" not in valid:
        if "cap_tolerance" in given:
            raise InputError("tolerance and cap_tolerance are one key; give only one")
        short = replace(settings["cap_tolerance"], name="tolerance")
        given = {**given, "cap_tolerance": short.normalize(given["tolerance"])}
    valid += ["workers", "depends", *(["tolerance"] if "cap_tolerance" in settings else [])]
    valid += ["fluctuating"] if source.own_generator or source.generator.reads_files else []
    valid += KEYS if source.space == "sphere" else ()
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
    recipe = Recipe(source, names, values, seed, tuple(own), tuple(sorted(varying)), sight)
    parameters = tuple(p for name, p in of_cell.items() if name not in labels)
    files = [str(item) for item in expand("depends", depends)] if depends else None
    return Keys(recipe, parameters, workers, files)


def _workers(given: Any) -> int | None:
    return None if given is None else threads.checked(_WORKERS.normalize(given))


def _measures(listed: list[str], source: Source, ground: str) -> tuple[str, ...]:
    """Off the whole sphere, the default ones that exist there, and always the modes."""
    if ground == WHOLE:
        return tuple(listed if any(listed) else sorted(source.generator.measures))
    usual = (name for name in source.generator.measures if ground in registry.measure(name).grounds)
    return tuple(sorted({*(listed if any(listed) else usual), "mode_spectrum"}))


def fit_options(given: Any, recipe: Recipe) -> dict[str, Any]:
    """The options that are given. The fits are imported only then; they fill in their defaults."""
    if not given:
        return {}
    if not isinstance(given, Mapping):
        raise InputError("fit must hold indented `key: value` lines")
    options = resolve(registry.fit_options(recipe.space), given, "fit option")
    if {"theta_min", "theta_max"} & set(given):
        theta = recipe.settings.get("theta", ())
        if sum(options["theta_min"] <= angle <= options["theta_max"] for angle in theta) < 2:
            raise InputError(
                "theta_min and theta_max leave fewer than two angles to fit A and B on"
            )
    return {name: value for name, value in options.items() if name in given}


def _unknown_key(key: str, valid: list[str], space: str) -> InputError:
    if key == "seed":
        return InputError(
            "seed belongs at the top level; `samples` sets the length of the seed axis"
        )
    if key in (option.name for option in registry.fit_options()):
        return InputError(f"{key} is an option of the fits; put it under `fit:`")
    for name, measure in registry.measures(space).items():
        if ("cap_tolerance" if key == "tolerance" else key) in (p.name for p in measure.settings):
            return InputError(f"{key} is a setting of {name}, which is not among the measures")
    return unknown("key", key, valid)


def name_taken(name: str, meaning: str) -> InputError:
    advice = "take `rng`, a numpy Generator, instead" if name == "seed" else "choose another"
    return InputError(f"the name {name!r} is taken, as {meaning}; {advice}")
