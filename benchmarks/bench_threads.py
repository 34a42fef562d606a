"""What a second thread gains, and what a tolerance does. It wants two idle cores."""

import time
from collections.abc import Iterator
from functools import partial

import spherehu as sh
from benchmarks.harness import Result, in_turns, speedup, timer, typical_turn


def run() -> Iterator[Result]:
    some, many = (sh.generate("uniform", n) for n in (20_000, 10**6))
    for name, call, target in (
        ("σ², N = 20,000", partial(sh.cap_variance, some), 1.8),
        ("S(ℓ), N = 10⁶, lmax = 100", partial(sh.structure_factor, many, 100), 1.6),
        ("S(ℓ), N = 10⁶, lmax = 2000", partial(sh.structure_factor, many, 2000), 1.6),
    ):
        timers = [timer(partial(call, workers=count), time.perf_counter) for count in (2, 1)]
        two, one = typical_turn(*timers, rounds=21)
        yield speedup(f"{name}: two threads over one", two, one, target)
    # Points in rows keep their structure to high degrees, so a series gains less on them.
    for name, target in (("uniform", 4), ("jittered", 4), ("fibonacci", None), ("spiral", None)):
        call = partial(sh.cap_variance, sh.generate(name, 50_000))
        rough, exact = partial(call, tolerance=1e-3), partial(call, method="pairs")
        ours, peer = in_turns(timer(rough), timer(exact), rounds=2)
        yield speedup(
            f"σ² to 1e-3, {name}, N = 50,000: times faster than exact", ours, peer, target
        )
        error = abs(rough() - (expected := exact())).max() / expected.max()
        yield Result("its error over the largest σ²", float(error), at_most=1e-3)
