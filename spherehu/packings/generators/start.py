"""A random arrangement without overlaps, to start a liquid or a compression from."""

import numpy as np

from spherehu.packings.packing import Packing, cube_edge

_MARGIN = 0.01


def separated(n: int, phi: float, rng: np.random.Generator) -> Packing:
    """Push random spheres apart, as if they were a little larger, until none overlap."""
    edge = cube_edge(n, phi)
    centres, drift = edge * rng.random((n, 3)), np.zeros((n, 3))
    for _ in range(5000):
        packing = Packing(centres, edge * np.eye(3), 1.0)
        first, second, vectors = packing.bonds(1 + _MARGIN)
        lengths = np.linalg.norm(vectors, axis=1)
        if not len(lengths) or lengths.min() > 1:
            return packing
        pushes = (vectors * (0.4 * ((1 + _MARGIN) / lengths - 1))[:, None]).T
        forces = [np.bincount(second, push, n) - np.bincount(first, push, n) for push in pushes]
        drift = 0.7 * drift + np.transpose(forces)
        centres = centres + drift
    raise ValueError(f"found no way to fit {n} spheres at phi = {phi}; lower phi or raise n")
