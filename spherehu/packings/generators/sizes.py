"""The diameters of a generated mixture. Their mean is 1, and every sample has the same ones."""

from statistics import NormalDist
from typing import Any

import numpy as np

from spherehu.errors import InputError
from spherehu.numerics.geometry import Array
from spherehu.parts.parameters import Parameter, Values

SIZES = (
    Parameter(
        "size_ratio", float, "large diameter over small, of two sizes", 1, minimum=1, maximum=10
    ),
    Parameter(
        "large_share", float, "share of the spheres that are large", 0.5, above=0, maximum=0.999
    ),
    Parameter(
        "size_width",
        float,
        "standard deviation of continuous diameters, over their mean",
        0,
        minimum=0,
        maximum=0.5,
    ),
    Parameter(
        "size_law", str, "how those are distributed", "uniform", choices=("uniform", "lognormal")
    ),
)


def diameters(
    n: int, size_ratio: float, large_share: float, size_width: float, size_law: str
) -> float | Array:
    """Continuous ones are their distribution's quantiles, so that no sample has more of a size."""
    if size_ratio > 1:
        sizes = np.where(np.arange(n) < round(large_share * n), size_ratio, 1.0)
    elif not size_width:
        return 1.0
    elif size_law == "uniform":
        sizes = 1 + size_width * np.sqrt(3) * (1 - (2 * np.arange(n) + 1) / n)
    else:
        law = NormalDist(0, np.sqrt(np.log1p(size_width**2)))
        sizes = np.exp([law.inv_cdf(1 - (index + 0.5) / n) for index in range(n)])
    return sizes / sizes.mean()


def of_cell(cell: Values) -> float | Array:
    return diameters(cell["n"], *(cell[parameter.name] for parameter in SIZES))


def checked(cell: dict[str, Any]) -> dict[str, Any]:
    """For `Generator.complete`."""
    if cell["size_ratio"] > 1 and cell["size_width"]:
        raise InputError("size_ratio makes two sizes and size_width a continuum; give only one")
    if cell["size_ratio"] > 1 and not 0 < round(cell["large_share"] * cell["n"]) < cell["n"]:
        raise InputError(
            f"a large_share of {cell['large_share']:g} leaves {cell['n']} spheres one size"
        )
    return cell


def with_room(cell: dict[str, Any], phi: float, widths: float) -> dict[str, Any]:
    """`checked`, and that the box at `phi` is so many of the largest diameter wide."""
    sizes = of_cell(checked(cell))
    needed = widths**3 * 6 * phi / np.pi * np.max(sizes) ** 3 / np.mean(sizes**3)
    if cell["n"] < needed:
        which = "diameters" if np.ndim(sizes) == 0 else "of the largest diameters"
        raise InputError(f"the box must be {widths:g} {which} wide; use n ≥ {int(needed) + 1}")
    return cell
