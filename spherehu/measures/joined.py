"""Small sets joined into one sample, so that measuring their cells takes no time in Python."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from spherehu.numerics import threads
from spherehu.numerics.geometry import Array
from spherehu.numerics.voronoi import of_a_stack
from spherehu.parts.specs import Sample
from spherehu.regions.outline import cells_of

_POINTS = 2**13  # at a time, which stay in the cache


def over_joined(
    compute: Callable[[Sample], Mapping[str, Any]], names: Sequence[str], samples: Sequence[Sample]
) -> dict[str, Array]:
    """Each of the `names` for each sample. `compute` gives them for each of its cells' `sets`."""

    def of_group(group: list[Sample]) -> list[list[Array]]:
        joined = _joined(group) if len(group) > 1 else None
        found = map(compute, [joined] if joined else group)
        return [[own[name] for name in names] for own in found]

    groups = []
    for n, run in itertools.groupby(samples, lambda s: _POINTS if s.scene else len(s.value)):
        alike = list(run)
        groups += [alike[rows] for rows in threads.pieces(len(alike), _POINTS // max(n, 1))]
    # Large sets would not fit in memory together, and regions share what is being prepared.
    is_small = all(len(s.value) < _POINTS and not s.scene for s in samples)
    parts = threads.each(of_group, groups) if is_small else map(of_group, groups)
    return dict(zip(names, np.hstack([*itertools.chain(*parts)]), strict=True))


def _joined(group: list[Sample]) -> Sample | None:
    """The first sample keeps it for the next measure."""
    kept, points = group[0].shared(_kept), [sample.value for sample in group]
    if (key := tuple(map(id, points))) not in kept:
        stack = np.stack(points)
        cells = of_a_stack(stack)
        joined = cells and Sample(stack.reshape(-1, 3)).knowing(cells_of, cells)
        kept[key] = joined, points  # while they live, their ids are theirs
    return kept[key][0]


def _kept(sample: Sample) -> dict[tuple[int, ...], tuple[Sample | None, list[Array]]]:
    return {}
