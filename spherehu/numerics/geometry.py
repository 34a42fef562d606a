"""Unit vectors, angles and caps: the checks that every entry point shares."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from spherehu.errors import InputError, warn_the_caller
from spherehu.limits import MAX_DIM, MAX_GRID_VALUES, MAX_POINTS
from spherehu.numerics import threads

Array = NDArray[Any]

RADIUS_SPREAD = 0.01
_ROWS = 2**16  # of points that stay in the processor's cache
_SAME_AXIS = 1e-6  # what the rounding of a file leaves between a point and its opposite's antipode


def real_array(values: ArrayLike, what: str) -> Array:
    """`values` as a finite float64 array, which may share memory with the input."""
    return _finite(_floats(values, what), what)


def _floats(values: ArrayLike, what: str) -> Array:
    if np.ma.is_masked(values):
        raise InputError(f"{what} has masked entries; remove them first")
    try:
        array = np.asarray(values)
        if array.dtype.kind == "c":
            raise TypeError("complex values")
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a rectangular array of real numbers ({error})") from None


def _finite(array: Array, what: str) -> Array:
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{what} must be finite; found NaN or infinity at index {where}")
    return array


def as_points(
    points: ArrayLike, *, stack: bool = False, minimum: int = 2, only_s2: str | None = None
) -> Array:
    """A checked copy of `points`, scaled to unit length.

    `stack` also admits `(samples, N, d + 1)`. `only_s2` names a caller that exists only for d = 2.
    Vectors of unequal length are taken as directions, with a warning.
    """
    array = _floats(points, "points")
    _check_shape(array, stack)
    n, width = array.shape[-2:]
    if only_s2 and width != 3:
        raise InputError(f"{only_s2} exists only on S² (shape (N, 3)), not for shape {array.shape}")
    if n < minimum:
        raise InputError(f"too few points: got {n}, need at least {minimum}")
    if n > MAX_POINTS:
        raise InputError(f"too many points: got {n:,}, the limit is {MAX_POINTS:,}")
    if not array.size:
        raise InputError("the stack of points holds no samples")
    unit, radii = _directions(array)
    shortest, longest = radii.min(axis=-1), radii.max(axis=-1)
    if not 1e-150 < shortest.min() <= longest.max() < 1e150:  # squares have left the float range
        scale = np.abs(_finite(array, "points")).max(axis=-1, keepdims=True)
        if not scale.all():
            where = np.argwhere(scale[..., 0] == 0)[0].tolist()
            raise InputError(f"points hold a zero vector, which has no direction, at index {where}")
        array = array / scale
        radii = _norms(array) * scale[..., 0]
        unit, shortest, longest = normalize(array), radii.min(axis=-1), radii.max(axis=-1)
    if (shortest < (1 - RADIUS_SPREAD) * longest).any():
        warn_the_caller(
            f"the points are not on one sphere about the origin (lengths {radii.min():.3g} to "
            f"{radii.max():.3g}); only their directions are used"
        )
    return np.ascontiguousarray(unit)


def _directions(array: Array) -> tuple[Array, Array]:
    """Unit vectors and lengths, wherever the squares are within the range of floats."""
    flat = array.reshape(-1, array.shape[-1])
    unit, radii = np.empty(flat.shape), np.empty(len(flat))

    def fill(rows: slice) -> None:
        with np.errstate(all="ignore"):
            radii[rows] = _norms(flat[rows])
            for axis in range(flat.shape[1]):
                np.divide(flat[rows, axis], radii[rows], out=unit[rows, axis])

    threads.each(fill, threads.pieces(len(flat), _ROWS))
    return unit.reshape(array.shape), radii.reshape(array.shape[:-1])


def _check_shape(array: Array, stack: bool) -> None:
    expected = "(N, 3), or (N, d + 1) on S^d" + (", or (samples, N, 3)" if stack else "")
    if array.ndim in ((2, 3) if stack else (2,)):
        n, width = array.shape[-2:]
        transposed = n == 3 and width > 3 and not np.allclose(_norms(array), 1)
        if (
            width == 4
            and n > 3
            and np.allclose(_norms(array[..., :3]), 1, atol=1e-5)
            and array[..., 3].any()
        ):
            raise InputError(
                "the first three of four columns are unit vectors; if the last is a weight, pass "
                "points[:, :3] and weights=points[:, 3]"
            )
        if 3 <= width <= MAX_DIM + 1 and not transposed:
            return
        if n == 3 and width > 3:
            expected += "; transpose a 3 × N array"
    elif array.ndim == 3:
        expected += "; pass one sample at a time"
    raise InputError(f"points have shape {array.shape}; expected {expected}")


def _norms(vectors: Array) -> Array:
    with np.errstate(over="ignore", under="ignore"):
        return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def normalize(vectors: Array) -> Array:
    """Scale along the last axis to unit length, with no checks."""
    return vectors / _norms(vectors)[..., None]


def as_weights(weights: ArrayLike | None, points: Array) -> Array | None:
    """Checked weights, one for each of `points`, scaled so that the largest is ±1."""
    if weights is None:
        return None
    array = real_array(weights, "weights")
    if array.shape not in (points.shape[:-1], points.shape[-2:-1]):
        raise InputError(f"weights have shape {array.shape}; expected {points.shape[:-1]}")
    largest = np.abs(array).max(axis=-1, keepdims=True)
    if not largest.all():
        raise InputError("weights are all zero")
    return np.broadcast_to(array / largest, points.shape[:-1]).copy()


def as_radii(radii: ArrayLike, points: Array) -> Array:
    """Checked angular radii of discs, one for each of `points`."""
    array = real_array(radii, "radii")
    if array.shape not in (points.shape[:-1], points.shape[-2:-1], ()):
        raise InputError(f"radii have shape {array.shape}; expected {points.shape[:-1]}")
    if points.shape[-1] != 3:
        raise InputError(f"discs exist only on S², not on S^{points.shape[-1] - 1}")
    if not 0 < array.min() <= array.max() <= np.pi / 2:
        raise InputError(
            f"radii must be angles above 0 and up to π/2; got {array.min():g} to {array.max():g}"
            " radians"
        )
    return np.broadcast_to(array, points.shape[:-1]).copy()


def sizes(points: Array, weights: Array | None) -> Array:
    """The number of points in a set, or in each of a stack. A weight of 0 is a deleted row."""
    return (
        np.full(points.shape[:-2], points.shape[-2])
        if weights is None
        else (weights != 0).sum(axis=-1)
    )


def mean_size(points: Array, weights: Array | None) -> int:
    return round(float(sizes(points, weights).mean()))


def copies(points: Array) -> tuple[Array, Array]:
    """The first row of each distinct point among unit vectors, and how often that point occurs."""
    last = np.rint(points[:, -1] * 1e10)
    order = last.argsort()
    last = last[order]
    is_first = np.ones(len(points), bool)
    is_first[1:] = last[1:] != last[:-1]
    if is_first.all():
        return order, np.ones(len(points), np.intp)
    # Only the rows that share their last coordinate need the others.
    tied = np.flatnonzero(~(is_first & np.append(is_first[1:], True)))
    rows = np.sort(order[tied])
    grid = np.rint(points[rows] * 1e10) + 0.0
    within = np.lexsort(grid.T)
    order[tied], grid = rows[within], grid[within]
    is_first[tied[1:]] = (grid[1:] != grid[:-1]).any(axis=1)
    starts = np.flatnonzero(is_first)
    return order[starts], np.diff(starts, append=len(points))


def with_antipodes(points: Array, weights: Array | None = None) -> tuple[Array, Array | None]:
    """The points, then their antipodes. Two opposite rows are one axis, and are not doubled."""
    from scipy.spatial import KDTree

    gaps = KDTree(points).query(-points, distance_upper_bound=_SAME_AXIS)[0]
    rows = np.flatnonzero(np.isinf(gaps))
    doubled = None if weights is None else np.append(weights, weights[rows])
    return np.vstack([points, -points[rows]]), doubled


def as_angles(theta: ArrayLike) -> Array:
    """Checked cap angles in [0, π], as a 0-d or 1-d array."""
    array = real_array(theta, "theta")
    if array.ndim > 1 or not 0 < array.size <= MAX_GRID_VALUES:
        raise InputError(
            f"theta has shape {array.shape}; expected a list of 1 to {MAX_GRID_VALUES:,} angles"
        )
    if array.min() < 0:
        raise InputError(f"theta must lie in [0, π]; got {array.min():g}")
    if array.max() > np.pi * (1 + 1e-7):  # leaves room for π rounded to float32
        raise InputError(
            f"theta must lie in [0, π] radians; {array.max():g} looks like degrees "
            f"(that would be {np.radians(array.max()):.4g} radians)"
        )
    return np.minimum(array, np.pi)


def default_angles(count: int = 64) -> Array:
    """θ = (π/2)(1..count)/count, the grid on which A and B are fitted."""
    return np.pi / 2 * np.arange(1, count + 1) / count


def cap_fraction(theta: ArrayLike, dim: int = 2) -> Array:
    """The share of S^dim that a cap of angle `theta` covers."""
    share = np.sin(np.asarray(theta) / 2) ** 2
    if dim == 2:
        return share
    from scipy.special import betainc

    return betainc(dim / 2, dim / 2, share)


def from_angles(colatitude: ArrayLike, longitude: ArrayLike) -> Array:
    """Unit vectors from spherical angles."""
    sine = np.sin(colatitude)
    x, y, z = sine * np.cos(longitude), sine * np.sin(longitude), np.cos(colatitude)
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1)


def to_angles(points: Array) -> Array:
    """Colatitude in [0, π] and longitude in [0, 2π] as two columns, accurate at the poles."""
    angles = np.empty((len(points), 2))

    def fill(rows: slice) -> None:
        x, y, z = points[rows].T.copy()
        angles[rows, 0] = np.arctan2(np.sqrt(x * x + y * y), z)
        longitude = np.arctan2(y, x)
        angles[rows, 1] = longitude + (longitude < 0) * (2 * np.pi)

    threads.each(fill, threads.pieces(len(points), _ROWS))
    return angles


def random_points(n: int, rng: np.random.Generator, dim: int = 2) -> Array:
    """`n` independent uniform points on S^dim."""
    return normalize(rng.standard_normal((n, dim + 1)))


def cap_overlap(half_sine: ArrayLike, half_cosine: ArrayLike, theta: ArrayLike, dim: int) -> Array:
    """The share of S^dim covered by both of two caps of angle `theta` ≤ π/2.

    Their centres are an angle ψ apart, given as sin(ψ/2) and cos(ψ/2) so that both ends of the
    range keep their precision. This is Brauchart's Eq. 15, integrated by a recurrence in `dim`.
    """
    u, v, theta = np.broadcast_arrays(half_sine, half_cosine, theta)
    result = np.zeros(u.shape)
    s, c = np.sin(theta), np.cos(theta)
    gap = np.where(u < v, (s - u) * (s + u), (v - c) * (v + c))  # sin²θ − sin²(ψ/2)
    inside = gap > 0
    u, v, s, c, root = u[inside], v[inside], s[inside], c[inside], np.sqrt(gap[inside])
    q, r = c * u / v, root / v
    if dim % 2:
        total, term = np.arctan2(s * v - c * u, c * v + s * u), s - q
    else:
        total, term = np.arctan2(root, u), np.arctan2(r, q)
    for order in range(2 + dim % 2, dim + 1, 2):
        total = total - c * term
        term = ((order - 1) * s * s * term - q * r ** (order - 1)) / order
    # For a small cap the recurrence is a small difference of large terms; quadrature is not.
    if (small := s**dim < 1e-4).any():
        s, c, limit = s[small], c[small], np.arctan2(r[small], q[small])
        integral = np.zeros(len(s))
        for node, weight in zip(*gauss_nodes(12 + dim), strict=True):
            sine = s * np.sin(limit * node)
            integral += weight * sine**dim / (1 - sine * sine)
        total[small] = c * limit * integral
    result[inside] = total / np.pi
    return result


@cache
def gauss_nodes(count: int) -> tuple[Array, Array]:
    """Nodes and weights of Gauss-Legendre quadrature on [0, 1]."""
    if count > 100:  # numpy solves a dense eigenproblem
        from scipy.special import roots_legendre as rule
    else:
        rule = np.polynomial.legendre.leggauss
    nodes, weights = rule(count)
    return (nodes + 1) / 2, weights / 2


def angle_density(angle: ArrayLike, dim: int = 2) -> Array:
    """The probability density of the angle between two independent uniform points on S^dim."""
    scale = math.exp(math.lgamma((dim + 1) / 2) - math.lgamma(dim / 2)) / math.sqrt(math.pi)
    return scale * np.sin(angle) ** (dim - 1)


def hexagonal_spacing(n: ArrayLike) -> Any:
    """r₀, the distance of neighbours if n points formed a flat hexagonal lattice (Del Bono 18)."""
    return np.sqrt(8 * np.pi / (np.sqrt(3) * np.asarray(n)))
