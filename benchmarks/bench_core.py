"""S(ℓ), the cap variance and Mitchell's algorithm."""

from collections.abc import Iterator

import ducc0
import numpy as np

import spherehu as sh
from benchmarks.harness import Result, beside, peak_gigabytes, seconds, slowdown, speedup
from spherehu.numerics.geometry import Array, default_angles, random_points, to_angles


def bare_ducc0(angles: Array, lmax: int) -> Array:
    ones = np.ones((1, len(angles)))
    return ducc0.sht.adjoint_synthesis_general(
        map=ones, spin=0, lmax=lmax, loc=angles, epsilon=1e-10, nthreads=1
    )


def numpy_caps(points: Array, theta: Array, caps: int = 20_000) -> Array:
    """Count in random caps, a cache-sized batch of centres at a time."""
    centres = random_points(caps, np.random.default_rng(0))
    counts = np.empty((len(theta), caps))
    batch = max(1, 100_000 // len(points))
    for start in range(0, caps, batch):
        cosines = centres[start : start + batch] @ points.T
        for row, bound in zip(counts, np.cos(theta), strict=True):
            row[start : start + batch] = np.count_nonzero(cosines >= bound, axis=1)
    return counts.var(axis=1)


def numpy_mitchell(n: int, k: int) -> Array:
    rng = np.random.default_rng(0)
    points = random_points(n, rng)
    for i in range(1, n):
        candidates = random_points(k, rng)
        points[i] = candidates[(points[:i] @ candidates.T).max(axis=0).argmin()]
    return points


def run() -> Iterator[Result]:
    stack = sh.generate("uniform", 100, samples=1000)
    located = [to_angles(points) for points in stack]
    yield speedup(
        "S(ℓ), 1,000 sets of N = 100, lmax = 100: times faster than a loop over ducc0",
        seconds(lambda: sh.structure_factor(stack, 100)),
        seconds(lambda: [bare_ducc0(angles, 100) for angles in located], 2),
        8,
    )
    theta = default_angles()
    points = sh.generate("uniform", 2000)
    yield speedup(
        "σ², N = 2,000, 64 angles: times faster than NumPy on 2×10⁴ random caps",
        seconds(lambda: sh.cap_variance(points, theta)),
        seconds(lambda: numpy_caps(points, theta), 2, warm_up=False),
        100,
    )
    yield speedup(
        "σ², each of 1,000 sets of N = 100: times faster than the same",
        seconds(lambda: sh.cap_variance(stack, theta)) / len(stack),
        seconds(lambda: numpy_caps(stack[0], theta)),
        500,
    )
    yield speedup(
        "Mitchell, K = 2N, N = 150: times faster than NumPy",
        seconds(lambda: sh.generate("mitchell", 150, k="2N"), 50),
        seconds(lambda: numpy_mitchell(150, 300), 20),
        5,
    )
    many = sh.generate("uniform", 10**6)
    angles = to_angles(many)
    yield slowdown(
        "S(ℓ), N = 10⁶, lmax = 2000: time over the bare ducc0 call",
        *beside(lambda: sh.structure_factor(many, 2000), lambda: bare_ducc0(angles, 2000), 11),
        1.2,
    )
    code = "import spherehu as sh; sh.structure_factor(sh.generate('uniform', 10**6), 2000)"
    yield Result("the same: peak memory in GB", peak_gigabytes(code), at_most=1.5)
