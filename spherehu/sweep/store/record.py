"""What a sweep wants of the cache, as plain data that outlives its config and its input files.

The folder keeps one for each sweep of the last run. samples.zarr keeps one of what it holds.
"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from spherehu.sweep.plan.cells import Files, Sweep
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
    """`variables` names those of each part. `files` is as in a `Sweep`, with names for paths."""

    key: str
    seed: int
    config: dict[str, Any]
    revisions: dict[str, int]
    variables: dict[str, list[str]]
    files: dict[str, Any]
    rows: list[Row]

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
        config = {k: v for k, v in sweep.resolved.items() if k not in ("fit", "path")}
        variables = {part: list(names) for part, names in sweep.variables_by_part.items()}
        files = {k: [(path.name, frames) for path, frames in v] for k, v in sweep.files.items()}
        return cls(sweep.key, sweep.recipe.seed, config, sweep.revisions, variables, files, rows)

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

    def frames(self) -> Files:
        """What planning the sweep again needs in place of its files."""
        return {k: [(Path(name), frames) for name, frames in v] for k, v in self.files.items()}
