"""Jammed packings by growing colliding spheres, through spheropack."""

from typing import Any

import numpy as np

from spherehu.errors import import_extra
from spherehu.packings import order
from spherehu.packings.generators import sizes
from spherehu.packings.generators.defaults import HARD_MEASURES
from spherehu.packings.packing import Packing
from spherehu.parts.parameters import Parameter, size_parameter
from spherehu.parts.specs import Generator, Sample


def lubachevsky_stillinger(
    n: int, growth_rate: float, rng: np.random.Generator, **mixture: Any
) -> Sample:
    """Grow n spheres in a periodic cube until they jam."""
    spheropack, diameter = import_extra("spheropack", "packings"), sizes.diameters(n, **mixture)
    seed = int(rng.integers(2**31))
    result = spheropack.pack(
        n, diameter, density="max", growth_rate=growth_rate, seed=seed, strict=True
    )
    unit = 2 * float((result.radii / diameter).min())
    packing = Packing(result.positions / unit, np.eye(3) / unit, diameter)
    crystallised = order.has_crystallised(packing, "raise growth_rate or n")
    return Sample(
        packing, {"pressure": result.reduced_pressure, "crystallised": float(crystallised)}
    )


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
            *sizes.SIZES,
        ),
        complete=lambda cell: sizes.with_room(cell, 0.45, 3),
        iterative=True,
        cost=lambda cell: cell["n"] * (5e-3 + 1e-5 / cell["growth_rate"]),
        reports={
            "pressure": "the last reduced pressure P/ρkT",
            "crystallised": order.CRYSTALLISED_TEXT,
        },
        measures=HARD_MEASURES,
    ),
)
