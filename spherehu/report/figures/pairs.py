"""Distances and counts (Božič Fig. 1b; Del Bono Figs. 3-5; Meyra Figs. 7, 8)."""

from collections.abc import Iterator

import numpy as np

from spherehu.fits.lines import sphere_dim
from spherehu.measures.pair_distribution import uniform_law
from spherehu.report.canvas import (
    THEORY,
    Plot,
    SweepResult,
    cells,
    grid,
    legend,
    panels,
    shared_legend,
    spread,
    styles,
)
from spherehu.report.labels import label

ORDER = 6


def sweep_figures(result: SweepResult) -> Iterator[Plot]:
    if not any(map(result.has, ("pair_chord", "defect_distances", "cap_counts"))):
        return
    largest = [
        (", ".join(filter(None, (name, label("n", int(cell.n))))), cell)
        for name, part in result.series(most=6)
        for cell in cells(part, 1)
    ]
    if result.has("pair_chord", "chord", "angle", "cosine"):
        figure, axes = panels(3)
        for ax, name in zip(axes, ("chord", "angle", "cosine"), strict=True):
            for (text, cell), style in zip(largest, styles(), strict=False):
                ax.plot(cell[name], cell[f"pair_{name}"], linewidth=0.9, label=text, **style)
            for dim in np.unique(sphere_dim(result.summary)):
                law = uniform_law(result.summary.sizes[name], int(dim))
                ax.plot(result.summary[name], law[f"uniform_{name}"], **THEORY)
            ax.set(
                xlabel="scalar product" if name == "cosine" else name, ylabel="probability density"
            )
        shared_legend(figure, axes[0])
        yield Plot("pair_distribution", "Pair distribution", "Dashed: independent points.", figure)
    if result.has("g2", "cap_variance_from_g2") and result.summary.sizes["angle"] >= 200:
        figure, (near, check) = panels(2)
        for (text, cell), style in zip(largest, styles(), strict=False):
            spacing = float(cell.n / (4 * np.pi)) ** -0.5
            near.plot(cell.angle / spacing, cell.g2, linewidth=1, label=text, **style)
            check.plot(cell.theta, cell.cap_variance, linewidth=1, **style)
            check.plot(cell.theta[::3], cell.cap_variance_from_g2[::3], ".", color=style["color"])
        near.set(xlabel="arc length × √ρ", ylabel="g₂", xlim=(0, 5))
        check.set(xlabel="θ (radians)", ylabel="σ²(θ)")
        shared_legend(figure, near)
        yield Plot(
            "g2",
            "Pair correlation",
            "g₂, and the cap variance that follows from it (dots; Meyra Eq. 4) beside the exact"
            " one.",
            figure,
        )
    if result.has("defect_distances", "kind"):
        figure, parts = grid(largest)
        for ax, cell in parts:
            counts = cell.defect_distances.transpose("kind", "distance")
            ax.stackplot(
                cell.distance,
                counts,
                labels=cell.kind.values,
                colors=("teal", "C3", "gold"),
                step="mid",
            )
            ax.set(xlabel="chord/r₀", ylabel="points in the bin")
        legend(parts[0][0])
        yield Plot(
            "defect_distances",
            "Distances by kind of pair",
            "The mean number of points at each distance from a point, stacked.",
            figure,
        )
    if result.has("cap_counts", "count"):
        figure, parts = grid(largest)
        for ax, cell in parts:
            for index in spread(range(cell.sizes["theta"]), 4):
                shares = cell.cap_counts.isel(theta=index)
                seen = shares[shares > 0]
                ax.plot(
                    seen["count"], seen, ".-", linewidth=0.8, label=f"θ = {float(shares.theta):.2f}"
                )
            ax.set(xlabel="points in the cap", ylabel="share of caps")
        legend(parts[0][0])
        yield Plot("cap_counts", "Counts in random caps", "", figure)
