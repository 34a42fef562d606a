"""The cap variance, its fit, and what the fit leaves (Božič Figs. 2b and 7)."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from spherehu.fits.ab import ab_curve
from spherehu.fits.lines import sphere_dim
from spherehu.parts.labels import whole_n
from spherehu.report import exact, plots
from spherehu.report.canvas import (
    THEORY,
    Plot,
    SweepResult,
    grid,
    legend,
    panels,
)
from spherehu.report.comparison import at_one_size
from spherehu.theory import estimates

ORDER = 4
_EVEN = 0.15  # A below which a set has a gap, and the estimates for ordered sets apply


def sweep_figures(result: SweepResult) -> Iterator[Plot]:
    if not result.has("cap_variance", "theta"):
        return
    figure, axes = grid(result.families())
    sentences = {"The mean, with a band of one standard error.": None}
    for ax, members in axes:
        for cell, look in members:
            plots.cap_variance(cell, ax, fit=False, **look)
            mean, band = cell.cap_variance.values, cell.cap_variance_sem.values
            ax.fill_between(
                cell.theta, mean - band, mean + band, color=look["color"], alpha=0.25, linewidth=0
            )
            if "A" in cell and not cell.attrs["fluctuating"]:
                fitted = ab_curve(cell).where(cell.cap_variance.notnull())
                ax.plot(cell.theta, fitted, color="C3", linestyle=":", linewidth=1.2)
                sentences["Dotted: the fit of A and B."] = None
            if exact.is_solvable(cell):
                ax.plot(cell.theta, exact.cap_variance(cell), **THEORY)
                sentences["Dashed: the exact expectation."] = None
        legend(ax)
    yield Plot("cap_variance", "Cap variance", " ".join(sentences), figure)
    if result.has("residual", "residual_fit", "structure_factor"):
        even = [
            (name, cell)
            for name, cell in at_one_size(list(result.series(most=6)))
            if sphere_dim(cell) == 2 and cell.A < _EVEN
        ]
        if even:
            yield _estimates(even[-1][0].lstrip(", "), even[-1][1])


def _estimates(name: str, cell: xr.Dataset) -> Plot:
    figure, (whole, rest) = panels(2)
    n, theta = int(whole_n(cell)), cell.theta.values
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
