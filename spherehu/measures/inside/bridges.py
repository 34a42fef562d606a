"""Waves that are longer than the modes of a ragged region, since they run across its small holes.

Each hole then cuts the points sharply, and lets short waves leak in. That floor follows from the
shape of the holes and from the spectrum at short waves, which is measured as well.
"""

from typing import NamedTuple

import numpy as np

from spherehu.measures.inside.mixing import EPSILON, Mixing
from spherehu.numerics import harmonics
from spherehu.numerics.geometry import Array, to_angles
from spherehu.regions.domain import Domain
from spherehu.regions.scene import Scene

BRIDGES = 30  # the most that there are
_RAGGED = 5.0  # the first mode's degree, over that which a cap of the region's area would give
_LONG = 0.12  # degree over √N; modes that start below it need no help
_SHORT = 12  # times the first mode's degree; holes let little through beyond it
_PEAK = 1.3  # degree over √N, from which S belongs to its first peak
_OVERLAP = 0.7  # the share of their degrees of freedom that the modes do not have already


class _Bridges(NamedTuple):
    """`blurred` are the coefficients of the region, without what is shorter than its first mode.

    The `rows` are the degrees used. `near` is their share from long waves, those below `cut`.
    """

    blurred: Array
    cut: int
    mixing: Mixing
    rows: Array
    near: Array
    degrees: Array
    freedom: Array
    reaches: Array


class Bridged(NamedTuple):
    """Each wave's S with its floor, that floor, its degree, and its degrees of freedom.

    `mode_floor` is the far smaller one of each of the region's own modes.
    """

    bridge_spectrum: Array
    bridge_floor: Array
    bridge_degree: Array
    bridge_freedom: Array
    mode_floor: Array


def bridges_of(scene: Scene) -> Bridged:
    """There are none unless the region is so ragged that its modes are short."""
    domain = scene.domain
    first = domain.modes.degrees[0]
    is_ragged = first * np.sqrt(domain.fraction) > _RAGGED
    is_plain = not (domain.degree or domain.is_even or scene.ellipsoid or domain.raster is None)
    if not (is_ragged and is_plain and _LONG * scene.equivalent_n**0.5 < first < 100):
        none = np.empty(0)
        return Bridged(none, none, none, none, 0 * domain.modes.degrees)
    blurred, cut, mixing, rows, near, degrees, freedom, reaches = domain.kept(_prepared)
    mixed = mixing.measure(scene.points, scene.weights * _weight(scene.points, blurred, cut))
    excess = mixing.unmix(mixed - 1)
    excess[:cut] = 0
    floor = np.maximum(1 - near + mixing.mix(excess)[rows], 0)
    short = int(_PEAK * scene.equivalent_n**0.5)
    leaks = 1 - reaches[:, :short].sum(axis=1) + reaches[:, short:] @ excess[short:]
    of_modes = np.maximum(leaks, 0)[_groups(domain)]
    return Bridged(mixed[rows] / near, floor / near, degrees, freedom, of_modes)


def _groups(domain: Domain) -> Array:
    """For each mode, a number that it shares with about as many as two degrees have harmonics."""
    return np.sqrt(np.arange(len(domain.modes.degrees))).astype(int) // 2


def _reaches(domain: Domain, top: int) -> Array:
    """For each group of modes, the share of its power at each degree, from a random mixture."""
    raster, groups, ell = domain.pixels, _groups(domain), np.arange(top + 1)
    signs = np.random.default_rng(0).choice([-1, 1], len(groups))
    mixtures = domain.modes.values @ (signs[:, None] * (groups[:, None] == np.unique(groups)))
    nodes, rows = to_angles(raster.nodes), []
    for values in domain.at_pixels(mixtures).T:
        power = harmonics.power(harmonics.transform(nodes, top, values, 1e-5), top)
        rows.append((2 * ell + 1) * power * raster.step**2 / (4 * np.pi * values @ values))
    return np.array(rows)


def _cover(points: Array, blurred: Array, cut: int) -> Array:
    import ducc0

    options = {"spin": 0, "lmax": cut, "epsilon": EPSILON}
    return ducc0.sht.synthesis_general(alm=blurred[None], loc=to_angles(points), **options)[0]


def _weight(points: Array, blurred: Array, cut: int) -> Array:
    """It fades out where the region ends, but not at small holes."""
    return np.sin(np.pi / 2 * np.clip(2 * _cover(points, blurred, cut) - 0.9, 0, 1)) ** 2


def _prepared(domain: Domain) -> _Bridges:
    raster, first = domain.pixels, domain.modes.degrees[0]
    cut = int(1.5 * first)
    blurred = harmonics.transform(to_angles(raster.nodes), cut, None, EPSILON) * raster.step**2
    blurred *= np.exp(-((harmonics.degrees(cut) / first) ** 2))
    blurred *= 1 / max(np.quantile(_cover(raster.nodes, blurred, cut), 0.9), 1e-9)
    weight = _weight(raster.nodes, blurred, cut)
    mixing = Mixing(raster, weight, int(_SHORT * first), terms=8)
    ell = np.arange(cut)
    near, steepness = (mixing.mix(values)[:cut] for values in (ell**0, ell * (ell + 1)))
    degrees = np.sqrt(abs(steepness / near) + 0.25) - 0.5
    share = (weight @ weight) ** 2 / (weight**4).sum() * raster.step**2 / (4 * np.pi)
    # The mean takes one mode, from among the lowest degrees.
    rows = np.flatnonzero((degrees < first) & (share * ell**2 > 3) & (near > 0.5))[:BRIDGES]
    freedom = _OVERLAP * share * (2 * rows + 1)
    return _Bridges(
        blurred, cut, mixing, rows, near[rows], degrees[rows], freedom, _reaches(domain, mixing.top)
    )
