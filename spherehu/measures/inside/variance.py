"""σ²(θ) over the caps that lie wholly inside a region.

Each count is held against the fitted density, and that fit takes the longest waves with it. For
S = S₀ + cℓ(ℓ + 1), what it takes is linear in S₀ and c, and is given back. Both come from a
line through the lowest modes.
"""

from typing import NamedTuple

import numpy as np

from spherehu.measures.inside.counts import counts_within
from spherehu.numerics.geometry import Array, cap_fraction, default_angles
from spherehu.regions.domain import Domain
from spherehu.regions.hidden import line_weights
from spherehu.regions.scene import Scene

_LEAST_ROOM = 0.05  # of the region, in which the centre of the largest cap can lie
_MOST_TAKEN = 0.55  # of the variance of independent points, by the fit of the density
_MOST_PAIRS, _FEWEST_CAPS = 1e10, 2000
_STEPS = 16
_PROBES = 200  # caps for each angle, over which the share is averaged


class _Caps(NamedTuple):
    """What the fit takes at each of the `angles`, over the mean count: for S = 1 and ℓ(ℓ + 1)."""

    angles: Array
    flat: Array
    rising: Array

    def at(self, angles: Array) -> "_Caps":
        shares, known = cap_fraction(angles), cap_fraction(np.append(0, self.angles))
        return _Caps(angles, *(np.interp(shares, known, np.append(0, taken)) for taken in self[1:]))


def angles_inside(scene: Scene) -> Array:
    """As many as the default has, up to the largest cap that the region allows."""
    return default_angles() * min(scene.domain.kept(_caps).angles[-1] / (np.pi / 2), 1)


def variance_inside(scene: Scene, theta: Array, count: int) -> Array:
    """σ², and its error from having at most `count` centres. NaN for caps that are too large."""
    domain, caps = scene.domain, scene.domain.kept(_caps)
    count = int(min(count, max(_MOST_PAIRS / len(scene.points), _FEWEST_CAPS)))
    if not len(domain.pixels.edge):
        theta = np.minimum(theta, np.pi - theta)  # what a cap holds, its complement lacks
    found, fits = np.full((2, len(theta)), np.nan), theta <= caps.angles[-1] * (1 + 1e-9)
    if not fits.any():
        return found
    (centres, depths), (angles, flat, rising) = domain.kept(_centres, count), caps.at(theta[fits])
    reaches = np.minimum(depths, angles.max())
    counts = counts_within(scene.points, scene.weights, centres, reaches, angles)
    is_inside = depths[:, None] >= angles
    squares = (counts - domain.trend.over_caps(centres, angles, scene.trend)) ** 2 * is_inside
    used = np.maximum(is_inside.sum(axis=0), 1)
    raw = squares.sum(axis=0) / used
    errors = np.sqrt(np.maximum((squares**2).sum(axis=0) / used - raw**2, 0) / used)
    line, share = line_weights(domain.modes.degrees, domain.degree), cap_fraction(angles)
    slope, level = line @ scene.powers[: line.shape[1]]
    # On the whole sphere the number of points is fixed too, which takes `share` of the flat part.
    taken = scene.equivalent_n * share * (level * (flat - domain.copies * share) + slope * rising)
    found[:, fits] = raw + taken, errors
    return found


def _centres(domain: Domain, count: int) -> tuple[Array, Array]:
    centres = domain.pixels.spread(count)
    return centres, domain.pixels.depth(centres)


def _caps(domain: Domain) -> _Caps:
    centres, depths = domain.kept(_centres, 20_000)
    steps = np.arange(1, _STEPS + 1) / _STEPS
    angles = min(np.quantile(depths, 1 - _LEAST_ROOM), np.pi / 2) * steps[1::2]
    taken = np.array([_taken(domain, centres[depths >= angle], angle) for angle in angles])
    caps = _Caps(angles, *taken.T).at(angles[-1] * steps)
    return caps.at(
        caps.angles[max(int(np.argmax(np.append(caps.flat, 1) > _MOST_TAKEN)), 1) - 1] * steps
    )


def _taken(domain: Domain, centres: Array, angle: float) -> Array:
    """2 Cov(count, fit) − Var(fit), where covariances are ∫ f g, and then ∫ ∇f · ∇g."""
    mesh, centres = domain.mesh, centres[:: len(centres) // _PROBES + 1]
    is_in_cap = (centres @ mesh.vertices.T >= np.cos(angle)).astype(float)
    basis, areas = domain.trend.at(mesh.vertices), domain.areas[:, None]
    tapered, plain = basis * domain.taper[:, None], is_in_cap @ (basis * areas)
    both = tapered + domain.opposite @ tapered if domain.is_even else tapered
    taken = [
        (plain * (2 * (is_in_cap @ image) - plain @ (tapered.T @ image))).sum()
        for image in (areas * both, mesh.stiffness @ both)
    ]
    return np.array(taken) / ((is_in_cap @ areas).sum() or 1)
