"""Copies a folder's results to the storage URL."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from spherehu.sweep.plan.config import Storage
from spherehu.sweep.store.cache import remote
from spherehu.sweep.store.folder import RESULT_FILES, Folder
from spherehu.sweep.store.ownership import HEAD_BYTES, begins_our_report
from spherehu.sweep.store.stores import METADATA

_MARK = ".published"  # says whose the files beside it are, even if an upload was cut short


def publish(
    folder: Folder, sweeps: Collection[str], storage: Storage, check: Callable[[], None]
) -> None:
    """`check` is called between stores, and may raise to stop the work."""
    system, root = remote(storage)
    if Path(root).resolve() == folder.root:
        return
    system.invalidate_cache()
    if foreign := _foreign(system, root, sweeps):
        raise ValueError(
            f"no sweep wrote {', '.join(foreign)}, which would be overwritten; move it"
        )
    files = ["report.html"]
    for name in sweeps:
        _write(system, f"{root}/{name}/{_MARK}", b"")
        for store in (folder.samples(name), folder.summary(name)):
            check()
            _upload(store, system, f"{root}/{name}/{store.name}")
        files += [f"{name}/fits.csv", f"{name}/extrapolations.csv"]
    for file in files:
        system.pipe_file(f"{root}/{file}", (folder.root / file).read_bytes())


def _foreign(system: Any, root: str, sweeps: Collection[str]) -> list[str]:
    def content(path: str, end: int | None = None) -> bytes:
        return system.cat_file(path, start=0, end=end) if system.exists(path) else b""

    page = f"{root}/report.html"
    suspects = [] if begins_our_report(content(page, HEAD_BYTES)) else [page]
    for home in (f"{root}/{name}" for name in sweeps):
        stores = (content(f"{home}/{kind}.zarr/{METADATA}") for kind in ("samples", "summary"))
        if not system.exists(f"{home}/{_MARK}") and not any(
            b"spherehu_version" in s for s in stores
        ):
            suspects += [f"{home}/{file}" for file in RESULT_FILES if file != "figures"]
    return [path for path in suspects if system.exists(path)]


def _upload(path: Path, system: Any, target: str) -> None:
    """Copy a store to a file system that cannot rename. Its metadata goes first and comes last."""
    system.invalidate_cache()
    if system.exists(f"{target}/{METADATA}"):
        system.rm_file(f"{target}/{METADATA}")
    if stale := system.find(target):
        system.rm(stale)
    for file in sorted(path.rglob("*"), key=lambda file: file == path / METADATA):
        if file.is_file():
            _write(system, f"{target}/{file.relative_to(path).as_posix()}", file.read_bytes())


def _write(system: Any, path: str, content: bytes) -> None:
    if "file" in system.protocol:
        system.makedirs(path.rpartition("/")[0], exist_ok=True)
    system.pipe_file(path, content)
