"""Triangular lattices folded over the icosahedron (Del Bono's LP method)."""

import itertools
import math
from typing import Any

import numpy as np

from spherehu.errors import InputError, SizeError
from spherehu.generators.sizes import LATTICE_MEASURES, checked_size
from spherehu.numerics.geometry import Array, normalize
from spherehu.parts.parameters import Parameter, size_parameter
from spherehu.parts.specs import Generator


def face_lattice(h: int, k: int) -> Array:
    """Integer barycentric coordinates of the lattice points in the triangle 0, w, ζw.

    Here ζ = exp(iπ/3) and w = h + kζ.
    """
    a, b = np.meshgrid(np.arange(-k, h + 1), np.arange(h + k + 1))
    second, third = (a * (h + k) + b * k).ravel(), (b * h - a * k).ravel()
    weights = np.column_stack([h * h + h * k + k * k - second - third, second, third])
    return weights[(weights >= 0).all(axis=1)]


def over_faces(lattice: Array, weights: Array) -> Array:
    """Unit vectors at the barycentric `weights` on all 20 faces, with shared points taken once.

    `lattice` tells, by its exact zeros, which rows lie on an edge or a corner.
    """
    golden = (1 + np.sqrt(5)) / 2
    signs = itertools.product((1, -1), (golden, -golden))
    corners = np.array([np.roll([0, a, b], shift) for a, b in signs for shift in range(3)])
    adjacent = np.isclose(corners @ corners.T, golden)
    zero = lattice == 0
    parts = [corners]
    for i, j, k in itertools.combinations(range(12), 3):
        if adjacent[i, j] and adjacent[j, k] and adjacent[i, k]:
            face = [i, j, k] if np.linalg.det(corners[[i, j, k]]) > 0 else [i, k, j]
            # Two faces run along an edge in opposite directions; the ascending one owns it.
            foreign = [face[(side + 1) % 3] > face[(side + 2) % 3] for side in range(3)]
            owned = (zero.sum(axis=1) < 2) & ~(zero & foreign).any(axis=1)
            parts.append(weights[owned] @ corners[face])
    return normalize(np.concatenate(parts))


def icosahedral(n: int, h: int, k: int) -> Array:
    """N = 10(h² + hk + k²) + 2 points. (h, k) and (k, h) are mirror images."""
    lattice = face_lattice(h, k)
    return over_faces(lattice, lattice.astype(float))


def _indices(triangles: int) -> tuple[int, int] | None:
    """The pair h ≥ k nearest h = k with h² + hk + k² = `triangles`."""
    for k in range(math.isqrt(triangles // 3), -1, -1):
        h = (math.isqrt(4 * triangles - 3 * k * k) - k) // 2
        if h and h * h + h * k + k * k == triangles:
            return h, k
    return None


def _complete(cell: dict[str, Any]) -> dict[str, Any]:
    n, h, k = cell["n"], cell["h"], cell["k"]
    if h is None and k is None and n is not None:
        triangles = (n - 2) // 10
        if n % 10 != 2 or not (found := _indices(triangles)):
            below = next((t for t in range(triangles, 0, -1) if _indices(t)), 1)
            above = next(t for t in itertools.count(triangles + 1) if _indices(t))
            raise SizeError.nearest("icosahedral", n, (10 * below + 2, 10 * above + 2))
        h, k = found
    if h is None or k is None or not h + k:
        raise InputError("icosahedral needs n, or both h and k with at least one above 0")
    return checked_size("icosahedral", {**cell, "h": h, "k": k}, 10 * (h * h + h * k + k * k) + 2)


GENERATORS = (
    Generator(
        "icosahedral",
        "The (h, k) icosahedral lattice. Given only n, it takes the pair nearest h = k.",
        icosahedral,
        (
            size_parameter(required=False),
            Parameter("h", int, "first lattice index", minimum=0),
            Parameter("k", int, "second lattice index", minimum=0),
        ),
        random=False,
        complete=_complete,
        measures=LATTICE_MEASURES,
        cost=lambda cell: 3e-3 + 1e-7 * cell["n"],
    ),
)
