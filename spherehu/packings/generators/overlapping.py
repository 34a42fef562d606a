"""Spheres that ignore each other."""

from typing import Any

import numpy as np

from spherehu.packings.generators import sizes
from spherehu.packings.generators.defaults import POINT_MEASURES
from spherehu.packings.packing import Packing, cube_edge
from spherehu.parts.parameters import Parameter, size_parameter
from spherehu.parts.specs import Generator


def overlapping(n: int, phi: float, rng: np.random.Generator, **mixture: Any) -> Packing:
    """n independent centres in a cube, of which the spheres cover the share `phi` on average."""
    diameter = sizes.diameters(n, **mixture)
    edge = cube_edge(n, -np.log1p(-phi), diameter)
    return Packing(edge * rng.random((n, 3)), edge * np.eye(3), diameter, penetrable=True)


GENERATORS = (
    Generator(
        "overlapping",
        "Independent, penetrable spheres.",
        overlapping,
        (
            size_parameter(),
            Parameter("phi", float, "share of space covered", 0.636, above=0, maximum=0.99),
            *sizes.SIZES,
        ),
        complete=sizes.checked,
        measures=(*POINT_MEASURES, "canonical"),
    ),
)
