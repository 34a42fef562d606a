"""Expected S(ℓ) and σ²(θ) at finite N.

Each point of a determinantal process carries a hole, |K|²/N, that holds one missing neighbour.
With ψ drawn from the hole, S(ℓ) = 1 − E P_ℓ(cos ψ) and σ²(θ) = N (a − E overlap(ψ; θ)). For
jittered sampling ψ is the angle between two points of one cell (Brauchart Eq. 37).
"""

import math
from functools import lru_cache

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.errors import InputError, unknown
from spherehu.measures.structure_factor import LMAX
from spherehu.numerics import harmonics
from spherehu.numerics.geometry import (
    Array,
    angle_density,
    as_angles,
    cap_fraction,
    cap_overlap,
    default_angles,
    gauss_nodes,
)
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import DIM, size_parameter
from spherehu.parts.specs import Variable

ENSEMBLES = ("uniform", "poisson", "spherical_ensemble", "harmonic_ensemble", "jittered")
_VARIABLES = {
    "structure_factor": Variable(("ell",), "expected structure factor"),
    "cap_variance": Variable(("theta",), "expected cap variance"),
}


def structure_factor(ensemble: str, n: int, lmax: int = 100, *, dim: int = 2) -> xr.DataArray:
    """E S(ℓ) for ℓ = 0..lmax, of one of `ENSEMBLES`.

    It is exact to rounding, except for "jittered", whose integral over the cells is good to 10⁻³.

    >>> structure_factor("spherical_ensemble", n=3, lmax=3).values.round(12)
    array([3. , 0.5, 0.9, 1. ])
    """
    n, dim = _checked(ensemble, n, dim)
    ell = np.arange(LMAX.normalize(lmax) + 1)
    values = np.ones(len(ell))
    if ensemble == "spherical_ensemble":
        values -= np.cumprod(np.where(ell, np.maximum(n - ell, 0) / (n + ell), 1))
    elif ensemble not in ("uniform", "poisson"):
        if ensemble == "jittered":
            angles, weights = _jittered_hole(n, dim)
        else:  # K² has degree 2L, and no part in any higher one
            ell_end = 2 * _degree(n, dim)
            angles, weights = _quadrature(ensemble, n, dim, np.pi, 2 * ell_end)
        last = len(ell) if ensemble == "jittered" else min(len(ell), ell_end + 1)
        for degree, polynomial in zip(
            range(last), harmonics.legendre(np.cos(angles), dim), strict=False
        ):
            values[degree] -= weights @ polynomial
    values[0] = n
    return labelled({"structure_factor": values}, _VARIABLES, {"ell": ell}, n, dim).structure_factor


def cap_variance(
    ensemble: str, n: int, theta: ArrayLike | None = None, *, dim: int = 2
) -> xr.DataArray:
    """The expected σ²(θ) of one of `ENSEMBLES`; for "poisson" with the fluctuation of N.

    >>> round(cap_variance("spherical_ensemble", n=50, theta=1.0).item(), 7)
    1.6708033
    """
    n, dim = _checked(ensemble, n, dim)
    angles = as_angles(default_angles() if theta is None else theta)
    if ensemble in ("uniform", "poisson"):
        share = cap_fraction(angles, dim)
        return _over(angles, n * share * (1 if ensemble == "poisson" else 1 - share), n, dim)
    values = []
    for angle in np.minimum(angles, np.pi - angles).ravel():
        if ensemble == "jittered":
            psi, weights = _jittered_hole(n, dim)
        else:
            psi, weights = _quadrature(ensemble, n, dim, 2 * angle, 0)
        overlap = weights @ cap_overlap(np.sin(psi / 2), np.cos(psi / 2), angle, dim)
        values.append(n * (cap_fraction(angle, dim) - overlap))
    return _over(angles, np.array(values), n, dim)


