"""From bytes to lines, however they were saved."""

import codecs
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from spherehu.errors import InputError
from spherehu.limits import require_memory

PathLike = str | os.PathLike[str]

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LOOK_ALIKES = {"\r": "\n", "\u2212": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\u200b": ""}
_PADDING = "\x00\x1a"


def encoding_of(head: bytes) -> str:
    """From a byte-order mark, or from the zeros of UTF-16; else UTF-8."""
    head = head[:4096]
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def decode(data: bytes) -> tuple[str, str]:
    """The text, with plain line ends and minus signs, and the name of its encoding."""
    require_memory(6 * len(data), "reading this file")
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if not encoding.startswith("utf-8"):
            raise InputError("the file is not text, or is cut short") from None
        # Every legacy code page writes numbers and plain names alike; only labels can differ.
        text, encoding = data.decode("cp1252", errors="replace"), "a legacy code page"
    if not is_text(text):
        raise InputError("the file is not text, nor a binary format that spherehu reads")
    return plain(text.rstrip(_PADDING)), encoding.removesuffix("-sig")


def is_text(text: str) -> bool:
    return not any(character < "\t" for character in text.rstrip(_PADDING)[:4096])


def texts_of(pieces: Iterable[bytes], encoding: str, errors: str = "replace") -> Iterator[str]:
    """A stream as `decode` has it, in blocks of whole lines that each end in a line feed."""
    begun, returns = list[str](), ""
    for piece in codecs.iterdecode(pieces, encoding, errors):
        text = returns + piece
        whole = text.rstrip("\r")  # a line feed may follow in the next piece
        lines, end, rest = plain(whole).rpartition("\n")
        returns = text[len(whole) :]
        if end:
            yield "".join([*begun, lines, end])
            begun = []
        begun.append(rest)
    if last := "".join(begun).rstrip(_PADDING):
        yield last + "\n"


def lines_of(pieces: Iterable[bytes], encoding: str) -> Iterator[str]:
    """The lines of a stream, as `decode` has them, but with a mark for what it cannot decode."""
    for text in texts_of(pieces, encoding):
        yield from text.split("\n")[:-1]


def plain(text: str) -> str:
    """With one kind of line end, of minus sign and of space."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n")
    for odd, plain in _LOOK_ALIKES.items():
        text = text.replace(odd, plain)
    return text


def suffix(path: PathLike) -> str:
    """The file's extension in lower case, looking past that of its compression."""
    suffixes = [s.lower() for s in Path(path).suffixes if s.lower() not in (".gz", ".bz2", ".xz")]
    return suffixes[-1] if suffixes else ""
