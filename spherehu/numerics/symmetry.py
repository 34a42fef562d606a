"""The rotations and reflections that map a point set onto itself, in any dimension.

A map is fixed by the images of d points of S^d, up to one reflection. So a few points with unusual
surroundings are sent to all that look alike, and the maps that result are tried on the whole set.
"""

import numpy as np

from spherehu.numerics import threads
from spherehu.numerics.delaunay import Delaunay
from spherehu.numerics.geometry import Array
from spherehu.numerics.nearest import Finder, finder_for

_TOLERANCE = 3e-3  # of the radius: what coordinates with three decimals need
_TOLERANCE_IN_SPACINGS = 0.1
_WEIGHT_TOLERANCE = 2e-3  # of the root mean square weight
_NEIGHBOURS = 4
_PROBES = 24
_CHECKS = 6  # so many random elements generate a group, or miss half of it once in 64 times
_MOST_COMPARISONS, _MOST_TUPLES = 10**7, 20_000
_AT_ONCE = 2**14  # points that a thread tries the maps on


def may_be_symmetric(stack: Array, weights: Array | None = None) -> Array:
    """False for the sets of a stack whose first three moments rule out any symmetry.

    A symmetry keeps the principal axes, and so reverses one of them unless two are alike. The
    centre of mass then has no part along that axis, nor have the moments Σ x y² for any axis y.
    """
    n, width = stack.shape[1:]
    weighted = stack if weights is None else stack * _scaled(weights)[..., None]
    moments, axes = np.linalg.eigh(weighted.transpose(0, 2, 1) @ stack)
    centre = (weighted.sum(axis=1)[:, None] @ axes)[:, 0]
    gap = np.diff(moments, axis=1).min(axis=1)
    # Each moment is uncertain by `slack`, which turns the axes by slack/gap.
    slack = 1.5 * _tolerance(n, width - 1) * np.sqrt(n)
    allowed = slack * (gap + np.linalg.norm(centre, axis=1))
    is_balanced = np.abs(centre) * gap[:, None] < allowed[:, None]
    if (rows := np.flatnonzero(is_balanced.any(axis=1))).size:
        own, weighted = stack[rows] @ axes[rows], (weighted[rows] @ axes[rows]).transpose(0, 2, 1)
        third = np.stack([weighted @ (own * own[..., [k]]) for k in range(width)], axis=-1)
        allowed = 3 * slack * (gap[rows] + np.sqrt((third**2).sum(axis=(1, 2, 3))))
        skews = np.abs(third.diagonal(axis1=2, axis2=3)).max(axis=2)
        is_balanced[rows] &= skews * gap[rows, None] < allowed[:, None]
    return (gap < slack) | is_balanced.any(axis=1)


def find_group(points: Array, weights: Array | None = None, mesh: Delaunay | None = None) -> Array:
    """`(order, d + 1, d + 1)`: the orthogonal matrices that keep the points and their weights.

    A group of more than about 40,000 elements is not found. The points' `mesh` only saves time.
    """
    n, width = points.shape
    if n >= width:
        matcher = _Matcher(points, weights, finder_for(points, mesh))
        base = _base(points, matcher.looks)
        # In a lattice too many points look alike, until the tolerance is that of a computed set.
        while base is not None and matcher.tolerance > 1e-8:
            if (images := _images(points, matcher.looks, base, matcher.tolerance)) is not None:
                return _verified(matcher, base, _maps_between(points[base], points[images]))
            matcher.tighten(10)
    return np.eye(width)[None]


