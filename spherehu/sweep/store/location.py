"""A file or a folder, here or at an fsspec URL. Both kinds can be sent to a worker."""

import contextlib
import errno
import json
import os
import shutil
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from spherehu.errors import InputError
from spherehu.io.write import write_atomically
from spherehu.sweep.plan.config import URL_SECRETS, Storage
from spherehu.sweep.plan.fingerprint import digest

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

T = TypeVar("T")

_PAUSES = (0.0, 0.5, 2.0)  # seconds before each new attempt at what has failed
# These list all that is below a path in one request, and raise if that fails.
_OBJECT_STORES = {"s3", "gcs", "abfs"}


def _retried(action: Callable[[], T]) -> T:
    """Call `action` again while it meets an error that may pass. A missing file is none."""
    for pause in _PAUSES:
        try:
            return action()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            raise
        except OSError:
            time.sleep(pause)
    return action()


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
        return _retried(lambda: self._attempt(action))

    def _attempt(self, action: Callable[["AbstractFileSystem", str], T]) -> T:
        from fsspec.core import url_to_fs

        system = None
        try:
            system, root = url_to_fs(self.url, **self.options)
            system.invalidate_cache()  # other processes write there too
            return action(system, "/".join([root.rstrip("/"), *self.parts]))
        except ImportError as error:
            is_s3 = self.url.startswith("s3")
            extra = "; install spherehu with its [s3] extra" if is_s3 else ""
            raise InputError(f"storage.url: {error}{extra}") from None
        except Exception as error:
            if system is not None and isinstance(error, FileNotFoundError):  # else a file of keys
                raise OSError(errno.ENOENT, os.strerror(errno.ENOENT), str(self)) from None
            if system is not None and not system.async_impl:  # those reconnect by themselves
                system.clear_instance_cache()
            cause = URL_SECRETS.sub("***", str(error) or type(error).__name__)
            raise OSError(f"{self}: {cause}") from None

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


def read(location: Location) -> bytes | None:
    """Return a file's content, or None if there is no such file. Any other error is raised."""
    try:
        return (
            _retried(location.read_bytes) if isinstance(location, Path) else location.read_bytes()
        )
    except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
        return None


def parsed(content: bytes | None) -> dict[str, Any]:
    """Return the JSON object that a file held, or an empty one if it was missing or damaged."""
    try:
        found = json.loads(content or b"")
    except ValueError:
        return {}
    return found if isinstance(found, dict) else {}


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


def _files_below(system: "AbstractFileSystem", folder: str) -> Iterator[dict[str, Any]]:
    """fsspec's `walk` passes over a subfolder that it cannot list, even with `on_error="raise"`."""
    for info in system.ls(folder, detail=True):
        if info["type"] != "directory":
            yield info
        elif info["name"].strip("/") != folder.strip("/"):
            yield from _files_below(system, info["name"])


def _listing(system: "AbstractFileSystem", root: str) -> dict[str, dict[str, Any]]:
    if not _exists(system, root):
        return {}
    protocols = [system.protocol] if isinstance(system.protocol, str) else system.protocol
    is_flat = not _OBJECT_STORES.isdisjoint(protocols)
    try:
        found = system.find(root, detail=True).values() if is_flat else _files_below(system, root)
        return {i["name"].lstrip("/").removeprefix(root.lstrip("/")).lstrip("/"): i for i in found}
    except FileNotFoundError as error:
        raise OSError(f"{error} vanished while it was listed") from None


def _local_sizes(root: Path) -> dict[str, int]:
    def fail(error: OSError) -> None:
        if not isinstance(error, FileNotFoundError | NotADirectoryError):
            raise error

    sizes = {}
    for folder, _, names in os.walk(root, onerror=fail, followlinks=True):
        prefix = Path(folder).relative_to(root).as_posix()
        for name in names:
            with contextlib.suppress(FileNotFoundError):  # another job's temporary file
                size = os.stat(os.path.join(folder, name)).st_size
                sizes[f"{prefix}/{name}".removeprefix("./")] = size
    return sizes


def sizes_below(location: Location) -> dict[str, int]:
    """Return the bytes of every file in a folder, by its relative path. A failed listing raises."""
    if isinstance(location, Path):
        return _retried(lambda: _local_sizes(location))
    return {name: info["size"] for name, info in location.use(_listing).items()}


def content_tag(location: Location) -> str | None:
    """Return a hash of the ETags of a folder's files, if its storage has those."""
    listed = location.use(_listing) if isinstance(location, Remote) else {}
    tags = {name: info.get("ETag") or info.get("etag") for name, info in listed.items()}
    return digest(tags) if tags and all(tags.values()) else None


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
