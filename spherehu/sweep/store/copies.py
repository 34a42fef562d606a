"""With a storage URL, stores are built there. The folder has a copy of each, or else a pointer.

A pointer is a store's folder with nothing but its attributes, in a form that zarr refuses to open.
It tells what is done just as the store would. Every `path` here is that of a store in the folder.
"""

import json
import shutil
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from spherehu.errors import InputError
from spherehu.sweep.store.damage import is_damaged
from spherehu.sweep.store.folder import RESULT_FILES, Folder
from spherehu.sweep.store.location import Location, content_tag, read, sizes_below, write
from spherehu.sweep.store.stores import KEPT_AT, METADATA, new_store, remove_store, store_attributes

_ROOM_FOR_THE_REPORT = 2**25
_TRANSFERS = 8  # at a time


def is_pointer(path: Path) -> bool:
    return KEPT_AT in store_attributes(path)


def is_stray(folder: Folder, path: Path) -> bool:
    """Whether it points to another storage than the folder has now."""
    return store_attributes(path).get(KEPT_AT) not in (None, str(folder.at_home(path)))


def is_at_home(folder: Folder, path: Path) -> bool:
    """Whether the folder's home has that very store. Another machine may have replaced it."""
    own = store_attributes(path)
    own.pop(KEPT_AT, None)
    return bool(own) and own == store_attributes(folder.at_home(path))


def find(folder: Folder, path: Path) -> Location | None:
    """The nearest place with the store's content."""
    if not is_pointer(path):
        return path
    return folder.at_home(path) if not is_stray(folder, path) and is_at_home(folder, path) else None


def attributes_of(folder: Folder, path: Path) -> dict[str, Any]:
    """Empty for a pointer that leads nowhere."""
    return store_attributes(path) if find(folder, path) else {}


def _tag_file(folder: Folder, path: Path) -> Path:
    return folder.work(path.parent.name) / f"{path.stem}.etags"


def remember_content(folder: Folder, path: Path) -> None:
    """Keep the ETags of a store just written to the storage, so that a check need not fetch it."""
    if tag := content_tag(folder.at_home(path)):
        write(_tag_file(folder, path), tag.encode())


def is_sound(folder: Folder, path: Path, *, everywhere: bool = True) -> bool:
    """Tell whether the store is whole where it is read and, with `everywhere`, at the storage."""
    if not (nearest := find(folder, path)) or (nearest == path and is_damaged(path)):
        return False
    if nearest == path and (folder.is_home or not (everywhere and is_at_home(folder, path))):
        return True
    home, tag = folder.at_home(path), read(_tag_file(folder, path))
    return bool(tag and tag.decode(errors="replace") == content_tag(home)) or not is_damaged(home)


def require(folder: Folder, path: Path) -> Location:
    if found := find(folder, path):
        return found
    url = store_attributes(path)[KEPT_AT]
    if is_stray(folder, path):
        raise InputError(f"{path.name} is kept at {url}; add --config with the sweep's config")
    raise InputError(f"{url} is gone, or another run has replaced it; run the sweep again")


def copy_store(source: Location, target: Location, check: Callable[[], None]) -> None:
    """`check` is called for each file, and may raise to stop the work."""
    names = sizes_below(source).keys() - {METADATA}
    with new_store(target) as building, ThreadPoolExecutor(_TRANSFERS) as pool:

        def copy(name: str) -> None:
            check()
            write(building / name, (source / name).read_bytes())

        try:
            list(pool.map(copy, names))
        finally:
            pool.shutdown(cancel_futures=True)
        copy(METADATA)


def has_room_for(folder: Folder, path: Path) -> bool:
    needed = sum(sizes_below(folder.at_home(path)).values())
    return needed + _ROOM_FOR_THE_REPORT <= shutil.disk_usage(folder.root).free


def leave_pointer(folder: Folder, path: Path) -> None:
    home = folder.at_home(path)
    attributes = json.loads((home / METADATA).read_bytes())["attributes"] | {KEPT_AT: str(home)}
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    metadata[f"this store is kept at {home}"] = {"must_understand": True}
    with new_store(path) as building:
        write(building / METADATA, json.dumps(metadata, indent=1).encode())


def set_aside(folder: Folder, sweep: str, name: str) -> None:
    """Move a sweep's results into a new folder within its own, at the URL too if need be."""
    target = folder.root / sweep / name
    while target.exists():
        target = target.with_name(f"{target.name}+")
    target.mkdir(parents=True)
    for path in (folder.samples(sweep), folder.summary(sweep)):
        if not store_attributes(path) and store_attributes(folder.at_home(path)):
            leave_pointer(folder, path)  # another folder's run has built it
    for file in reversed(RESULT_FILES):  # until samples.zarr has moved, a rerun comes back here
        path = folder.root / sweep / file
        if is_pointer(path) and (content := find(folder, path)):
            copy_store(content, folder.at_home(target / file), lambda: None)
            leave_pointer(folder, target / file)
            remove_store(path)
        elif path.exists():
            path.rename(target / file)