class _Matcher:
    """`looks` has a column for each point: what a symmetry keeps of it, in tolerances."""

    def __init__(self, points: Array, weights: Array | None, finder: Finder) -> None:
        n, width = points.shape
        self.points, self.tolerance, self._finder = points, _tolerance(n, width - 1), finder
        self.everyone = finder.order
        self.looks = finder.spacings(min(_NEIGHBOURS, n - 1))
        self.looks /= self.tolerance
        if weights is not None:
            self.looks = np.vstack([self.looks, _scaled(weights) / _WEIGHT_TOLERANCE])

    def tighten(self, factor: float) -> None:
        self.tolerance /= factor
        self.looks *= factor

    def misses(self, maps: Array, chosen: Array) -> tuple[Array, Array]:
        """By how many tolerances each map misses at each chosen point, and where it lands."""
        shape = len(maps), len(chosen)
        missed, landed = np.empty(shape), np.empty(shape, int)

        def fill(some: slice) -> None:
            places = self.points.take(chosen[some], axis=0) @ maps.transpose(0, 2, 1)
            nearest = self._finder.nearest(places.reshape(-1, places.shape[-1]))
            chords, rows = (own.reshape(places.shape[:-1]) for own in nearest)
            unlike = self.looks.take(rows, axis=1) - self.looks.take(chosen[None, some], axis=1)
            missed[:, some] = np.maximum(chords / self.tolerance, abs(unlike).max(axis=0))
            landed[:, some] = rows

        threads.each(fill, threads.pieces(len(chosen), _AT_ONCE))
        return missed, landed


def _verified(matcher: _Matcher, base: Array, maps: Array) -> Array:
    """The group among some rough maps, which are first tried on a few points and refined."""
    points, rng = matcher.points, np.random.default_rng(0)
    probes = rng.choice(len(points), min(len(points), _PROBES), replace=False)
    for chosen in (probes[:3], probes):
        maps = maps[matcher.misses(maps, chosen)[0].max(axis=1) < 3]
    if len(maps) < 2:
        return np.eye(points.shape[1])[None]
    anchors = np.union1d(probes, base)
    for _ in range(2):
        landed = matcher.misses(maps, anchors)[1]
        is_proper = np.linalg.det(maps) > 0  # which alone tells two maps of a flat set apart
        first = np.unique(np.column_stack([landed, is_proper]), axis=0, return_index=True)[1]
        maps = _nearest_orthogonal(points[anchors], points[landed[first]], maps[first])
    worst, passed = matcher.misses(maps, anchors)[0].max(axis=1), 0
    for index in rng.permutation(len(maps)):
        if passed < _CHECKS and worst[index] < 1 and not _is_identity(maps[index]):
            (missed,), (landed,) = matcher.misses(maps[index, None], matcher.everyone)
            # Where it does worst there may be a defect, which then rules out the others too.
            witnesses = np.array([matcher.everyone[missed.argmax()], landed[missed.argmax()]])
            worst = np.maximum(worst, matcher.misses(maps, witnesses)[0].max(axis=1))
            passed = passed + 1 if missed.max() < 1 else 0
    # At the edge of the tolerance, the maps that pass need not form a group. The better ones do.
    groups = (maps[worst < limit] for limit in (1, 0.5, 0.1, 1e-3))
    return next((group for group in groups if _is_group(group)), np.eye(points.shape[1])[None])


def free_modes(group: Array, lmax: int) -> Array:
    """How many harmonics of each degree 0..lmax the group leaves unchanged.

    That is the mean of the characters, whose generating function is (1 − t²)/det(1 − t g).
    """
    return np.rint(_mean_characters(group, lmax))


def schoenflies(rotations: int, fold: int, mirrors: int, order: int) -> str:
    """The name of a point group of S², from the `census` of its elements and their number.

    >>> schoenflies(60, 5, 15, 120), schoenflies(1, 1, 0, 2), schoenflies(8, 4, 4, 16)
    ('Ih', 'Ci', 'D4d')
    """
    polyhedral = {(12, 3): "T", (24, 4): "O", (60, 5): "I"}.get((rotations, fold))
    proper = polyhedral or f"{'C' if rotations == fold else 'D'}{fold}"
    if order == rotations:
        return proper
    if polyhedral:
        return "Td" if (polyhedral, mirrors) == ("T", 6) else f"{polyhedral}h"
    if rotations > fold:
        return proper + ("h" if mirrors > fold else "d")
    if fold == 1:
        return "Cs" if mirrors else "Ci"
    return {0: f"S{order}", 1: f"{proper}h"}.get(mirrors, f"{proper}v")


def census(group: Array) -> tuple[int, int, int]:
    """On S²: the number of rotations, the highest fold of an axis, and the number of mirrors."""
    proper = np.linalg.det(group) > 0
    turns = _turns(group)
    steps = turns[proper].max(axis=1)
    fold = len(group) // steps[steps > 0].min(initial=len(group))
    mirrors = ~proper & ((turns == 0).sum(axis=1) == 2)
    return int(proper.sum()), int(fold), int(mirrors.sum())


