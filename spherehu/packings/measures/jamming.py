"""Is a packing jammed, and is it disordered? Contacts, rattlers, isostaticity and Q₆."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from spherehu.numerics import harmonics
from spherehu.numerics.geometry import Array, to_angles
from spherehu.packings.measures.grids import seconds_per_sphere
from spherehu.packings.packing import Packing, as_packing
from spherehu.parts.labels import labelled
from spherehu.parts.parameters import Parameter
from spherehu.parts.specs import Measure, Variable, each

GAP = Parameter(
    "contact_gap",
    float,
    "widest gap, in diameters, that is a contact; by default found",
    above=0,
    maximum=0.1,
)
_TEXTS = {
    "phi": "volume fraction φ",
    "contacts": "number of contacts among the spheres that are not rattlers",
    "backbone_contacts": "mean contacts of such a sphere; 6 if isostatic",
    "rattlers": (
        "number of spheres with fewer than four contacts, once the others like them are gone"
    ),
    "excess_contacts": (
        "contacts less 3N_b + 3: 0 if isostatic in a deformable cell, −5 in a fixed one"
    ),
    "isostatic": "1 if the contacts are just enough to jam the rest, in either kind of cell",
    "widest_contact": "the gap up to which two spheres count as touching",
    "q6": "global bond order Q₆: 0.575 for FCC, and about 1/√N without order",
}
_VARIABLES = {name: Variable((), text) for name, text in _TEXTS.items()}
_WIDEST, _FINEST, _FALLBACK = 1e-4, 1e-11, 1e-7
_HELD = 0.8  # a gap that leaves more rattlers than this allows has missed true contacts


def jamming(packing: Packing, contact_gap: float | None = None) -> xr.Dataset:
    """φ, contacts, rattlers, isostaticity and Q₆; each variable has a `description`.

    In a jammed packing the gaps of true contacts and of near misses are decades apart. Unless
    `contact_gap` is given, it is put in the widest such break below 10⁻⁴, or at 10⁻⁴ if there is
    none.
    """
    packing = as_packing(packing)
    return labelled(_jamming(packing, GAP.normalize(contact_gap)), _VARIABLES, {}, len(packing))


def _jamming(packing: Packing, gap: float | None) -> dict[str, float]:
    # 1.3 times FCC's spacing takes in the 12 neighbours of FCC, and the 14 of BCC.
    shell = 1.3 * (np.sqrt(2) / packing.density) ** (1 / 3)
    first, second, vectors = packing.bonds(max(shell, 1.11))
    lengths = np.linalg.norm(vectors, axis=1)
    result = dict.fromkeys(_TEXTS, np.nan) | {
        "phi": packing.phi,
        "q6": _q6(vectors[lengths < shell]),
    }
    if packing.penetrable:
        return result
    packing.require_hard("counting contacts")
    gaps = lengths - min(packing.closest, 1)
    pairs = np.column_stack([first, second])
    for width in [gap] if gap else _breaks(gaps, len(packing)):
        touching, backbone = _backbone(pairs[gaps <= width], len(packing))
        if backbone > _HELD * len(packing):
            break
    excess = len(touching) - 3 * backbone - 3
    return result | {
        "contacts": len(touching),
        "backbone_contacts": 2 * len(touching) / max(backbone, 1),
        "rattlers": len(packing) - backbone,
        "excess_contacts": excess if backbone else np.nan,
        "isostatic": float(backbone > 0 and excess in (0, -5)),
        "widest_contact": width,
    }


def _backbone(touching: Array, n: int) -> tuple[Array, int]:
    """The contacts and the number of the spheres that are left once all rattlers are gone."""
    while True:
        held = np.bincount(touching.ravel(), minlength=n) >= 4
        if (kept := held[touching].all(axis=1)).all():
            return touching, int(held.sum())
        touching = touching[kept]


def _breaks(gaps: Array, n: int) -> Iterator[float]:
    """The widest break among the gaps, then the widest beyond that, and so on."""
    # Jamming takes more than 2.5N contacts, so breaks are looked for beyond those.
    ordered = np.sort(np.maximum(np.append(gaps, 1), _FINEST))[5 * n // 2 :]
    if not (ordered < _WIDEST).any():
        yield _FALLBACK
        return
    while below := np.count_nonzero(ordered < _WIDEST):
        index = np.argmax(ordered[1 : below + 1] / ordered[:below])
        if ordered[index + 1] < 1.2 * ordered[index]:
            break
        yield float(min(np.sqrt(ordered[index] * ordered[index + 1]), _WIDEST))
        ordered = ordered[index + 1 :]
    yield _WIDEST


def _q6(bonds: Array) -> float:
    if not len(bonds):
        return np.nan
    return float(
        np.sqrt(harmonics.power(harmonics.transform(to_angles(bonds), 6), 6)[6]) / len(bonds)
    )


MEASURE = Measure(
    "φ, contacts, rattlers, isostaticity and Q₆.",
    each(lambda sample, values: _jamming(sample.value, values["contact_gap"])),
    _VARIABLES,
    (GAP,),
    cost=seconds_per_sphere(1e-5),
)
