"""Records what the user's code reads as it runs, from Python's audit events.

An *input* is `file:PATH`, `library:PATH`, `glob:PATTERN`, or `program:NAME` for one on the PATH.
Compiled code that opens a file by itself raises no event, and nor does another process.
"""

import contextlib
import functools
import glob
import hashlib
import importlib.util
import os
import re
import shutil
import sys
import sysconfig
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

# The fingerprint of each input, which is None for one that does not exist.
Reads = dict[str, str | None]

INSTALLED = re.compile(r"/(site|dist)-packages(/|$)")
_NOT_INPUTS = (
    *("/proc/", "/sys/", "/dev/fd/", "/etc/", "/lib/", "/lib64/", "/usr/lib/", "/usr/lib64/"),
    *(os.path.expanduser(f"~/{name}/") for name in (".cache", ".config")),
    *(f"{folder}/" for folder in (sysconfig.get_path("stdlib"), Path(__file__).parents[2])),
    *(f"{folder}/" for folder in filter(None, [os.environ.get("NUMBA_CACHE_DIR")])),
)
_INTERPRETERS = re.compile(r"(ba|da|z)?sh|env|python[\d.]*|ldconfig|uname")
_WRITING = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_EXCL
_CLOCK_TICK = 0.01  # seconds by which the time of a file may lag
_SETTLED = 2.0  # seconds after which no file system gives a further change the same time

_thread = threading.local()
_everywhere: list["Recording"] = []


def fingerprint(item: str) -> str | None:
    """Return a hash of an input as it is now; a library may be a whole package."""
    kind, _, name = item.partition(":")
    with unrecorded(), contextlib.suppress(OSError):
        if kind == "glob":
            found = (path for path in glob.glob(name, recursive=True) if "__pycache__" not in path)
            return _hash(sorted(map(os.path.basename, found)))
        if kind == "library" and os.path.isdir(name):
            code = sorted(p for p in Path(name).rglob("*") if p.suffix in (".py", ".so", ".pyd"))
            return _hash([fingerprint(f"file:{path}") for path in code])
        if os.path.isfile(path := shutil.which(name) or "" if kind == "program" else name):
            status = os.stat(path)
            version = status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
            is_settled = abs(time.time() - status.st_ctime) > _SETTLED
            return (_content if is_settled else _content.__wrapped__)(path, version)
    return None


def _hash(values: list[Any]) -> str | None:
    return hashlib.sha256(repr(values).encode()).hexdigest()[:24] if values else None


@functools.lru_cache(maxsize=4096)
def _content(path: str, version: object) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:24]


