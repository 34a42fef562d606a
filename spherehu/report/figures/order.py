"""Local order (Božič Fig. 5; Del Bono Figs. 8-15)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from spherehu.fits.first_peak import Shape, decay, sigmoid
from spherehu.fits.lines import has_axis
from spherehu.numerics.geometry import hexagonal_spacing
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
    styles,
)
from spherehu.report.comparison import on_s2
from spherehu.theory.estimates import nearest_cosine

ORDER = 7
_PEAK = {
    "peak_mean": "mean",
    "peak_gap": "mean − minimum",
    "peak_std": "STD",
    "peak_spread": "STD/mean",
}


def sweep_figures(result: SweepResult) -> Iterator[Plot]:
    if not result.has("peak_spread"):
        return
    if result.has("stability_shift"):
        yield _stability(result)
    elif result.has("spread_inf", *_PEAK) and has_axis(result.summary, "n", 3):
        yield _first_peak(result)
    if result.has("sigmoid_limit"):
        yield _over_alpha(result)
    if result.has("double_limit"):
        yield _limits(result)


def _first_peak(result: SweepResult) -> Plot:
    figure, axes = panels(5)
    series = list(result.series(most=16))
    looks = (
        [{"color": color} for color in shades(len(series))]
        if result.axes == ["alpha", "n"]
        else styles()
    )
    for (name, part), style in zip(series, looks, strict=False):
        for ax, (variable, title) in zip(axes, _PEAK.items(), strict=False):
            ax.plot(part.n, part[variable], marker=".", linewidth=0.7, label=name, **style)
            ax.set(
                xlabel="N",
                ylabel=title,
                xscale="log",
                yscale="linear" if variable == "peak_spread" else "log",
            )
        x = part.n.values**-0.5
        axes[4].plot(x, part.peak_spread, ".", color=style["color"])
        ends, slope = np.array([0, x.max()]), part.spread_slope.item()
        start = float((part.peak_spread - slope * x).mean())
        axes[4].plot(ends, start + slope * ends, linewidth=0.7, **style)
        limit = part.spread_inf.item(), part.spread_inf_err.item()
        axes[4].errorbar(0, *limit, fmt="s", markersize=3, color=style["color"])
    axes[0].plot(result.summary.n, hexagonal_spacing(result.summary.n), label="r₀", **THEORY)
    axes[4].set(xlabel="1/√N", ylabel="STD/mean")
    shared_legend(figure, axes[0])
    caption = (
        "The chords of the first peak, and STD/mean with the line of Del Bono Eq. 24. Squares: the"
        " limit in N, unless it is withheld."
    )
    return Plot("first_peak", "The first peak", caption, figure)


def _with_fit(
    ax: Any, part: xr.Dataset, variable: str, fit: str, shape: Shape, name: str, color: Any
) -> None:
    fits = bool(part[f"{fit}_fits"] == 1)
    error = part.get(f"{variable}_err", part.get(f"{variable}_sem"))
    name = name if fits else f"{name} (the curve does not fit)".lstrip()
    ax.errorbar(part.alpha, part[variable], error, fmt="o", markersize=3, color=color, label=name)
    if fits:
        alpha = np.linspace(float(part.alpha.min()), float(part.alpha.max()), 200)
        height, scale = part[f"{fit}_height"].item(), part[f"{fit}_scale"].values
        # The fit's own constant, since the limit may be withheld.
        level = float((part[variable] - height * shape(part.alpha.values, scale)).mean())
        ax.plot(alpha, level + height * shape(alpha, scale), color=color, linewidth=0.8)
    ax.set_xlabel("α")


def _over_alpha(result: SweepResult) -> Plot:
    figure, (ax,) = panels()
    series = list(result.series("alpha"))
    for (name, part), color in zip(series, shades(len(series)), strict=True):
        _with_fit(ax, part, "peak_spread", "sigmoid", sigmoid, name, color)
    ax.set_ylabel("STD/mean")
    legend(ax)
    return Plot("alpha", "STD/mean against α", "With the sigmoid, where it fits.", figure)


def _limits(result: SweepResult) -> Plot:
    figure, (level, slope) = panels(2)
    largest = SweepResult(
        result.name, result.summary.isel(n=-1).assign_attrs(axes=result.axes[:-1])
    )
    for (name, part), style in zip(largest.series("alpha"), styles(), strict=False):
        _with_fit(level, part, "spread_inf", "double", sigmoid, name, style["color"])
        _with_fit(slope, part, "spread_slope", "slope", decay, name, style["color"])
    level.set_ylabel("STD/mean at infinite N")
    slope.set_ylabel("c(α)")
    legend(level)
    legend(slope)
    return Plot(
        "double_limit",
        "The double limit",
        "The two coefficients of Del Bono Eq. 24, with a sigmoid and an exponential.",
        figure,
    )


def _stability(result: SweepResult) -> Plot:
    figure, axes = grid([("", result.summary)] * 2)
    plain = result.summary.isel(perturb=0).assign_attrs(
        axes=[a for a in result.axes if a != "perturb"]
    )
    shaken = result.summary.isel(perturb=-1).assign_attrs(axes=plain.attrs["axes"])
    for summary, marker in ((plain, "x"), (shaken, "o")):
        for (name, part), style in zip(
            SweepResult(result.name, summary).series(), styles(), strict=False
        ):
            for (ax, _), variable in zip(axes, ("peak_std", "peak_spread"), strict=True):
                text = name if marker == "o" else None
                ax.errorbar(
                    part.n,
                    part[variable],
                    part[f"{variable}_sem"],
                    fmt=marker,
                    fillstyle="none",
                    color=style["color"],
                    label=text,
                )
                ax.set(xlabel="N", ylabel=_PEAK[variable])
    shared_legend(figure, axes[0][0])
    caption = (
        f"Crosses: without the perturbation. Circles: with {float(shaken.perturb):g} r₀ of noise."
    )
    return Plot("stability", "Stability", caption, figure)


def study_figures(results: Sequence[SweepResult]) -> Iterator[Plot]:
    if not (series := [s for s in on_s2(results, "separation", "mesh_ratio") if s[1].n.size >= 3]):
        return
    figure, (closest, ratio) = panels(2)
    for (name, part), style in zip(series, styles(), strict=False):
        closest.loglog(part.n, 1 - np.cos(part.separation), linewidth=1, label=name, **style)
        ratio.loglog(part.n, part.mesh_ratio, linewidth=1, **style)
    sizes = np.array(size_range(series))
    closest.plot(sizes, 1 - nearest_cosine(sizes), label="6/N (Božič Eq. A3)", **THEORY)
    closest.set(xlabel="N", ylabel="1 − cos(separation)")
    ratio.set(xlabel="N", ylabel="mesh ratio")
    shared_legend(figure, closest)
    yield Plot(
        "separation",
        "Separation and mesh ratio",
        "A bounded mesh ratio means that the sets are quasi-uniform.",
        figure,
    )
