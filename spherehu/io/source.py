"""A file, standard input or some bytes: unpacked, within the limit of size, and read at will."""

import contextlib
import io
import itertools
import os
import re
import stat
import sys
from collections import deque
from collections.abc import Callable, Iterator
from functools import cached_property
from importlib import import_module
from pathlib import Path
from typing import IO, Any, Self

from spherehu.errors import InputError
from spherehu.io.bounds import Counted, bounded_text
from spherehu.io.text import PathLike, decode, encoding_of, is_text, lines_of, texts_of
from spherehu.limits import MAX_CONFIG_BYTES, MAX_FILE_BYTES, MAX_POINTS, require_memory

Progress = Callable[[float], None]

_COMPRESSION = {
    rb"\x1f\x8b\x08": "gzip",
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": "bz2",
    rb"\xfd7zXZ\x00": "lzma",
}
_PIECE = 2**18  # bytes; also the head, from which a format is told


def require_size(size: float, what: str = "the file is") -> None:
    """Refuse what is larger than the limit once unpacked."""
    if size > MAX_FILE_BYTES:
        raise InputError(f"{what} larger than the limit of {MAX_FILE_BYTES / 2**30:g} GiB")


def require_rows(count: int, width: int = 3) -> None:
    """Refuse a table or an array by the size that its header states, before it is read."""
    if count > MAX_POINTS:
        raise InputError(f"it has {count:,} rows, more than the limit of {MAX_POINTS:,} points")
    require_size(8 * count * width, "unpacked, it is")
    require_memory(24 * count * width, "reading this file")


class Source:
    """Use it as a context. A pipe is copied to a temporary file, so that it can be read again."""

    def __init__(
        self, path: PathLike, content: bytes | None = None, progress: Progress | None = None
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"expected a file's path; got {type(path).__name__}")
        self.path, self.progress, self._content = Path(path), progress, content
        self.name = "standard input" if os.fspath(path) == "-" else os.fspath(path)
        self.skip = 0  # lines
        self._on_disk: Path | None = None
        self._open = contextlib.ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._open.close()

    @cached_property
    def _raw(self) -> IO[bytes]:
        if self._content is not None:
            return io.BytesIO(self._content)
        try:
            stream: IO[bytes] = sys.stdin.buffer if self.name == "standard input" else self._file()
            if self._on_disk:
                return stream
            import tempfile

            copy = self._open.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            copy.writelines(_limited(stream))
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror or error}") from None
        return copy

    def _file(self) -> IO[bytes]:
        path = Path(os.path.expanduser(self.path))
        stream = self._open.enter_context(path.open("rb"))
        if stat.S_ISREG((status := os.fstat(stream.fileno())).st_mode):
            require_size(status.st_size)
            self._on_disk = path
        return stream

    @cached_property
    def size(self) -> int:
        """In bytes, as it is stored."""
        return self._raw.seek(0, os.SEEK_END)

    @cached_property
    def _unpack(self) -> Any:
        self._raw.seek(0)
        start = self._raw.read(16)
        names = (name for mark, name in _COMPRESSION.items() if re.match(mark, start))
        return next((import_module(name).open for name in names), None)

    def pieces(self, share: float = 1.0) -> Iterator[bytes]:
        """From the start. A call ends the use of any earlier one. `share` scales the progress."""
        unpack, size = self._unpack, self.size
        self._raw.seek(0)
        try:
            with unpack(self._raw) if unpack else contextlib.nullcontext(self._raw) as stream:
                for count, piece in enumerate(_limited(stream)):
                    if self.progress and count % 64 == 63:
                        self.progress(share * self._raw.tell() / size)
                    yield piece
        except Exception as error:
            if not isinstance(error, _errors_of_reading()):
                raise
            problem = "the compressed file is damaged" if unpack else "cannot be read"
            raise InputError(f"{problem} ({error})") from None

    @cached_property
    def head(self) -> bytes:
        return next(self.pieces(), b"")

    def data(self) -> bytes:
        return b"".join(self.pieces())

    @contextlib.contextmanager
    def as_file(self) -> Iterator[Path]:
        """For a library that jumps about in a file, or wants its name."""
        if not self._unpack and self._on_disk:
            yield self._on_disk
            return
        import tempfile

        with tempfile.TemporaryDirectory() as folder:
            with (Path(folder) / "unpacked").open("wb") as copy:
                copy.writelines(self.pieces())
            yield Path(copy.name)

    @contextlib.contextmanager
    def as_stream(self) -> Iterator[IO[bytes]]:
        """The same, for one that takes an open file."""
        with self.as_file() as path, path.open("rb") as stream:
            yield stream

    @cached_property
    def encoding(self) -> str:
        """Its name, which `text` corrects if it finds a legacy code page."""
        return encoding_of(self.head).removesuffix("-sig")

    @cached_property
    def is_text(self) -> bool:
        return is_text(self.head.decode(encoding_of(self.head), errors="replace"))

    def lines(self) -> Iterator[str]:
        """One by one, after those to `skip`."""
        pieces = bounded_text(self.pieces())
        return itertools.islice(lines_of(pieces, encoding_of(self.head)), self.skip, None)

    def texts(
        self, errors: str = "replace", share: float = 1.0, counting: Counted = None
    ) -> Iterator[str]:
        """The same in blocks, each line with its line feed."""
        pieces = bounded_text(self.pieces(share), counting)
        left = self.skip
        for text in texts_of(pieces, encoding_of(self.head), errors):
            *skipped, text = text.split("\n", left)
            left -= len(skipped)
            if text:
                yield text

    def require_bounded_text(self) -> None:
        """Check a text that a library is to read. XML may hold a whole array in one line."""
        if self.is_text:
            is_xml = self.head.lstrip().startswith(b"<")
            deque(bounded_text(p for p in self.pieces() if b"\n" in p or not is_xml), 0)

    def first_lines(self) -> list[str]:
        """Those of `lines` that begin within the head; none of a binary file."""
        return self._head_lines[self.skip :]

    @cached_property
    def _head_lines(self) -> list[str]:
        return list(lines_of([self.head], encoding_of(self.head))) if self.is_text else []

    def first_text(self, size: int = 20_000) -> str:
        """The start of `first_lines`, as one text."""
        return "\n".join(self.first_lines()[:size])[:size]

    def text(self, counting: Counted = "lines") -> str:
        """All of it, after the lines to `skip`."""
        data = b"".join(bounded_text(self.pieces(), counting)) if self.is_text else self.head
        text, self.encoding = decode(data)
        return "".join(text.split("\n", self.skip)[self.skip :])


def _errors_of_reading() -> tuple[type[Exception], ...]:
    import lzma
    import zlib

    return OSError, EOFError, zlib.error, lzma.LZMAError


def _limited(stream: IO[bytes]) -> Iterator[bytes]:
    size = 0
    while piece := stream.read(_PIECE):
        require_size(size := size + len(piece))
        yield piece


def read_bytes(path: PathLike) -> bytes:
    """The content of a file of settings, or of standard input for "-", unpacked if need be."""
    data = b""
    with Source(path) as source:
        for piece in source.pieces():
            if len(data := data + piece) > MAX_CONFIG_BYTES:
                raise InputError(f"it is larger than the limit of {MAX_CONFIG_BYTES / 2**20:g} MiB")
    if not data.strip():
        raise InputError("the file is empty")
    return data