def _tolerance(n: int, dim: int) -> float:
    return min(_TOLERANCE, _TOLERANCE_IN_SPACINGS * (4 * np.pi / n) ** (1 / dim))


def _scaled(weights: Array) -> Array:
    return weights / np.sqrt(np.mean(weights**2, axis=-1, keepdims=True))


def _base(points: Array, looks: Array) -> Array | None:
    """d points that are far from dependent, each as unusual as can be."""
    oddity = sum(abs(row - row.mean()) for row in looks)
    squares, base, span = np.ones(len(points)), [], np.empty((0, points.shape[1]))
    for _ in range(points.shape[1] - 1):
        lengths = np.sqrt(abs(squares))  # of the part that is perpendicular to the span
        if lengths.max() < 0.05:
            return None
        base.append(int(np.where(lengths > 0.7 * lengths.max(), oddity, -1).argmax()))
        rest = points[base[-1]] - span @ points[base[-1]] @ span
        span = np.vstack([span, rest / lengths[base[-1]]])
        squares -= (points @ span[-1]) ** 2
    return np.array(base)


def _images(points: Array, looks: Array, base: Array, tolerance: float) -> Array | None:
    """Every tuple of points that looks like the base and has its angles; None if too many."""
    tuples = np.zeros((1, 0), int)
    for level, own in enumerate(base):
        alike = np.flatnonzero(abs(looks[0] - looks[0, own]) < 1)
        for row in looks[1:]:
            alike = alike[abs(row[alike] - row[own]) < 1]
        if len(tuples) * len(alike) * level > _MOST_COMPARISONS:
            return None
        angles = points[tuples] @ points[alike].T - (points[base[:level]] @ points[own])[:, None]
        rows, columns = np.nonzero((np.abs(angles) < tolerance).all(axis=1))
        if len(rows) > _MOST_TUPLES:
            return None
        tuples = np.column_stack([tuples[rows], alike[columns]])
    return tuples


def _maps_between(base: Array, images: Array) -> Array:
    """The two orthogonal maps that take the base to each tuple of images."""
    left, _, right = np.linalg.svd(images.transpose(0, 2, 1) @ base)
    mirrored = np.append(np.ones(len(base)), -1)
    return np.concatenate([left @ right, left * mirrored @ right])


def _nearest_orthogonal(anchors: Array, images: Array, rough: Array) -> Array:
    """By least squares. The rough maps settle any direction in which the anchors are flat."""
    left, _, right = np.linalg.svd(images.transpose(0, 2, 1) @ anchors + 1e-3 * rough)
    return left @ right


def _is_identity(matrix: Array) -> bool:
    return bool(np.abs(matrix - np.eye(len(matrix))).max() < _TOLERANCE / 10)


def _turns(group: Array) -> Array:
    """The angles of the eigenvalues, in units of 2π/order, of which they are whole multiples."""
    return np.rint(np.abs(np.angle(np.linalg.eigvals(group))) * len(group) / (2 * np.pi))


def _mean_characters(group: Array, lmax: int) -> Array:
    turns, counts = np.unique(np.sort(_turns(group), axis=1), axis=0, return_counts=True)
    angles = 2 * np.pi * turns / len(group)
    # Sorted angles come in conjugate pairs, but for 0 and π, whose sign does not matter.
    angles = angles * (-1.0) ** np.arange(angles.shape[1])
    series = np.zeros((len(turns), lmax + 3), complex)
    series[:, [0, 2]] = 1, -1
    for angle in angles.T:  # divide by 1 − λt
        powers = np.exp(1j * np.outer(angle, np.arange(lmax + 3)))
        series = powers * np.cumsum(series / powers, axis=1)
    return counts @ series.real[:, : lmax + 1] / len(group)


def _is_group(maps: Array) -> bool:
    """A group's mean is a projection, and its mean characters are whole numbers."""
    if not len(maps):
        return False
    mean, characters = maps.mean(axis=0), _mean_characters(maps, 12)
    is_whole = np.abs(characters - np.rint(characters)).max() < 1e-6
    is_repeated = sum(map(_is_identity, maps)) > 1
    return bool(is_whole and not is_repeated and np.abs(mean @ mean - mean).max() < 0.02)
