"""The keys under which format 1 cached a sweep.

Such a key hashed a whole cell, all its measures, and the source of the code that computed them.
format1.json.gz has the hash of that source for every generator and choice of measures. All that
it made counts as revision 1.
"""

import gzip
import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

from spherehu.parts.parameters import Parameter, Values
from spherehu.sweep.plan.cells import Series, Sweep
from spherehu.sweep.plan.fingerprint import digest


@cache
def _table() -> dict[str, Any]:
    return json.loads(gzip.decompress(Path(__file__).with_name("format1.json.gz").read_bytes()))


def _as_then(values: Values, declared: Iterable[Parameter], known: list[str]) -> Values | None:
    """The values of the parameters that existed then; None if a later one is not at its default."""
    later = (p for p in declared if p.name not in known)
    if any(values[p.name] != p.normalize(None) for p in later):
        return None
    return {name: values[name] for name in known}


def series_key(series: Series) -> str | None:
    """None if format 1 could not hold it. Its values must be spelt as `written`."""
    recipe, source = series.recipe, series.recipe.source
    then = _table()[recipe.space]
    generator = then["generators"].get(recipe.generator)
    if (
        recipe.functions
        or recipe.sight.key
        or not generator
        or not set(recipe.measure_names) <= set(then["measures"])
    ):
        return None
    declared = (p for measure in recipe.measures.values() for p in measure.settings)
    known = [setting for name in recipe.measure_names for setting in then["measures"][name]]
    settings = _as_then(recipe.settings, declared, known)
    values = _as_then(series.values, source.parameters, generator["parameters"])
    if settings is None or values is None:
        return None
    choice = int("".join(str(int(name in recipe.measure_names)) for name in then["measures"]), 2)
    code = generator["versions"][bool(source.steps(series.values))][then["choices"][choice]]
    whole = (recipe.generator, recipe.space, recipe.measure_names, settings, recipe.seed)
    return digest(digest(whole), values, series.origins, code)


def store_key(sweep: Sweep) -> str:
    """The attribute `key` of the sweep's stores."""
    held = [(series_key(s), s.samples, s.file and s.file.path.name) for s in sweep.series]
    return digest(list(sweep.axes.items()), held, _table()["collect"])
