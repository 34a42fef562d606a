"""Jammed packings by growing colliding spheres, through spheropack."""

import numpy as np

from spherehu.errors import import_extra
from spherehu.packings.generators.defaults import HARD_MEASURES
from spherehu.packings.packing import Packing
from spherehu.parts.parameters import Parameter, size_parameter
from spherehu.parts.specs import Generator, Sample


def lubachevsky_stillinger(n: int, growth_rate: float, rng: np.random.Generator) -> Sample:
    """Grow n equal spheres in a periodic cube until they jam."""
    spheropack = import_extra("spheropack", "packings")
    seed = int(rng.integers(2**31))
    result = spheropack.pack(n, density="max", growth_rate=growth_rate, seed=seed, strict=True)
    diameter = 2 * float(result.radii.min())
    packing = Packing(result.positions / diameter, np.eye(3) / diameter, 1.0)
    return Sample(packing, {"pressure": result.reduced_pressure})


GENERATORS = (
    Generator(
        "lubachevsky_stillinger",
        "A jammed packing from spheres that grow as they collide. Needs the [packings] extra.",
        lubachevsky_stillinger,
        (
            size_parameter(32, 1_000_000),
            Parameter(
                "growth_rate",
                float,
                "growth of the diameter over the thermal speed; slower is denser",
                0.05,
                minimum=1e-5,
                maximum=1,
            ),
        ),
        iterative=True,
        cost=lambda cell: cell["n"] * (5e-3 + 1e-5 / cell["growth_rate"]),
        reports={"pressure": "the last reduced pressure P/ρkT"},
        measures=HARD_MEASURES,
    ),
)
