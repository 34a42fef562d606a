"""How many of the pairs at each angle a region lets one see."""

import numpy as np

from spherehu.numerics.geometry import Array, normalize
from spherehu.regions.domain import Domain

_ANGLES, _STARTS = 48, 30_000
_LEAST = 0.05  # of the pairs; where fewer are seen, there is no estimate


def share_seen(domain: Domain, angles: Array) -> Array:
    """The chance that a step of each angle, from anywhere inside, ends inside; NaN if small."""
    shares = np.interp(angles, *domain.kept(_overlap), right=0)
    return np.where(shares >= _LEAST, shares, np.nan)


def _overlap(domain: Domain) -> tuple[Array, Array]:
    raster = domain.pixels
    starts = raster.spread(_STARTS)
    widest = 2 * np.arcsin(min(np.linalg.norm(starts - starts.mean(axis=0), axis=1).max(), 1))
    angles = widest * np.linspace(0, 1, _ANGLES + 1) ** 1.5
    # Neighbouring starts go in directions that are evenly spread.
    turns = np.pi * (3 - np.sqrt(5)) * np.arange(len(starts))[:, None]
    first = normalize(np.cross(starts, [0.3, 0.5, 0.7]))
    ahead = np.cos(turns) * first + np.sin(turns) * np.cross(starts, first)
    ends = (np.cos(angle) * starts + np.sin(angle) * ahead for angle in angles)
    return angles, np.array([raster.region.contains(each).mean() for each in ends])
