"""Completes the results at the storage URL, and keeps off files there that are not a sweep's."""

from collections.abc import Callable, Collection, Iterator

from spherehu.errors import InputError
from spherehu.sweep.store.copies import copy_store, is_at_home, remember_content, require
from spherehu.sweep.store.folder import RESULT_FILES, Folder
from spherehu.sweep.store.location import Location, write
from spherehu.sweep.store.ownership import HEAD_BYTES, begins_our_report
from spherehu.sweep.store.stores import store_attributes

_MARK = ".published"  # says whose the files beside it are, even if their writing was cut short


def claim(home: Location, sweeps: Collection[str], *, with_report: bool = True) -> None:
    """Before anything is written there for these sweeps."""
    foreign = [*_foreign_report(home)] if with_report else []
    unmarked = [name for name in sweeps if not (home / name / _MARK).exists()]
    for name in unmarked:
        if not any(store_attributes(home / name / f"{k}.zarr") for k in ("samples", "summary")):
            files = (home / name / file for file in RESULT_FILES if file != "figures")
            foreign += [file for file in files if file.exists()]
    if foreign:
        raise InputError(
            f"no sweep wrote {', '.join(map(str, foreign))}, which would be overwritten; move it"
        )
    for name in unmarked:
        write(home / name / _MARK, b"")


def _foreign_report(home: Location) -> Iterator[Location]:
    page = home / "report.html"
    if page.exists() and not begins_our_report(page.read_bytes()[:HEAD_BYTES]):
        yield page


def _plain_files(sweeps: Collection[str]) -> list[str]:
    tables = (f"{name}/{file}" for name in sweeps for file in ("fits.csv", "extrapolations.csv"))
    return ["report.html", *tables]


def is_published(folder: Folder, sweeps: Collection[str]) -> bool:
    """Tell whether the storage lacks none of the results."""
    stores = (*map(folder.samples, sweeps), *map(folder.summary, sweeps))
    has_stores = all(store_attributes(folder.at_home(store)) for store in stores)
    return has_stores and all((folder.home / file).exists() for file in _plain_files(sweeps))


def publish(folder: Folder, sweeps: Collection[str], check: Callable[[], None]) -> None:
    """The tables and the report, and any store that was built before the storage was named."""
    claim(folder.home, sweeps)
    for store in (*map(folder.samples, sweeps), *map(folder.summary, sweeps)):
        if not is_at_home(folder, store):
            copy_store(require(folder, store), folder.at_home(store), check)
            remember_content(folder, store)
    for file in _plain_files(sweeps):
        write(folder.home / file, (folder.root / file).read_bytes())
