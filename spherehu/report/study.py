"""report.html of a study, and its figures as files."""

from collections.abc import Callable, Sequence

from spherehu.io.write import write_atomically
from spherehu.report.canvas import SweepResult
from spherehu.report.drawing import Picture
from spherehu.report.gallery import Gallery, Job, save
from spherehu.report.helpers import draw_galleries
from spherehu.report.study_page import Section, study_page, title_of
from spherehu.sweep.reduce.results import Results, Stored, finished, so_far
from spherehu.sweep.store.cache import BlockCache
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.hands import Hands
from spherehu.sweep.store.ownership import require_ours


def write_final_report(folder: Folder, names: Sequence[str], hands: Hands, cores: int = 1) -> None:
    """At the end of a run. Without workers, so many `cores` draw."""
    with folder.drawing():
        if not hands.are_workers:
            write_results(folder, [finished(folder, name) for name in names], hands.check, cores)
            return
        stored = [Stored.of(folder, name, at_home=True) for name in names]
        galleries = list(hands.map(_draw, [(stored,), *((each,) for each in stored)]))
        page = hands.call(_page_of_stored, stored, [gallery.pictures for gallery in galleries])
        _save(folder, names, galleries, page)


def _draw(subject: Stored | list[Stored]) -> Gallery:
    found = subject.read() if isinstance(subject, Stored) else [each.read() for each in subject]
    return _job(found, with_files=True).draw(lambda: None)


def _page_of_stored(stored: Sequence[Stored], pictures: Sequence[list[Picture]]) -> str:
    return _page([each.read() for each in stored], pictures)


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
        _job(found, with_files=not is_partial),
        *(_job(each, with_files=not is_partial) for each in found),
    ]
    galleries = draw_galleries(jobs, check, cores)
    page = _page(found, [gallery.pictures for gallery in galleries])
    if is_partial:
        folder.partial_report.touch()
        write_atomically(folder.root / "report.html", page)
    else:
        _save(folder, [results.name for results in found], galleries, page)


def _job(subject: Results | list[Results], *, with_files: bool) -> Job:
    if isinstance(subject, list):
        return Job([shown for shown in map(_shown, subject) if shown], with_files)
    return Job(_shown(subject) or [], with_files)


def _page(found: Sequence[Results], pictures: Sequence[list[Picture]]) -> str:
    """The pictures of the whole study come first."""
    return study_page(list(map(Section, found, map(_shown, found), pictures[1:])), pictures[0])


def _save(folder: Folder, names: Sequence[str], galleries: Sequence[Gallery], page: str) -> None:
    for name, gallery in zip(["", *names], galleries, strict=True):
        save(gallery.files, folder.root / name / "figures")
    write_atomically(folder.root / "report.html", page)
    folder.partial_report.unlink(missing_ok=True)


def _shown(results: Results) -> SweepResult | None:
    if results.summary is None or not results.summary.samples.any():
        return None
    return SweepResult(title_of(results), results.summary, results.examples)
