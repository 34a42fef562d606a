"""Monte Carlo moves and the determinantal samplers."""

from collections.abc import Iterator

import numpy as np

import spherehu as sh
from benchmarks.harness import Result, seconds, slowdown, speedup
from spherehu.generators.fluid import start_chain
from spherehu.parts.sampling import Source


def move_seconds(potential: str, n: int, sweeps: int) -> float:
    chain = start_chain(
        Source("fluid").cell({"potential": potential, "n": n}), np.random.default_rng(0)
    )
    return seconds(lambda: chain.run(sweeps)) / (n * sweeps)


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
    yield speedup(
        "a long-range Monte Carlo move, N = 1,414: times faster than NumPy",
        move_seconds("cc", 1414, 20),
        seconds(lambda: numpy_sweep(points, 15.0)) / len(points),
        8,
    )
    yield slowdown(
        "a Lennard-Jones move: time at N = 10⁴ over that at 10³",
        move_seconds("lj", 10_000, 10),
        move_seconds("lj", 1000, 100),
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
