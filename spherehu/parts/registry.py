"""Where generators, steps and measures are found. Only those in use are imported.

A generator is listed here, and declared in its module's `GENERATORS`. A measure needs no entry:
it is the `MEASURE` of a module in its space's folder, and has that module's name.
"""

import pkgutil
from functools import cache
from importlib import import_module

from spherehu.errors import InputError, unknown
from spherehu.parts.parameters import Parameter
from spherehu.parts.reduction import Reduction
from spherehu.parts.specs import Generator, Measure, Step

GENERATORS = {
    "sphere": {
        "uniform": "spherehu.generators.uncorrelated",
        "poisson": "spherehu.generators.uncorrelated",
        "mitchell": "spherehu.generators.mitchell",
        "spiral": "spherehu.generators.spirals",
        "saff_kuijlaars": "spherehu.generators.spirals",
        "fibonacci": "spherehu.generators.spirals",
        "icosahedral": "spherehu.generators.icosahedral",
        "tegmark": "spherehu.generators.tegmark",
        "polar": "spherehu.generators.rings",
        "healpix": "spherehu.generators.rings",
        "thomson": "spherehu.generators.thomson",
        "tammes": "spherehu.generators.tammes",
        "spherical_ensemble": "spherehu.generators.determinantal",
        "harmonic_ensemble": "spherehu.generators.determinantal",
        "jittered": "spherehu.generators.jittered",
        "polynomial_zeros": "spherehu.generators.polynomial_zeros",
        "fluid": "spherehu.generators.fluid",
        "stealthy": "spherehu.generators.stealthy",
        "file": "spherehu.generators.file",
    },
    "box": {
        "overlapping": "spherehu.packings.generators.overlapping",
        "hard_sphere_liquid": "spherehu.packings.generators.liquid",
        "lubachevsky_stillinger": "spherehu.packings.generators.lubachevsky_stillinger",
        "torquato_jiao": "spherehu.packings.generators.torquato_jiao",
        "fcc": "spherehu.packings.generators.crystals",
        "bcc": "spherehu.packings.generators.crystals",
        "file": "spherehu.packings.generators.file",
    },
}
STEPS = {"sphere": ("spherehu.generators.steps",), "box": ()}
MEASURES = {"sphere": "spherehu.measures", "box": "spherehu.packings.measures"}
FITS = {"sphere": "spherehu.fits", "box": "spherehu.packings.fits"}


def space_of(name: str) -> str:
    """The first space that has a generator of this name."""
    for space, names in GENERATORS.items():
        if name in names:
            return space
    raise unknown("generator", name, {name for names in GENERATORS.values() for name in names})


def generator(name: str, space: str = "sphere") -> Generator:
    """The generator of this name."""
    if space == "sphere" and name != "file" and name in tuple(GENERATORS["box"]):
        raise InputError(f"{name} makes a packing; use spherehu.packings.generate")
    if not isinstance(name, str) or name not in GENERATORS[space]:
        raise unknown("generator", name, GENERATORS[space])
    family = import_module(GENERATORS[space][name]).GENERATORS
    return next(member for member in family if member.name == name)


@cache
def steps(space: str) -> tuple[Step, ...]:
    """What can follow a generator, in the order applied."""
    return tuple(step for module in STEPS[space] for step in import_module(module).STEPS)


@cache
def _module_names(space: str) -> list[str]:
    return [module.name for module in pkgutil.iter_modules(import_module(MEASURES[space]).__path__)]


def _declared(name: str, space: str) -> Measure | None:
    if name not in _module_names(space):
        return None
    return getattr(import_module(f"{MEASURES[space]}.{name}"), "MEASURE", None)


def measures(space: str) -> dict[str, Measure]:
    """All measures of a space. This imports every one."""
    return {name: found for name in _module_names(space) if (found := _declared(name, space))}


def measure(name: str, space: str = "sphere") -> Measure:
    """The measure of this name."""
    if found := _declared(name, space):
        return found
    raise unknown("measure", name, measures(space))


@cache
def reductions(space: str) -> list[Reduction]:
    """The fits of a space, in order: those of its module, or of every module of its package."""
    home = import_module(FITS[space])
    inside = pkgutil.iter_modules(getattr(home, "__path__", []), f"{home.__name__}.")
    modules = [home, *(import_module(module.name) for module in inside)]
    found = (reduction for module in modules for reduction in getattr(module, "REDUCTIONS", ()))
    return sorted(found, key=lambda reduction: reduction.order)


def fit_options(*spaces: str) -> list[Parameter]:
    """The keys of a sweep's `fit:` section, in these spaces or else in any."""
    fits = (reduction for space in spaces or FITS for reduction in reductions(space))
    return list({option.name: option for fit in fits for option in fit.options}.values())


def revisions(space: str) -> dict[str, int | str]:
    """The revision of every generator, step and measure of a space. This imports them all."""
    return {
        **{name: generator(name, space).revision for name in GENERATORS[space]},
        **{step.name: step.revision for step in steps(space)},
        **{name: found.revision for name, found in measures(space).items()},
    }
