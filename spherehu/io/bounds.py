"""The limits of a text are checked as its bytes stream by, before any of it is parsed."""

import re
from collections.abc import Iterable, Iterator
from typing import Literal

from spherehu.errors import InputError
from spherehu.limits import MAX_IDLE_LINES, MAX_LINE_BYTES, MAX_LINES

Counted = Literal["lines", "values"] | None

# A line that has a digit and is no comment. The zeros are those of UTF-16.
_ROW = re.compile(rb"\n(?![ \t\0]*+(?:[#%!]|//))[^\n\d]*+\d")


def too_many_idle_lines() -> InputError:
    limit = f"{MAX_IDLE_LINES:,} lines, or {MAX_LINE_BYTES / 2**20:g} MiB,"
    return InputError(f"it passes the limit of {limit} without a point")


def bounded_text(pieces: Iterable[bytes], counting: Counted = None) -> Iterator[bytes]:
    """Pass on a text's pieces, but refuse an endless line or gap, and too many of what is counted.

    The "values" of JSON and the like may share one line, so there a comma ends one too.
    """
    count = length = gap_lines = gap_bytes = 0
    for piece in pieces:
        plain = piece.replace(b"\r", b"\n")
        commas = piece.count(b",") if counting == "values" else 0
        is_gap = not commas and b"\n" in plain and not _ROW.search(plain)
        lines = (piece.count(b"\n") or piece.count(b"\r")) if counting or is_gap else 0
        length = 0 if commas or b"\n" in plain else length + len(piece)
        gap_lines, gap_bytes = (gap_lines + lines, gap_bytes + len(piece)) if is_gap else (0, 0)
        if length > MAX_LINE_BYTES:
            raise InputError(f"a line is longer than the limit of {MAX_LINE_BYTES / 2**20:g} MiB")
        if gap_lines > MAX_IDLE_LINES or gap_bytes > MAX_LINE_BYTES:
            raise too_many_idle_lines()
        if counting and (count := count + (commas or lines)) > MAX_LINES:
            raise InputError(f"it has more than the limit of {MAX_LINES:,} {counting}")
        yield piece
