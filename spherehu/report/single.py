"""The HTML page for one analysed file."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from spherehu.measures.bond_order import bond_order
from spherehu.numerics.geometry import Array, to_angles
from spherehu.parts.specs import Sample
from spherehu.regions.scene import Scene
from spherehu.report import ground, plots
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
    if points is not None and points.shape[1] == 3 and not found.view.surface:
        shown = np.random.default_rng(0).permutation(points)[:_MOST_ON_GLOBE]
        globe = as_json(directions(shown))
        thinned = (
            f" A random {len(shown):,} of the points are shown." if len(shown) < len(points) else ""
        )
    drawings = _packing_plots(found.result) if points is None else _point_plots(found, points)
    with figure_settings():
        pictures = [draw(item) for item in drawings]
    return render(
        "single.html",
        title=found.name,
        rows=rows(found)[1:],
        warnings=[*found.result.attrs["warnings"], *found.notes],
        globe=globe,
        facing=as_json(_facing(found.scene)),
        thinned=thinned,
        pictures=pictures,
    )


def _facing(scene: Scene | None) -> dict[str, float]:
    """How the globe is turned at first, so that it shows a region."""
    if scene is None or not ground.is_compact(scene):
        return {}
    colatitude, longitude = to_angles(scene.points.mean(axis=0, keepdims=True))[0]
    return {"turn": -longitude, "tilt": np.pi / 2 - colatitude}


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


def _point_plots(found: Finding, points: Array) -> Iterator[Plot]:
    if found.scene:
        yield _ground_plot(found.scene, is_surface=bool(found.view.surface))
        figure, (ax,) = panels()
        plots.modes(found.result, ax)
        _mark_limit(ax, found.result)
        caption = "The verdict rests on these. Each dot is the mean of a group of modes."
        yield Plot("modes", "Spectrum over the modes", caption, figure)
    elif points.shape[1] == 3:
        yield from _whole_sphere_plots(points)
    if not found.view.surface:
        yield from _curves(found.result)


def _ground_plot(scene: Scene, *, is_surface: bool) -> Plot:
    trend = " Colours show the trend that was removed." if scene.domain.degree else ""
    figure, axes = panels(2 if is_surface or ground.is_compact(scene) else 1)
    if scene.domain.degree:
        ground.trend_key(scene, axes[-1])
    if is_surface:
        for ax, side in zip(axes, (1, -1), strict=True):
            ground.surface_view(scene, ax, side)
        return Plot("surface", "Surface", f"From two opposite sides.{trend}", figure)
    ground.region_map(scene, axes[0])
    caption = f"In equal-area projection. Grey is outside the region.{trend}"
    for ax in axes[1:]:
        ground.region_close_up(scene, ax, bond_order(Sample(scene.points, scene=scene))["charge"])
        caption += " Red points have fewer than six neighbours, orange ones more."
    return Plot("region", "Region", caption, figure)


def _whole_sphere_plots(points: Array) -> Iterator[Plot]:
    figure, (ax,) = panels()
    plots.map(points, ax)
    yield Plot("map", "Map", "Hammer's equal-area projection, centred on longitude 0.", figure)
    if len(points) <= _MOST_CELLS:
        figure, (ax,) = panels()
        plots.voronoi(points, ax)
        caption = "Red points have fewer than six neighbours, orange ones more."
        yield Plot("voronoi", "Voronoi cells", caption, figure)


def _curves(result: xr.Dataset) -> Iterator[Plot]:
    if are_discs := "chi_scaled" in result:
        figure, axes = panels(2)
        plots.discs(result, axes)
        _mark_limit(axes[0], result)
        caption = (
            "The spectral density is over that of independent centres. The verdict rests on it."
        )
        yield Plot("discs", "Spectral density and variance of the discs", caption, figure)
    figure, (linear, logarithmic) = panels(2)
    plots.structure_factor(result, linear)
    plots.structure_factor(result, logarithmic, log=True, marker=".", markersize=3)
    dotted = "This is of the centres alone."
    if not are_discs:
        _mark_limit(logarithmic, result)
        dotted = "The verdict rests on the degrees that the dotted curve spans."
    if "mode_spectrum" in result:
        dotted = "The lowest degrees are hidden. The dotted curve is that fitted to the modes."
    yield Plot(
        "spectrum",
        "Structure factor",
        f"Independent points have S = 1; a hyperuniform set has S → 0 at low ℓ. {dotted}",
        figure,
    )
    figure, (ax,) = panels()
    plots.cap_variance(result, ax)
    yield Plot("variance", "Cap variance", "The dashed curve is the fit of A and B.", figure)


def _packing_plots(result: xr.Dataset) -> Iterator[Plot]:
    figure, (first, second) = panels(2)
    spectrum = result.structure_factor.dropna("k")
    first.loglog(spectrum.k, spectrum.clip(min=1e-12), ".-", label="centres")
    first.set(xlabel="kD", ylabel="S(k)")
    if "chi_scaled" in result:
        first.plot(
            spectrum.k, result.chi_scaled.dropna("k").clip(min=1e-12), ".-C2", label="χ, scaled"
        )
    plots.independent_band(first, spectrum.k, result.modes.values[result.modes > 0])
    fitted = result.structure_factor_fit.dropna("k")
    first.plot(fitted.k, fitted, color="black", **plots.FITTED)
    _mark_limit(first, result)
    second.semilogy(spectrum.k, result.chi.dropna("k").clip(min=1e-12))
    second.set(xlabel="kD", ylabel="χ(k)/D³")
    yield Plot(
        "spectrum", "Structure factor and spectral density", "Averaged in bins of k.", figure
    )
    figure, (ax,) = panels()
    ax.semilogy(spectrum.k, result.chi_surface.dropna("k").clip(min=1e-12))
    ax.set(xlabel="kD", ylabel="χ_S(k)/D")
    yield Plot("surface", *plots.SURFACE_SPECTRUM, figure)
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
    if "surface_variance" in result:
        figure, axes = panels(2)
        plots.phase_variances(result, axes)
        yield Plot("phase_variance", *plots.PHASE_VARIANCES, figure)
