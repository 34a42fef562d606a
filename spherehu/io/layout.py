"""What the first lines of a table tell: its columns, where its rows begin, and what names them."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from spherehu.errors import InputError
from spherehu.io.numbers import is_number, parse
from spherehu.io.separators import split, trimmed
from spherehu.io.table import holds_numbers

_LABEL_OR_BEARING = re.compile(r"\s*([NSEW]\d+|\d+[NSEW])\s*")
_COMMENT_MARK = re.compile(r"(?i)^\s*(#+|%+|//|!)?\s*(keys:|columns:|fields:)?")
_UNITS = {"deg", "degrees", "rad", "radians", "h", "hours", "h:m:s", "d:m:s"}


class Layout:
    """`compass` holds the columns of N and S, or of E and W, which sign the one before."""

    def __init__(self, rows: Sequence[list[str]], separator: str) -> None:
        rows = [row for row in rows if any(map(is_number, row))]
        if not rows:
            raise InputError("found no numbers in the file")
        self.separator = separator
        self.width = Counter(len(row) for row in reversed(rows)).most_common(1)[0][0]
        columns = list(zip(*(row for row in rows if len(row) == self.width), strict=True))
        self.numeric = [holds_numbers(column) for column in columns]
        labels = [index for index, column in enumerate(columns) if _may_be_labels(column)]
        if sum(self.numeric) - sum(self.numeric[index] for index in labels) >= 2:
            self.numeric = [n and index not in labels for index, n in enumerate(self.numeric)]
        self._begins_with_labels = not self.numeric[0] or all(
            w.strip(' "').isdigit() for w in columns[0][1:]
        )
        self.compass = {
            index
            for index in range(1, self.width)
            if self.numeric[index - 1]
            and _is_compass({word.strip() for word in columns[index][1:]})
        }

    def is_data(self, row: list[str]) -> bool:
        """Whether a row has at least half its numbers, or marks of absence, where they belong."""
        wanted = sum(self.numeric)
        tokens = [token for token, numeric in zip(row, self.numeric, strict=False) if numeric]
        filled = [token.strip() for token in tokens if token.strip()]
        is_count = wanted > 1 and len(filled) == 1 and filled[0].isdigit()
        is_sizes = len(row) < self.width and all(token.strip().isdigit() for token in row)
        if is_count or is_sizes or _numbers_the_columns(filled):
            return False
        if filled and len(tokens) == wanted and all(map(parse, tokens)):
            return True
        has_half = 2 * (numbers := sum(map(is_number, tokens))) >= wanted
        has_fraction = any(is_number(token) and not token.isdigit() for token in filled)
        if len(row) == self.width and has_fraction:
            may_be_a_sentence = self.separator == " " and wanted >= 3
            return has_half or not may_be_a_sentence
        room_for_words = self.width - wanted + (len(row) == self.width)
        return numbers > 0 and has_half and [*map(parse, row)].count(None) <= room_for_words

    def headers(self, lines: Sequence[str]) -> list[list[str]]:
        """Those of the lines above the rows that could name the columns, the nearest first."""
        found = [names for line in reversed(lines) if (names := self._names(line))]
        if len(found) > 1 and sum(name.strip("()[] ").lower() in _UNITS for name in found[0]) >= 2:
            found[0] = [f"{name} ({unit})" for unit, name in zip(*found[:2], strict=False)]
        return found

    def _names(self, line: str) -> list[str] | None:
        starts_with_a_gap = self.separator != " " and line.startswith(self.separator)
        line = line if starts_with_a_gap else _COMMENT_MARK.sub("", line)
        names = [name.strip() for name in split(line, self.separator)]
        if self.separator == " " and len(names) != self.width:  # "x (nm)  y (nm)", "x, y, z"
            names = re.findall(r"[^\s,;(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line)
            if len(names) > self.width:
                names = re.split(r"\s{2,}|\t", line.strip())
        if len(names) == self.width - 1 and self.numeric[-1]:
            names = ["", *names] if self._begins_with_labels else [*names, ""]
        is_too_long = self.separator == " " and len(trimmed(names)) > self.width
        is_too_short = len(names) < len(np.trim_zeros(np.array(self.numeric), "b"))
        if is_too_long or is_too_short or not re.search(r"\w", line):
            return None
        return (names + [""] * self.width)[: max(self.width, len(trimmed(names)))]


def _may_be_labels(column: Sequence[str]) -> bool:
    """E12 is more often an electrode than twelve degrees east."""
    return all(_LABEL_OR_BEARING.fullmatch(word) for word in column if is_number(word))


def _is_compass(letters: set[str]) -> bool:
    return bool(letters) and (letters <= {"N", "S"} or letters <= {"E", "W"})


def _numbers_the_columns(words: list[str]) -> bool:
    """As pandas heads them, from 0 or from 1."""
    counting = [str(number) for number in range(len(words) + 1)]
    return len(words) > 2 and words in (counting[:-1], counting[1:])
