"""What theory expects of a cell. Only here does a report look at the name of a generator."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from spherehu import theory
from spherehu.fits.lines import sphere_dim
from spherehu.numerics.geometry import Array
from spherehu.packings import theory as packing_theory


def is_solvable(cell: xr.Dataset) -> bool:
    """Whether the cell is of a solvable ensemble on a sphere, which no step has changed."""
    if cell.attrs["generator"] not in theory.ENSEMBLES:
        return False
    relaxed = "converged" in cell and bool(cell.converged.notnull())
    is_changed = cell.coords.get("perturb", 0) or cell.coords.get("axes", False)
    return not is_changed and not relaxed


def structure_factor(cell: xr.Dataset) -> xr.DataArray:
    """Of a solvable cell."""
    return theory.structure_factor(
        cell.attrs["generator"], int(cell.n), int(cell.ell.max()), dim=int(sphere_dim(cell))
    )


def cap_variance(cell: xr.Dataset) -> xr.DataArray:
    """Of a solvable cell."""
    return theory.cap_variance(
        cell.attrs["generator"], int(cell.n), cell.theta, dim=int(sphere_dim(cell))
    )


class PackingTheory(NamedTuple):
    """The closed forms that hold for a kind of packing, as functions of φ.

    The centres of `independent` spheres are a Poisson process, for which there are many more;
    some of those hold only for `equal` spheres.
    """

    independent: bool = False
    exclusion: Callable[[float, Array], Array] | None = None
    compressibility: Callable[[float], float] | None = None
    equal: bool = True


_PACKINGS = {
    "overlapping": PackingTheory(True, packing_theory.overlapping_exclusion),
    "hard_sphere_liquid": PackingTheory(
        False, packing_theory.liquid_exclusion, packing_theory.liquid_compressibility
    ),
}


def of_packing(cell: xr.Dataset) -> PackingTheory:
    found = _PACKINGS.get(cell.attrs["generator"], PackingTheory())
    is_mixture = cell.coords.get("size_ratio", 1) > 1 or cell.coords.get("size_width", 0) > 0
    return PackingTheory(found.independent, equal=False) if is_mixture else found


def number_density(cell: xr.Dataset) -> float:
    """Centres per cubic diameter; NaN if the sweep does not record φ."""
    if "number_density" in cell and cell.number_density.notnull():
        return float(cell.number_density)
    if not of_packing(cell).equal:
        return np.nan
    phi = (
        float(cell.phi) if "phi" in cell.variables else float(cell.s / 6) if "s" in cell else np.nan
    )
    return 6 / np.pi * (-np.log1p(-phi) if of_packing(cell).independent else phi)
