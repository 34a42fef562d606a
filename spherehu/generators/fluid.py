"""Fluids on a sphere, by canonical Monte Carlo. Lengths and energies are those of the potential."""

import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from spherehu.errors import InputError, SpherehuWarning
from spherehu.generators.metropolis import GEM, MORSE, OWN, POWERS, SHOULDER, Chain
from spherehu.generators.relaxation import spread_out
from spherehu.numerics.autocorrelation import correlation_time, drift
from spherehu.numerics.geometry import hexagonal_spacing, random_points
from spherehu.numerics.own_potential import WALL, OwnPotential
from spherehu.numerics.pausing import resumable
from spherehu.parts.parameters import Parameter, Values, size_parameter
from spherehu.parts.specs import Generator, Sample, Slot

_POTENTIALS = ("lj", "dd", "dd_parallel", "dc", "cc", "gem", "soft_shoulder", "morse", "hard_disc")
_HARD = ("soft_shoulder", "hard_disc")
_TARGET_ACCEPTANCE = 0.4
_MOST = 1_000_000
_DEFAULT_DENSITY = 0.5
_LJ_CUTOFF = 4
_NEGLIGIBLE_TAIL = 0.01


def own_range(potential: OwnPotential, cell: Values) -> float:
    """Where the user's potential is cut off, unless the cell says.

    Leaving out a tail changes 1/S at long waves by ρ∫U dA/T over that tail. The range is the least
    at which that is below a hundredth, for |U|; as for lj it is at least 4, unless U ends before.
    """
    radii, values = potential.table(2 * cell["radius"], hard_core=True)
    if cell["cutoff"] is not None:
        return cell["cutoff"]
    rings = np.pi * np.diff(radii**2, append=radii[-1] ** 2)  # a cap of chord r has the area πr²
    tail = np.cumsum((np.minimum(np.abs(values), WALL) * rings)[::-1])[::-1]
    negligible = radii[cell["density"] * tail < _NEGLIGIBLE_TAIL * cell["temperature"]][0]
    return float(min(max(negligible, _LJ_CUTOFF), radii[tail == 0][0]))


def own_total(cell: Values) -> Any:
    """What a `Chain` needs of the user's potential; None for one of ours."""
    return cell["potential"].total if isinstance(cell["potential"], OwnPotential) else None


def pair_law(cell: Values) -> tuple[tuple[int, float, float, float], float]:
    """The potential as `metropolis` takes it, and its range."""
    if isinstance(cell["potential"], OwnPotential):
        return (OWN, 0, 0, 0), own_range(cell["potential"], cell)
    strength = cell["coupling"]
    return {
        "lj": ((POWERS, 0, 0, 0), cell["cutoff"]),
        # Meyra Eq. 12a for radial dipoles is α(1 + r²/4R²)/r³.
        "dd": ((POWERS, strength, 0, strength / (4 * cell["radius"] ** 2)), np.inf),
        "dd_parallel": ((POWERS, strength, 0, 0), np.inf),
        "dc": ((POWERS, 0, strength, 0), np.inf),
        "cc": ((POWERS, 0, 0, strength), np.inf),
        "gem": ((GEM, strength, cell["exponent"], 0), 25 ** (1 / cell["exponent"])),
        "soft_shoulder": ((SHOULDER, strength, cell["shoulder"], 0), cell["shoulder"]),
        "morse": ((MORSE, strength, cell["stiffness"], 0), 1 + 16 / cell["stiffness"]),
        "hard_disc": ((SHOULDER, 0, 1, 0), 1.0),
    }[cell["potential"]]


def start_chain(cell: Values, rng: np.random.Generator) -> Chain:
    """From random points, pushed apart enough to avoid the cores."""
    columns = np.ascontiguousarray(random_points(cell["n"], rng).T)
    if cell["potential"] != "gem":
        size = min(1.05 / cell["radius"], 0.95 * float(hexagonal_spacing(cell["n"])), 1.5)
        spread_out(columns, size, 500)
    return Chain(columns.T, cell["radius"], *pair_law(cell), cell["temperature"], rng)


@dataclass
class _Equilibration:
    """Rounds of tuning done, the energy after the last, and in the end the chain's diagnostics."""

    tuned: int = 0
    energy: float | None = None
    reports: dict[str, float] | None = None


