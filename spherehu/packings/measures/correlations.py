"""The two-point, surface-void and surface-surface functions, exactly (Klatt, Appendices A, B)."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.errors import InputError
from spherehu.numerics.geometry import Array
from spherehu.packings import two_body
from spherehu.packings.measures.grids import R, seconds_per_sphere
from spherehu.packings.packing import Packing, as_lengths, as_packing, ball_volume
from spherehu.packings.pair_sums import pair_moments
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Values
from spherehu.parts.specs import Measure, Sample, Variable, each

_NAMES = {
    "s2": "two-point function S₂",
    "f_sv": "surface-void function",
    "f_ss": "surface-surface function",
}
_VARIABLES = {
    **{name: Variable(("r",), text) for name, text in _NAMES.items()},
    **{
        f"{k}_two_body": Variable(("r",), f"part of the {v} from pairs of spheres")
        for k, v in _NAMES.items()
    },
    **{
        f"{k}_contact": Variable(("r",), f"part of the {v} from spheres in contact")
        for k, v in _NAMES.items()
    },
    "g2": Variable(("r",), "pair correlation of the centres, over the bin about r"),
    "s": Variable((), "specific surface; 6φ for equal spheres"),
    "contact_number": Variable((), "mean contacts a sphere, from F_ss at r → 0 (Eq. B4)"),
    "contact_number_sv": Variable((), "the same from the slope of F_sv at r → 0 (Eq. B3)"),
}
PHI = {"phi": Variable((), "volume fraction φ")}
_NEAR_ZERO = 1e-6  # the r that stands for the limit; gaps well below it count as contacts


def longest_distance(packing: Packing) -> float:
    """Eq. A8: half the least width of the cell, less the largest diameter."""
    return float(packing.widths.min() / 2 - 2 * packing.radii.max())


def correlations(packing: Packing, r: ArrayLike) -> xr.Dataset:
    """`s2` of the spheres, `f_sv` and `f_ss` at distances `r`, with `phi` and `s`.

    None is divided by s. Each comes with its `*_two_body` and `*_contact` parts; as in Eq. B1,
    those of `f_sv` pair the surface with the spheres, and are subtracted to give it. The spheres
    must be hard, and r below half the cell's least width less the largest diameter (Eq. A8).

    >>> lonely = Packing([[0, 0, 0]], cell=10, diameter=1)
    >>> (correlations(lonely, [0, 0.5, 1]).s2 / lonely.phi).values
    array([1.    , 0.3125, 0.    ])
    """
    packing = as_packing(packing)
    packing.require_hard("correlations")
    radii = as_lengths(r, "r", longest_distance(packing), "half its least width, less a diameter")
    arrays = _correlations(packing, radii) | {"phi": packing.phi}
    return labelled(arrays, _VARIABLES | PHI, {"r": radii}, len(packing))


def _correlations(packing: Packing, radii: Array) -> dict[str, Array | float]:
    r, near = np.maximum(radii, _NEAR_ZERO), packing.near_pairs(1 + _NEAR_ZERO)
    # The limits of Eqs. B3 and B4 weigh a contact so.
    closed = np.clip(1 - (near.ratios - 1) / _NEAR_ZERO, 0, 1)
    pairs, contact = (
        np.concatenate(found) / r
        for found in (
            two_body.of_all_pairs(packing, r),
            two_body.of_contacts(packing, near, closed, r),
        )
    )
    for part in (pairs, contact):
        part[:2, radii == 0] = 0
    s2, within, f_ss = _one_body(packing, radii)
    return {
        "s2": s2 + pairs[0],
        "f_sv": packing.surface - within - pairs[1],
        "f_ss": f_ss + pairs[2],
        **{f"{name}_two_body": row for name, row in zip(_NAMES, pairs, strict=True)},
        **{f"{name}_contact": row for name, row in zip(_NAMES, contact, strict=True)},
        "s": packing.surface,
        "contact_number": 2 * closed.sum() / len(packing),
        "contact_number_sv": 2 * (closed**2).sum() / len(packing),
    }


def _one_body(packing: Packing, r: Array) -> tuple[Array, Array, Array]:
    """What both ends of r in one sphere add to S₂, to s − F_sv and to F_ss (Eqs. A6, A13, A20)."""
    sizes = np.sort(2 * packing.radii)[::-1]
    larger = np.searchsorted(-sizes, -r)
    # Sums of the powers of the diameters that exceed r, for each volume of the cell.
    count, first, second, third = (
        np.append(0, np.cumsum(sizes**power))[larger] * packing.density / len(packing)
        for power in range(4)
    )
    volume = np.pi / 12 * (2 * third - 3 * second * r + count * r**3)
    with np.errstate(divide="ignore"):
        return volume, np.pi / 2 * (second - first * r), np.pi / 2 * second / r


def pair_correlation(packing: Packing, r: ArrayLike) -> xr.DataArray:
    """g₂ of the centres, over bins that reach halfway to the neighbouring values of `r`."""
    packing = as_packing(packing)
    radii = as_lengths(r, "r", packing.widths.min() / 2, "half its least width")
    if len(radii) < 2 or (np.diff(radii) <= 0).any():
        raise InputError("r must hold at least two distances, in rising order")
    return labelled({"g2": _g2(packing, radii)}, _VARIABLES, {"r": radii}, len(packing)).g2


def _g2(packing: Packing, radii: Array) -> Array:
    if len(radii) < 2:
        return np.full(len(radii), np.nan)
    padded = np.pad(radii, 1, "reflect", reflect_type="odd")
    edges = np.append(0, np.maximum((padded[:-1] + padded[1:]) / 2, 0))
    moments = pair_moments(packing, edges)
    counts = (edges[:-1] * moments[:, 0] + moments[:, 1]).round()
    return 2 * counts[1:] / (len(packing) * packing.density * np.diff(ball_volume(edges[1:])))


def _measure(sample: Sample, values: Values) -> dict[str, Array]:
    packing = sample.value
    radii = R.within(values, longest_distance(packing))
    found = correlations(packing, radii)
    return {str(name): found[name].values for name in found} | {"g2": _g2(packing, radii)}


def check_hard(values: Values) -> None:
    if values["generator"] == "overlapping":
        raise InputError("the exact correlations need hard spheres; measure `canonical` instead")


MEASURE = Measure(
    "S₂, F_sv and F_ss by the exact formulas, their two-body and contact parts, and g₂.",
    each(_measure),
    _VARIABLES,
    (R.setting,),
    coords=R.coords,
    check=check_hard,
    cost=seconds_per_sphere(1.5e-5),
)
