"""How the cap variance grows (Brauchart's three regimes; Meyra Figs. 2-5)."""

from collections.abc import Iterator, Sequence

import numpy as np

from spherehu import theory
from spherehu.fits.lines import cap_share, sphere_dim
from spherehu.fits.scaling import large_cap_level
from spherehu.report.canvas import (
    THEORY,
    Plot,
    SweepResult,
    cells,
    label,
    panels,
    shared_legend,
    styles,
)
from spherehu.report.comparison import is_solvable

ORDER = 6


def sweep_figures(result: SweepResult) -> Iterator[Plot]:
    if result.has("log_slope") and result.generator in (
        *theory.ENSEMBLES,
        "polynomial_zeros",
        "stealthy",
        "fluid",
    ):
        yield _regimes(result)
    if result.has("delta") and result.generator == "fluid":
        yield _scaled([result])


def study_figures(results: Sequence[SweepResult]) -> Iterator[Plot]:
    if suited := [
        result for result in results if result.has("delta") and result.summary.delta.notnull().any()
    ]:
        yield _scaled(suited)


def _regimes(result: SweepResult) -> Plot:
    figure, (large, small, threshold) = panels(3)
    for (name, part), style in zip(result.series(most=4), styles(), strict=False):
        dim, chosen = int(sphere_dim(part)), cells(part, 8)
        text = ", ".join(
            filter(
                None,
                (
                    name,
                    (
                        f"class: {part.hyperuniformity_class.item()}"
                        if "hyperuniformity_class" in part
                        else ""
                    ),
                ),
            )
        )
        large.errorbar(
            part.n,
            large_cap_level(part),
            large_cap_level(part, "cap_variance_sem"),
            fmt=".",
            color=style["color"],
            label=text,
        )
        angles = part.n ** (-0.5 / dim)
        near = part.sel(theta=angles, method="nearest")
        small.loglog(
            part.n,
            near.cap_variance / (part.n * cap_share(near.theta, sphere_dim(part))),
            ".",
            color=style["color"],
        )
        last, stretch = chosen[-1], float(part.n[-1]) ** (1 / dim)
        threshold.loglog(
            last.theta * stretch, last.cap_variance, ".", markersize=3, color=style["color"]
        )
        if is_solvable(result, last):
            exact = [
                theory.cap_variance(result.generator, int(c.n), c.theta, dim=dim) for c in chosen
            ]
            large.plot(
                [c.n for c in chosen], [large_cap_level(e.to_dataset()) for e in exact], **THEORY
            )
            threshold.plot(last.theta * stretch, exact[-1], **THEORY)
    large.set(xlabel="N", ylabel="σ²/(N^(1/d) sin θ)^(d−1)", xscale="log", title="large caps")
    large.set_ylim(bottom=0)
    small.set(xlabel="N", ylabel="σ² over the mean count", title="small caps, θ = N^(−1/2d)")
    threshold.set(xlabel="t", ylabel="σ²", title="threshold order, θ = t N^(−1/d)")
    shared_legend(figure, large)
    caption = (
        "On the left, class I levels off and class II rises as a straight line. Dashed: the exact"
        " expectation, where known."
    )
    return Plot("regimes", "Brauchart's three regimes", caption, figure)


def _scaled(results: Sequence[SweepResult]) -> Plot:
    figure, (scaled, growth) = panels(2)
    looks = styles()
    for result in results:
        for name, part in result.series(most=max(16 // len(results), 1)):
            cell = cells(part, 1)[0].sel(theta=slice(1e-9, np.pi / 2 + 1e-9))
            if np.isfinite(delta := float(cell.delta)):
                parts = (result.name * (len(results) > 1), name, label("n", int(cell.n)))
                style = {"linewidth": 1, **next(looks)}
                scaled.plot(
                    cell.scaled_radius,
                    cell.scaled_variance,
                    label=f"{', '.join(filter(None, parts))}: δ = {delta:.2f}",
                    **style,
                )
                growth.plot(
                    np.sin(cell.theta), cell.cap_variance / cell.cap_variance.max(), **style
                )
    base = np.linspace(0, 1, 50)
    growth.plot(base, base, base, base**2, **THEORY)
    scaled.set(xlabel="a√ρ", ylabel="σ²/(ρs)", ylim=(0, None))
    growth.set(xlabel="a/R", ylabel="σ² over its largest value")
    shared_legend(figure, scaled)
    caption = (
        "a is the radius of the cap's base. Dashed: σ² ∝ a, as for a lattice, and σ² ∝ a², as for"
        " independent points."
    )
    return Plot("scaled_variance", "Scaled variance and δ", caption, figure)
