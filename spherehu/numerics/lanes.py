"""Eight numbers at once, for the loops that the compiler does not vectorise by itself.

In a kernel, each function here is a few of the processor's vector instructions, and lanes add
to, subtract from and multiply with lanes and numbers. What stands here is their meaning;
`lanes_in_llvm` compiles them. Arrays are contiguous and count as flat, and no index is checked.
"""

import math

import numpy as np

from spherehu.numerics.geometry import Array

WIDTH = 8


def keep_loops() -> None:
    """The compiler is not to unroll or vectorise this kernel's loops, which takes it long."""


def load(array: Array, start: int | np.int64) -> Array:
    return array.reshape(-1)[start : start + WIDTH].copy()


def store(array: Array, start: int | np.int64, values: Array) -> None:
    array.reshape(-1)[start : start + WIDTH] = values


def add_powers(sums: Array, rows: Array, start: int, x: Array, weights: Array) -> None:
    """Each lane adds w, wx, …, wx⁷ to a row of `sums`: the low 32 bits of `rows[start + lane]`."""
    powers = weights[:, None] * np.vander(x, WIDTH, increasing=True)
    np.add.at(sums, rows[start : start + WIDTH].astype(np.uint32), powers)


def zero() -> Array:
    return np.zeros(WIDTH)


def root(values: Array) -> Array:
    """Of the absolute values."""
    return np.sqrt(np.abs(values))


def rough_inverse_root(values: Array) -> Array:
    """In float32, whose division and root are far quicker."""
    return (1 / np.sqrt(values.astype(np.float32))).astype(float)


def shifted_bits(values: Array, right: int, above: int) -> Array:
    """Not numbers but their bits, shifted to the right, and with those of `above` set."""
    return (values.view(np.uint64) >> np.uint64(right) | np.uint64(above)).view(float)


def total(values: Array) -> float:
    return float(values.sum())


def if_less(a: Array, b: Array, yes: Array | float, no: Array | float) -> Array:
    return np.where(a < b, yes, no)


def aligned_zeros(*shape: int) -> Array:
    """Its lanes do not straddle two lines of the cache. Not for use in a kernel."""
    size = math.prod(shape)
    memory = np.zeros(size + WIDTH)
    start = -memory.ctypes.data // memory.itemsize % WIDTH
    return memory[start : start + size].reshape(shape)
