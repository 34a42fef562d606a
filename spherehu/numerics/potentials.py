"""Pair potentials of the chord distance on S², with their energy and its gradient."""

from typing import Any, NamedTuple

import numpy as np

from spherehu.errors import unknown
from spherehu.numerics import lanes
from spherehu.numerics.geometry import Array, hexagonal_spacing
from spherehu.numerics.jit import inline_kernel, kernel

_WITH_ALPHA = ("v1", "v2", "v3", "v4", "riesz")
POTENTIALS = (*_WITH_ALPHA, "coulomb", "log")
SOFT = -1.0  # the α that stands for (1 − r/length)², a soft disc
OWN = -2.0  # the α of a potential that the user wrote
_ROW = 256
_BLOCKS = 16  # Coulomb's two loops share as many at a time, which stay in the fastest cache
_FAR_AWAY = 1e18  # its square still fits into float32


class Law(NamedTuple):
    """V(r) = (length/r)^α exp(−decay·r), or −log(r/length) for α = 0.

    For the user's potential, `own` is its `OwnPotential.evaluate`, and α is OWN.
    """

    alpha: float
    length: float = 1.0
    decay: float = 0.0
    own: Any = None

    def value(self, r: float) -> float:
        return float(self._at(r)[0])

    def force(self, r: float) -> float:
        """−V′(r)."""
        return float(r * self._at(r)[1])

    def largest_force(self, closest: float) -> float:
        """Between two points that are at least `closest` apart."""
        if self.own is None:
            return self.force(closest)
        radii = np.geomspace(max(closest, 1e-6), 2, _ROW)
        return float(np.abs(radii * self.at(radii)[1]).max())

    def _at(self, r: float) -> Array:
        return self.at(np.array([r]))[:, 0]

    def at(self, radii: Array) -> Array:
        """V and −V′/r."""
        out = np.empty((2, len(radii)))
        _evaluate(radii * radii, *self, out[0], out[1])
        return out


def law(potential: str, alpha: float, n: int) -> Law:
    """A potential by name: Del Bono Eqs. 14-17, cut off by exp(−r/r₀), and Eqs. 3, 4, 6."""
    if potential not in POTENTIALS:
        raise unknown("potential", potential, POTENTIALS)
    spacing = float(hexagonal_spacing(n))
    return Law(
        {"coulomb": 1.0, "log": 0.0}.get(potential, float(alpha)),
        spacing if potential in ("v3", "v4") else 1.0,
        1 / spacing if potential in ("v2", "v4") else 0.0,
    )


def ignored_alpha(potential: str, alpha: float | None) -> list[str]:
    """A warning, if an α is given that this potential does not have."""
    if alpha is None or potential in _WITH_ALPHA or (potential, alpha) == ("coulomb", 1):
        return []
    return [f"alpha has no effect on the potential {potential!r}; 'riesz' is r^−alpha"]


def energy_and_gradient(columns: Array, pair: Law) -> tuple[float, Array]:
    """Over all pairs of points `(3, N)`, in O(N) memory."""
    gradient = np.empty_like(columns)
    if pair.alpha == 1 and not pair.decay:
        return pair.length * coulomb(columns, gradient), pair.length * gradient
    return _all_pairs(columns, *pair, gradient), gradient


class NeighbourList:
    """Energy and gradient over pairs nearer than `cutoff`, both shifted to end at zero.

    Its attributes are plain data, so that it is `resumable`; hence each call brings `Law.own`.
    """

    def __init__(self, pair: Law, cutoff: float, skin: float) -> None:
        self._pair, self._cutoff, self._skin = pair[:3], cutoff, skin
        self._listed_at: Array | None = None

    def __call__(self, columns: Array, own: Any = None) -> tuple[float, Array]:
        if self._listed_at is None or (
            4 * ((columns - self._listed_at) ** 2).sum(axis=0).max() > self._skin**2
        ):
            self._listed_at = columns.copy()
            self._starts, self._others = _list_pairs(columns, self._cutoff + self._skin)
        pair, cutoff = Law(*self._pair, own), self._cutoff
        edge = cutoff**2, pair.value(cutoff), pair.force(cutoff) / cutoff
        rows = np.ascontiguousarray(columns.T)
        gradient = np.zeros_like(rows)
        energy = _listed_pairs(rows, self._starts, self._others, *pair, *edge, gradient)
        return energy, np.ascontiguousarray(gradient.T)


