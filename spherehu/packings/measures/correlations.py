"""The two-point, surface-void and surface-surface functions, exactly (Klatt, Appendices A, B)."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.numerics.geometry import Array
from spherehu.packings.measures.grids import R, seconds_per_sphere
from spherehu.packings.packing import Packing, as_lengths, as_packing, ball_volume
from spherehu.packings.pair_sums import DEGREE, pair_moments, tent_sums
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
    "s": Variable((), "specific surface, 6φ"),
    "contact_number": Variable((), "mean contacts a sphere, from F_ss at r → 0 (Eq. B4)"),
    "contact_number_sv": Variable((), "the same from the slope of F_sv at r → 0 (Eq. B3)"),
}
PHI = {"phi": Variable((), "volume fraction φ")}
_NEAR_ZERO = 1e-6  # the r that stands for the limit; gaps well below it count as contacts
# Eqs. A7, A14 and A21 times ρr, as polynomials in u = 1 − |r − ρ|, lowest power first.
_PAIR_TERMS = np.array(
    [[0, 0, 0, 1 / 4, -1 / 4, 1 / 20], [0, 0, 1 / 8, -1 / 12, 0, 0], [0, 1 / 4, 0, 0, 0, 0]]
)


def longest_distance(packing: Packing) -> float:
    """Eq. A8: half the least width of the cell, less a diameter."""
    return float(packing.widths.min() / 2 - 1)


def correlations(packing: Packing, r: ArrayLike) -> xr.Dataset:
    """`s2` of the spheres, `f_sv` and `f_ss` at distances `r`, with `phi` and `s`.

    None is divided by s. Each comes with its `*_two_body` and `*_contact` parts; as in Eq. B1,
    those of `f_sv` pair the surface with the spheres, and are subtracted to give it. The spheres
    must not overlap, and r must be below half the cell's least width minus one (Eq. A8).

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
    phi, surface = packing.phi, 6 * packing.phi
    r = np.append(np.maximum(radii, _NEAR_ZERO), _NEAR_ZERO)
    edges = np.unique(np.maximum(np.concatenate([[0, 1], r - 1, r, r + 1]), 0))
    sums = tent_sums(edges, pair_moments(packing, edges, floor=1.0), r, np.ones(len(r)))
    two_body = 2 / len(packing) * _PAIR_TERMS @ sums.T / r
    contacts, by_slope = 4 * two_body[2, -1], 8 * two_body[1, -1] / _NEAR_ZERO
    touching = np.maximum(1 - np.abs(r - 1), 0) ** np.arange(DEGREE + 1)[:, None]
    scales = np.array([[phi], [surface], [surface]])
    two_body, contact = (
        scales * two_body[:, :-1],
        scales * (contacts * _PAIR_TERMS @ touching / r)[:, :-1],
    )
    for part in (two_body, contact):
        part[:2, radii == 0] = 0
    inside = np.maximum(1 - radii, 0)
    with np.errstate(divide="ignore"):
        own_surface = np.where(radii < 1, surface / (2 * radii), 0)
    return {
        "s2": phi * inside**2 * (radii + 2) / 2 + two_body[0],
        "f_sv": surface * (1 - inside / 2) - two_body[1],
        "f_ss": own_surface + two_body[2],
        **{f"{name}_two_body": row for name, row in zip(_NAMES, two_body, strict=True)},
        **{f"{name}_contact": row for name, row in zip(_NAMES, contact, strict=True)},
        "s": surface,
        "contact_number": contacts,
        "contact_number_sv": by_slope,
    }


def pair_correlation(packing: Packing, r: ArrayLike) -> xr.DataArray:
    """g₂ of the centres, over bins that reach halfway to the neighbouring values of `r`."""
    packing = as_packing(packing)
    radii = as_lengths(r, "r", packing.widths.min() / 2, "half its least width")
    if len(radii) < 2 or (np.diff(radii) <= 0).any():
        raise ValueError("r must hold at least two distances, in rising order")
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
        raise ValueError("the exact correlations need hard spheres; measure `canonical` instead")


MEASURE = Measure(
    "S₂, F_sv and F_ss by the exact formulas, their two-body and contact parts, and g₂.",
    each(_measure),
    _VARIABLES,
    (R.setting,),
    coords=R.coords,
    check=check_hard,
    cost=seconds_per_sphere(1.5e-5),
)
