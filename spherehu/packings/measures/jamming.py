"""Is a packing jammed, and is it disordered? Contacts, rattlers, isostaticity and Q₆."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from spherehu.numerics.geometry import Array
from spherehu.packings import order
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
    "widest_contact": "the gap up to which two spheres count as touching; 0 if they must overlap",
    "doubtful_contacts": "number of pairs whose gap is within a factor of two of that",
    "q6": "global bond order Q₆: 0.575 for FCC, and about 1/√N without order",
    "crystalline": "share of the spheres that lie in a crystal",
    "number_density": "centres per cubic mean diameter",
}
_VARIABLES = {name: Variable((), text) for name, text in _TEXTS.items()}
_CLOSED, _WIDEST, _FINEST, _FALLBACK = 1e-4, 1e-2, 1e-11, 1e-7
_HELD = 0.8  # of the volume; a gap that holds less in place has missed true contacts


def jamming(packing: Packing, contact_gap: float | None = None) -> xr.Dataset:
    """φ, contacts, rattlers, isostaticity and order; each variable has a `description`.

    Unless `contact_gap` is given, it comes from the data, and `widest_contact` states it. It lies
    where the gaps are sparsest, between those of contacts and of near misses. Soft spheres touch
    if they overlap. A gap counts in the mean of the two spheres' diameters.
    """
    packing = as_packing(packing)
    return labelled(_jamming(packing, GAP.normalize(contact_gap)), _VARIABLES, {}, len(packing))


def _jamming(packing: Packing, gap: float | None) -> dict[str, float]:
    n, shell = len(packing), order.shell(packing)
    pairs = packing.near_pairs(max(shell, 1.11))
    neighbours = pairs.take(pairs.ratios < shell)
    result = dict.fromkeys(_TEXTS, np.nan) | {
        "phi": packing.phi,
        "q6": order.global_q6(neighbours.vectors),
        "crystalline": order.crystalline_share(neighbours, n),
        "number_density": packing.density,
    }
    if packing.penetrable:
        return result
    packing.require_hard("counting contacts")
    is_soft = _is_soft(pairs.ratios - 1)
    # What else overlaps is rounding, which has widened other gaps as much.
    gaps = pairs.ratios - (1 if is_soft else min(packing.tightest, 1))
    ends = np.column_stack([pairs.first, pairs.second])
    # Any number of small spheres may rattle among large ones, so each counts by its volume.
    volumes = (2 * packing.radii) ** 3
    bearing = round(volumes.sum() ** 2 / (volumes @ volumes))
    for width in [gap] if gap else [0.0] if is_soft else _widths(gaps, bearing):
        touching, is_held = _backbone(ends[gaps <= width], n)
        if volumes[is_held].sum() > _HELD * volumes.sum():
            break
    backbone = int(is_held.sum())
    excess = len(touching) - 3 * backbone - 3
    return result | {
        "contacts": len(touching),
        "backbone_contacts": 2 * len(touching) / max(backbone, 1),
        "rattlers": n - backbone,
        "excess_contacts": excess if backbone else np.nan,
        "isostatic": float(backbone > 0 and excess in (0, -5)),
        "widest_contact": width,
        "doubtful_contacts": int(((gaps > width / 2) & (gaps < 2 * width)).sum()),
    }


def _is_soft(gaps: Array) -> bool:
    """Rounding leaves as many gaps as overlaps of a size. A load leaves far more overlaps."""
    overlaps = -gaps[gaps < -100 * _FINEST]
    if not len(overlaps):
        return False
    narrow = (gaps >= -100 * _FINEST) & (gaps < np.median(overlaps))
    return 4 * int(narrow.sum()) < len(overlaps)


def _backbone(touching: Array, n: int) -> tuple[Array, Array]:
    """The contacts, and which spheres, that are left once all rattlers are gone."""
    while True:
        held = np.bincount(touching.ravel(), minlength=n) >= 4
        if (kept := held[touching].all(axis=1)).all():
            return touching, held
        touching = touching[kept]


def _widths(gaps: Array, n: int) -> Iterator[float]:
    """The widest break among the gaps, then the widest beyond that, and so on; then a plateau."""
    # Jamming takes more than 2.5N contacts, so breaks are looked for beyond those.
    every = ordered = np.sort(np.maximum(np.append(gaps, 1), _FINEST))[5 * n // 2 :]
    while below := np.count_nonzero(ordered < _CLOSED):
        index = np.argmax(ordered[1 : below + 1] / ordered[:below])
        if ordered[index + 1] < 1.2 * ordered[index]:
            break
        yield float(min(np.sqrt(ordered[index] * ordered[index + 1]), _CLOSED))
        ordered = ordered[index + 1 :]
    yield _plateau(every, n) or (_CLOSED if (every < _CLOSED).any() else _FALLBACK)


def _plateau(ordered: Array, n: int) -> float | None:
    """Where gaps are sparsest on a logarithmic scale, if they are twice as dense below that."""
    count = max(n // 20, 4)
    starts = np.flatnonzero(ordered[:-count] < _WIDEST)
    spans = np.log(ordered[starts + count] / ordered[starts])
    if not len(spans) or spans[: (start := spans.argmax()) + 1].min() > spans[start] / 2:
        return None
    return float(min(np.sqrt(ordered[start] * ordered[start + count]), _WIDEST))


MEASURE = Measure(
    "φ, contacts, rattlers, isostaticity, Q₆ and the share of crystal.",
    each(lambda sample, values: _jamming(sample.value, values["contact_gap"])),
    _VARIABLES,
    (GAP,),
    cost=seconds_per_sphere(1e-5),
)
