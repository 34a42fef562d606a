"""How the cap variance grows (Brauchart's three regimes; Meyra Figs. 2-5)."""

from collections.abc import Iterator, Sequence

import numpy as np

from spherehu.fits.lines import cap_share, sphere_dim
from spherehu.fits.scaling import large_cap_level
from spherehu.report import exact
from spherehu.report.canvas import (
    THEORY,
    Plot,
    SweepResult,
    cells,
    panels,
    shared_legend,
    spread,
    styles,
)
from spherehu.report.labels import label, shortened

ORDER = 8
_MOST_CURVES = 16


def sweep_figures(result: SweepResult) -> Iterator[Plot]:
    if result.has("log_slope", "cap_variance") and result.summary.log_slope.notnull().any():
        yield _regimes(result)
    if _compares_deltas(result):
        yield _scaled([result])


def study_figures(results: Sequence[SweepResult]) -> Iterator[Plot]:
    suited = [result for result in results if _has_delta(result)]
    if len(suited) > 1 or (suited and not _compares_deltas(suited[0])):
        yield _scaled(spread(suited, _MOST_CURVES))


def _compares_deltas(result: SweepResult) -> bool:
    """Along N alone a sweep has one curve, which the figure of the whole study shows."""
    return _has_delta(result) and any(axis.name != "n" for axis in result.cells.axes)


def _has_delta(result: SweepResult) -> bool:
    return result.has("delta", "scaled_variance") and bool(result.summary.delta.notnull().any())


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
        if exact.is_solvable(last):
            expected = [exact.cap_variance(cell) for cell in chosen]
            large.plot(
                [c.n for c in chosen], [large_cap_level(e.to_dataset()) for e in expected], **THEORY
            )
            threshold.plot(last.theta * stretch, expected[-1], **THEORY)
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
        for name, part in result.series(most=max(_MOST_CURVES // len(results), 1)):
            cell = cells(part, 1)[0].sel(theta=slice(1e-9, np.pi / 2 + 1e-9))
            if np.isfinite(delta := float(cell.delta)):
                sweep = shortened(result.name) if len(results) > 1 else ""
                parts = (sweep, name, label("n", int(cell.n)))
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
