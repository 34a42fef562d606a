"""Grids whose points lie on rings of constant latitude."""

from functools import cache

import numpy as np

from spherehu.generators.sizes import LATTICE_MEASURES, by_index
from spherehu.numerics.geometry import Array, from_angles
from spherehu.parts.parameters import Parameter, size_parameter
from spherehu.parts.specs import Generator


def _ring_sizes(subdivisions: int) -> Array:
    colatitudes = np.pi * np.arange(1, subdivisions) / subdivisions
    return np.floor(0.5 + np.sqrt(3) * subdivisions * np.sin(colatitudes) + 1e-9).astype(int)


@cache
def _polar_size(subdivisions: int) -> int:
    return int(_ring_sizes(subdivisions).sum())


def polar(n: int, subdivisions: int, poles: bool) -> Array:
    """Del Bono's PCS: evenly spaced rings, every other one turned by half a step."""
    rings = [
        from_angles(np.pi * j / subdivisions, 2 * np.pi * (np.arange(size) + j % 2 / 2) / size)
        for j, size in enumerate(_ring_sizes(subdivisions), start=1)
    ]
    return np.concatenate([*rings, np.array([[0.0, 0, 1], [0, 0, -1]])[: 2 * poles]])


def healpix(n: int, nside: int) -> Array:
    """The centres of HEALPix's 12 nside² pixels, in ring order."""
    import ducc0

    return ducc0.healpix.Healpix_Base(nside, "RING").pix2vec(np.arange(n))


GENERATORS = (
    Generator(
        "polar",
        "Rings of evenly spaced points at evenly spaced latitudes.",
        polar,
        (
            size_parameter(required=False),
            Parameter("subdivisions", int, "steps from pole to pole", minimum=2, maximum=10_000),
            Parameter("poles", bool, "add the two poles", False),
        ),
        random=False,
        complete=by_index(
            "polar", "subdivisions", lambda m, cell: _polar_size(m) + 2 * cell["poles"], 2
        ),
        measures=LATTICE_MEASURES,
    ),
    Generator(
        "healpix",
        "The pixel centres of HEALPix, with N = 12 nside².",
        healpix,
        (
            size_parameter(required=False),
            Parameter("nside", int, "HEALPix's resolution", minimum=1),
        ),
        random=False,
        complete=by_index("healpix", "nside", lambda nside, cell: 12 * nside**2),
        measures=LATTICE_MEASURES,
    ),
)
