"""Configurations, and the checkpoints of unfinished ones, as the content of a block."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.numerics.pausing import States, flatten, unflatten
from spherehu.parts.specs import Sample
from spherehu.sweep.store.blocks import Content


def from_samples(samples: Sequence[Sample], warnings: Sequence[str]) -> Content:
    arrays: dict[str, Array] = {}
    rows = [
        (
            s.value if isinstance(s.value, np.ndarray) else asdict(s.value),
            s.weights,
            s.reports,
            s.origin,
            *([] if s.radii is None else [s.radii]),
        )
        for s in samples
    ]
    return Content(arrays, warnings, [flatten(row, arrays) for row in rows])


def to_samples(content: Content, start: int, stop: int) -> list[Sample]:
    """Those from `start` to `stop`, counted from the block's first."""
    from spherehu.packings.packing import Packing

    rows = (unflatten(row, content.arrays) for row in content.extra[start:stop])
    return [
        Sample(
            Packing(**value) if isinstance(value, dict) else value,
            reports,
            weights,
            origin=origin,
            radii=next(iter(radii), None),
        )
        for value, weights, reports, origin, *radii in rows
    ]


class Checkpoint(NamedTuple):
    """Where a stage paused, the seconds that it has taken, its warnings, and the code that ran."""

    states: States
    seconds: float
    warnings: Sequence[str]
    installation: str

    def content(self) -> Content:
        arrays: dict[str, Array] = {}
        return Content(
            arrays, self.warnings, [flatten(self.states, arrays), self.seconds, self.installation]
        )

    @classmethod
    def from_content(cls, content: Content) -> "Checkpoint":
        states, seconds, installation = content.extra
        return cls(unflatten(states, content.arrays), seconds, content.warnings, installation)
