"""Keeps a run from writing over files that are not its own."""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from spherehu.errors import InputError
from spherehu.sweep.store.folder import FIGURE_INDEX, RESULT_FILES, Folder
from spherehu.sweep.store.stores import store_attributes

HEAD_BYTES = 1024
_REPORT_TITLE = re.compile("<title>Sweep report.* · spherehu</title>".encode())


def _is_taken(path: Path) -> bool:
    if (path / FIGURE_INDEX).exists():
        return False
    if path.is_dir():
        return any(path.iterdir())
    return path.is_symlink() or (path.exists() and path.stat().st_size > 0)


def begins_our_report(head: bytes) -> bool:
    return bool(_REPORT_TITLE.search(head))


def _is_our_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return begins_our_report(file.read(HEAD_BYTES))


def _foreign(folder: Folder, sweeps: Iterable[str]) -> Iterator[Path]:
    """Files are told by their content; folders by the state that a run keeps beside them."""
    root, suspects = folder.root, []
    try:
        known = folder.read_run()["config"]["sweeps"]
    except InputError:
        known = {}
        suspects.append(root / "run.json")
    if not _is_our_report(root / "report.html"):
        suspects.append(root / "report.html")
    if not known and not folder.state.is_dir():
        suspects += [root / "logs", root / "figures"]
    for name in sweeps:
        stores = map(store_attributes, (folder.samples(name), folder.summary(name)))
        if (root / name).is_file():
            yield root / name
        elif name not in known and not folder.work(name).is_dir() and not any(stores):
            suspects += [root / name / file for file in RESULT_FILES]
    yield from filter(_is_taken, suspects)


def require_ours(folder: Folder, sweeps: Iterable[str]) -> None:
    """Refuse a folder in which the results of these sweeps would replace someone's own files."""
    if names := [str(path.relative_to(folder.root)) for path in _foreign(folder, sweeps)]:
        raise InputError(
            f"{folder.root} holds {', '.join(names)}, which no sweep wrote and a sweep would"
            " overwrite; choose another output folder, or move that away"
        )
