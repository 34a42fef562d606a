"""How near the kernels come to the processor's peak, which a product of matrices stands for."""

from collections.abc import Callable, Iterator

import numpy as np

import spherehu as sh
from benchmarks.harness import Result, beside
from spherehu.numerics import gridding, lanes
from spherehu.numerics.geometry import Array, to_angles
from spherehu.numerics.jit import kernel
from spherehu.numerics.pair_moments import Table

_N, _SIDE, _BINS = 3000, 1000, 200
_PAIRS = _N * (_N - 1) // 2


@kernel
def _bare_additions(bins: Array, repeats: int, moments: Array) -> None:
    for _ in range(repeats):
        for k in bins:
            lanes.store(moments, 8 * k, lanes.load(moments, 8 * k) + 1.0)


def run() -> Iterator[Result]:
    rng, points = np.random.default_rng(0), sh.generate("uniform", _N)
    matrix, angles = rng.random((_SIDE, _SIDE)), to_angles(sh.generate("uniform", 10**6))
    table, moments = Table(rng.random((_BINS, 8, 64))), rng.random((32, _BINS, 8))
    bins = rng.integers(_BINS, size=1000)
    # Each with its additions, multiplications and roots.
    kernels: dict[str, tuple[Callable[[], object], float]] = {
        "the pairs of S(ℓ)": (lambda: sh.structure_factor(points, method="pairs"), 42 * _PAIRS),
        "the pairs of σ²": (lambda: sh.cap_variance(points), 40 * _PAIRS),
        "the pairs of the discrepancy": (lambda: sh.discrepancy(points), 13 * _PAIRS),
        "moments times a table": (lambda: table.sums(moments), 2 * moments.size * 64),
        "spreading points on a grid": (
            lambda: gridding.transform(angles, None, 100, 1e-12),
            1.36e9,
        ),
    }
    for name, (call, work) in kernels.items():
        seconds, peak = beside(call, lambda: matrix @ matrix, 21)
        rate = 2 * _SIDE**3 / peak
        detail = f"{work / seconds / 1e9:.1f} of {rate / 1e9:.1f} Gflop/s"
        yield Result(f"{name}: share of the peak", work / seconds / rate, detail=detail)
    for name in ("S(ℓ)", "σ²"):
        bare, seconds = beside(
            lambda: _bare_additions(bins, _PAIRS // 1000, lanes.aligned_zeros(_BINS, 8)),
            kernels[f"the pairs of {name}"][0],
            21,
        )
        detail = f"{bare / _PAIRS * 1e9:.2f} of {seconds / _PAIRS * 1e9:.2f} ns a pair"
        yield Result(
            f"{name}: share of the time that bare additions to bins take",
            bare / seconds,
            detail=detail,
        )
