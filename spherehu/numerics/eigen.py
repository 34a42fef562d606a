"""Hundreds of the lowest eigenvectors of a sparse pencil."""

from typing import Any

import numpy as np

from spherehu.numerics.geometry import Array

_BLOCK = 20
_SPACE = 1.25  # the Krylov space has so many vectors for each that is wanted


def lowest_modes(energy: Any, mass: Any, count: int) -> Array:
    """Columns v with energy v = λ mass v, orthonormal under `mass`. Both are positive definite.

    Block Lanczos on the inverse, with full reorthogonalisation and no restart. It works in matrix
    products, and so takes a fraction of ARPACK's time. The last fifth have not converged: they are
    orthonormal all the same, but each is a mixture of some eigenvectors of about its λ.
    """
    from scipy.linalg import eigh
    from scipy.sparse.linalg import splu

    size, width = mass.shape[0], _BLOCK * int(np.ceil(_SPACE * count / _BLOCK))
    if size < 2 * width:
        return eigh(energy.toarray(), mass.toarray())[1][:, :count]
    pivots = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    solve = splu(energy.tocsc(), "MMD_AT_PLUS_A", **pivots).solve
    rows, projected = np.empty((width, size)), np.zeros((width, width))
    block = mass @ np.random.default_rng(0).standard_normal((size, _BLOCK))
    block = solve(block)
    for start in range(0, width, _BLOCK):
        end = start + _BLOCK
        for first in (max(start - 2 * _BLOCK, 0), 0):  # most of it lies along the last two
            block -= rows[first:start].T @ (rows[first:start] @ (mass @ block))
            block = _orthonormal(block, mass)
        rows[start:end], weighted = block.T, mass @ block
        block = solve(weighted)
        near = slice(max(start - _BLOCK, 0), end)
        projected[near, start:end] = rows[near] @ (mass @ block)
    return rows.T @ np.linalg.eigh(projected, "U")[1][:, : -count - 1 : -1]


def _orthonormal(block: Array, mass: Any) -> Array:
    """Directions that rounding has lost come back as noise, which serves as well as any."""
    squares, directions = np.linalg.eigh(block.T @ (mass @ block))
    return block @ (directions / np.sqrt(squares.clip(min=1e-15 * squares[-1])))
