"""Sweeps side by side, and their A and B (Božič Figs. 2, 3, 4 and 6; Del Bono Figs. 6 and 7)."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from spherehu.fits.ab import ab_curve
from spherehu.report import plots
from spherehu.report.canvas import (
    THEORY,
    Plot,
    SweepResult,
    grid,
    legend,
    panels,
    shades,
    shared_legend,
    size_range,
    spread,
    styles,
)
from spherehu.report.comparison import at_one_size, on_s2
from spherehu.report.labels import shortened
from spherehu.report.lines import Lines
from spherehu.report.multiples import multiples
from spherehu.theory import estimates

ORDER = 5
Series = Sequence[tuple[str, xr.Dataset]]


def sweep_figures(result: SweepResult) -> Iterator[Plot]:
    """A and B along every numeric axis: N, or a temperature or a time that traces a transition."""
    both = [scalar for scalar in result.scalars if scalar.name in ("A", "B")]
    if len(both) < 2:
        return
    for ruler in result.cells.rulers:
        if ruler.axis.numbers is not None:
            lines = Lines(result.cells, ruler)
            figure, axes = multiples(
                both, ruler.axis, left=0.75, right=0.2, height=3.6, keys=lines.keys()
            )
            for ax, scalar in zip(axes, both, strict=True):
                lines.draw(ax, scalar)
            name, title = f"ab_{result.cells.file_word(ruler)}", f"A and B against {ruler.title}"
            yield Plot(name, title, lines.caption(both), figure)


def study_figures(results: Sequence[SweepResult]) -> Iterator[Plot]:
    if len(series := on_s2(results, "structure_factor", "cap_variance")) > 1:
        yield _side_by_side(at_one_size(series))
    over_n = [s for s in on_s2(results, "A_joint") if s[1].n.size >= 3]
    if over_n:
        yield _violins(over_n)
    if fixed := [s for s in over_n if not s[1].attrs["fluctuating"]]:
        yield _collapse(fixed)
    peaked = on_s2(results, "A_joint", "ell0", "residual_peaks")
    if ordered := [s for s in peaked if abs(s[1].A_joint) < 0.02 and s[1].ell0.count() >= 3]:
        yield _peaks(ordered)


def _side_by_side(chosen: Series) -> Plot:
    figure, (whole, low, variance, scaled) = panels(4, columns=2)
    figure.set_figwidth(12.6)
    for (name, cell), style in zip(chosen, styles(), strict=False):
        plots.structure_factor(cell, whole, band=False, fit=False, label=name, **style)
        plots.structure_factor(
            cell.sel(ell=slice(0, 2 * float(cell.n) ** 0.5)), low, log=True, band=False, **style
        )
        plots.cap_variance(cell, variance, fit=False, **style)
        scaled.plot(
            cell.theta,
            cell.cap_variance / (cell.n * np.sin(cell.theta / 2) ** 2),
            linewidth=1.2,
            **style,
        )
    low.set_ylim(bottom=max(low.get_ylim()[0], 1e-7), top=min(low.get_ylim()[1], 100))
    for ax in (variance, scaled):
        ax.set_yscale("log")
        ax.set_ylim(bottom=max(ax.get_ylim()[0], 1e-3))
    scaled.set(xlabel="θ (radians)", ylabel="σ²/(ρs)")
    shared_legend(figure, whole)
    caption = (
        "S(ℓ), its low degrees on log-log axes with the verdict's curves dotted, the cap variance,"
        " and that over the mean count."
    )
    return Plot("comparison", "The sweeps side by side", caption, figure)


def _violins(series: Series) -> Plot:
    figure, (ax,) = panels()
    figure.set_size_inches(max(6.4, 1.05 * len(series)), 4.6)
    for quantity, side, color, shift in (("A", "low", "C0", -0.1), ("B", "high", "goldenrod", 0.1)):
        for place, (_, part) in enumerate(series):
            values = part[quantity].dropna("n").values
            if np.ptp(values) > 0:
                body = ax.violinplot([values], [place], widths=0.85, showextrema=False, side=side)[
                    "bodies"
                ][0]
                body.set(facecolor=color, alpha=0.6)
            name = quantity if not place else None
            ax.errorbar(
                place + shift,
                values.mean(),
                values.std(),
                fmt="o",
                color=color,
                ecolor="black",
                markeredgecolor="black",
                markersize=5,
                label=name,
            )
    ax.set_xticks(
        range(len(series)),
        ["\n".join(shortened(part, 24) for part in name.split(", ")[:4]) for name, _ in series],
        fontsize="small",
        rotation=30 * any(len(name) > 16 for name, _ in series),
        parse_math=False,
    )
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    ax.set_ylabel("A, B")
    legend(ax)
    return Plot(
        "violins",
        "A and B over all N",
        "The spread of A (left) and B (right) over N, with the mean and the standard deviation.",
        figure,
    )


def _collapse(series: Series) -> Plot:
    figure, axes = grid(series, columns=4 if len(series) > 6 else 3)
    for ax, part in axes:
        excess = part.cap_variance / ab_curve(part, "A_joint", "B_joint") - 1
        chosen = spread(excess.transpose("n", "theta").values.tolist(), 12)
        for curve, color in zip(chosen, shades(len(chosen)), strict=True):
            ax.plot(part.theta.values, curve, color=color, linewidth=0.7)
        ax.axhline(0, color="0.4", linestyle="--", linewidth=0.6)
        ax.set(xlabel="θ (radians)", ylabel="σ²/fit − 1", ylim=(-0.6, 0.6))
        ax.text(
            0.97,
            0.05,
            f"A = {round(float(part.A_joint), 3) + 0.0:.3f}, B = {float(part.B_joint):.3f}",
            ha="right",
            transform=ax.transAxes,
        )
    return Plot(
        "collapse",
        "Collapse",
        "σ² against one A and B for all N, from small N (dark) to large N (light).",
        figure,
    )


def _peaks(series: Series) -> Plot:
    figure, (count, degree) = panels(2)
    for (name, part), style in zip(series, styles(), strict=False):
        count.plot(part.n, part.residual_peaks, ".", markersize=3, color=style["color"], label=name)
        degree.plot(part.n, part.ell0, ".", markersize=3, color=style["color"])
    least, most = size_range(series)
    sizes = np.linspace(max(least, 4), most, 200)
    count.plot(sizes, estimates.peak_count(sizes), label="Božič Eqs. A5, A6", **THEORY)
    degree.plot(sizes, estimates.peak_degree(sizes), **THEORY)
    count.set(xlabel="N", ylabel="peaks of ξ(θ)")
    degree.set(xlabel="N", ylabel="ℓ₀")
    shared_legend(figure, count)
    return Plot(
        "peaks",
        "Peaks",
        "The number of peaks of the cap variance, and the degree of the first peak of S.",
        figure,
    )
