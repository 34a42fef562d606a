"""Božič and Čopar's estimates for points on S², with their equation numbers."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike


def uniform_variance(n: Any, theta: Any) -> Any:
    """Eq. 15: σ² = N sin²θ / 4, for independent points."""
    return n * np.sin(theta) ** 2 / 4


def peak_variance(n: Any, theta: Any, ell0: Any) -> Any:
    """Eq. 16 without its oscillation: the response to S(ℓ₀) = 1, with S = 0 elsewhere."""
    return n * np.sin(theta) / (2 * np.pi * ell0**2)


def lattice_variance(n: Any, theta: Any) -> Any:
    """Eq. 17: σ² = √N sin θ / (4√3), for a series of peaks. It defines B = 1."""
    return np.sqrt(n) * np.sin(theta) / (4 * np.sqrt(3))


def smooth_variance(n: float, theta: Any, spectrum: ArrayLike, limit: float | None = None) -> Any:
    """Eq. 18, from S(0..lmax) and its `limit` at low degree (by default S(1)).

    The integral is taken as a sum over ℓ with (ℓ + ½)² for ℓ², and with S = 1 beyond lmax.
    """
    values = np.asarray(spectrum)[1:]
    low = values[0] if limit is None else limit
    ell = np.arange(1, len(values) + 1)
    integral = ((values - low) / (ell + 0.5) ** 2).sum() + (1 - low) / (len(values) + 1)
    return n / 4 * (low * np.sin(theta) ** 2 + 2 / np.pi * np.sin(theta) * integral)


def gap_variance(n: Any, theta: Any, ell0: Any) -> Any:
    """Eq. C7 without its oscillation: a gap up to ℓ₀, one peak there, and S = 1 beyond."""
    return 3 * n * np.sin(theta) / (4 * np.pi * ell0)


def nearest_cosine(n: Any) -> Any:
    """Eq. A3: the scalar product of nearest neighbours in a hexagonal arrangement, 1 − 6/N."""
    return 1 - 6 / n


def peak_count(n: Any) -> Any:
    """Eq. A5: the number of peaks of σ²(θ) up to θ = π/2, for N ≥ 3."""
    return np.pi / np.arccos(np.maximum(nearest_cosine(n), -1))


def peak_degree(n: Any) -> Any:
    """Eq. A6: the degree of the first peak of S(ℓ), π√(N/3).

    >>> round(float(peak_degree(100)))
    18
    """
    return np.pi * np.sqrt(n / 3)
