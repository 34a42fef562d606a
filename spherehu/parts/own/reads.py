"""Records what the user's code reads as it runs, from Python's audit events.

An *input* is `file:PATH`, `library:PATH`, `glob:PATTERN`, or `program:NAME` for one on the PATH.
A path that was given from the working folder has `/./` after that folder.
Compiled code that opens a file by itself raises no event, and nor does another process.
"""

import contextlib
import functools
import glob
import hashlib
import importlib.util
import itertools
import os
import re
import shlex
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
_ONLY_WRITING = os.O_WRONLY | os.O_TRUNC | os.O_EXCL
_BEFORE_OUTPUT = re.compile(r"&?>+|-o|--?(out|log)[\w-]*")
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
            folder = os.path.dirname(re.split(r"[*?[]", name)[0])
            return _hash(sorted(os.path.relpath(path, folder) for path in found))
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
    """The inputs of one call or import. What that call itself has `written` is no input.

    `order` has them as often as they were opened. Of installed packages, only the files in the
    folder `package` count.
    """

    def __init__(self, package: str) -> None:
        self.reads: Reads = {}
        self.order: list[str] = []
        self.written: set[str] = set()
        self._package, self._started = f"{package}/", time.time()
        self._made: set[str] = set()  # folders
        self._targets: dict[str, str] = {}  # where links led
        self._arguments: dict[str, int] = {}  # of programs, with the times that they had then

    def note(self, kind: str, name: Any) -> None:
        """Take in one input."""
        name = os.fsdecode(name)
        path = name if kind == "program" else os.path.abspath(name)
        is_installed = INSTALLED.search(path)
        if not (is_installed and INSTALLED.search(self._package) and self._package in path) and (
            is_installed or path.startswith(_NOT_INPUTS) or "/__pycache__" in path
        ):
            return
        is_relative = kind != "program" and not os.path.isabs(name)
        item = f"{kind}:{os.getcwd()}/./{name}" if is_relative else f"{kind}:{path}"
        if item not in self.reads and not self._is_output(path):
            self.reads[item] = fingerprint(item)
            self._targets[item] = f"{kind}:{os.path.realpath(path)}"
        self.order.append(item)

    def _is_output(self, path: str) -> bool:
        with contextlib.suppress(OSError):
            status = os.stat(path)  # `chmod` changes only its ctime, and a copy may be dated ahead
            if self._started <= min(status.st_mtime, status.st_ctime) <= time.time():
                return True
        return path in self.written

    def _open(self, name: Any, mode: str | None, flags: Any) -> None:
        if isinstance(name, int):
            return
        if (path := os.path.abspath(os.fsdecode(name))).endswith(".pyc"):
            with contextlib.suppress(ValueError):
                self.note("file", importlib.util.source_from_cache(path))
            return
        if not flags & _ONLY_WRITING and (
            os.path.isfile(path) or (mode and not os.path.exists(path))
        ):
            self.note("file", name)
        if flags & (_ONLY_WRITING | os.O_RDWR) or self.may_be_output(path):
            self.written.add(path)

    def _run(self, command: list[Any], folder: str, environment: Any = None) -> None:
        """Take in a program, and the files and the programs that its arguments name."""
        search = (environment or {}).get("PATH", os.environ.get("PATH"))
        for before, word in itertools.pairwise(["", *_words(command)]):
            name = os.path.join(folder, f"{word.replace('.', '/')}.py" if before == "-m" else word)
            if _INTERPRETERS.fullmatch(os.path.basename(word)):
                continue
            if _BEFORE_OUTPUT.fullmatch(before) or word.endswith(".log"):
                self.written.add(os.path.abspath(name))
            elif files := list(filter(os.path.isfile, [name, *glob.glob(name)])):
                if files[0] != name:
                    self.note("glob", name)
                for file in files:
                    self._arguments.setdefault(os.path.abspath(file), os.stat(file).st_mtime_ns)
                    self.note("file", file)
            elif "/" not in word and (program := shutil.which(word, path=search)):
                is_usual = program == shutil.which(word)
                self.note("program" if is_usual else "file", word if is_usual else program)
        self._started = min(self._started, time.time() - _CLOCK_TICK)

    def hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Take in an audit event."""
        match event, *arguments:
            case "open", path, mode, flags:
                self._open(path, mode, flags)
            case "os.rename", _, target, *_:
                self.written.add(os.path.abspath(os.fsdecode(target)))
            case "os.mkdir", folder, *_ if not os.path.exists(folder):
                self._made.add(f"{os.path.abspath(os.fsdecode(folder))}/")
            case "os.link" | "os.symlink", source, *_ if os.path.isfile(source):
                self.note("file", source)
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
                self._run([program, *command], os.fsdecode(folder or ""), environment)
            case "os.system", command:
                self._run([command], "")

    def may_be_output(self, path: str) -> bool:
        """Tell whether a program may have rewritten a file of its command line."""
        then = self._arguments.get(path)
        return then is not None and os.path.exists(path) and os.stat(path).st_mtime_ns != then

    def finish(self) -> None:
        """Drop what has turned out to be a result, or a temporary file."""
        for item, before in list(self.reads.items()):
            kind, _, name = item.partition(":")
            if kind == "program":
                continue
            path, now = os.path.normpath(name), fingerprint(item)
            is_written = bool(self.written) if kind == "glob" else path in self.written
            is_gone = before and not now
            if is_gone or (is_written and now != before) or path.startswith(tuple(self._made)):
                del self.reads[item]
                target = self._targets.get(item, item)
                if is_gone and fingerprint(target) == before:  # only a link to it is gone
                    self.reads[target] = before


def _words(command: list[Any]) -> Iterator[str]:
    """Yield each argument, then what a shell would make of it, and any value within an option."""
    for text in map(os.fsdecode, command):
        words = shlex.shlex(os.path.expandvars(text), posix=True, punctuation_chars=True)
        words.whitespace_split, words.commenters, found = True, "", [text]
        with contextlib.suppress(ValueError):  # it has a quote that is no shell's
            for word in map(os.path.expanduser, words):
                found += [word] * (word != text) + re.findall(r"(?:.*=|^-\w)(.+)", word)
        yield from filter(None, found)


_EVENTS = {
    *("open", "os.rename", "os.mkdir", "os.link", "os.symlink", "os.listdir", "os.scandir"),
    *("sqlite3.connect", "ctypes.dlopen"),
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
        module, function = str(caller.f_globals.get("__name__")), caller.f_code.co_name
        if not _is_machinery(event, str(arguments[0]), module, function):
            for listener in listeners:
                listener.hear(event, arguments)


def _is_machinery(event: str, subject: str, module: str, function: str) -> bool:
    """Tell whether Python only shows a line of source, looks for a module, or expands a glob."""
    if event in ("os.listdir", "os.scandir"):
        return module.startswith(("importlib", "_frozen", "glob")) or function == "_scandir"
    return module == "tokenize" and (subject.endswith(".py") or not os.path.exists(subject))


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
