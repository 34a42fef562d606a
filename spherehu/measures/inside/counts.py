"""The weight of the points in many caps about many centres, on S².

Points go by in compact blocks. Seen from a centre, a block straddles only a few of the caps' rims,
and only those are tested.
"""

import numpy as np

from spherehu.numerics import lanes, threads
from spherehu.numerics.geometry import Array, to_angles
from spherehu.numerics.jit import kernel
from spherehu.numerics.voxels import voxels_of

_SMALLEST_BLOCK, _LARGEST_BLOCK = 32, 192
_CENTRES = 128  # at a time, for which a block stays in the first-level cache
_MOST_RIMS = 10  # that a block may straddle; beyond, each point looks up its own
_CELLS = 4096  # of the table that finds the first rim


def counts_within(
    points: Array, weights: Array, centres: Array, reaches: Array, angles: Array
) -> Array:
    """`(centres, angles)`, right up to the angle of each centre's reach."""
    n, order = len(points), np.argsort(angles)
    size = int(np.clip(n**0.5 / 32, _SMALLEST_BLOCK / 8, _LARGEST_BLOCK / 8)) * lanes.WIDTH
    rows = np.pad(_in_patches(points, size), (0, -n % size), "edge")
    blocks = lanes.aligned_zeros(len(rows) // size, 4, size)
    blocks[:, :3] = points[rows].reshape(-1, size, 3).transpose(0, 2, 1)
    blocks[:, 3] = np.append(weights[rows[:n]], np.zeros(-n % size)).reshape(-1, size)
    middles = blocks[:, :3].sum(axis=2) + 1e-100
    middles /= np.linalg.norm(middles, axis=1, keepdims=True)
    cosines = np.einsum("bk,bkj->bj", middles, blocks[:, :3]).min(axis=1) - 1e-15
    sines = np.sqrt(np.maximum(1 - cosines**2, 0))
    outlines = np.column_stack([middles, cosines, sines, blocks[:, 3].sum(axis=1)])
    rims = np.append(np.cos(angles[order]), [-np.inf] * 3)
    rims[rims == -1] = -2
    guesses = np.searchsorted(-rims, np.linspace(-1, 1, _CELLS + 1) - 1e-9)
    viewpoints = np.column_stack([centres, np.cos(reaches) - 1e-9])

    def count(own: slice) -> Array:
        whole = np.zeros((own.stop - own.start, len(rims)))
        split, dots = lanes.aligned_zeros(*whole.shape, lanes.WIDTH), lanes.aligned_zeros(size)
        _count(blocks, outlines, viewpoints[own], rims, guesses, dots, whole, split)
        return (whole.cumsum(axis=1) + np.einsum("ckl->ck", split))[:, np.argsort(order)]

    return np.concatenate(threads.each(count, threads.pieces(len(centres), _CENTRES)))


def _in_patches(points: Array, size: int) -> Array:
    """An order in which each run of `size` points is about square: to and fro along parallels."""
    area = min(len(voxels_of(points, 32).middles) / 32**2 * 8 / 3, 4 * np.pi)
    colatitudes, longitudes = to_angles(points).T
    strips = (colatitudes / np.sqrt(area * size / len(points))).astype(np.int32)
    return np.argsort(16 * strips + np.where(strips & 1, longitudes, -longitudes))


@kernel
def _count(
    blocks: Array,
    outlines: Array,
    centres: Array,
    rims: Array,
    guesses: Array,
    dots: Array,
    whole: Array,
    split: Array,
) -> None:
    """`whole` gets a block at the first cap that holds all of it, and `split` its parts before."""
    lanes.keep_loops()
    size, zero = blocks.shape[2], lanes.zero()
    for b in range(len(blocks)):
        cosine, sine, at = outlines[b, 3], outlines[b, 4], 4 * b * size
        chord = np.sqrt(2 - 2 * cosine)
        for c in range(len(centres)):
            x, y, z = centres[c, 0], centres[c, 1], centres[c, 2]
            middle = x * outlines[b, 0] + y * outlines[b, 1] + z * outlines[b, 2]
            if middle + chord < centres[c, 3]:
                continue
            across = np.sqrt(abs(1 - middle * middle) + 1e-15) * sine + 1e-14
            nearest = 1.0 if middle > cosine else middle * cosine + across
            farthest = -1.0 if middle < -cosine else middle * cosine - across
            if nearest < centres[c, 3]:
                continue
            k = guesses[int((1 - nearest) * (_CELLS / 2))]
            if guesses[int((1 - farthest) * (_CELLS / 2))] - k > _MOST_RIMS:
                for j in range(0, size, lanes.WIDTH):
                    own = lanes.load(blocks, at + j) * x + lanes.load(blocks, at + size + j) * y
                    lanes.store(dots, j, own + lanes.load(blocks, at + 2 * size + j) * z)
                for j in range(size):
                    k = guesses[int((1 - dots[j]) * (_CELLS / 2))]
                    while rims[k] > dots[j]:
                        k += 1
                    whole[c, k] += blocks[b, 3, j]
                continue
            while rims[k] > nearest:
                k += 1
            while rims[k] > farthest:  # three rims at once, whose sums need not wait for each other
                to = (c * len(rims) + k) * lanes.WIDTH
                inner, between, outer = zero + rims[k], zero + rims[k + 1], zero + rims[k + 2]
                first, second = lanes.load(split, to), lanes.load(split, to + lanes.WIDTH)
                third = lanes.load(split, to + 2 * lanes.WIDTH)
                for j in range(at, at + size, lanes.WIDTH):
                    own = lanes.load(blocks, j) * x + lanes.load(blocks, j + size) * y
                    own = own + lanes.load(blocks, j + 2 * size) * z
                    weights = lanes.load(blocks, j + 3 * size)
                    first = first + lanes.if_less(own, inner, zero, weights)
                    second = second + lanes.if_less(own, between, zero, weights)
                    third = third + lanes.if_less(own, outer, zero, weights)
                lanes.store(split, to, first)
                lanes.store(split, to + lanes.WIDTH, second)
                lanes.store(split, to + 2 * lanes.WIDTH, third)
                k += 3
            whole[c, k] += outlines[b, 5]
