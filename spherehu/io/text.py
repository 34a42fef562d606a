"""From a path or standard input to bytes, and from bytes to lines, however they were saved."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import sys
import zlib
from pathlib import Path
from typing import IO

from spherehu.limits import MAX_FILE_BYTES, require_memory

PathLike = str | os.PathLike[str]

_COMPRESSION = {b"\x1f\x8b\x08": gzip.open, b"BZh91AY&SY": bz2.open, b"\xfd7zXZ\x00": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOK_ALIKES = {"\r": "\n", "\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\u200b": ""}


def read_bytes(path: PathLike) -> bytes:
    """The content of a file, or of standard input for "-", unpacked if it is compressed."""
    too_large = ValueError(f"the file is larger than the limit of {MAX_FILE_BYTES / 2**30:g} GiB")
    try:
        if os.fspath(path) == "-":
            data = _read_at_most(sys.stdin.buffer)
        else:
            file = Path(path).expanduser()
            if file.stat().st_size > MAX_FILE_BYTES:
                raise too_large
            with file.open("rb") as stream:
                data = _read_at_most(stream)
    except OSError as error:
        raise ValueError(f"cannot be read: {error.strerror or error}") from None
    for magic, unpack in _COMPRESSION.items():
        if data.startswith(magic):
            try:
                with unpack(io.BytesIO(data)) as packed:  # type: ignore[operator]
                    data = _read_at_most(packed)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise ValueError(f"the compressed file is damaged ({error})") from None
    if len(data) > MAX_FILE_BYTES:
        raise too_large
    if not data.strip():
        raise ValueError("the file is empty")
    return data


def _read_at_most(stream: IO[bytes]) -> bytes:
    pieces, size = [], 0
    while size <= MAX_FILE_BYTES and (piece := stream.read(2**24)):
        pieces.append(piece)
        size += len(piece)
    return b"".join(pieces)


def decode(data: bytes) -> tuple[str, str]:
    """The text, with plain line ends and minus signs, and the name of its encoding."""
    require_memory(6 * len(data), "reading this file")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    head = data[:4096]
    if encoding is None and head.count(0) > len(head) / 4:  # UTF-16 without its mark
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding not in (None, "utf-8-sig"):
            raise ValueError("the file is not text, or is cut short") from None
        # Every legacy code page writes numbers and plain names alike; only labels can differ.
        text, encoding = data.decode("cp1252", errors="replace"), "a legacy code page"
    text = text.rstrip("\x00\x1a")
    if any(character < "\t" for character in text[:4096]):
        raise ValueError("the file is not text, nor a binary format that spherehu reads")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n")
    for odd, plain in _LOOK_ALIKES.items():
        text = text.replace(odd, plain)
    return text, {"utf-8-sig": "utf-8"}.get(encoding or "", encoding or "utf-8")


def suffix(path: PathLike) -> str:
    """The file's extension in lower case, looking past that of its compression."""
    suffixes = [s.lower() for s in Path(path).suffixes if s.lower() not in (".gz", ".bz2", ".xz")]
    return suffixes[-1] if suffixes else ""
