"""Hundreds of the lowest eigenvectors of a sparse pencil."""

from typing import Any

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.numerics.sparse_solver import solver_of

_BLOCK = 20
_SPACE = 1.25  # the Krylov space has so many vectors for each that is wanted


def lowest_modes(energy: Any, mass: Any, barred: Array, count: int) -> Array:
    """The `count` columns v of least energy that are orthonormal under `mass`, with vᵀ barred = 0.

    Both matrices are positive definite. The last fifth have not converged: they are orthonormal all
    the same, but each is a mixture of some eigenvectors of about its energy. They are float32.
    """
    width = _BLOCK * int(np.ceil(_SPACE * (count + barred.shape[1]) / _BLOCK))
    rows, inverse = (_dense if len(barred) < 2 * width else _lanczos)(energy, mass, width)
    # The inverse of the energy on the allowed space is a Schur complement of the whole inverse.
    directions = np.linalg.qr(rows @ barred)[0]
    pushed = inverse @ directions
    inverse = inverse - pushed @ np.linalg.solve(directions.T @ pushed, pushed.T)
    count = min(count, len(rows) - barred.shape[1])
    return rows.T @ np.linalg.eigh(inverse)[1][:, : -count - 1 : -1].astype(np.float32)


def _dense(energy: Any, mass: Any, width: int) -> tuple[Array, Array]:
    from scipy.linalg import eigh

    values, vectors = eigh(energy.toarray(), mass.toarray())
    return vectors[:, :width].T.astype(np.float32), np.diag(1 / values[:width])


def _lanczos(energy: Any, mass: Any, width: int) -> tuple[Array, Array]:
    """Rows that span a Krylov space of the inverse, and that inverse on them.

    It goes in blocks, with full reorthogonalisation and no restart. So it works in matrix products,
    and takes a fraction of ARPACK's time.
    """
    solve = solver_of(energy)
    rows, inverse = np.empty((width, mass.shape[0]), np.float32), np.zeros((width, width))
    block = solve(mass @ np.random.default_rng(0).standard_normal((mass.shape[0], _BLOCK)))
    for start in range(0, width, _BLOCK):
        block = _orthonormal(block, mass)
        before = rows[:start]
        block -= before.T @ (before @ (mass @ block).astype(np.float32))
        rows[start : start + _BLOCK] = (block := _orthonormal(block, mass)).T
        block = solve(mass @ block)
        near = slice(max(start - _BLOCK, 0), start + _BLOCK)
        inverse[near, start : start + _BLOCK] = along = rows[near] @ (mass @ block)
        block -= rows[near].T @ along
    return rows, np.triu(inverse) + np.triu(inverse, 1).T


def _orthonormal(block: Array, mass: Any) -> Array:
    """Directions that rounding has lost come back as noise, which serves as well as any."""
    squares, directions = np.linalg.eigh(block.T @ (mass @ block))
    return block @ (directions / np.sqrt(squares.clip(min=1e-15 * squares[-1])))