class Recording:
    """The inputs of one call or import. What that call itself has written is no input.

    `order` has them as often as they were opened. Of installed packages, only the files in the
    folder `package` count.
    """

    def __init__(self, package: str) -> None:
        self.reads: Reads = {}
        self.order: list[str] = []
        self._package, self._started = f"{package}/", time.time()
        self._written: set[str] = set()
        self._arguments: set[str] = set()

    def note(self, kind: str, name: Any) -> None:
        """Take in one input."""
        path = os.fsdecode(name) if kind == "program" else os.path.abspath(os.fsdecode(name))
        is_installed = INSTALLED.search(path)
        if not (is_installed and INSTALLED.search(self._package) and self._package in path) and (
            is_installed or path.startswith(_NOT_INPUTS) or "/__pycache__" in path
        ):
            return
        if (item := f"{kind}:{path}") not in self.reads and not self._is_output(path):
            self.reads[item] = fingerprint(item)
        self.order.append(item)

    def _is_output(self, path: str) -> bool:
        with contextlib.suppress(OSError):
            return path in self._written or self._started <= os.stat(path).st_ctime <= time.time()
        return False

    def _open(self, path: Any, mode: str | None, flags: Any) -> None:
        if isinstance(path, int):
            return
        if (path := os.path.abspath(os.fsdecode(path))).endswith(".pyc"):
            with contextlib.suppress(ValueError):
                self.note("file", importlib.util.source_from_cache(path))
        elif flags & _WRITING:
            self._written.add(path)
        elif os.path.isfile(path) or (mode and not os.path.exists(path)):
            self.note("file", path)

    def _run(self, command: list[Any], folder: Any = None, environment: Any = None) -> None:
        """Take in a program, and the files and the programs that its arguments name."""
        self._started = min(self._started, time.time() - _CLOCK_TICK)
        texts = [os.fsdecode(part) for part in command]
        search = (environment or {}).get("PATH", os.environ.get("PATH"))
        words = (word for text in texts for word in (text, *re.split(r"[\s=<>|;&()'\"]+", text)))
        for word in dict.fromkeys(filter(None, words)):
            if _INTERPRETERS.fullmatch(os.path.basename(word)):
                continue
            if os.path.isfile(path := os.path.abspath(os.path.join(folder or "", word))):
                self.note("file", path)
                self._arguments |= set() if os.access(path, os.X_OK) else {path}
            elif "/" not in word and (program := shutil.which(word, path=search)):
                self.note(
                    *(("program", word) if program == shutil.which(word) else ("file", program))
                )

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Take in an audit event."""
        match event, *arguments:
            case "open", path, mode, flags:
                self._open(path, mode, flags)
            case "os.rename", _, target, *_:
                self._written.add(os.path.abspath(os.fsdecode(target)))
            case "sqlite3.connect", path if os.path.isfile(path):
                self.note("file", path)
            case "ctypes.dlopen", path if path and os.path.isfile(path):
                self.note("library", path)
            case "os.listdir" | "os.scandir", folder if not isinstance(folder, int):
                self.note("glob", f"{glob.escape(os.fsdecode(folder or '.'))}/*")
            case "glob.glob/2", pattern, _, folder, None:
                self.note("glob", os.path.join(os.fsdecode(folder or ""), os.fsdecode(pattern)))
            case "pathlib.Path.glob" | "pathlib.Path.rglob", folder, pattern:
                depth = "**" if event.endswith("rglob") else ""
                self.note("glob", Path(glob.escape(str(folder)), depth, pattern))
            case "subprocess.Popen", program, command, folder, environment:
                self._run([program, *command], folder and os.fsdecode(folder), environment)
            case "os.system", command:
                self._run([command])

    def finish(self) -> None:
        """Drop what has turned out to be a result, or a temporary file."""
        for item, before in list(self.reads.items()):
            kind, _, path = item.partition(":")
            is_gone = kind != "program" and not os.path.exists(path) and not fingerprint(item)
            is_output = self._is_output(path) if path in self._arguments else path in self._written
            if is_output or (before and is_gone):
                del self.reads[item]


_EVENTS = {
    *("open", "os.rename", "sqlite3.connect", "ctypes.dlopen", "os.listdir", "os.scandir"),
    *("glob.glob/2", "pathlib.Path.glob", "pathlib.Path.rglob", "subprocess.Popen", "os.system"),
}


def _hook(event: str, arguments: tuple[Any, ...]) -> None:
    if not _everywhere or event not in _EVENTS or getattr(_thread, "is_deaf", False):
        return
    if not (listeners := enclosing()):
        # A thread that records nothing may work for one that does, as zarr's do.
        is_another_task = threading.current_thread().name.startswith(("MainThread", "Dask"))
        listeners = [] if is_another_task else list(_everywhere)
    with unrecorded(), contextlib.suppress(OSError, ValueError, TypeError):  # the call will say so
        caller = sys._getframe(1)
        if not _is_machinery(event, str(caller.f_globals.get("__name__")), caller.f_code.co_name):
            for listener in listeners:
                listener.hear(event, arguments)


def _is_machinery(event: str, module: str, function: str) -> bool:
    """Tell whether Python only shows a line of source, looks for a module, or expands a glob."""
    if event in ("os.listdir", "os.scandir"):
        return module.startswith(("importlib", "_frozen", "glob")) or function == "_scandir"
    return module == "tokenize"


@functools.cache
def _listen() -> None:
    sys.addaudithook(_hook)


def enclosing() -> list[Recording]:
    """Return the recordings under way in this thread, the outermost first."""
    return vars(_thread).setdefault("recordings", [])


@contextlib.contextmanager
def recording(package: str = "") -> Iterator[Recording]:
    """Record the inputs of the code within."""
    _listen()
    enclosing().append(own := Recording(package))
    _everywhere.append(own)
    try:
        yield own
    finally:
        _everywhere.remove(own)
        enclosing().pop()
        with unrecorded():
            own.finish()


@contextlib.contextmanager
def unrecorded() -> Iterator[None]:
    """Keep what this thread reads within from all recordings."""
    before, _thread.is_deaf = getattr(_thread, "is_deaf", False), True
    try:
        yield
    finally:
        _thread.is_deaf = before
