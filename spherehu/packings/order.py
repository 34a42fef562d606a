"""How far the bonds between neighbouring spheres share a crystal's orientation."""

import numpy as np

from spherehu.errors import warn_the_caller
from spherehu.numerics import harmonics
from spherehu.numerics.geometry import Array, to_angles
from spherehu.packings.packing import Packing, Pairs

# A sphere is in a crystal if the sixfold order of its bonds is like that of most of its
# neighbours (ten Wolde, Ruiz-Montero and Frenkel).
_ALIKE, _ALIKE_NEIGHBOURS = 0.7, 7
CRYSTALLISED = 0.1  # of the spheres
CRYSTALLISED_TEXT = f"1 if more than {CRYSTALLISED:.0%} of the spheres lie in a crystal"


def shell(packing: Packing) -> float:
    """The ratio of distance to contact within which FCC has 12 neighbours, and BCC 14."""
    return 1.3 * (np.pi / np.sqrt(18) / packing.filled) ** (1 / 3)


def global_q6(bonds: Array) -> float:
    if not len(bonds):
        return np.nan
    return float(
        np.sqrt(harmonics.power(harmonics.transform(to_angles(bonds), 6), 6)[6]) / len(bonds)
    )


def crystalline_share(neighbours: Pairs, n: int) -> float:
    """The share of n spheres that lie in a crystal."""
    bonds = neighbours.take(neighbours.lengths > 0)
    ends, order = np.append(bonds.first, bonds.second), np.zeros((n, 13))
    for rows in np.array_split(np.arange(len(bonds.first)), len(bonds.first) // 50_000 + 1):
        directions = bonds.vectors[rows] / bonds.lengths[rows, None]
        sixth = harmonics.real_harmonics(directions + 1e-100, 6)[-13:].T
        for own in (bonds.first, bonds.second):
            np.add.at(order, own[rows], sixth)
    order /= np.maximum(np.linalg.norm(order, axis=1, keepdims=True), 1e-300)
    is_alike = sum(column[bonds.first] * column[bonds.second] for column in order.T) > _ALIKE
    return float(np.mean(np.bincount(ends, np.tile(is_alike, 2), n) >= _ALIKE_NEIGHBOURS))


def has_crystallised(packing: Packing, advice: str) -> bool:
    """For a generator of disordered packings, whose caller is then told."""
    share = crystalline_share(packing.near_pairs(shell(packing)), len(packing))
    if share > CRYSTALLISED:
        warn_the_caller(
            f"the packing has crystallised, and is not maximally random: {share:.0%} of its spheres"
            f" lie in a crystal, at φ = {packing.phi:.3f}; {advice}"
        )
    return share > CRYSTALLISED