def _list_pairs(columns: Array, radius: float) -> tuple[Array, Array]:
    from scipy.spatial import KDTree

    pairs = KDTree(columns.T).query_pairs(radius, output_type="ndarray")
    return _group(pairs, columns.shape[1])


@kernel
def _group(pairs: Array, n: int) -> tuple[Array, Array]:
    starts = np.zeros(n + 1, np.int64)
    for k in range(len(pairs)):
        starts[pairs[k, 0] + 1] += 1
    starts = np.cumsum(starts)
    filled, others = starts[:-1].copy(), np.empty(len(pairs), np.uint32)
    for k in range(len(pairs)):
        others[filled[pairs[k, 0]]] = pairs[k, 1]
        filled[pairs[k, 0]] += 1
    return starts, others


@inline_kernel
def inverse_root(square: float) -> float:
    """1/√x to full precision, from a float32 estimate, whose division and root are far quicker."""
    rough = np.float64(np.float32(1) / np.sqrt(np.float32(square)))
    miss = 1 - square * rough * rough
    return rough + rough * miss * (0.5 + 0.375 * miss)


@kernel
def coulomb(columns: Array, gradient: Array) -> float:
    """Σ 1/r over pairs of points `(3, N)`; it fills in `gradient`.

    A block has lanes of x, y and z, and then of their gradients. A point takes its place there once
    it has met those before it. Until then the place is so far away that it is lost in rounding.
    One loop would need more registers than AVX2 has, so a first leaves the differences, squares
    and rough roots of a few blocks after the last block, and a second sums them.
    """
    lanes.keep_loops()
    n, w, zero = columns.shape[1], lanes.WIDTH, lanes.zero()
    blocks = np.empty(6 * (n + w) + w + 5 * w * _BLOCKS)
    first = w - int(np.int64(blocks.ctypes.data)) // 8 % w  # at a line of the cache
    for at in range(first, first + 6 * n, 6 * w):
        for row in range(6):
            lanes.store(blocks, at + row * w, zero + (_FAR_AWAY if row < 3 else 0.0))
    energy, after = zero, first + 6 * w * (n // w + 1)
    for i in range(n):
        x, y, z = columns[0, i], columns[1, i], columns[2, i]
        inverses = gx = gy = gz = zero
        for start in range(first, first + 6 * i, 6 * w * _BLOCKS):
            stop, kept = min(start + 6 * w * _BLOCKS, first + 6 * i), after
            for at in range(start, stop, 6 * w):
                dx, dy = lanes.load(blocks, at) - x, lanes.load(blocks, at + w) - y
                dz = lanes.load(blocks, at + 2 * w) - z
                square = dx * dx + dy * dy + dz * dz
                lanes.store(blocks, kept, dx)
                lanes.store(blocks, kept + w, dy)
                lanes.store(blocks, kept + 2 * w, dz)
                lanes.store(blocks, kept + 3 * w, square)
                lanes.store(blocks, kept + 4 * w, lanes.rough_inverse_root(square))
                kept += 5 * w
            kept = after
            for at in range(start, stop, 6 * w):
                dx, dy = lanes.load(blocks, kept), lanes.load(blocks, kept + w)
                dz, square = lanes.load(blocks, kept + 2 * w), lanes.load(blocks, kept + 3 * w)
                rough = lanes.load(blocks, kept + 4 * w)
                excess = square * rough * rough - 1.0  # as in `inverse_root`
                inverse = rough + rough * excess * (excess * 0.375 - 0.5)
                inverses, pull = inverses + inverse, inverse * inverse * inverse
                gx, gy, gz = gx + pull * dx, gy + pull * dy, gz + pull * dz
                lanes.store(blocks, at + 3 * w, lanes.load(blocks, at + 3 * w) - pull * dx)
                lanes.store(blocks, at + 4 * w, lanes.load(blocks, at + 4 * w) - pull * dy)
                lanes.store(blocks, at + 5 * w, lanes.load(blocks, at + 5 * w) - pull * dz)
                kept += 5 * w
        at, energy = first + 6 * i - 5 * (i % w), energy + inverses
        blocks[at], blocks[at + w], blocks[at + 2 * w] = x, y, z
        blocks[at + 3 * w], blocks[at + 4 * w] = lanes.total(gx), lanes.total(gy)
        blocks[at + 5 * w] = lanes.total(gz)
    for axis in range(3):
        for i in range(n):
            gradient[axis, i] = blocks[first + 6 * i - 5 * (i % w) + (3 + axis) * w]
    return lanes.total(energy)


@kernel
def _evaluate(
    squares: Array, alpha: float, length: float, decay: float, own: Any, values: Array, pulls: Array
) -> None:
    """V and −V′/r at the squared distances. Each case has its own loop, so that it vectorises."""
    count = len(squares)
    if own is not None:
        own(squares.ctypes, count, values.ctypes, pulls.ctypes)
        return
    for j in range(count):
        pulls[j] = length * inverse_root(squares[j])
    if alpha == SOFT:
        for j in range(count):
            overlap = max(1 - 1 / pulls[j], 0.0)
            values[j], pulls[j] = overlap * overlap, 2 * overlap * pulls[j] / length**2
        return
    if alpha == 0:
        for j in range(count):
            values[j], pulls[j] = np.log(pulls[j]), 1 / squares[j]
        return
    if alpha == int(alpha):
        for j in range(count):
            values[j] = pulls[j]
        for bit in range(int(np.log2(alpha)) - 1, -1, -1):
            odd = (int(alpha) >> bit) & 1
            for j in range(count):
                values[j] *= values[j] * (pulls[j] if odd else 1.0)
    else:
        for j in range(count):
            values[j] = pulls[j] ** alpha
    if decay:
        for j in range(count):
            values[j] *= np.exp(-decay * squares[j] * pulls[j] / length)
    for j in range(count):
        inverse = pulls[j] / length
        pulls[j] = values[j] * inverse * (alpha * inverse + decay)


@kernel
def _all_pairs(
    columns: Array, alpha: float, length: float, decay: float, own: Any, gradient: Array
) -> float:
    squares, values, pulls = np.empty(_ROW), np.empty(_ROW), np.empty(_ROW)
    energy = 0.0
    gradient[:] = 0.0
    for i in range(columns.shape[1]):
        row = 0.0
        for start in range(0, i, _ROW):
            count = min(_ROW, i - start)
            x, y, z = columns[0, start:], columns[1, start:], columns[2, start:]
            xi, yi, zi = columns[0, i], columns[1, i], columns[2, i]
            for j in range(count):
                squares[j] = (xi - x[j]) ** 2 + (yi - y[j]) ** 2 + (zi - z[j]) ** 2
            _evaluate(squares[:count], alpha, length, decay, own, values, pulls)
            for j in range(count):
                row += values[j]
            for axis in range(3):
                place, others, sums = (
                    columns[axis, i],
                    columns[axis, start:],
                    gradient[axis, start:],
                )
                total = 0.0
                for j in range(count):
                    part = pulls[j] * (place - others[j])
                    sums[j] += part
                    total += part
                gradient[axis, i] -= total
        energy += row
    return energy


@kernel
def _listed_pairs(
    points: Array,
    starts: Array,
    others: Array,
    alpha: float,
    length: float,
    decay: float,
    own: Any,
    edge_square: float,
    edge_value: float,
    edge_pull: float,
    gradient: Array,
) -> float:
    most = np.diff(starts).max() + 1
    squares, values, pulls = np.empty(most), np.empty(most), np.empty(most)
    near = np.empty(most, np.uint32)
    energy = batch = 0.0
    for i in range(len(points)):
        xi, yi, zi = points[i, 0], points[i, 1], points[i, 2]
        count = np.uint32(0)
        for j in others[starts[i] : starts[i + 1]]:
            square = (xi - points[j, 0]) ** 2 + (yi - points[j, 1]) ** 2 + (zi - points[j, 2]) ** 2
            squares[count], near[count] = square, j
            count += np.uint32(square < edge_square)
        _evaluate(squares[:count], alpha, length, decay, own, values, pulls)
        row = fx = fy = fz = 0.0
        for k in range(count):
            j, pull = near[k], pulls[k] - edge_pull
            row += values[k] - edge_value + 0.5 * edge_pull * (squares[k] - edge_square)
            dx, dy, dz = xi - points[j, 0], yi - points[j, 1], zi - points[j, 2]
            fx, fy, fz = fx + pull * dx, fy + pull * dy, fz + pull * dz
            gradient[j, 0] += pull * dx
            gradient[j, 1] += pull * dy
            gradient[j, 2] += pull * dz
        gradient[i, 0] -= fx
        gradient[i, 1] -= fy
        gradient[i, 2] -= fz
        batch += row
        if i % 256 == 255:  # a sum in two levels keeps the rounding below what descent allows
            energy, batch = energy + batch, 0.0
    return energy + batch
