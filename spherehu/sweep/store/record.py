"""What a sweep wants of the cache, as plain data that outlives its config and its input files.

The folder keeps one for each sweep of the last run. samples.zarr keeps one of what it holds.
"""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from spherehu.limits import MAX_SAMPLES
from spherehu.parts.own.code import Code
from spherehu.sweep.plan.cells import Sweep
from spherehu.sweep.plan.grid import plan_again
from spherehu.sweep.plan.inputs import Files, Frame, InputFile
from spherehu.sweep.plan.sight import Sight
from spherehu.sweep.plan.variants import Variants
from spherehu.sweep.store.blocks import CONFIGURATIONS, Block


class Row(NamedTuple):
    """One series: its cell's place and name, its first index along `seed`, and its key.

    `kept` has the key and the count of the configurations of each stage that keeps them.
    """

    place: list[int]
    cell: str
    offset: int
    key: str
    samples: int
    kept: list[tuple[str, int]]


class Record(NamedTuple):
    """`variables` names those of each part. `files` is as in a `Sweep`, with names for paths.

    `code` describes the user's functions, and `sight` its region. `variants` is None in a record
    from before their inputs were recorded. That of a store has a copy of their `manifests`.
    With a goal, the rows are those of the round at hand.
    """

    key: str
    seed: int
    config: dict[str, Any]
    revisions: dict[str, int | str]
    variables: dict[str, list[str]]
    files: dict[str, Any]
    rows: list[Row]
    code: Sequence[dict[str, Any]] = ()
    sight: Sequence[Any] = ()
    variants: dict[str, str] | None = None
    manifests: Mapping[str, Any] = {}

    @classmethod
    def of(cls, sweep: Sweep) -> "Record":
        rows = []
        for place, cell in sweep.cells.items():
            offset = 0
            for series in cell.series:
                kept = [(s.key, s.span(0, series.samples)[1]) for s in series.stages if s.kept]
                name = sweep.describe(cell)
                rows.append(Row(list(place), name, offset, series.key, series.samples, kept))
                offset += series.samples
        variables = {part: list(names) for part, names in sweep.variables_by_part.items()}
        files = {k: [(f.name, f.frames, f.labels) for f in v] for k, v in sweep.files.items()}
        code = [function.as_data() for function in sweep.recipe.functions]
        seed, sight = sweep.recipe.seed, sweep.recipe.sight.as_data()
        return cls(
            sweep.key, seed, sweep.config, sweep.revisions, variables, files, rows, code, sight
        )._replace(variants=sweep.variants)

    def dumps(self) -> str:
        return json.dumps(self._asdict())

    @classmethod
    def loads(cls, text: str | bytes) -> "Record":
        fields = json.loads(text)
        return cls(**fields | {"rows": [Row(*row) for row in fields["rows"]]})

    def values(self) -> list[Block]:
        """Each series, whole."""
        return [Block(row.key, 0, row.samples, tuple(self.variables)) for row in self.rows]

    def configurations(self) -> Iterator[Block]:
        """All that the stages of its series keep."""
        return (Block(k, 0, count, (CONFIGURATIONS,)) for row in self.rows for k, count in row.kept)

    def at_most(self) -> "Record":
        """With all the samples that its goal, if it has one, may yet ask for."""
        if not isinstance(self.config["samples"], dict):
            return self
        rows = (
            r._replace(samples=MAX_SAMPLES, kept=[(k, MAX_SAMPLES) for k, _ in r.kept])
            for r in self.rows
        )
        return self._replace(rows=list(rows))

    def inputs(self) -> Files:
        return {
            reading: [_input_file(*row) for row in rows] for reading, rows in self.files.items()
        }

    def sweep(self, name: str, fit: dict[str, Any]) -> Sweep:
        """Planned again, without reading any file of the user's or running any code."""
        config, code = self.config | {"fit": fit}, map(Code.from_data, self.code)
        sight, variants = Sight(*self.sight), Variants(dict(self.variants or {}))
        return plan_again(
            name, config, self.seed, files=self.inputs(), code=code, sight=sight, variants=variants
        )


def _input_file(name: str, frames: list[Any], labels: dict[str, Any] | None = None) -> InputFile:
    return InputFile(Path(name), name, labels or {}, [Frame(*frame) for frame in frames])
