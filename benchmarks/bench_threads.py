"""What a second thread gains, and what a tolerance does. It wants two idle cores."""

import os
import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial

import spherehu as sh
from benchmarks.harness import Result, speedup, timer, typical_turn


def _on_either_core(alone: Callable[[], float]) -> float:
    """At the mean speed of two cores, which differ where other users share them."""
    cores, times = os.sched_getaffinity(0), []
    for core in sorted(cores)[:2]:
        os.sched_setaffinity(0, {core})
        times.append(alone())
    os.sched_setaffinity(0, cores)
    return statistics.harmonic_mean(times)


def run() -> Iterator[Result]:
    some, many = (sh.generate("uniform", n) for n in (20_000, 10**6))
    for name, call, target in (
        ("σ², N = 20,000", partial(sh.cap_variance, some), 1.8),
        ("S(ℓ), N = 10⁶, lmax = 100", partial(sh.structure_factor, many, 100), 1.6),
        ("S(ℓ), N = 10⁶, lmax = 2000", partial(sh.structure_factor, many, 2000), 1.6),
    ):
        alone, both = (timer(partial(call, workers=count), time.perf_counter) for count in (1, 2))
        two, one = typical_turn(both, partial(_on_either_core, alone), rounds=61)
        yield speedup(f"{name}: two threads over one", two, one, target)
    # The first two take the series, and points in rows the histogram.
    for name in ("uniform", "jittered", "fibonacci", "spiral"):
        call = partial(sh.cap_variance, sh.generate(name, 50_000))
        rough, exact = partial(call, tolerance=1e-3), partial(call, method="pairs")
        error = abs(rough() - (expected := exact())).max() / expected.max()
        ours, peer = typical_turn(timer(rough), timer(exact), rounds=5)
        yield speedup(f"σ² to 1e-3, {name}, N = 50,000: times faster than exact", ours, peer, 4)
        yield Result("its error over the largest σ²", float(error), at_most=1e-3)
