"""Packings side by side (Klatt Figs. 3-10, 12 and 13)."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaln

from spherehu.packings import theory
from spherehu.packings.packing import ball_volume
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
    study_series,
    styles,
)
from spherehu.report.exact import number_density, of_packing
from spherehu.report.labels import label
from spherehu.report.plots import FITTED, PHASE_VARIANCES, SURFACE_SPECTRUM, phase_variances

ORDER = 2
SPACES = ("box",)
_MOST_CURVES = 16
_CRYSTAL_Q6 = 0.45  # FCC has 0.575, HCP 0.485 and BCC at least 0.511
Curves = list[tuple[str, xr.Dataset, dict[str, Any]]]


def study_figures(results: Sequence[SweepResult]) -> Iterator[Plot]:
    series = spread(study_series(results, most=4), _MOST_CURVES)
    largest = [(name, cells(part, 1)[0]) for name, part in series]
    curves = [
        (f"{name}, {label('n', int(cell.n))}", cell, {"linewidth": 1.1, **style})
        for (name, cell), style in zip(largest, styles(), strict=False)
    ]

    def having(*names: str) -> Curves:
        return [curve for curve in curves if any(_has(curve[1], name) for name in names)]

    for names, draw in (
        (("f_sv", "h_vv"), _correlations),
        (("f_sv_two_body",), _two_body),
        (("k_mean",), _spectra),
        (("chi_surface",), _surfaces),
        (("volume_fraction_variance",), _phase_variances),
        (("pore_tail",), _pores),
        (("number_distribution",), _distributions),
        (("number_variance_throws",), _variances),
    ):
        chosen = having(*names)
        # A crystal's spikes would hide the rest.
        if draw in (_two_body, _spectra, _surfaces, _variances):
            chosen = [curve for curve in chosen if not _is_crystal(curve[1])] or chosen
        if chosen:
            yield draw(chosen)


def _is_crystal(cell: xr.Dataset) -> bool:
    return "q6" in cell and bool(cell.q6 > _CRYSTAL_Q6)


def _has_closed_forms(cell: xr.Dataset) -> bool:
    return of_packing(cell).independent and of_packing(cell).equal


def _has(cell: xr.Dataset, name: str) -> bool:
    return name in cell and bool(cell[name].notnull().any())


def _correlations(curves: Curves) -> Plot:
    figure, axes = panels(3)
    for name, cell, style in curves:
        if "f_sv" in cell:
            for ax, values in zip(
                axes, (cell.s2, cell.f_sv / cell.s, cell.f_ss / cell.s**2), strict=True
            ):
                ax.plot(cell.r, values, label=name, **style)
        if "h_vv" in cell:
            sampled = cell.h_vv + 1 - 2 * cell.h_v, cell.h_sv / cell.h_s, cell.h_ss / cell.h_s**2
            for ax, values in zip(axes, sampled, strict=True):
                ax.plot(
                    cell.canonical_r,
                    values,
                    ".",
                    color=style["color"],
                    label=None if "f_sv" in cell else name,
                )
        if _has_closed_forms(cell):
            exact = theory.overlapping_correlations(float(cell.phi), np.linspace(0.01, 3, 600))
            for ax, values in zip(
                axes, (exact.s2, exact.f_sv / exact.s, exact.f_ss / exact.s**2), strict=True
            ):
                ax.plot(exact.r, values, **THEORY)
    for ax, title in zip(axes, ("S₂", "F_sv/s", "F_ss/s²"), strict=True):
        ax.set(xlabel="r/D", ylabel=title, xlim=(0, 3))
    axes[2].set_ylim(0.85, 1.6)
    shared_legend(figure, axes[0])
    return Plot(
        "correlations",
        "Correlation functions",
        "Lines: the exact formulas. Dots: sampled. Dashed: overlapping spheres in closed form.",
        figure,
    )


def _two_body(curves: Curves) -> Plot:
    figure, (void, surface, centres) = panels(3)
    for name, cell, style in curves:
        void.plot(cell.r, cell.f_sv_two_body / cell.s, label=name, **style)
        surface.plot(cell.r, cell.f_ss_two_body / cell.s**2, **style)
        centres.plot(cell.r, cell.g2, **style)
        if cell.contact_number > 1:
            void.plot(
                cell.r,
                cell.f_sv_contact / cell.s,
                color=style["color"],
                linestyle=":",
                linewidth=0.8,
            )
            surface.plot(
                cell.r,
                cell.f_ss_contact / cell.s**2,
                color=style["color"],
                linestyle=":",
                linewidth=0.8,
            )
    for ax, title in ((void, "F*_sv/s"), (surface, "F*_ss/s²"), (centres, "g₂")):
        ax.set(xlabel="r/D", ylabel=title, xlim=(0, 3))
    centres.set_ylim(0, 6)
    shared_legend(figure, void)
    return Plot(
        "two_body",
        "Two-body parts and g₂",
        "Dotted: the part from spheres in contact, whose size at r → 0 gives the contact number.",
        figure,
    )


def _spectra(curves: Curves) -> Plot:
    figure, (density, factor) = panels(2)
    for name, cell, style in curves:
        factor.loglog(
            cell.k_mean, cell.structure_factor, ".", markersize=3, color=style["color"], label=name
        )
        if _has(cell, "chi_scaled"):
            factor.plot(
                cell.k_mean, cell.chi_scaled, "o", markersize=3, mfc="none", color=style["color"]
            )
        if "structure_factor_fit" in cell:
            factor.plot(cell.k_mean, cell.structure_factor_fit, color=style["color"], **FITTED)
        density.plot(cell.k_mean, cell.chi, "x", markersize=3, color=style["color"])
        if "chi_from_s2" in cell and cell.s2.dropna("r").r.max() > 3:
            density.plot(
                cell.k, cell.chi_from_s2.where((cell.k > 2) & (cell.chi_from_s2 > 1e-5)), **style
            )
        if _has_closed_forms(cell):
            density.plot(
                cell.k, theory.overlapping_spectral_density(float(cell.phi), cell.k), **THEORY
            )
        if limit := of_packing(cell).compressibility:
            factor.plot([0.2, 1], [limit(float(cell.phi))] * 2, **THEORY)
    density.set(xlabel="kD", ylabel="χ(k)/D³", yscale="log", ylim=(1e-6, 0.1))
    factor.set(xlabel="kD", ylabel="S(k)")
    shared_legend(figure, factor)
    caption = (
        "Crosses: from S(k). Lines: from S₂. Dashed: overlapping spheres, and the liquid's S(0) by"
        " Carnahan and Starling. Dotted: the curve that the verdict fits."
    )
    if any(_has(cell, "chi_scaled") for _, cell, _ in curves):
        caption += (
            " Rings: the scaled spectral density of unequal spheres, which that curve follows."
        )
    return Plot("spectral_density", "Spectral density and structure factor", caption, figure)


def _surfaces(curves: Curves) -> Plot:
    figure, (ax,) = panels()
    for name, cell, style in curves:
        ax.semilogy(
            cell.k_mean, cell.chi_surface, ".", markersize=3, color=style["color"], label=name
        )
    ax.set(xlabel="kD", ylabel="χ_S(k)/D", ylim=(1e-4, None))
    shared_legend(figure, ax)
    return Plot("surface_spectral_density", *SURFACE_SPECTRUM, figure)


def _phase_variances(curves: Curves) -> Plot:
    figure, axes = panels(2)
    for name, cell, style in curves:
        phase_variances(cell, axes, label=name, **style)
    shared_legend(figure, axes[0])
    return Plot("phase_variance", *PHASE_VARIANCES, figure)


def _pores(curves: Curves) -> Plot:
    figure, (pores, exclusion) = panels(2)
    for name, cell, style in curves:
        unit = number_density(cell) ** (1 / 3)
        pores.plot(cell.delta, cell.pore_tail, label=name, **style)
        exclusion.plot(cell.exclusion_r * unit, cell.exclusion_probability, **style)
        if formula := of_packing(cell).exclusion:
            phi = float(cell.phi)
            pores.plot(cell.delta, formula(phi, cell.delta.values + 0.5) / (1 - phi), **THEORY)
            exclusion.plot(cell.exclusion_r * unit, formula(phi, cell.exclusion_r.values), **THEORY)
    pores.set(xlabel="δ/D", ylabel="F(δ)", ylim=(1e-6, 1.5), yscale="log")
    exclusion.set(xlabel="r ρ^(1/3)", ylabel="E_V(r)", ylim=(1e-6, 1.5), yscale="log")
    shared_legend(figure, pores)
    caption = "Dashed: overlapping spheres exactly, and the liquid approximately."
    if varying := [curve for curve in curves if _has(curve[1], "pore_tail_denser")]:
        name, cell, style = max(varying, key=lambda curve: int(curve[1].n * curve[1].samples))
        _split_by_density(pores.inset_axes((0.71, 0.69, 0.27, 0.29)), cell, style["color"])
        caption += (
            f" Inset: F(δ) of the packings above and below the mean φ, over that of all ({name})."
        )
    return Plot("pores", "Pore sizes and exclusion probability", caption, figure)


def _split_by_density(ax: Any, cell: xr.Dataset, color: str) -> None:
    whole = cell.pore_tail.where(cell.pore_tail > 1e-5)
    for name, line in (("looser", "-."), ("denser", "-")):
        ax.plot(
            cell.delta,
            cell[f"pore_tail_{name}"] / whole,
            line,
            color=color,
            linewidth=1,
            label=name,
        )
    ax.axhline(1, color="0.6", linewidth=0.6, zorder=0)
    ax.tick_params(labelsize="x-small")
    ax.legend(fontsize="x-small", frameon=False, handlelength=1.5)


def _distributions(curves: Curves) -> Plot:
    figure, axes = grid([(name, cell) for name, cell, _ in curves[:9]])
    x = np.linspace(-4.5, 4.5, 200)
    for ax, cell in axes:
        for radius, shares in zip(
            cell.count_window.values,
            cell.number_distribution.transpose(..., "count").values,
            strict=True,
        ):
            count = np.arange(len(shares))
            offsets = count - (mean := shares @ count)
            if (width := np.sqrt(shares @ offsets**2)) > 0:
                (dots,) = ax.plot(
                    offsets[shares > 0] / width,
                    shares[shares > 0] * width,
                    ".",
                    label=f"R = {radius:g} D",
                )
                if of_packing(cell).independent:
                    chances = np.exp(count * np.log(mean) - mean - gammaln(count + 1))
                    ax.plot(
                        offsets / width,
                        chances * width,
                        "--",
                        color=dots.get_color(),
                        linewidth=0.9,
                    )
        ax.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color="black", linewidth=1)
        ax.set(
            xlabel="(N − mean)/σ",
            ylabel="σ f_R(N)",
            xlim=(-4.5, 4.5),
            yscale="log",
            ylim=(1e-4, 1.5),
        )
    legend(axes[0][0])
    caption = "Black: the Gaussian. Dashed: Poisson's distribution, for independent centres."
    return Plot("number_distribution", "Number distribution", caption, figure)


def _variances(curves: Curves) -> Plot:
    figure, (whole, scaled) = panels(2)
    for name, cell, style in curves:
        cell = cell.isel(window=cell.number_variance.notnull().values)
        radii, fitted = cell.window, cell.window.where(cell.window >= cell.attrs["fit"]["r_min"])
        whole.loglog(radii, cell.number_variance, label=name, **style)
        whole.plot(
            radii[::2], cell.number_variance_throws[::2], ".", markersize=3, color=style["color"]
        )
        if of_packing(cell).independent:
            mean = number_density(cell) * ball_volume(radii)
            whole.plot(radii, mean * (1 - mean / int(cell.n)), **THEORY)
        else:
            scaled.plot(radii, cell.number_variance / radii**2, **style)
            scaled.plot(
                fitted, cell.b2 + cell.b3 * fitted, color="black", linestyle=":", linewidth=1
            )
    whole.set(xlabel="R/D", ylabel="σ²(R)", ylim=(0.03, None))
    scaled.set(xlabel="R/D", ylabel="σ²(R) D²/R²")
    shared_legend(figure, whole)
    caption = "Lines: exact. Dots: by throws. Dashed: independent centres. Dotted: b₂R² + b₃R³."
    return Plot("number_variance", "Number variance", caption, figure)
