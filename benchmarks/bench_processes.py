"""Monte Carlo moves and the determinantal samplers."""

from collections.abc import Callable, Iterator

import numpy as np

import spherehu as sh
from benchmarks.harness import Result, seconds, slowdown, speedup, timer, typical_turn
from spherehu.generators.fluid import own_total, start_chain
from spherehu.parts.own.finding import Functions
from spherehu.parts.source import Source


def lennard_jones(r: float) -> float:
    """As a user would write it."""
    return 4 * (r**-12 - r**-6)


def move_timer(
    potential: str | Callable[[float], float], n: int, sweeps: int
) -> Callable[[], float]:
    """For `typical_turn`: the time of one move."""
    given = (functions := Functions()).named({"potential": potential, "n": n})
    source = Source.of("fluid", given, functions)
    cell = source.bound(source.cell(given))
    chain, own = start_chain(cell, np.random.default_rng(0)), own_total(cell)
    whole = timer(lambda: chain.run(sweeps, own))
    whole()  # compiles the kernels
    return lambda: whole() / (n * sweeps)


def numpy_sweep(points: np.ndarray, radius: float) -> None:
    """One sweep of Meyra's Eq. 12d, with each energy from one matrix product."""
    rng = np.random.default_rng(0)

    def felt(i: int, place: np.ndarray) -> float:
        squares = 2 * radius**2 - 2 * (points @ place)
        squares[i] = np.inf
        inverse = 1 / squares
        sixth = inverse * inverse * inverse
        return (4 * sixth * (sixth - 1) + np.sqrt(inverse)).sum()

    for i in range(len(points)):
        trial = points[i] + 0.3 * rng.standard_normal(3)
        trial *= radius / np.sqrt(trial @ trial)
        if felt(i, trial) - felt(i, points[i]) < 5.2 * rng.standard_exponential():
            points[i] = trial


def run() -> Iterator[Result]:
    points = 15 * sh.generate("fibonacci", 1414)
    sweep = timer(lambda: numpy_sweep(points, 15.0))
    yield speedup(
        "a long-range Monte Carlo move, N = 1,414: times faster than NumPy",
        *typical_turn(move_timer("cc", 1414, 20), lambda: sweep() / len(points), 9),
        8,
    )
    yield slowdown(
        "a Lennard-Jones move: time at N = 10⁴ over that at 10³",
        *typical_turn(move_timer("lj", 10_000, 10), move_timer("lj", 1000, 100), 9),
        1.5,
    )
    for n in (100, 500, 2000):  # the first two sum over all pairs, the last over cell lists
        yield slowdown(
            f"a move under the user's own Lennard-Jones potential, N = {n:,}: time over ours",
            *typical_turn(*(move_timer(law, n, 100_000 // n) for law in (lennard_jones, "lj")), 9),
            1.5,
        )
    matrix = np.random.default_rng(0).standard_normal((1024, 2048)).view(complex)
    eigenvalues = seconds(lambda: np.linalg.eigvals(matrix), 2, warm_up=False)
    for name, target in (("harmonic_ensemble", 1), ("spherical_ensemble", 3)):
        yield speedup(
            f"a sample of {name}, N = 1,024: times faster than NumPy's complex eigenvalues",
            seconds(lambda name=name: sh.generate(name, 1024)),
            eigenvalues,
            target,
        )
