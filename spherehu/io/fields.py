"""Splits a block of lines into fields all at once. It leaves out any line that needs thought."""

from functools import cache

import numpy as np

from spherehu.io.decimals import MARGIN, decimals, marks_of
from spherehu.numerics.geometry import Array

_OTHER, _COMMENT, _ODD, _QUOTE, _BLANK, _SEPARATOR, _END = range(7)
_RARE_SPACES = b"\xc2\xe1\xe2\xe3"  # in UTF-8, each space beyond ASCII begins with one of these


@cache
def _kinds(separator: str, odd: bytes) -> Array:
    kinds = np.full(256, _OTHER, np.uint8)
    kinds[ord('"')] = _QUOTE
    kinds[[*range(32), *_RARE_SPACES, ord("#"), *odd]] = _ODD
    kinds[list(b"%/!")] = _COMMENT
    kinds[list(b" \t")] = _SEPARATOR if separator == " " else _BLANK
    kinds[ord(separator)], kinds[ord("\n")] = _SEPARATOR, _END
    return kinds


class Fields:
    """Of UTF-8 lines that each end in a line feed. Fields are numbered through the block.

    Line i has `widths[i]` fields from number `first[i]`, as `separators.split` has them. Its width
    is 0 if it has a control character, one of the bytes `odd`, what may be a comment, or a quote
    other than two that enclose a field.
    """

    def __init__(self, block: bytes, separator: str, odd: bytes = b"") -> None:
        self.data = b"0" * MARGIN + b"\n" + block
        self._marks = places, codes = marks_of(self.data)
        self._kinds = kinds = _kinds(separator, odd).take(codes)
        gaps = np.flatnonzero(kinds >= _SEPARATOR)
        self._before, self._after = gaps[:-1], gaps[1:]
        bounds = np.flatnonzero(kinds.take(gaps) == _END)
        ends = gaps.take(bounds)
        if separator == " " and not (is_filled := np.diff(places.take(gaps)) > 1).all():
            filled = np.flatnonzero(is_filled)
            self._before, self._after = gaps.take(filled), gaps.take(filled + 1)
            bounds = np.searchsorted(filled, bounds)
        self.first, self.widths = bounds[:-1], np.diff(bounds)
        self.offsets = places.take(ends) - MARGIN  # of each line in the block, and of its end
        if b'"' in block:
            self._judge_quotes(gaps)
        self._has_blanks = bool((kinds == _BLANK).any())
        doubtful = np.flatnonzero((kinds == _ODD) | (kinds == _COMMENT))
        begins_a_word = np.frombuffer(self.data, np.uint8).take(places.take(doubtful) - 1) <= 32
        doubtful = doubtful[begins_a_word | (kinds.take(doubtful) == _ODD)]
        self.widths[np.searchsorted(ends, doubtful) - 1] = 0

    def _judge_quotes(self, gaps: Array) -> None:
        """Those at both ends of a field are stripped like blanks; any other is odd."""
        places, kinds = self._marks.places, self._kinds
        first, last = gaps[:-1] + 1, gaps[1:] - 1
        own = np.flatnonzero((kinds.take(first) == _QUOTE) & (first < last))
        first, last = first.take(own), last.take(own)
        is_pair = (places.take(first) - places.take(first - 1) == 1) & (kinds.take(last) == _QUOTE)
        is_pair &= places.take(last + 1) - places.take(last) == 1
        kinds[first[is_pair]] = kinds[last[is_pair]] = _BLANK
        kinds[kinds == _QUOTE] = _ODD

    def numbers(self, which: Array | slice) -> Array:
        """NaN for a field that is no plain and finite number."""
        return decimals(self.data, self._marks, *self._stripped(which))

    def may_be_numbers(self) -> Array:
        """False for each field that is sure to have no digit, of any script."""
        sizes = self._marks.places.take(self._after) - self._marks.places.take(self._before)
        return (sizes > self._after - self._before) | (not self.data.isascii())

    def spans(self, which: Array | slice) -> tuple[Array, Array]:
        """Where these fields begin and end in `data`, without blanks or quotes about them."""
        before, after = self._stripped(which)
        return self._marks.places.take(before) + 1, self._marks.places.take(after)

    def _stripped(self, which: Array | slice) -> tuple[Array, Array]:
        before, after, places = self._before[which], self._after[which], self._marks.places
        if self._has_blanks:
            before, after = before.copy(), after.copy()
            for edge, other, step in ((before, after, 1), (after, before, -1)):
                moving = np.flatnonzero(self._kinds.take(edge + step) == _BLANK)
                while len(moving):
                    mark = edge.take(moving) + step
                    is_next = places.take(mark) - places.take(mark - step) == step
                    is_next &= (self._kinds.take(mark) == _BLANK) & (mark != other.take(moving))
                    moving = moving[is_next]
                    edge[moving] += step
        return before, after


def words_at(data: bytes, starts: Array, ends: Array) -> Array:
    """These parts of UTF-8 text, as an array of strings."""
    sizes = ends - starts
    if (longest := int(sizes.max(initial=1))) <= 32:
        steps = np.arange(longest)
        codes = np.frombuffer(data, np.uint8).take(starts[:, None] + steps, mode="clip")
        codes *= steps < sizes[:, None]
        if codes.max(initial=0) < 128:
            return codes.astype(np.uint32).view(f"U{longest}")[:, 0]
    spans = zip(starts.tolist(), ends.tolist(), strict=True)
    return np.array([data[start:end].decode() for start, end in spans], str)
