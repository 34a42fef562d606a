"""The structure factor (Božič Figs. 1c, 1d, 2a, 6b; Del Bono Fig. 7)."""

from collections.abc import Iterator, Sequence

import numpy as np

from spherehu.fits.lines import sphere_dim
from spherehu.numerics.geometry import Array
from spherehu.report import canvas, exact, plots
from spherehu.report.canvas import THEORY, Plot, SweepResult, grid, legend, spread
from spherehu.report.cells import Ruler
from spherehu.report.labels import shortened
from spherehu.theory.estimates import peak_degree

ORDER = 3
_FEWEST_ROWS, _MOST_ROWS = 5, 600  # of a map; more would be thinner than a pixel


def sweep_figures(result: SweepResult) -> Iterator[Plot]:
    if result.has("mode_spectrum"):
        figure, panels = grid(result.families())
        for ax, members in panels:
            for cell, look in members:
                plots.modes(cell, ax, **look)
            legend(ax)
        caption = "The mean over samples, in groups of modes. Dotted: the verdict's curve."
        yield Plot("modes", "Spectrum over the modes", caption, figure)
    if result.has("chi_scaled"):
        figure, axes = canvas.panels(2)
        for cell, look in result.families()[-1][1]:
            plots.discs(cell, axes, **look)
        legend(axes[0])
        caption = "Dotted: the curve that the verdict fits."
        yield Plot("discs", "Spectral density and variance of the discs", caption, figure)
    if not result.has("structure_factor", "ell"):
        return
    figure, panels = grid(result.families())
    caption = (
        "The mean over samples. Grey: where 95 % of the values of independent points lie, for the"
        " first curve's number of samples. Dotted: the curve that the verdict fits."
    )
    exact_note = ""
    for ax, members in panels:
        for cell, look in members:
            plots.structure_factor(cell, ax, **look)
            if exact.is_solvable(cell):
                expected = exact.structure_factor(cell)
                ax.plot(expected.ell[1:], expected[1:], **THEORY)
                exact_note = " Dashed: the exact expectation."
        legend(ax)
    yield Plot("structure_factor", "Structure factor", caption + exact_note, figure)
    ruler = result.cells.leading
    if ruler is not None and ruler.axis.numbers is not None:
        lines = [(name, _one_a_row(ruler, line)) for name, line in spread(ruler.lines(), 6)]
        if long := [(name, line) for name, line in lines if len(line) >= _FEWEST_ROWS]:
            yield _map(result, ruler, long)


def _one_a_row(ruler: Ruler, line: Array) -> Array:
    first = np.unique(ruler.positions[line], return_index=True)[1]
    return line[spread(first.tolist(), _MOST_ROWS)]


def _map(result: SweepResult, ruler: Ruler, lines: Sequence[tuple[str, Array]]) -> Plot:
    figure, panels = grid(lines)
    spectra, sizes = (result.cells.column(name) for name in ("structure_factor", "n"))
    for ax, line in panels:
        values, rows = spectra[line, 1:], ruler.positions[line]
        top = max(float(np.quantile(np.nan_to_num(values), 0.99)), 1.2)
        mesh = ax.pcolormesh(
            result.summary.ell[1:], rows, values, vmin=0, vmax=top, cmap="magma", rasterized=True
        )
        if sphere_dim(result.cells[line[0]]) == 2:
            peak = peak_degree(sizes[line])
            ax.plot(peak, rows, color="cyan", linestyle="--", linewidth=0.8, scalex=False)
        ax.set(xlabel="ℓ", ylabel=shortened(ruler.title))
        figure.colorbar(mesh, ax=ax, label="S(ℓ)")
    caption = "Dashed: the first peak of a hexagonal arrangement, ℓ₀ = π√(N/3) (Božič Eq. A6)."
    return Plot(
        "structure_factor_map", f"Structure factor over ℓ and {ruler.title}", caption, figure
    )
