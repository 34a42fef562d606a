"""report.html of a study, and its figures as files."""

import pkgutil
import warnings
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from spherehu.errors import counted
from spherehu.io.write import write_atomically
from spherehu.parts import registry
from spherehu.report import figures, tables
from spherehu.report.canvas import Plot, SweepResult
from spherehu.report.page import Picture, draw, render
from spherehu.sweep.reduce.results import Results, finished, so_far
from spherehu.sweep.reduce.summary import cell_table, extrapolation_table
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.folder import FIGURE_INDEX, Folder
from spherehu.sweep.store.ownership import require_ours

_MOST_FAILURES = 50


def _topics(space: str) -> list[ModuleType]:
    names = (module.name for module in pkgutil.iter_modules(figures.__path__))
    modules = (import_module(f"{figures.__name__}.{name}") for name in names)
    return sorted(
        (m for m in modules if getattr(m, "SPACE", "sphere") == space), key=lambda m: m.ORDER
    )


def write_final_report(folder: Folder, names: Iterable[str], check: Callable[[], None]) -> None:
    """At the end of a run. `check` is called between figures, and may raise to stop the work."""
    with folder.drawing():
        _write(folder, [finished(folder, name) for name in names], check)


def write_report(folder: Folder, open_cache: Callable[[], BlockCache]) -> list[str]:
    """At any time. Gives the names of the sweeps that are not finished."""
    with folder.drawing():
        found = list(so_far(folder, open_cache))
        require_ours(folder, [results.name for results in found])
        _write(folder, found, lambda: None)
    return [results.name for results in found if results.wanted]


def _save(pictures: dict[str, Picture], folder: Path) -> None:
    """Put them into `folder`, and remove those that only an earlier report drew."""
    folder.mkdir(exist_ok=True)
    index = folder / FIGURE_INDEX
    for name in set(index.read_text().split() if index.exists() else ()) - set(pictures):
        (folder / Path(name).name).unlink(missing_ok=True)
    write_atomically(index, "\n".join(pictures))
    for name, picture in pictures.items():
        write_atomically(folder / name, picture.png)


def _title(results: Results) -> str:
    return f"{results.name} (partial)" if results.wanted else results.name


def _section(results: Results) -> dict[str, Any]:
    """All that the page says of a sweep, but for its figures."""
    summary, wanted = results.summary, results.wanted
    section: dict[str, Any] = {"name": _title(results), "text": "", "partial": "", "pictures": []}
    section |= {"warnings": [], "failures": [], "failed": 0, "tables": {}}
    done = 0 if summary is None else int(summary.samples.sum())
    if wanted:
        section["partial"] = f"Partial: this shows {done:,} of its {counted(wanted, 'sample')}."
    if summary is None:
        return section
    attributes, cells = summary.attrs, cell_table(summary)
    text = attributes.get("description")
    text = text or registry.generator(attributes["generator"], attributes["space"]).summary
    failures, shown = list(attributes["failures"].items()), int((summary.samples > 0).sum())
    return section | {
        "text": f"{text} {counted(shown, 'cell')}, {counted(done, 'sample')}.",
        "warnings": attributes["warnings"],
        "failures": failures[:_MOST_FAILURES],
        "failed": len(failures),
        "tables": {
            "Fits across cells (extrapolations.csv)": tables.from_frame(
                extrapolation_table(summary)
            ),
            "Results by cell (fits.csv)": tables.from_frame(cells),
        },
    }


def _write(folder: Folder, found: list[Results], check: Callable[[], None]) -> None:
    """The page; and unless it is partial, `figures/` for the study and for each sweep."""
    # Names in any script are fine on the page, even where the figures' font lacks them.
    warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from font")
    is_partial = any(results.wanted for results in found)

    def pictures(plots: Iterable[Plot], home: Path) -> list[Picture]:
        drawn = {}
        for plot in plots:
            check()
            drawn[f"{plot.name}.png"] = draw(plot)
        if not is_partial:  # a file of its own would not say that it is
            _save(drawn, home / "figures")
        return list(drawn.values())

    sections, shown = [], []
    for results in found:
        plots: Iterable[Plot] = ()
        if (summary := results.summary) is not None and summary.samples.any():
            shown.append(result := SweepResult(_title(results), summary, results.examples))
            topics = _topics(summary.attrs["space"])
            plots = (p for t in topics for p in getattr(t, "sweep_figures", lambda _: ())(result))
        sections.append(
            _section(results) | {"pictures": pictures(plots, folder.root / results.name)}
        )
    shared = (
        plot
        for space in ("sphere", "box")
        if (alike := [result for result in shown if result.summary.attrs["space"] == space])
        for topic in _topics(space)
        for plot in getattr(topic, "study_figures", lambda _: ())(alike)
    )
    page = render(
        "study.html",
        title="Sweep report (partial)" if is_partial else "Sweep report",
        is_partial=is_partial,
        overviews=tables.overviews(shown),
        pictures=pictures(shared, folder.root),
        sections=sections,
    )
    if is_partial:
        folder.partial_report.touch()
    write_atomically(folder.root / "report.html", page)
    if not is_partial:
        folder.partial_report.unlink(missing_ok=True)
