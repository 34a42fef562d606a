"""Says what some work computes and why, by comparing its sweep with the one that was run before."""

import contextlib
import json
from collections.abc import Iterator

from spherehu.errors import InputError
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.run.study import Study
from spherehu.sweep.run.work import Work
from spherehu.sweep.store.blocks import CHECKPOINT
from spherehu.sweep.store.earlier import Earlier
from spherehu.sweep.store.last_run import load_plan
from spherehu.sweep.store.record import Record
from spherehu.sweep.store.stores import store_attributes


class Reasons:
    def __init__(self, study: Study, sweep: Sweep, earlier: Earlier) -> None:
        self._sweep, self._held = sweep, study.cache.held
        self._failed = store_attributes(study.folder.samples(sweep.name)).get("failures", {})
        self._before = earlier.record(sweep.name)
        if self._before is None:  # a run that never came as far as its store
            with contextlib.suppress(InputError, KeyError):
                self._before = load_plan(study.folder)[sweep.name].record
        self._config = json.loads(json.dumps(sweep.config))  # spelt as in a record
        rows = self._before.rows if self._before else []
        self._counts = {row.key: row.samples for row in rows}

    def of(self, work: Work) -> str:
        """Such as "measure energy, from kept configurations (energy is a new measure)"."""
        recipe = self._sweep.recipe
        measures = [recipe.tags[part] for part in work.values.parts if part in recipe.tags]
        stages = [stage.name for stage in work.stages]
        doing = [f"run {', '.join(stages)}"] if stages else []
        doing += [f"measure {', '.join(measures)}"] if measures else []
        source = " on kept configurations" if work.first else ""
        why = list(self._changes(work, self._before, measures)) if self._before else ["a new sweep"]
        if self._sweep.describe(work.request.cell) in self._failed:
            why = ["it failed in the last run"]
        if any(self._held.holders(block._replace(parts=(CHECKPOINT,))) for block in work.kept):
            why = ["it goes on from a checkpoint"]
        return (
            f"{', then '.join(doing) or 'report'}{source} ({'; '.join(why) or 'not in the cache'})"
        )

    def _changes(self, work: Work, before: Record, measures: list[str]) -> Iterator[str]:
        """Those that touch the configurations; if there are none, those that touch the measures."""
        sweep, series = self._sweep, work.request.series
        if series.key not in self._counts:
            yield from self._other_configurations(work, before)
        elif work.values.stop > self._counts[series.key]:
            yield "more samples"
        else:
            for name in measures:
                if name not in before.config["measures"]:
                    yield f"{name} is a new measure"
                    continue
                yield from self._revised(work, before, name)
                if (before.sight[1] if before.sight else "") != sweep.recipe.sight.key:
                    yield "the region, trend, surface or axes changed"
                for setting in sweep.recipe.measures[name].settings:
                    if before.config.get(setting.name) != self._config.get(setting.name):
                        yield f"{setting.name} changed"

    def _revised(self, work: Work, before: Record, name: str) -> Iterator[str]:
        recipe, first = self._sweep.recipe, work.request.series.stages[0]
        then, now = before.revisions.get(name), self._sweep.revisions[name]
        code = next((code for code in recipe.functions if code.reference == name), None)
        use = {first.name: first.use, **recipe.uses}.get(name)
        if then in (None, now):
            if use and use.variant != (before.variants or {}).get(use.key, ""):
                yield f"what {name} reads has changed"
        elif not code:
            yield f"{name} went from revision {then} to {now}"
        elif any(old.get("former", then) == code.former for old in before.code):
            yield f"what {name} reads has changed"
        else:
            yield f"{name} was edited"

    def _other_configurations(self, work: Work, before: Record) -> Iterator[str]:
        sweep, series = self._sweep, work.request.series
        if before.config["generator"] != sweep.recipe.generator:
            yield "another generator"
            return
        if before.seed != sweep.recipe.seed:
            yield "another seed"
        potentials = (series.values[filled.slot.key] for filled in sweep.recipe.source.potentials)
        for name in (*(stage.name for stage in series.stages), *potentials):
            yield from self._revised(work, before, name) if name in sweep.revisions else ()
        changed: list[str] = []
        spelt: list[str] = []  # what is written on one side only may be implied on the other
        for parameter in sweep.parameters:
            name, then = parameter.name, before.config.get(parameter.name)
            if name in sweep.axes:
                if series.values[name] not in (then if isinstance(then, list) else [then]):
                    changed.append(f"a new value of {name}")
            elif then != self._config.get(name):
                on_both_sides = then is not None and name in self._config
                (changed if on_both_sides else spelt).append(f"{name} changed")
        yield from changed or spelt
        files = (file for read in before.inputs().values() for file in read)
        known = {frame.origin for file in files for frame in file.frames}
        if not set(series.origins) <= known:
            yield "a new or changed file"
