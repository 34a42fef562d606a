"""The starts and the moves of a global search for the best arrangement of n points.

Many optima have a symmetry, and descent keeps that of its start. A symmetric start therefore
searches a far smaller space, in which the optimum is easy to hit. Points are columns `(3, N)`.
"""

from functools import cache
from typing import Any

import numpy as np

from spherehu.numerics.geometry import Array, hexagonal_spacing, normalize, random_points
from spherehu.parts.parameters import Parameter

EFFORT = Parameter(
    "effort", float, "length of the search, relative to the default", 1, above=0, maximum=1e4
)
_GROUPS = (
    "C1",
    "C2",
    "C2",
    "C2",
    "C3",
    "C3",
    "C4",
    "C5",
    "C6",
    "D2",
    "D2",
    "D3",
    "D3",
    "D3",
    "D4",
    "D5",
    "D6",
    "T",
    "O",
    "I",
)


@cache
def _group(name: str, axes: bool) -> tuple[Array, list[Array]]:
    """A rotation group's matrices, and the orbits of the points on its axes, or of these `axes`."""
    from scipy.spatial.transform import Rotation

    rotations = Rotation.create_group(name)
    matrices = rotations.as_matrix()
    orbits: list[Array] = []
    nearness: Any = abs if axes else np.asarray
    for vector in rotations.as_rotvec():
        for axis in (normalize(vector), -normalize(vector)) if vector @ vector > 1e-9 else ():
            if all(nearness(orbit @ axis).max() < 1 - 1e-9 for orbit in orbits):
                images = matrices @ axis
                orbits.append(
                    images[~np.tril(nearness(images @ images.T) > 1 - 1e-9, -1).any(axis=1)]
                )
    return matrices, orbits


def symmetric_start(
    n: int, rng: np.random.Generator, defects: int = 0, axes: bool = False
) -> Array:
    """Random points with a random symmetry, but for up to `defects` missing points."""
    while True:
        matrices, orbits = _group(_GROUPS[rng.integers(len(_GROUPS))], axes)
        size = n + int(rng.integers(defects + 1))
        fitting = [
            chosen
            for mask in range(2 ** len(orbits))
            for chosen in [[orbit for bit, orbit in enumerate(orbits) if mask >> bit & 1]]
            if (rest := size - sum(map(len, chosen))) >= 0 and rest % len(matrices) == 0
        ]
        if fitting:
            break
    special = fitting[rng.integers(len(fitting))]
    seeds = random_points((size - sum(map(len, special))) // len(matrices), rng)
    images = (seeds @ matrices).reshape(-1, 3)
    points = np.concatenate([*special, images])
    return np.ascontiguousarray(points[rng.permutation(size)[:n]].T)


def moved(columns: Array, rng: np.random.Generator) -> Array:
    """A copy that is shaken, has a cap twisted, or has one point moved into a hole."""
    points, n = columns.T.copy(), columns.shape[1]
    spacing, choice = hexagonal_spacing(n), rng.random()
    axis = random_points(1, rng)[0]
    if choice < 0.3:
        points += rng.normal(0, rng.uniform(0.15, 0.35) * spacing, points.shape)
    elif choice < 0.5:
        cap = points @ axis > np.cos(rng.uniform(1.2, 3) * spacing)
        points[cap] += rng.normal(0, 0.45 * spacing, (cap.sum(), 3))
    elif choice < 0.7:
        cap, angle = points @ axis > rng.uniform(0, 0.9), rng.uniform(0, 2 * np.pi)
        along = np.outer(points[cap] @ axis, axis)
        across = points[cap] - along
        points[cap] = along + np.cos(angle) * across + np.sin(angle) * np.cross(axis, across)
    else:
        candidates = random_points(64, rng)
        points[rng.integers(n)] = candidates[(candidates @ columns).max(axis=1).argmin()]
    return np.ascontiguousarray(normalize(points).T)
