"""The report at the end of a run. Where workers draw it, the driver does not import matplotlib."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

from spherehu.report.pictures import Gallery, Picture, Words, joined
from spherehu.report.saving import save_report
from spherehu.sweep.reduce.results import Results, Stored, finished
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.hands import Hands
from spherehu.sweep.store.stores import METADATA

# A sweep's gallery is drawn in pieces, by its topics, so that all workers end together.
_TOPICS = (slice(0, 1), slice(1, 4), slice(4, None))
_KEPT_BYTES = 2**26

_kept: dict[tuple[str, int], Results] = {}


def draw_ahead(folder: Folder, name: str, hands: Hands) -> None:
    """Once a sweep is fitted, workers that would be idle may draw its figures."""
    hands.foresee(_draw, _pieces(Stored.of(folder, name, at_home=True)))


def write_final_report(folder: Folder, names: Sequence[str], hands: Hands, cores: int = 1) -> None:
    """Without workers, so many `cores` draw."""
    with folder.drawing():
        if not hands.are_workers:
            from spherehu.report.study import write_results

            write_results(folder, [finished(folder, name) for name in names], hands.check, cores)
            return
        stored = [Stored.of(folder, name, at_home=True) for name in names]
        calls = [(stored, slice(None)), *(call for each in stored for call in _pieces(each))]
        hands.foresee(_words, [(stored,)])  # for the first worker that runs out of figures
        drawn = iter(hands.all(_draw, calls))
        galleries = [next(drawn), *(joined(islice(drawn, len(_TOPICS))) for _ in names)]
        (words,) = hands.all(_words, [(stored,)])
        page = hands.call(_page, stored, [gallery.pictures for gallery in galleries], words)
        save_report(folder, names, galleries, page)


def _pieces(stored: Stored) -> list[tuple[Any, ...]]:
    return [(stored, topics) for topics in _TOPICS]


def _read(stored: Stored) -> Results:
    """Once for all the pieces that a worker gets, unless it is large. Its metadata has its keys."""
    key = str(stored.summary), hash((stored.summary / METADATA).read_bytes())
    if not (found := _kept.get(key)):
        found = stored.read()
        if (size := _size(found)) < _KEPT_BYTES / 2:
            if size + sum(map(_size, list(_kept.values()))) > _KEPT_BYTES:
                _kept.clear()
            _kept[key] = found
    return found


def _size(found: Results) -> int:
    arrays = (found.summary, *found.examples.values())
    return sum(each.nbytes for each in arrays if each is not None)


def _draw(subject: Stored | list[Stored], topics: slice) -> Gallery:
    from spherehu.report.study import job_of

    found = _read(subject) if isinstance(subject, Stored) else list(map(_read, subject))
    return job_of(found, with_files=True)._replace(topics=topics).draw(lambda: None)


def _words(stored: Sequence[Stored]) -> Words:
    from spherehu.report.study import words_of

    return words_of(list(map(_read, stored)))


def _page(stored: Sequence[Stored], pictures: Sequence[list[Picture]], words: Words) -> str:
    from spherehu.report.study import page_of

    return page_of(list(map(_read, stored)), pictures, words)
