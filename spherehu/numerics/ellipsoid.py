"""The ellipsoid that points in space lie on."""

from typing import NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array, normalize

FEWEST = 20  # points; an ellipsoid has nine parameters
_MOST = 5000  # that are fitted
_LONGEST = 20  # ratio of the axes, beyond which the points lie on some other quadric
_CLOSE = 0.05
_UPPER = np.triu_indices(3)


class Ellipsoid(NamedTuple):
    """The rows of `frame` are the directions of the `semiaxes`, from the shortest to the longest.

    `rms` is the distance of the points from it, over its mean radius.
    """

    centre: Array
    frame: Array
    semiaxes: Array
    rms: float

    @property
    def radius(self) -> float:
        return float(np.cbrt(self.semiaxes.prod()))

    def is_clear(self, rms_of_a_sphere: float) -> bool:
        """Whether the points lie on it, and far more closely than on a sphere."""
        return self.rms < min(_CLOSE, rms_of_a_sphere / 3)

    def unit_vectors(self, points: Array) -> Array:
        """For each point, the u whose image, centre + (u · semiaxes) frame, is about nearest."""
        own = (points - self.centre) @ self.frame.T
        for _ in range(4):
            unit = normalize(own / self.semiaxes)
            normal, foot = normalize(unit / self.semiaxes), unit * self.semiaxes
            own = own - normal * np.einsum("ij,ij->i", own - foot, normal)[:, None]
        return normalize(own / self.semiaxes)


def fit_ellipsoid(points: Array) -> Ellipsoid | None:
    """By least squares in the distance. None if the points are too few, flat, or on no such."""
    from scipy.optimize import least_squares

    if len(points) < FEWEST or points.shape[1] != 3:
        return None
    if len(points) > _MOST:
        points = points[np.random.default_rng(0).choice(len(points), _MOST, replace=False)]
    mean, size = points.mean(axis=0), np.linalg.norm(points.std(axis=0))
    if not size or np.linalg.svd(scaled := (points - mean) / size, compute_uv=False)[2] < 1e-6:
        return None
    best = least_squares(_distances, _start(scaled), args=[scaled], method="lm", max_nfev=1000)
    inverses, directions = np.linalg.eigh(_symmetric(best.x[3:]))
    if not 0 < inverses[2] < _LONGEST * inverses[0]:
        return None
    rms = np.sqrt(np.mean(best.fun**2)) * np.cbrt(inverses.prod())
    return Ellipsoid(mean + size * best.x[:3], directions.T[::-1], size / inverses[::-1], rms)


def _symmetric(entries: Array) -> Array:
    matrix = np.zeros((3, 3))
    matrix[_UPPER] = matrix.T[_UPPER] = entries
    return matrix


def _distances(parameters: Array, points: Array) -> Array:
    """To first order. The parameters are the centre, and the map onto the unit sphere."""
    matrix = _symmetric(parameters[3:])
    images = (points - parameters[:3]) @ matrix
    radii = np.linalg.norm(images, axis=1)
    return (radii - 1) * radii / (np.linalg.norm(images @ matrix, axis=1) + 1e-300)


def _start(points: Array) -> Array:
    """The algebraic fit, whose trace is fixed; or, if that is no ellipsoid, that of a sphere."""
    x, y, z = points.T
    squares = (points**2).sum(axis=1)
    terms = np.column_stack([x, y, z, x**0, x * x - z * z, x * y, x * z, y * y - z * z, y * z])
    for count in (9, 4):
        c = np.pad(np.linalg.lstsq(terms[:, :count], squares)[0], (0, 9 - count))
        form = np.eye(3) - _symmetric(np.append(c[4:] * [1, 0.5, 0.5, 1, 0.5], -c[4] - c[7]))
        values, directions = np.linalg.eigh(form)
        if values[0] > 0:
            break
    centre = np.linalg.solve(form, c[:3] / 2)
    roots = np.sqrt(values / (c[3] + centre @ form @ centre))
    return np.append(centre, ((directions * roots) @ directions.T)[_UPPER])
