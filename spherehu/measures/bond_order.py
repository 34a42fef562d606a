"""Sixfold order about each point, and how the defects' charges are arranged."""

from typing import Any

import numpy as np

from spherehu.measures.inside.cells import inner_cells
from spherehu.numerics.geometry import Array, to_angles
from spherehu.parts.specs import PART, WHOLE, Measure, Sample, Variable, each
from spherehu.regions.outline import cells_of

SCALARS = {
    "psi6_mean": Variable((), "mean |ψ₆|; 1 for a hexagonal lattice, about 0.37 if independent"),
    "total_charge": Variable((), "sum of the charges 6 − z; 12 on the whole sphere"),
    "disclinations": Variable((), "number of defects with no other beside them"),
    "dislocations": Variable((), "number of clusters of defects whose charges cancel"),
    "scars": Variable((), "number of clusters of several defects that have a net charge"),
    "scar_length": Variable((), "mean number of defects in a scar"),
}
PER_POINT = {
    "psi6": Variable(("point",), "|ψ₆|, the size of the mean of exp(6iφ) over the bonds"),
    "psi6_angle": Variable(("point",), "direction of the bonds, from east to north; within ±π/6"),
    "charge": Variable(("point",), "charge 6 − z, for z Voronoi neighbours"),
    "cluster": Variable(("point",), "number of the cluster of neighbouring defects; −1 if none"),
}


def bond_order(sample: Sample) -> dict[str, Any]:
    """A region's rim has NaN for ψ₆, and no charge."""
    points, cells, is_inner = sample.value, sample.shared(cells_of), sample.shared(inner_cells)
    is_inner = is_inner & (cells.coordination > 0)
    psi = np.where(is_inner, _psi6(points, cells.pairs) / cells.coordination.clip(min=1), np.nan)
    charges = np.where(is_inner, 6 - cells.coordination, 0)
    clusters = _clusters(charges != 0, cells.pairs)
    sizes = np.bincount(clusters[clusters >= 0])
    net = np.bincount(clusters[clusters >= 0], charges[clusters >= 0])
    scars = sizes[(sizes > 1) & (net != 0)]
    return {
        "psi6_mean": np.nanmean(abs(psi)) if np.isfinite(psi).any() else np.nan,
        "total_charge": charges.sum(),
        "disclinations": np.count_nonzero(sizes == 1),
        "dislocations": np.count_nonzero(net == 0),
        "scars": len(scars),
        "scar_length": scars.mean() if len(scars) else np.nan,
        "psi6": abs(psi),
        "psi6_angle": np.angle(psi) / 6,
        "charge": charges,
        "cluster": clusters,
    }


def _psi6(points: Array, pairs: Array) -> Array:
    """Σ exp(6iφ) over each point's bonds, in its tangent plane. NaN for points on one circle."""
    if not len(pairs):
        return np.full(len(points), np.nan)
    longitude = to_angles(points)[:, 1]
    east = np.column_stack([-np.sin(longitude), np.cos(longitude), 0 * longitude])
    plane, total = east + 1j * np.cross(points, east), np.zeros(len(points), complex)
    for own, other in (pairs.T, pairs.T[::-1]):
        bonds = np.einsum("ij,ij->i", plane[own], points[other])
        squares = bonds / bonds.conj()
        np.add.at(total, own, squares * squares * squares)
    return total


def _clusters(is_defect: Array, pairs: Array) -> Array:
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    count, numbers = int(is_defect.sum()), np.where(is_defect, np.cumsum(is_defect) - 1, -1)
    links = numbers[pairs[is_defect[pairs].all(axis=1)]]
    if count:
        graph = coo_array((np.ones(len(links)), links.T), shape=(count, count))
        numbers[is_defect] = connected_components(graph, directed=False)[1]
    return numbers


def _scalars(sample: Sample) -> dict[str, Any]:
    found = bond_order(sample) if len(sample.value) > 1 else {}
    return {name: found.get(name, np.nan) for name in SCALARS}


MEASURE = Measure(
    "ψ₆, and the defects' charges, dislocations and scars.",
    each(lambda sample, values: _scalars(sample)),
    SCALARS,
    only_s2=True,
    cost=lambda values: 1e-3 + 1e-5 * values["n"],
    grounds=(WHOLE, PART),
)
