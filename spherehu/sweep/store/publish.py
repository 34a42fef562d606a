"""Completes the results at the storage URL, and keeps off files there that are not a sweep's."""

from collections.abc import Callable, Collection, Iterator

from spherehu.errors import InputError
from spherehu.sweep.store.copies import copy_store, is_at_home, require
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


def publish(folder: Folder, sweeps: Collection[str], check: Callable[[], None]) -> None:
    """The tables and the report, and any store that was built before the storage was named."""
    claim(folder.home, sweeps)
    files = ["report.html"]
    for name in sweeps:
        for store in (folder.samples(name), folder.summary(name)):
            if not is_at_home(folder, store):
                copy_store(require(folder, store), folder.at_home(store), check)
        files += [f"{name}/fits.csv", f"{name}/extrapolations.csv"]
    for file in files:
        write(folder.home / file, (folder.root / file).read_bytes())