def _equilibrate(chain: Chain, cell: Values, state: _Equilibration) -> dict[str, float]:
    # The step is tuned in the first half only, since a changing step breaks detailed balance.
    # The second half, at the final step, shows how long the chain remembers and if it drifts.
    half, own = cell["equilibration"] // 2, own_total(cell)
    while state.tuned < half // 5:
        acceptance = np.nan_to_num(chain.run(5, own)[0], nan=_TARGET_ACCEPTANCE)
        chain.step = min(chain.step * math.exp(acceptance - _TARGET_ACCEPTANCE), 3 * cell["radius"])
        state.tuned += 1
    if state.energy is None:
        state.energy = chain.energy(own)
    trace = chain.run(half, own)[1]
    if (own or cell["potential"] in _HARD) and chain.energy(own) > WALL / 2:
        raise InputError("hard cores still overlap after equilibration; lower the density")
    energies = state.energy + trace[:, 0]
    memory = max(correlation_time(energies), sum(map(correlation_time, trace.T[1:])) / 3)
    settled = bool(drift(energies) < 5 and 5 * memory < half)
    if not settled:
        warnings.warn(
            "a chain has not equilibrated: it still drifts, or remembers too long; raise"
            " `equilibration`",
            SpherehuWarning,
            stacklevel=2,
        )
    return {"autocorrelation_time": memory, "equilibrated": float(settled)}


def fluid(rng: np.random.Generator, **cell: Any) -> Iterator[Sample]:
    """Equilibrate one chain, then yield a sample every `interval` sweeps."""
    with (
        resumable(Chain, lambda: start_chain(cell, rng)) as chain,
        resumable(_Equilibration, _Equilibration) as state,
    ):
        own = own_total(cell)
        state.reports = state.reports or _equilibrate(chain, cell, state)
        while True:
            acceptance = chain.run(cell["interval"], own)[0]
            reports = {"acceptance": acceptance, "energy": chain.energy(own) / cell["n"]}
            yield Sample(chain.points, reports | state.reports)


def _complete(cell: dict[str, Any]) -> dict[str, Any]:
    n, radius, density = cell["n"], cell["radius"], cell["density"]
    if None not in (n, radius, density):
        raise InputError("n, radius and density determine each other; give only two of them")
    if n is None and radius is None:
        raise InputError("fluid needs n or radius")
    density = density or _DEFAULT_DENSITY
    if n is None:
        n = size_parameter(maximum=_MOST).normalize(round(4 * math.pi * radius**2 * density))
    elif radius is None:
        radius = math.sqrt(n / (4 * math.pi * density))
    else:
        density = n / (4 * math.pi * radius**2)
    if cell["potential"] in _HARD and density > 2 / math.sqrt(3):
        raise InputError(f"hard cores cannot reach a density of {density:.3g}; the most is 1.15")
    return {**cell, "n": n, "radius": radius, "density": density}


def _cost(cell: Values) -> float:
    reach = pair_law(cell)[1] if cell["potential"] in _POTENTIALS else cell["cutoff"] or np.inf
    neighbours = min(15 * cell["density"] * reach**2 * 3, cell["n"])
    sweeps = cell["interval"] + 1 + cell["equilibration"] / cell["chain_length"]
    return 1e-4 + sweeps * cell["n"] * (1.5e-7 + 1.7e-9 * neighbours)


GENERATORS = (
    Generator(
        "fluid",
        "A fluid in equilibrium, by Metropolis Monte Carlo. Give two of n, radius and density.",
        fluid,
        (
            Parameter("potential", str, "the pair potential", "lj", choices=_POTENTIALS),
            Parameter(
                "coupling",
                float,
                "Meyra's α, γ or β; the ε of gem, soft_shoulder and morse",
                1,
                units="epsilon",
            ),
            Parameter("temperature", float, "reduced temperature", 5.2, above=0, units="epsilon"),
            Parameter(
                "density",
                float,
                "particles per unit area, 0.5 unless implied",
                above=0,
                units="1/sigma^2",
            ),
            Parameter("radius", float, "radius of the sphere", above=0, maximum=1e6, units="sigma"),
            size_parameter(maximum=_MOST, required=False),
            Parameter("exponent", float, "the n of GEM-n", 4, minimum=1, maximum=100),
            Parameter(
                "shoulder",
                float,
                "outer diameter of the soft shoulder",
                1.5,
                minimum=1,
                units="sigma",
            ),
            Parameter(
                "stiffness",
                float,
                "range parameter of the Morse potential",
                6,
                above=0,
                maximum=100,
                units="1/sigma",
            ),
            Parameter(
                "cutoff",
                float,
                "range of lj or of your potential, on spheres wider than five times that",
                _LJ_CUTOFF,
                minimum=1,
                units="sigma",
            ),
            Parameter(
                "equilibration",
                int,
                "sweeps before a chain's first sample",
                600,
                minimum=20,
                units="sweep",
            ),
            Parameter("interval", int, "sweeps between samples", 10, minimum=1, units="sweep"),
            Parameter("chain_length", int, "samples that one chain yields", 100, minimum=1),
        ),
        complete=_complete,
        chain="chain_length",
        iterative=True,
        cost=_cost,
        slot=Slot("potential", ("coupling", "exponent", "shoulder", "stiffness"), ("cutoff",)),
        reports={
            "acceptance": "share of the short moves that were accepted",
            "energy": "potential energy a particle",
            "autocorrelation_time": "of the energy or the centroid, whichever is longer, in sweeps",
            "equilibrated": "1 if the sample's chain had settled, else 0",
        },
    ),
)
