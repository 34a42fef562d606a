"""The structure factor and the correlation functions of packings, equal and unequal."""

from collections.abc import Iterator
from functools import partial

import freud
import numpy as np
from scipy.spatial import KDTree

from benchmarks.harness import Result, beside, peak_gigabytes, seconds, slowdown, speedup
from spherehu import packings
from spherehu.packings import Packing
from spherehu.packings.generators.sizes import diameters
from spherehu.packings.generators.start import separated

RADII = np.linspace(0.01, 3, 300)


def fresh(packing: Packing) -> Packing:
    """A copy that has nothing cached, so that the overlap check is timed too."""
    return Packing(packing.centres, packing.cell, packing.diameter)


def peak_memory(n: int, call: str) -> float:
    setup = (
        "import numpy as np; from spherehu import packings as p\nsmall = p.generate('fcc', 2048);"
        " p.correlations(small, [1]); p.spectral_density(small, 3)\n"
    )
    repeats = round((n / 4) ** (1 / 3))
    return peak_gigabytes(f"{setup}s = p.generate('fcc', repeats={repeats}); {call}")


def octant_vectors(edge: float, kmax: float) -> int:
    """How many wave vectors freud sums over: those with no negative component."""
    reach = kmax * edge / (2 * np.pi)
    return int((np.linalg.norm(np.indices((int(reach) + 1,) * 3), axis=0) <= reach).sum())


def run() -> Iterator[Result]:
    small, large = (separated(n, 0.55, np.random.default_rng(0)) for n in (10_000, 100_000))
    edge = small.cell[0, 0]
    freud.parallel.set_num_threads(1)
    direct = freud.diffraction.StaticStructureFactorDirect(bins=100, k_max=10)
    system = freud.Box.cube(edge), small.fractions * edge - edge / 2
    peer = seconds(lambda: direct.compute(system), 1, warm_up=False)
    vectors = packings.spectral_density(small, 10).sizes["k"]
    calls = {
        "S(k) up to kD = 10": lambda p: packings.spectral_density(fresh(p), 10),
        "the correlation functions": lambda p: packings.correlations(fresh(p), RADII),
    }
    spectrum, correlations = calls.values()
    yield speedup(
        f"S(k) of 10⁴ spheres on all {vectors:,} wave vectors up to kD = 10: times faster than"
        " freud",
        seconds(partial(spectrum, small), 5),
        peer * vectors / octant_vectors(edge, 10),
        50,
    )
    wrapped = small.fractions * edge
    yield slowdown(
        "S₂, F_sv and F_ss of 10⁴ spheres at 300 radii: time over a k-d tree listing the pairs",
        *beside(
            partial(correlations, small),
            lambda: KDTree(wrapped, boxsize=edge).query_pairs(4, output_type="ndarray"),
            9,
        ),
        2,
    )
    for name, call in calls.items():
        one, ten = beside(
            partial(call, large), lambda call=call: [call(small) for _ in range(10)], 9
        )
        yield slowdown(f"{name}: time at 10⁵ spheres over 10⁴", one, ten / 10, 13)
    spread = diameters(10_000, 1, 0.5, 3**-1.5, "uniform")  # from 2/3 to 4/3
    mixture = separated(10_000, 0.55, np.random.default_rng(0), spread)
    for name, call in zip(
        ("the spectral density", "S₂, F_sv and F_ss"), calls.values(), strict=True
    ):
        yield slowdown(
            f"{name} of 10⁴ spheres with sizes from 1 to 2: time over equal ones",
            *beside(partial(call, mixture), partial(call, small), 9),
            10,
        )
    both = "p.spectral_density(s, 10); p.correlations(s, np.linspace(0.01, 3, 300))"
    peaks = [peak_memory(n, both) for n in (10_000, 100_000)]
    yield Result(
        "both: peak memory at 10⁵ spheres over 10⁴",
        peaks[1] / peaks[0],
        at_most=13,
        detail=f"{peaks[1]:.2f} GB; {peaks[0]:.2f} GB",
    )
