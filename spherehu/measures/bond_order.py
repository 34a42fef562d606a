"""Sixfold order about each point, and how the defects' charges are arranged."""

from typing import Any

import numpy as np

from spherehu.measures.inside.cells import inner_cells
from spherehu.measures.joined import over_joined
from spherehu.numerics.delaunay import INTERPRETED_POINTS
from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import exact_kernel, unless_small
from spherehu.parts.specs import PART, WHOLE, Measure, Sample, Variable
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
    """The `SCALARS` have a row for each joined set. A region's rim has no ψ₆, and no charge."""
    points, cells, is_inner = sample.value, sample.shared(cells_of), sample.shared(inner_cells)
    n, is_inner = len(points), is_inner & (cells.coordination > 0)
    charges = (6 - cells.coordination) * is_inner
    sums, clusters = np.zeros((n, 2)), np.arange(n)
    over_bonds = unless_small(_over_bonds, n, INTERPRETED_POINTS)
    count = over_bonds(points, _east(points), cells.pairs, charges, sums, clusters)
    is_known = is_inner & (len(cells.pairs) > 0)  # points on one circle have no bonds
    psi = np.where(is_known, sums.view(complex)[:, 0] / np.maximum(cells.coordination, 1), np.nan)
    sizes, net = (np.bincount(clusters + 1, w, count + 1)[1:] for w in (None, charges))
    is_scar, strengths = (sizes > 1) & (net != 0), abs(psi)
    # Clusters are numbered in the order of their first points.
    lasts = np.maximum.accumulate(clusters.reshape(cells.sets, -1).max(axis=1))
    owners = lasts.searchsorted(np.arange(count))

    def of_points(values: Array) -> Array:
        return values.reshape(cells.sets, -1).sum(axis=1)

    def of_clusters(chosen: Array, weights: Array | None = None) -> Array:
        return np.bincount(owners[chosen], weights, cells.sets)

    with np.errstate(invalid="ignore"):
        psi6_mean = of_points(np.where(is_known, strengths, 0)) / of_points(is_known)
        scar_length = of_clusters(is_scar, sizes[is_scar]) / of_clusters(is_scar)
    return {
        "psi6_mean": psi6_mean,
        "total_charge": of_points(charges),
        "disclinations": of_clusters(sizes == 1),
        "dislocations": of_clusters(net == 0),
        "scars": of_clusters(is_scar),
        "scar_length": scar_length,
        "psi6": strengths,
        "psi6_angle": np.angle(psi) / 6,
        "charge": charges,
        "cluster": clusters,
    }


def _east(points: Array) -> Array:
    """x + iy of that direction, as two columns; at a pole, that of longitude 0."""
    flat = points[:, 0] + 1j * points[:, 1]
    flat[flat == 0] = 1
    return (flat * (1j / abs(flat))).view(float).reshape(-1, 2)


@exact_kernel
def _over_bonds(
    points: Array, east: Array, pairs: Array, charges: Array, sums: Array, clusters: Array
) -> int:
    """Add up exp(6iφ) in each point's tangent plane, and number the clusters; gives their count.

    Until then, a defect's entry in `clusters` leads down to the first defect of its cluster.
    """
    for bond in range(len(pairs)):
        for end in range(2):
            i, j = pairs[bond, end], pairs[bond, 1 - end]
            x, y, z, ex, ey = points[i, 0], points[i, 1], points[i, 2], east[i, 0], east[i, 1]
            dx, dy, dz = points[j, 0] - x, points[j, 1] - y, points[j, 2] - z
            u, v = ex * dx + ey * dy, z * (ex * dy - ey * dx) + (x * ey - y * ex) * dz
            scale = 1 / (u * u + v * v)
            cosine, sine = (u * u - v * v) * scale, 2 * u * v * scale  # of 2φ
            sums[i, 0] += cosine * (4 * cosine * cosine - 3)
            sums[i, 1] += sine * (3 - 4 * sine * sine)
        a, b = int(pairs[bond, 0]), int(pairs[bond, 1])
        while charges[a] and charges[b] and clusters[a] != clusters[b]:  # Rem's union
            if clusters[a] < clusters[b]:
                a, b = b, a
            above, clusters[a] = clusters[a], clusters[b]
            a = above
    count = 0
    for i in range(len(points)):
        if not charges[i]:
            clusters[i] = -1
        elif clusters[i] == i:
            clusters[i], count = count, count + 1
        else:
            clusters[i] = clusters[clusters[i]]
    return count


def _scalars(sample: Sample) -> dict[str, Any]:
    return bond_order(sample) if len(sample.value) > 1 else {name: [np.nan] for name in SCALARS}


MEASURE = Measure(
    "ψ₆, and the defects' charges, dislocations and scars.",
    lambda samples, values: over_joined(_scalars, [*SCALARS], samples),
    SCALARS,
    only_s2=True,
    cost=lambda values: 2e-4 + 1.5e-6 * values["n"],
    grounds=(WHOLE, PART),
    track="cells",
)
