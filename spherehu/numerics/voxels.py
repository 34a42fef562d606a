"""Unit vectors by the small cubes that hold them, so that one answer can serve many."""

from typing import NamedTuple

import numpy as np

from spherehu.numerics import threads
from spherehu.numerics.geometry import Array

_AT_ONCE = 2**14  # points, which stay in the cache


class Voxels(NamedTuple):
    """Each point is within `radius` of the one of the `middles` that `owners` names."""

    middles: Array
    owners: Array
    radius: float


def voxels_of(points: Array, across: int) -> Voxels:
    """The sphere's diameter is cut into so many cubes."""
    keys = np.empty(len(points), np.int32)
    for rows in threads.pieces(len(points), _AT_ONCE):
        x, y, z = ((points[rows] + 1) * (across / 2)).astype(np.int32).clip(0, across - 1).T
        keys[rows] = (x * across + y) * across + z
    is_used = np.zeros(across**3, bool)
    is_used[keys] = True
    corners = np.transpose(np.unravel_index(np.flatnonzero(is_used), (across,) * 3))
    owners = (is_used.cumsum(dtype=np.int32) - 1)[keys]
    return Voxels((corners + 0.5) * (2 / across) - 1, owners, 1.001 * 3**0.5 / across)
