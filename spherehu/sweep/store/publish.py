"""Copies a folder's results to the storage URL."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from spherehu.sweep.plan.config import Storage
from spherehu.sweep.store.cache import remote
from spherehu.sweep.store.folder import Folder
from spherehu.sweep.store.ownership import HEAD_BYTES, begins_our_report
from spherehu.sweep.store.stores import METADATA


def publish(
    folder: Folder, sweeps: Collection[str], storage: Storage, check: Callable[[], None]
) -> None:
    """`check` is called between stores, and may raise to stop the work."""
    system, root = remote(storage)
    if Path(root).resolve() == folder.root:
        return
    system.invalidate_cache()
    page = f"{root}/report.html"
    if system.exists(page) and not begins_our_report(
        system.cat_file(page, start=0, end=HEAD_BYTES)
    ):
        raise ValueError(f"{page} is not a sweep's report, and is left as it is; move it away")
    files = ["report.html"]
    for name in sweeps:
        for store in (folder.samples(name), folder.summary(name)):
            check()
            _upload(store, system, f"{root}/{name}/{store.name}")
        files += [f"{name}/fits.csv", f"{name}/extrapolations.csv"]
    for file in files:
        system.pipe_file(f"{root}/{file}", (folder.root / file).read_bytes())


def _upload(path: Path, system: Any, target: str) -> None:
    """Copy a store to a file system that cannot rename. Its metadata goes first and comes last."""
    system.invalidate_cache()
    if system.exists(f"{target}/{METADATA}"):
        system.rm_file(f"{target}/{METADATA}")
    if stale := system.find(target):
        system.rm(stale)
    for file in sorted(path.rglob("*"), key=lambda file: file == path / METADATA):
        if file.is_file():
            destination = f"{target}/{file.relative_to(path).as_posix()}"
            if "file" in system.protocol:
                system.makedirs(destination.rpartition("/")[0], exist_ok=True)
            system.pipe_file(destination, file.read_bytes())
