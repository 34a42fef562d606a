"""The HTML page for one analysed file."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from spherehu.numerics.geometry import Array
from spherehu.report import plots
from spherehu.report.canvas import Plot, panels
from spherehu.report.drawing import draw, figure_settings
from spherehu.report.explorer.encoding import as_json, directions
from spherehu.report.page import render
from spherehu.report.summary import Finding, rows

_MOST_ON_GLOBE = 30_000
_MOST_CELLS = 10_000


def single_page(found: Finding) -> str:
    """The summary, a map, a sphere that can be rotated, and the curves."""
    points, globe, thinned = found.points, "", ""
    if points is not None and points.shape[1] == 3:
        shown = np.random.default_rng(0).permutation(points)[:_MOST_ON_GLOBE]
        globe = as_json(directions(shown))
        thinned = (
            f" A random {len(shown):,} of the points are shown." if len(shown) < len(points) else ""
        )
    drawings = (
        _packing_plots(found.result) if points is None else _point_plots(found.result, points)
    )
    with figure_settings():
        pictures = [draw(item) for item in drawings]
    return render(
        "single.html",
        title=found.name,
        rows=rows(found)[1:],
        warnings=[*found.result.attrs["warnings"], *found.notes],
        globe=globe,
        thinned=thinned,
        pictures=pictures,
    )


def _mark_limit(ax: Any, result: xr.Dataset) -> None:
    """Adds the threshold and the interval of S₀, and names what the axis already shows."""
    names = {"independent": "independent points, 95 %", "fit": "fitted curve"}
    for artist in (*ax.collections, *ax.lines):
        if artist.get_gid() in names:
            artist.set_label(names[artist.get_gid()])
    ax.axhline(result.threshold, color="C3", linestyle="--", linewidth=0.8, label="threshold")
    bottom, top = ax.get_ylim()
    if result.S0_high > bottom:
        ends = np.clip([result.S0_low, result.S0_high], bottom, top)
        where = ax.get_yaxis_transform()
        ax.plot(
            [0.012] * 2,
            ends,
            color="C1",
            linewidth=4,
            transform=where,
            solid_capstyle="butt",
            label="S₀, 95 %",
        )
        ax.set_ylim(bottom, top)
    ax.legend(fontsize="small")


def _point_plots(result: xr.Dataset, points: Array) -> Iterator[Plot]:
    n, dim = points.shape[0], points.shape[1] - 1
    if dim == 2:
        figure, (ax,) = panels()
        plots.map(points, ax)
        yield Plot("map", "Map", "Hammer's equal-area projection, centred on longitude 0.", figure)
    if dim == 2 and n <= _MOST_CELLS:
        figure, (ax,) = panels()
        plots.voronoi(points, ax)
        yield Plot(
            "voronoi",
            "Voronoi cells",
            "Red points have fewer than six neighbours, orange ones more.",
            figure,
        )
    figure, (linear, logarithmic) = panels(2)
    plots.structure_factor(result, linear)
    plots.structure_factor(result, logarithmic, log=True, marker=".", markersize=3)
    _mark_limit(logarithmic, result)
    yield Plot(
        "spectrum",
        "Structure factor",
        "Independent points have S = 1; a hyperuniform set has S → 0 at low ℓ. The verdict"
        " rests on the degrees that the dotted curve spans.",
        figure,
    )
    figure, (ax,) = panels()
    plots.cap_variance(result, ax)
    yield Plot("variance", "Cap variance", "The dashed curve is the fit of A and B.", figure)


def _packing_plots(result: xr.Dataset) -> Iterator[Plot]:
    figure, (first, second) = panels(2)
    spectrum = result.structure_factor.dropna("k")
    first.loglog(spectrum.k, spectrum.clip(min=1e-12), ".-")
    first.set(xlabel="kD", ylabel="S(k)")
    plots.independent_band(first, spectrum.k, result.modes.values[result.modes > 0])
    first.plot(result.k, result.structure_factor_fit, color="black", **plots.FITTED)
    _mark_limit(first, result)
    second.semilogy(spectrum.k, result.chi.dropna("k").clip(min=1e-12))
    second.set(xlabel="kD", ylabel="χ(k)/D³")
    yield Plot(
        "spectrum", "Structure factor and spectral density", "Averaged in bins of k.", figure
    )
    if "s2" in result:
        figure, axes = panels(3)
        curves = {
            "S₂": result.s2,
            "F_sv/s": result.f_sv / result.s,
            "F_ss/s²": (result.f_ss / result.s**2).where(result.r > 0.1),
        }
        for ax, (name, curve) in zip(axes, curves.items(), strict=True):
            ax.plot(result.r, curve)
            ax.set(xlabel="r/D", ylabel=name)
        yield Plot(
            "correlations",
            "Correlation functions",
            "Two-point, surface-void and surface-surface.",
            figure,
        )
    figure, (ax,) = panels()
    ax.semilogy(result.delta, result.pore_tail.where(result.pore_tail > 0))
    ax.set(xlabel="δ/D", ylabel="F(δ)")
    yield Plot(
        "pores",
        "Pore sizes",
        "The share of the void that is farther than δ from every sphere.",
        figure,
    )
    if "number_variance" in result:
        figure, (ax,) = panels()
        ax.plot(result.window, result.number_variance / result.window**2)
        ax.set(xlabel="R/D", ylabel="σ²(R) D²/R²")
        yield Plot(
            "variance", "Number variance", "It levels off for a hyperuniform packing.", figure
        )
