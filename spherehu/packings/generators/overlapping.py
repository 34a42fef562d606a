"""Spheres that ignore each other."""

import numpy as np

from spherehu.packings.generators.defaults import POINT_MEASURES
from spherehu.packings.packing import Packing, cube_edge
from spherehu.parts.parameters import Parameter, size_parameter
from spherehu.parts.specs import Generator


def overlapping(n: int, phi: float, rng: np.random.Generator) -> Packing:
    """n independent centres in a cube, of which the spheres cover the share `phi` on average."""
    edge = cube_edge(n, -np.log1p(-phi))
    return Packing(edge * rng.random((n, 3)), edge * np.eye(3), 1.0, penetrable=True)


GENERATORS = (
    Generator(
        "overlapping",
        "Independent, penetrable spheres.",
        overlapping,
        (
            size_parameter(),
            Parameter("phi", float, "share of space covered", 0.636, above=0, maximum=0.99),
        ),
        measures=(*POINT_MEASURES, "canonical"),
    ),
)
