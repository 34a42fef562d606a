"""Energies, relaxation and local order."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import ConvexHull
from scipy.spatial.distance import pdist, squareform

import spherehu as sh
from benchmarks.harness import Result, beside, peak_gigabytes, seconds, slowdown, speedup
from spherehu.generators.relaxation import relaxation
from spherehu.numerics.potentials import Law, energy_and_gradient
from spherehu.numerics.voronoi import of_the_hull, voronoi


def scipy_coulomb(points: np.ndarray) -> tuple[float, np.ndarray]:
    inverse = 1 / pdist(points)
    pull = squareform(inverse * inverse * inverse)
    return inverse.sum(), pull @ points - pull.sum(axis=1)[:, None] * points


def step_seconds(lattice: np.ndarray) -> float:
    done = []
    total = seconds(lambda: done.append(relaxation(lattice, "v3", 7)), 1, warm_up=False)
    if not done[0].converged:
        raise RuntimeError("the relaxation did not converge")
    return total / done[0].steps


def run() -> Iterator[Result]:
    points = sh.generate("fibonacci", 2000)
    columns = np.ascontiguousarray(points.T)
    yield speedup(
        "Coulomb energy and gradient, N = 2,000: times faster than scipy and NumPy",
        *beside(lambda: energy_and_gradient(columns, Law(1.0)), lambda: scipy_coulomb(points), 21),
        10,
    )
    small, large = (sh.generate("icosahedral", h=h, k=k) for h, k in ((19, 18), (58, 58)))
    step_seconds(small)
    yield slowdown(
        f"a step of the α = 7 relaxation: time at N = {len(large):,} over that at {len(small):,}",
        step_seconds(large),
        step_seconds(small),
        13,
    )
    code = "import spherehu as sh; sh.relax(sh.generate('icosahedral', h=58, k=58))"
    yield Result(
        "that relaxation, to convergence: peak memory in GB", peak_gigabytes(code), at_most=1
    )
    many = sh.generate("uniform", 10**6)
    ours, peer = beside(lambda: sh.local_order(many), lambda: ConvexHull(many), 3)
    yield speedup("local_order, N = 10⁶: times faster than scipy's convex hull", ours, peer, 3)
    found, expected = voronoi(many), of_the_hull(many)
    differs = (found.coordination != expected.coordination) | ~np.isclose(
        found.areas, expected.areas, 1e-6, 0
    )
    yield Result("cells that differ from the hull's", np.count_nonzero(differs), at_most=0)
