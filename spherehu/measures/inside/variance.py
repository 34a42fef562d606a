"""σ²(θ) over the caps that lie wholly inside a region.

Each count is held against the fitted density. That fit takes a share of the variance of a random
set, and none of that at the caps' rims. So the share is given back in proportion to A.
"""

from typing import NamedTuple

import numpy as np

from spherehu.measures.cap_counts import count_about
from spherehu.numerics.geometry import Array, cap_fraction, default_angles
from spherehu.regions.domain import Domain
from spherehu.regions.scene import Scene
from spherehu.regions.shapes import healpix, pixels_of

_LEAST_ROOM = 0.05  # of the region, in which the centre of the largest cap can lie
_LEAST_KEPT = 0.45  # of the variance of independent points, after the fit of the density
_MOST_PAIRS, _FEWEST_CAPS = 1e10, 2000
_STEPS = 16  # angles at which A is found
_PROBES = 200  # caps for each angle, over which the share is averaged


class _Caps(NamedTuple):
    """`kept` is the share of independent points' variance that is left at each of the `angles`."""

    angles: Array
    kept: Array


def angles_inside(scene: Scene) -> Array:
    """As many as the default has, up to the largest cap that the region allows."""
    return default_angles() * min(scene.domain.kept(_caps).angles[-1] / (np.pi / 2), 1)


def variance_inside(scene: Scene, theta: Array, count: int) -> Array:
    """σ², and its error from having at most `count` centres. NaN for caps that are too large."""
    domain, (grid, kept) = scene.domain, scene.domain.kept(_caps)
    count = int(min(count, max(_MOST_PAIRS / len(scene.points), _FEWEST_CAPS)))
    if not len(domain.pixels.edge):
        theta = np.minimum(theta, np.pi - theta)  # what a cap holds, its complement lacks
    centres, depths = domain.kept(_centres, count)
    fits = theta <= grid[-1] * (1 + 1e-9)
    angles = np.concatenate([grid, theta[fits]])
    counts = _counts(scene, centres, np.minimum(depths, grid[-1]), angles)
    is_inside = depths[:, None] >= angles
    squares = (counts - domain.trend.over_caps(centres, angles, scene.trend)) ** 2 * is_inside
    caps = np.maximum(is_inside.sum(axis=0), 1)
    raw = squares.sum(axis=0) / caps
    errors = np.sqrt(np.maximum((squares**2).sum(axis=0) / caps - raw**2, 0) / caps)
    share = cap_fraction(angles)
    seen = share * np.interp(share, cap_fraction(np.append(0, grid)), np.append(1, kept))
    large = slice(_STEPS // 4, _STEPS)  # a cap of a few points has no rim to speak of
    random = np.linalg.lstsq(np.column_stack([seen, np.sin(angles)])[large], raw[large])[0][0]
    found = np.full((2, len(theta)), np.nan)
    found[:, fits] = np.stack([raw + random * (share * (1 - share) - seen), errors])[:, _STEPS:]
    return found


def _counts(scene: Scene, centres: Array, reaches: Array, angles: Array) -> Array:
    """`(centres, angles)`, right up to each centre's reach. Points go by in compact blocks."""
    order = np.argsort(pixels_of(healpix(scene.domain.pixels.nside), scene.points))
    counts = np.zeros((len(centres), len(angles)))
    for rows in np.array_split(order, np.clip(len(order) // 250, 1, 250)):
        block = scene.points[rows]
        middle = block.mean(axis=0)
        gaps = (
            np.linalg.norm(centres - middle, axis=1) - np.linalg.norm(block - middle, axis=1).max()
        )
        near = np.flatnonzero(gaps <= 2 * np.sin(reaches / 2) + 1e-9)
        counts[near] += count_about(block, scene.weights[rows], centres[near], angles)
    return counts


def _centres(domain: Domain, count: int) -> tuple[Array, Array]:
    centres = domain.pixels.spread(count)
    return centres, domain.pixels.depth(centres)


def _caps(domain: Domain) -> _Caps:
    centres, depths = domain.kept(_centres, 20_000)
    largest = min(np.quantile(depths, 1 - _LEAST_ROOM), np.pi / 2)
    angles = largest * np.arange(1, _STEPS + 1) / _STEPS
    basis = np.tile(domain.trend.at(domain.mesh.vertices), 2)
    basis[:, len(domain.trend.gains) :] *= domain.taper[:, None]
    integrands = np.column_stack([basis, np.ones(len(basis))]) * domain.areas[:, None]
    kept = [_kept(domain, integrands, centres[depths >= angle], angle) for angle in angles[1::2]]
    kept = np.interp(angles**2, np.append(0, angles[1::2] ** 2), [1, *kept])
    finer = angles * max(np.argmin(np.append(kept, 0) >= _LEAST_KEPT), 1) / _STEPS
    return _Caps(finer, np.interp(finer**2, np.append(0, angles**2), np.append(1, kept)))


def _kept(domain: Domain, integrands: Array, centres: Array, angle: float) -> float:
    """For white noise, the variance of a cap's count less its fitted count, over its mean."""
    centres = centres[:: len(centres) // _PROBES + 1]
    integrals = (centres @ domain.mesh.vertices.T >= np.cos(angle)) @ integrands
    plain, tapered = np.split(integrals[:, :-1], 2, axis=1)
    taken = (2 * plain * tapered - domain.trend.gains * plain**2).sum()
    return float(1 - taken / (integrals[:, -1].sum() or 1))
