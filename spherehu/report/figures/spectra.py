"""The structure factor (Božič Figs. 1c, 1d, 2a, 6b; Del Bono Fig. 7)."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr

from spherehu import theory
from spherehu.fits.lines import has_axis, sphere_dim
from spherehu.report import plots
from spherehu.report.canvas import THEORY, Plot, SweepResult, cells, grid, label, legend, shades
from spherehu.report.comparison import is_solvable
from spherehu.theory.estimates import peak_degree

ORDER = 1


def sweep_figures(result: SweepResult) -> Iterator[Plot]:
    if not result.has("structure_factor"):
        return
    series = list(result.series(most=6))
    figure, panels = grid(series)
    for ax, part in panels:
        chosen = cells(part, 4)
        for cell, color in zip(chosen, shades(len(chosen)), strict=True):
            plots.structure_factor(cell, ax, color=color, label=label("n", int(cell.n)))
            if is_solvable(result, cell):
                exact = theory.structure_factor(
                    result.generator, int(cell.n), int(cell.ell.max()), dim=int(sphere_dim(cell))
                )
                ax.plot(exact.ell[1:], exact[1:], **THEORY)
        legend(ax)
    exact_note = " Dashed: the exact expectation." if result.generator in theory.ENSEMBLES else ""
    yield Plot(
        "structure_factor", "Structure factor", f"The mean over samples.{exact_note}", figure
    )
    if has_axis(result.summary, "n", 5) and (long := [s for s in series if s[1].sizes["n"] >= 5]):
        yield _map(long)


def _map(series: Sequence[tuple[str, xr.Dataset]]) -> Plot:
    figure, panels = grid(series)
    for ax, part in panels:
        values = part.structure_factor.isel(ell=slice(1, None)).transpose("n", "ell")
        top = max(float(np.nanquantile(values, 0.99)), 1.2)
        mesh = ax.pcolormesh(
            values.ell, values.n, values, vmin=0, vmax=top, cmap="magma", rasterized=True
        )
        if sphere_dim(part) == 2:
            ax.plot(
                peak_degree(part.n),
                part.n,
                color="cyan",
                linestyle="--",
                linewidth=0.8,
                scalex=False,
            )
        ax.set(xlabel="ℓ", ylabel="N")
        figure.colorbar(mesh, ax=ax, label="S(ℓ)")
    caption = "Dashed: the first peak of a hexagonal arrangement, ℓ₀ = π√(N/3) (Božič Eq. A6)."
    return Plot("structure_factor_map", "Structure factor over ℓ and N", caption, figure)