def asymptotic_cap_variance(
    ensemble: str, n: int, theta: ArrayLike | None = None, *, dim: int = 2
) -> xr.DataArray:
    """The leading term of σ²(θ) for large N.

    For the spherical ensemble it is √(N/π) sin θ / 2 (Brauchart Eq. 25), which makes B = 2√(3/π)
    and gives t/(2√π) at θ = t/√N (Eq. 26). For jittered sampling it is N E ψ sin^(d−1)θ / 2π. For
    the harmonic ensemble it is a constant times (L sin θ)^(d−1) log(L sin θ), which on S² is
    √N sin θ log(L sin θ)/π²; the next term is smaller only by that logarithm.
    """
    n, dim = _checked(ensemble, n, dim)
    angles = as_angles(default_angles() if theta is None else theta)
    rim = n * np.sin(angles) ** (dim - 1) / (2 * np.pi)
    if ensemble == "spherical_ensemble":
        return _over(angles, rim * np.sqrt(np.pi / n), n, dim)
    if ensemble == "jittered":
        return _over(angles, rim * np.dot(*_jittered_hole(n, dim)), n, dim)
    if ensemble == "harmonic_ensemble":
        scale = _degree(n, dim) + dim / 2
        tail = 2 ** (dim + 1) * math.gamma(dim / 2 + 1) ** 2 / (np.pi * math.factorial(dim) * scale)
        logarithm = np.log(np.maximum(scale * np.sin(angles), 1))
        return _over(angles, rim * angle_density(np.pi / 2, dim) * tail * logarithm, n, dim)
    return cap_variance(ensemble, n, angles, dim=dim)


def _over(angles: Array, values: Array, n: int, dim: int) -> xr.DataArray:
    result = labelled(
        {"cap_variance": np.ravel(values)}, _VARIABLES, {"theta": angles.ravel()}, n, dim
    )
    return result.cap_variance if angles.ndim else result.cap_variance.isel(theta=0)


def _checked(ensemble: str, n: int, dim: int) -> tuple[int, int]:
    if ensemble not in ENSEMBLES:
        raise unknown("solvable ensemble", ensemble, ENSEMBLES)
    n, dim = size_parameter(1).normalize(n), DIM.normalize(dim)
    if ensemble == "spherical_ensemble" and dim != 2:
        raise InputError("the spherical ensemble exists only for dim = 2")
    return n, dim


@lru_cache(maxsize=64)
def _degree(n: int, dim: int) -> int:
    from spherehu.generators.determinantal import complete_harmonic

    return complete_harmonic({"n": n, "degree": None, "dim": dim})["degree"]


def _quadrature(ensemble: str, n: int, dim: int, end: float, extra: int) -> tuple[Array, Array]:
    """Angles and weights that integrate the hole over [0, end], times a wave of degree `extra`."""
    if ensemble == "spherical_ensemble":
        end, count = min(end, 14 / np.sqrt(n)), 96  # beyond, the hole is below e^−49
    else:
        count = 5 * _degree(n, dim) + extra + 64
    nodes, weights = gauss_nodes(count)
    # The overlap ends as a half-integer power, which is smooth in the root of the distance.
    angles, weights = end * (1 - nodes**2), 2 * end * nodes * weights
    if ensemble == "spherical_ensemble":
        hole = n * np.cos(angles / 2) ** (2 * (n - 1))
    else:
        from scipy.special import eval_jacobi

        jacobi = eval_jacobi(_degree(n, dim), dim / 2, dim / 2 - 1, np.append(np.cos(angles), 1))
        hole = n * (jacobi[:-1] / jacobi[-1]) ** 2
    return angles, weights * hole * angle_density(angles, dim)


@lru_cache(maxsize=8)
def _jittered_hole(n: int, dim: int) -> tuple[Array, Array]:
    """The law of the angle between two points of one cell, by Sobol points in each shape."""
    from scipy.stats import qmc

    from spherehu.generators.jittered import partition, within

    boxes = partition(n, dim).copy()
    boxes[:, 0] -= boxes[:, 0, :1]  # cells that differ by a turn in longitude are alike
    _, first, counts = np.unique(
        boxes.round(10) + 0.0, axis=0, return_index=True, return_counts=True
    )
    size = int(np.clip(19 - np.log2(len(first)), 10, 16))
    sobol = qmc.Sobol(2 * dim, rng=0).random_base2(size)
    chords = [
        np.linalg.norm(within(box, sobol[:, :dim]) - within(box, sobol[:, dim:]), axis=1)
        for box in boxes[first]
    ]
    angles = 2 * np.arcsin(np.minimum(np.concatenate(chords) / 2, 1))
    weights = np.repeat(counts / (n * len(sobol)), len(sobol))
    bins = np.unique((angles * (2000 / angles.max())).astype(int), return_inverse=True)[1]
    mass = np.bincount(bins, weights)
    return np.bincount(bins, weights * angles) / mass, mass
