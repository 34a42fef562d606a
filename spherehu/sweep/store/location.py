"""A file or a folder, here or at an fsspec URL. Both kinds can be sent to a worker."""

import contextlib
import errno
import os
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

from spherehu.io.write import write_atomically
from spherehu.sweep.plan.config import _URL_SECRETS, Storage

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem


@dataclass(frozen=True, repr=False)
class Remote:
    """The `parts` of a path below a URL. As text it holds no credentials."""

    url: str
    options: Mapping[str, Any] = field(compare=False)
    parts: tuple[str, ...] = ()

    def __truediv__(self, path: str | Path) -> "Remote":
        return replace(self, parts=(*self.parts, *Path(path).parts))

    def __repr__(self) -> str:
        return "/".join([_URL_SECRETS.sub("***", self.url).rstrip("/"), *self.parts])

    @contextlib.contextmanager
    def opened(self) -> Iterator[tuple["AbstractFileSystem", str]]:
        """The file system, which fsspec keeps for each thread, and the path within it.

        Each back end has errors of its own, which become `OSError`.
        """
        from fsspec.core import url_to_fs

        try:
            system, root = url_to_fs(self.url, **self.options)
            system.invalidate_cache()  # other processes write there too
            yield system, "/".join([root.rstrip("/"), *self.parts])
        except ImportError as error:
            extra = "; install spherehu with its [s3] extra" if self.url.startswith("s3") else ""
            raise ValueError(f"storage.url: {error}{extra}") from None
        except FileNotFoundError:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self)) from None
        except Exception as error:
            raise OSError(f"{self}: {_URL_SECRETS.sub('***', str(error))}") from None

    def exists(self) -> bool:
        with self.opened() as (system, path):
            return system.exists(path)

    def read_bytes(self) -> bytes:
        with self.opened() as (system, path):
            return system.cat_file(path)


Location: TypeAlias = Path | Remote


def location_of(storage: Storage) -> Location:
    """It connects to nothing."""
    if "://" not in storage.url or storage.url.startswith(("file://", "local://")):
        from fsspec.core import strip_protocol

        return Path(strip_protocol(storage.url)).resolve()
    return Remote(storage.url, storage.options)


def write(location: Location, content: bytes) -> None:
    """With the folders that it needs. Here or in an object store, it is never seen in part."""
    if isinstance(location, Path):
        if not os.path.isdir(location.parent):
            location.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(location, content)
        return
    with location.opened() as (system, path):
        try:
            system.pipe_file(path, content)
        except Exception:  # a folder may be missing
            names = path.split("/")
            for depth in range(2, len(names)):  # the first name may be a bucket, which is not ours
                with contextlib.suppress(Exception):  # it is there, or the write says what is wrong
                    system.mkdir("/".join(names[:depth]), create_parents=False)
            system.pipe_file(path, content)


def sizes_below(location: Location) -> dict[str, int]:
    """The bytes of every file in a folder, by its relative path."""
    if isinstance(location, Remote):
        with location.opened() as (system, root):
            found = system.find(root, detail=True)
        return {
            path.lstrip("/").removeprefix(root.lstrip("/")).lstrip("/"): info["size"]
            for path, info in found.items()
        }
    sizes = {}
    for folder, _, names in os.walk(location, followlinks=True):
        prefix = Path(folder).relative_to(location).as_posix()
        for name in names:
            with contextlib.suppress(FileNotFoundError):  # another job's temporary file
                size = os.stat(os.path.join(folder, name)).st_size
                sizes[f"{prefix}/{name}".removeprefix("./")] = size
    return sizes


def remove_files(locations: Iterable[Location]) -> None:
    """Those that exist."""
    for location in locations:
        if isinstance(location, Path):
            location.unlink(missing_ok=True)
        elif location.exists():
            with contextlib.suppress(FileNotFoundError), location.opened() as (system, path):
                system.rm_file(path)


def remove_folder(location: Location) -> None:
    if isinstance(location, Path):
        shutil.rmtree(location, ignore_errors=True)
    elif location.exists():
        with location.opened() as (system, path):
            system.rm(path, recursive=True)
