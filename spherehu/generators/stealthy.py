"""Point sets with a prescribed structure factor at low degree (collective coordinates)."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spherehu.errors import InputError, SpherehuWarning
from spherehu.limits import MAX_LMAX
from spherehu.numerics import harmonics
from spherehu.numerics.descent import minimize
from spherehu.numerics.geometry import Array, hexagonal_spacing, random_points, to_angles
from spherehu.numerics.pausing import resumable
from spherehu.parts.parameters import Parameter, Values, size_parameter
from spherehu.parts.specs import Generator, Sample

_REACHED = 1e-11  # in √S, so a target of zero is met at S ≤ 1e-22
_STARTS = 4


class _Mismatch:
    """Σ (2ℓ + 1)(√S − √target)² / (ℓ + ½)² and its gradient.

    The weights leave the zeros where they are, and give every degree a like stiffness.
    """

    def __init__(self, target: Array) -> None:
        self._goal, self._gap = np.sqrt(np.concatenate([[0], target])), len(target)
        self._ell = np.arange(self._gap + 1)
        self.weights = np.where(self._ell, 2 / (self._ell + 0.5), 0)
        self._degrees = harmonics.degrees(self._gap)

    def _spectrum(self, angles: Array) -> tuple[Array, Array]:
        coefficients = harmonics.transform(angles, self._gap, epsilon=3e-13)
        return coefficients, np.sqrt(harmonics.power(coefficients, self._gap) / len(angles))

    def worst(self, columns: Array) -> float:
        """The largest |S − target|."""
        root = self._spectrum(to_angles(columns.T))[1]
        return float(np.abs(root**2 - self._goal**2)[1:].max())

    def __call__(self, columns: Array) -> tuple[float, Array]:
        import ducc0

        angles = to_angles(columns.T)
        coefficients, root = self._spectrum(angles)
        miss = root - self._goal
        factors = self.weights * miss / np.maximum(root, 1e-300) * 8 * np.pi / (2 * self._ell + 1)
        along_theta, along_phi = ducc0.sht.synthesis_general(
            alm=(coefficients * factors[self._degrees] / len(angles))[None],
            spin=1,
            lmax=self._gap,
            loc=angles,
            epsilon=1e-8,
            mode="DERIV1",
            nthreads=1,
        )
        cos_phi, sin_phi = np.cos(angles[:, 1]), np.sin(angles[:, 1])
        outward = along_theta * columns[2]
        gradient = (
            outward * cos_phi - along_phi * sin_phi,
            outward * sin_phi + along_phi * cos_phi,
            -along_theta * np.hypot(columns[0], columns[1]),
        )
        return float(self.weights @ miss**2), np.array(gradient)


def _target(cell: Values) -> Array:
    if cell["spectrum"] is not None:
        return np.array(cell["spectrum"])
    return cell["target"] * (np.arange(1, cell["gap"] + 1) / cell["gap"]) ** cell["gamma"]


@dataclass
class _Design:
    """The points under descent, and each finished attempt's mismatch, steps and points."""

    rng: np.random.Generator
    columns: Array | None = None
    attempts: list[tuple[float, int, Array]] = field(default_factory=list)


def stealthy(rng: np.random.Generator, **cell: Any) -> Sample:
    """Descend from random points, and start again if that ends in a local minimum."""
    n, mismatch = cell["n"], _Mismatch(_target(cell))
    enough, reached = mismatch.weights[-1] * _REACHED**2, False
    with resumable(_Design, lambda: _Design(rng)) as design:
        attempts = design.attempts
        while not reached and len(attempts) < _STARTS:
            if design.columns is None:
                design.columns = np.ascontiguousarray(random_points(n, design.rng).T)
            done = minimize(
                mismatch,
                design.columns,
                tolerance=0,
                reach=2 * float(hexagonal_spacing(n)),
                evaluations=cell["max_steps"],
                memory=30 if n < 5000 else 10,
                enough=enough,
                pausable=True,
            )
            attempts.append((mismatch.worst(design.columns), done.steps, design.columns))
            design.columns, reached = None, done.energy <= 100 * enough
    if not reached:
        warnings.warn(
            f"S is still up to {min(a[0] for a in attempts):.2g} from its target; use more points, "
            "a smaller gap, or more max_steps",
            SpherehuWarning,
            stacklevel=2,
        )
    worst, steps, columns = min(attempts, key=lambda attempt: attempt[0])
    return Sample(np.ascontiguousarray(columns.T), {"mismatch": worst, "design_steps": steps})


def _complete(cell: dict[str, Any]) -> dict[str, Any]:
    n, gap, spectrum = cell["n"], cell["gap"], cell["spectrum"]
    if spectrum is not None and (gap not in (None, len(spectrum)) or cell["target"]):
        raise InputError("spectrum sets the gap and the target; give it alone")
    if cell["gamma"] and not cell["target"]:
        raise InputError("gamma needs a target above 0, the value of S at ℓ = gap")
    cell = {**cell, "gap": gap or len(spectrum or ())}
    if not cell["gap"]:
        raise InputError("stealthy needs gap, the highest degree to control, or spectrum")
    target = _target(cell)
    # S(ℓ) = 0 silences 2ℓ + 1 harmonics; any other value is one condition. Rotations are free.
    constraints = int(np.where(target > 0, 1, 2 * np.arange(1, len(target) + 1) + 1).sum())
    if constraints > 2 * n - 3:
        raise InputError(
            f"gap {cell['gap']} sets {constraints:,} constraints, but {n:,} points have only "
            f"{2 * n - 3:,} degrees of freedom; use n ≥ {(constraints + 4) // 2:,} or gap ≤ "
            f"{int((2 * n - 2) ** 0.5) - 1}"
        )
    if target.max() > n:
        raise InputError(f"S cannot exceed n = {n}; the target reaches {target.max():g}")
    return cell


def _cost(cell: Values) -> float:
    return 100 * (5e-4 + 1e-6 * cell["n"] + 2e-7 * cell["gap"] ** 2)


GENERATORS = (
    Generator(
        "stealthy",
        "Points with S(ℓ) = 0, or a given target, for 1 ≤ ℓ ≤ gap. With 0 they are a gap-design.",
        stealthy,
        (
            size_parameter(maximum=5_000_000),
            Parameter("gap", int, "highest degree that is controlled", minimum=1, maximum=MAX_LMAX),
            Parameter("target", float, "the wanted S at ℓ = gap", 0, minimum=0),
            Parameter("gamma", float, "below the gap, S = target (ℓ/gap)^gamma", 0, minimum=0),
            Parameter(
                "spectrum", float, "S(1), S(2), ... outright", minimum=0, many=True, axis=False
            ),
            Parameter("max_steps", int, "most steps from one start", 5000, minimum=1),
        ),
        complete=_complete,
        iterative=True,
        cost=_cost,
        reports={
            "mismatch": "largest |S − target| within the gap",
            "design_steps": "steps of the descent",
        },
    ),
)
