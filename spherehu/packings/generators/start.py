"""A random arrangement without overlaps, to start a liquid or a compression from."""

import numpy as np

from spherehu.errors import InputError
from spherehu.numerics.geometry import Array
from spherehu.packings.packing import Packing, cube_edge

_MARGIN = 0.01


def separated(
    n: int, phi: float, rng: np.random.Generator, diameter: float | Array = 1.0
) -> Packing:
    """Push random spheres apart, as if they were a little larger, until none overlap."""
    edge = cube_edge(n, phi, diameter)
    centres, drift = edge * rng.random((n, 3)), np.zeros((n, 3))
    # A large sphere has many neighbours, whose pushes would add up to too long a step.
    mobility = (np.min(diameter) / np.reshape(diameter, (-1, 1))) ** 2
    for _ in range(5000):
        packing = Packing(centres, edge * np.eye(3), diameter)
        first, second, vectors, lengths, contact = packing.near_pairs(1 + _MARGIN)
        if (lengths > contact).all():
            return packing
        pushes = (vectors * (0.4 * ((1 + _MARGIN) * contact / lengths - 1))[:, None]).T
        forces = [np.bincount(second, push, n) - np.bincount(first, push, n) for push in pushes]
        drift = 0.7 * drift + mobility * np.transpose(forces)
        centres = centres + drift
    raise InputError(f"found no way to fit {n} spheres at phi = {phi}; lower phi or raise n")
