"""Strictly jammed packings of Klatt's size, beside spheres that grow."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.harness import Result, slowdown
from spherehu import packings
from spherehu.packings import Packing

N, COUNT = 2000, 10


def timed(name: str, n: int, seed: int, **keys: Any) -> tuple[float, Packing]:
    start = time.process_time()
    packing = packings.generate(name, n, seed=seed, **keys)
    return time.process_time() - start, packing


def run() -> Iterator[Result]:
    timed("torquato_jiao", 300, 0, start="quench")  # compiles the kernels
    ours, peers, states = [], [], []
    for seed in range(COUNT):
        if seed % 4 == 0:
            peers.append(timed("lubachevsky_stillinger", N, seed)[0])
        seconds, packing = timed("torquato_jiao", N, seed, start="quench")
        ours.append(seconds)
        states.append(packings.jamming(packing))
    phi = np.array([state.phi for state in states])
    is_isostatic = np.array([state.excess_contacts == 0 for state in states])
    yield Result(
        f"of {COUNT} quenches of {N:,} spheres: those with 3N_b + 3 contacts, φ in 0.63 to 0.645",
        int((is_isostatic & (phi >= 0.63) & (phi <= 0.645)).sum()),
        at_least=COUNT,
        detail=f"φ from {phi.min():.4f} to {phi.max():.4f}; {np.mean(ours):.0f} s on average",
    )
    yield slowdown(
        "the slowest: time over lubachevsky_stillinger", max(ours), float(np.mean(peers)), 8
    )
