"""report.html of a study, and its figures as files."""

from collections.abc import Callable, Iterable

from spherehu.io.write import write_atomically
from spherehu.report.canvas import SweepResult
from spherehu.report.gallery import Job, save
from spherehu.report.helpers import draw_galleries
from spherehu.report.study_page import Section, study_page, title_of
from spherehu.sweep.reduce.results import Results, finished, so_far
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.ownership import require_ours


def write_final_report(
    folder: Folder, names: Iterable[str], check: Callable[[], None], cores: int = 1
) -> None:
    """At the end of a run. `check` is called between figures, and may raise to stop the work."""
    with folder.drawing():
        write_results(folder, [finished(folder, name) for name in names], check, cores)


def write_report(folder: Folder, open_cache: Callable[[], BlockCache], cores: int = 1) -> list[str]:
    """At any time. Gives the names of the sweeps that are not finished."""
    with folder.drawing():
        found = list(so_far(folder, open_cache))
        require_ours(folder, [results.name for results in found])
        write_results(folder, found, lambda: None, cores)
    return [results.name for results in found if results.wanted]


def write_results(
    folder: Folder, found: list[Results], check: Callable[[], None], cores: int = 1
) -> None:
    """The page; and unless it is partial, `figures/` for the study and for each sweep."""
    is_partial = any(results.wanted for results in found)
    shown = [_shown(results) for results in found]
    subjects: list[SweepResult | list[SweepResult]]
    subjects = [[each for each in shown if each], *(each or [] for each in shown)]
    # A file of its own would not say that it is partial.
    jobs = [Job(subject, with_files=not is_partial) for subject in subjects]
    shared, *galleries = draw_galleries(jobs, check, cores)
    if not is_partial:
        save(shared.files, folder.root / "figures")
        for results, gallery in zip(found, galleries, strict=True):
            save(gallery.files, folder.root / results.name / "figures")
    pictures = [gallery.pictures for gallery in galleries]
    page = study_page(list(map(Section, found, shown, pictures)), shared.pictures)
    if is_partial:
        folder.partial_report.touch()
    write_atomically(folder.root / "report.html", page)
    if not is_partial:
        folder.partial_report.unlink(missing_ok=True)


def _shown(results: Results) -> SweepResult | None:
    if results.summary is None or not results.summary.samples.any():
        return None
    return SweepResult(title_of(results), results.summary, results.examples)
