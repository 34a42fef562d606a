"""The cap variance, its fit, and what the fit leaves (Božič Figs. 2b and 7)."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from spherehu import theory
from spherehu.fits.ab import ab_curve
from spherehu.fits.lines import sphere_dim
from spherehu.report import plots
from spherehu.report.canvas import (
    THEORY,
    Plot,
    SweepResult,
    cells,
    grid,
    label,
    legend,
    panels,
    shades,
)
from spherehu.report.comparison import at_one_size, is_solvable
from spherehu.theory import estimates

ORDER = 2
_EVEN = 0.15  # A below which a set has a gap, and the estimates for ordered sets apply


def sweep_figures(result: SweepResult) -> Iterator[Plot]:
    if not result.has("cap_variance"):
        return
    series = list(result.series(most=6))
    figure, axes = grid(series)
    for ax, part in axes:
        chosen = cells(part, 4)
        for cell, color in zip(chosen, shades(len(chosen)), strict=True):
            plots.cap_variance(cell, ax, fit=False, color=color, label=label("n", int(cell.n)))
            band = cell.cap_variance_sem
            ax.fill_between(
                cell.theta,
                cell.cap_variance - band,
                cell.cap_variance + band,
                color=color,
                alpha=0.25,
                linewidth=0,
            )
            if is_solvable(result, cell):
                ax.plot(
                    cell.theta,
                    theory.cap_variance(
                        result.generator, int(cell.n), cell.theta, dim=int(sphere_dim(cell))
                    ),
                    **THEORY,
                )
            if "A" in cell and not cell.attrs["fluctuating"]:
                ax.plot(cell.theta, ab_curve(cell), color="C3", linestyle=":", linewidth=1.2)
        legend(ax)
    caption = "The mean, with a band of one standard error. Dotted: the fit of A and B."
    caption += " Dashed: the exact expectation." * (result.generator in theory.ENSEMBLES)
    yield Plot("cap_variance", "Cap variance", caption, figure)
    if result.has("residual", "structure_factor"):
        even = [
            (name, cell)
            for name, cell in at_one_size(series)
            if sphere_dim(cell) == 2 and cell.A < _EVEN
        ]
        if even:
            yield _estimates(even[-1][0].lstrip(", "), even[-1][1])


def _estimates(name: str, cell: xr.Dataset) -> Plot:
    figure, (whole, rest) = panels(2)
    n, theta = int(cell.n), cell.theta.values
    ell0 = estimates.peak_degree(n)
    plots.cap_variance(cell, whole, fit=False, color="black", label=name)
    curves = {
        "Eq. 15, independent points": estimates.uniform_variance(n, theta),
        "Eq. 16 × ℓ₀, one peak": ell0 * estimates.peak_variance(n, theta, ell0),
        "Eq. 17, a series of peaks": estimates.lattice_variance(n, theta),
        "Eq. 18, from S(ℓ)": estimates.smooth_variance(n, theta, cell.structure_factor),
        "Eq. C7, a gap and a peak": estimates.gap_variance(n, theta, ell0),
    }
    for text, values in curves.items():
        whole.plot(theta, values, linestyle="--", linewidth=1, label=text)
    whole.set_ylim(0, 1.8 * max(float(cell.cap_variance.max()), np.sqrt(n) / 7))
    legend(whole)
    rest.plot(theta, cell.residual, color="black", linewidth=1.2, label="σ² less the fit")
    rest.plot(
        theta,
        cell.residual_fit,
        "C3--",
        linewidth=1,
        label=f"Eq. C4: C = {float(cell.residual_C):.2f}, λ = {float(cell.residual_lambda):.2f}",
    )
    rest.set(xlabel="θ (radians)", ylabel="ξ(θ)")
    legend(rest)
    return Plot(
        "residual",
        "Estimates and residual",
        "Božič and Čopar's estimates of σ², and the oscillation that A and B leave.",
        figure,
    )
