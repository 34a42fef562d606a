"""Which float stands for a number in a config. A generator's values name its random streams."""

from collections.abc import Callable
from typing import Any

from spherehu.parts import registry
from spherehu.parts.parameters import Values, as_meant

# From a generator's name, a key of its sweep and that key's value to the value that is used.
Spelling = Callable[[str, str, Any], Any]


def written(generator: str, key: str, value: Any) -> Any:
    """With its rounding error, as in format 1."""
    return value


def meant(generator: str, key: str, value: Any) -> Any:
    return as_meant(value)


def keeping(config: Values) -> Spelling:
    """`meant`, but for the generators' values in this resolved config of format 1.

    Its samples came from streams that were named with the rounding errors. More samples, and more
    measures of the same samples, have to come from those streams too.
    """
    kept: dict[tuple[str, str, float], float] = {}
    for sweep in config.get("sweeps", {}).values():
        generator = registry.generator(sweep["generator"], sweep["space"])
        for name in (parameter.name for parameter in generator.parameters):
            values = sweep[name] if isinstance(sweep.get(name), list) else [sweep.get(name)]
            kept |= {(generator.name, name, as_meant(v)): v for v in values if as_meant(v) != v}

    def spelling(generator: str, key: str, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(spelling(generator, key, item) for item in value)
        return kept.get((generator, key, as_meant(value)), as_meant(value))

    return spelling if kept else meant
