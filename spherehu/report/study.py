"""report.html of a study, and its figures as files."""

from collections.abc import Callable, Sequence

from spherehu.io.write import write_atomically
from spherehu.report.canvas import SweepResult
from spherehu.report.gallery import Job
from spherehu.report.helpers import draw_galleries
from spherehu.report.pictures import Picture, Words
from spherehu.report.saving import save_report
from spherehu.report.study_page import Section, study_page, title_of, words_in
from spherehu.sweep.reduce.results import Results, so_far
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.ownership import require_ours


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
    # A file of its own would not say that it is partial.
    jobs = [
        job_of(found, with_files=not is_partial),
        *(job_of(each, with_files=not is_partial) for each in found),
    ]
    galleries = draw_galleries(jobs, check, cores)
    page = page_of(found, [gallery.pictures for gallery in galleries])
    if is_partial:
        folder.partial_report.touch()
        write_atomically(folder.root / "report.html", page)
    else:
        save_report(folder, [results.name for results in found], galleries, page)


def job_of(subject: Results | list[Results], *, with_files: bool) -> Job:
    if isinstance(subject, list):
        return Job([shown for shown in map(_shown, subject) if shown], with_files)
    return Job(_shown(subject) or [], with_files)


def words_of(found: Sequence[Results]) -> Words:
    return words_in([Section(results, _shown(results), []) for results in found])


def page_of(
    found: Sequence[Results], pictures: Sequence[list[Picture]], words: Words | None = None
) -> str:
    """The pictures of the whole study come first."""
    sections = list(map(Section, found, map(_shown, found), pictures[1:]))
    return study_page(sections, pictures[0], words)


def _shown(results: Results) -> SweepResult | None:
    if results.summary is None or not results.summary.samples.any():
        return None
    return SweepResult(title_of(results), results.summary, results.examples)
