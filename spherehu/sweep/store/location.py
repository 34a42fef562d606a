"""A file or a folder, here or at an fsspec URL. Both kinds can be sent to a worker."""

import contextlib
import errno
import os
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from spherehu.errors import InputError
from spherehu.io.write import write_atomically
from spherehu.sweep.plan.config import URL_SECRETS, Storage

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

T = TypeVar("T")


@dataclass(frozen=True, repr=False)
class Remote:
    """The `parts` of a path below a URL. As text it holds no credentials."""

    url: str
    options: Mapping[str, Any] = field(compare=False)
    parts: tuple[str, ...] = ()

    def __truediv__(self, path: str | Path) -> "Remote":
        return replace(self, parts=(*self.parts, *Path(path).parts))

    def __repr__(self) -> str:
        return "/".join([URL_SECRETS.sub("***", self.url).rstrip("/"), *self.parts])

    def use(self, action: Callable[["AbstractFileSystem", str], T]) -> T:
        """Call `action` with the file system, which fsspec keeps for each thread, and the path.

        A connection may have lapsed, so what fails is tried on a new one. Each back end has errors
        of its own, which become `OSError`.
        """
        from fsspec.core import url_to_fs

        for _ in range(2):
            system = None
            try:
                system, root = url_to_fs(self.url, **self.options)
                system.invalidate_cache()  # other processes write there too
                return action(system, "/".join([root.rstrip("/"), *self.parts]))
            except ImportError as error:
                is_s3 = self.url.startswith("s3")
                extra = "; install spherehu with its [s3] extra" if is_s3 else ""
                raise InputError(f"storage.url: {error}{extra}") from None
            except FileNotFoundError:
                raise OSError(errno.ENOENT, os.strerror(errno.ENOENT), str(self)) from None
            except Exception as error:
                cause = URL_SECRETS.sub("***", str(error) or type(error).__name__)
                if system is None or system.async_impl:  # those reconnect by themselves
                    break
                system.clear_instance_cache()
        raise OSError(f"{self}: {cause}")

    def exists(self) -> bool:
        return self.use(_exists)

    def read_bytes(self) -> bytes:
        return self.use(lambda system, path: system.cat_file(path))


def _exists(system: "AbstractFileSystem", path: str) -> bool:
    """fsspec's own would take any error for a no."""
    try:
        system.info(path)
    except (FileNotFoundError, NotADirectoryError):
        return False
    return True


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

    def put(system: "AbstractFileSystem", path: str) -> None:
        try:
            system.pipe_file(path, content)
        except Exception:  # a folder may be missing
            names = path.split("/")
            for depth in range(2, len(names)):  # the first name may be a bucket, which is not ours
                with contextlib.suppress(Exception):  # it is there, or the write says what is wrong
                    system.mkdir("/".join(names[:depth]), create_parents=False)
            system.pipe_file(path, content)

    location.use(put)


def _listing(system: "AbstractFileSystem", root: str) -> dict[str, int]:
    if not _exists(system, root):
        return {}
    return {
        path.lstrip("/").removeprefix(root.lstrip("/")).lstrip("/"): info["size"]
        for path, info in system.find(root, detail=True).items()
    }


def sizes_below(location: Location) -> dict[str, int]:
    """The bytes of every file in a folder, by its relative path."""
    if isinstance(location, Remote):
        return location.use(_listing)
    sizes = {}
    for folder, _, names in os.walk(location, followlinks=True):
        prefix = Path(folder).relative_to(location).as_posix()
        for name in names:
            with contextlib.suppress(FileNotFoundError):  # another job's temporary file
                size = os.stat(os.path.join(folder, name)).st_size
                sizes[f"{prefix}/{name}".removeprefix("./")] = size
    return sizes


def remove_file(location: Location) -> None:
    """If it exists."""
    if isinstance(location, Path):
        location.unlink(missing_ok=True)
    elif location.exists():
        with contextlib.suppress(FileNotFoundError):
            location.use(lambda system, path: system.rm_file(path))


def remove_folder(location: Location) -> None:
    if isinstance(location, Path):
        shutil.rmtree(location, ignore_errors=True)
    elif location.exists():
        location.use(lambda system, path: system.rm(path, recursive=True))
