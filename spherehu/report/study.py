"""report.html of a study, and its figures as files."""

import pkgutil
import warnings
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from spherehu.io.write import write_atomically
from spherehu.report import figures, tables
from spherehu.report.canvas import Plot, SweepResult
from spherehu.report.page import Picture, draw, render
from spherehu.sweep.reduce.summary import cell_table, extrapolation_table
from spherehu.sweep.run.study import Study
from spherehu.sweep.store.stores import open_store


def _topics(space: str) -> list[ModuleType]:
    names = (module.name for module in pkgutil.iter_modules(figures.__path__))
    modules = (import_module(f"{figures.__name__}.{name}") for name in names)
    return sorted(
        (m for m in modules if getattr(m, "SPACE", "sphere") == space), key=lambda m: m.ORDER
    )


def _load(study: Study, name: str) -> SweepResult:
    summary = open_store(study.folder.summary(name)).drop_dims("seed").load()
    with np.load(study.folder.work(name) / "examples.npz", allow_pickle=False) as examples:
        return SweepResult(name, summary, dict(examples), summary.attrs["warnings"])


def _save(plots: Iterable[Plot], folder: Path) -> list[Picture]:
    """Draw the plots into `folder`, and remove those that only an earlier report drew."""
    folder.mkdir(exist_ok=True)
    index, pictures = folder / ".drawn", {}
    for plot in plots:
        pictures[f"{plot.name}.png"] = picture = draw(plot)
        write_atomically(folder / f"{plot.name}.png", picture.png)
    for name in set(index.read_text().split() if index.exists() else ()) - set(pictures):
        (folder / Path(name).name).unlink(missing_ok=True)
    write_atomically(index, "\n".join(pictures))
    return list(pictures.values())


def write_report(study: Study) -> None:
    """The page, `figures/` for the study, and `figures/` in each sweep's folder."""
    # Names in any script are fine on the page, even where the figures' font lacks them.
    warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from font")
    results, sections = [_load(study, name) for name in study.sweeps], []
    for result in results:
        sweep, topics = study.sweeps[result.name], _topics(result.summary.attrs["space"])
        plots = (
            p for topic in topics for p in getattr(topic, "sweep_figures", lambda _: ())(result)
        )
        sections.append(
            {
                "name": result.name,
                "text": (
                    f"{sweep.recipe.source.generator.summary} {len(sweep.cells):,} cells,"
                    f" {sweep.samples:,} samples."
                ),
                "warnings": result.warnings,
                "tables": {
                    "Fits across cells (extrapolations.csv)": tables.from_frame(
                        extrapolation_table(result.summary)
                    ),
                    "Results by cell (fits.csv)": tables.from_frame(cell_table(result.summary)),
                },
                "pictures": _save(plots, study.folder.root / result.name / "figures"),
            }
        )
    shared = [
        plot
        for space in ("sphere", "box")
        if (alike := [result for result in results if result.summary.attrs["space"] == space])
        for topic in _topics(space)
        for plot in getattr(topic, "study_figures", lambda _: ())(alike)
    ]
    page = render(
        "study.html",
        title="Sweep report",
        overviews=tables.overviews(results),
        pictures=_save(shared, study.folder.root / "figures"),
        sections=sections,
    )
    write_atomically(study.folder.root / "report.html", page)
