"""A table in plain text: the reader of last resort, which has to guess."""

import copy
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from spherehu.errors import InputError
from spherehu.io.advice import Doubt, Option
from spherehu.io.layout import Layout
from spherehu.io.numbers import SPREADSHEET_ERROR, is_count, is_number, parse
from spherehu.io.packed import PackedLines, PlainRows, Shape, TextLines, packed_if_long
from spherehu.io.separators import NAMES, join_quoted, separator_of, split, trimmed
from spherehu.io.table import Columns, ColumnTable, Table, parsed
from spherehu.numerics.geometry import Array

_COMMENT = ("#", "%", "//", "!")
_SURVEYED, _LONGEST_HEADER = 400, 200  # lines
_TOTALS = re.compile(
    r'(?i)^[ ",;|\t]*((grand |sub)?totals?|sum|summe|gesamt|mean|average|median|min|max|std):?"?'
    r"([,;|\t]| +[-\d.]|$)"
)


def _is_content(line: str) -> bool:
    start = line.lstrip()
    is_comment = start.startswith(_COMMENT) and not SPREADSHEET_ERROR.match(start)
    return bool(start.strip(',;|"\t -=+')) and not is_comment


class TextTable:
    """A `bare` one is known to have nothing above its rows. `count` is any that it states.

    The plain rows of a long one are parsed together, and only its other lines one by one.
    """

    def __init__(
        self, lines: TextLines, first_line: int = 1, *, bare: bool = False, separator: str = ""
    ) -> None:
        lines = packed_if_long(lines)
        self._lines, self._offset = lines, first_line
        self._entries: dict[int, tuple[Array, Array]] = {}
        self.notes: list[str] = []
        join_quoted(lines)
        self._leave_out_totals()
        head = list(itertools.islice(self._content(0), _SURVEYED))
        if not (digits := [lines[index] for index in head if re.search(r"\d", lines[index])]):
            raise InputError("found no numbers in the file")
        separator = separator or separator_of(digits[-max(len(digits) * 2 // 3, 1) :])
        rows = {index: split(lines[index], separator) for index in head}
        self._layout = Layout(list(rows.values()), separator)
        self.numeric = self._layout.numeric
        data = (i for i, row in rows.items() if bare or self._begins_the_rows(i, row))
        self._start, self._only = next(data, head[0]), np.zeros(0, int)
        above = [lines[i] for i in range(max(self._start - _LONGEST_HEADER, 0), self._start)]
        self.headers = self._layout.headers(above)
        self._titles = {line for line in above if not line.strip().isdigit()}
        lone = (trimmed(rows[index]) for index in reversed(head) if index < self._start)
        self.count = next((int(r[0]) for r in lone if len(r) == 1 and is_count(r[0])), None)
        self.description = f"columns separated by {NAMES[separator]}"
        if self._start + first_line > 2:
            self.description += f" from line {self._start + first_line}"

    def _content(self, start: int) -> Iterator[int]:
        return (i for i in range(start, len(self._lines)) if _is_content(self._lines[i]))

    def _leave_out_totals(self) -> None:
        for index in reversed(range(len(self._lines))):
            if _is_content(self._lines[index]):
                if not _TOTALS.match(self._lines[index]):
                    return
                self.notes.append(f"ignored line {index + self._offset}, which sums up the others")
                self._lines[index] = ""

    def _begins_the_rows(self, index: int, row: list[str]) -> bool:
        if not self._layout.is_data(row):
            return False
        is_short = len(trimmed(row)) < self._layout.width and is_count(row[0])
        if is_summary := is_short and int(row[0]) == sum(1 for _ in self._content(index + 1)):
            self.notes.append(f"ignored line {index + self._offset}, which counts the rows below")
        return not is_summary

    def _sorted_out(
        self, numbers: Sequence[int], words: int | None = None
    ) -> tuple[PlainRows | None, Iterable[int]]:
        """The rows with plain numbers in these columns, and the lines to look at one by one.

        Those include the plain rows that can make another line an error: the first after it, which
        shows that it is no footer, and the first with a decimal point.
        """
        lines, separator, width = self._lines, self._layout.separator, self._layout.width
        if not isinstance(lines, PackedLines) or not numbers:
            return None, self._only.tolist() or self._content(self._start)
        among = np.zeros(len(lines), bool)
        among[self._only if len(self._only) else slice(self._start, None)] = True
        titles = {t for t in self._titles if any(map(is_number, split(t, separator)))}
        titles = {t for t in titles if _is_content(t) and len(split(t, separator)) == width}
        plain = lines.plain_rows(Shape(separator, width, numbers), among, titles, words)
        among[plain.lines] = False
        following = np.searchsorted(plain.lines, np.flatnonzero(among))
        among[plain.lines[following[following < len(plain.lines)]]] = True
        among[plain.with_point] = True
        return plain, (i for i in np.flatnonzero(among).tolist() if _is_content(lines[i]))

    def _with_plain(
        self, rows: Array, values: Array, lines: Array, own: Array
    ) -> tuple[Array, ...]:
        """The `values` of the plain `rows` and those of these `lines` as one; and all lines."""
        rows += self._offset
        places = np.searchsorted(rows, lines)
        is_new = rows.take(places, mode="clip") != lines if len(rows) else np.ones(len(lines), bool)
        if not is_new.any():
            return values, rows
        places, values = places[is_new], values.astype(np.result_type(values, own), copy=False)
        return np.insert(values, places, own[is_new], 0), np.insert(rows, places, lines[is_new])

    def _gather(
        self, indices: Sequence[int], among: Iterable[int]
    ) -> tuple[list[list[str]], Array]:
        """These columns as words, and the line of each row. Words alone may close the table."""
        columns: list[list[str]] = [[] for _ in indices]
        kept, footer, (separator, width) = [], None, (self._layout.separator, self._layout.width)
        telling = self.numeric.index(True) if any(self.numeric) else 0
        for index in among:
            if (line := self._lines[index]) in self._titles:
                continue
            row = split(line, separator)
            if len(row) != width or not row[telling][-1:].isdigit():
                if self._is_prose(row, line):
                    footer = index if footer is None else footer
                    continue
                row = self._filled(row, index, max(indices))
            if footer is not None:
                words = self._lines[footer].strip()[:40]
                raise InputError(f"line {footer + self._offset}: {words!r} stands among the rows")
            kept.append(index)
            for column, place in zip(columns, indices, strict=True):
                column.append(row[place])
        if footer is not None:
            self.notes.append("ignored the text after the last row")
        return columns, np.array(kept, int) + self._offset

    def _is_prose(self, row: list[str], line: str) -> bool:
        """Whether it has no numbers, nor marks of absence in their place."""
        if any(map(is_number, row)) or re.search(r"\d[.,]\d", line):
            return False
        wanted = [token for token, numeric in zip(row, self.numeric, strict=False) if numeric]
        return len(wanted) < sum(self.numeric) or not all(map(parse, wanted))

    def _filled(self, row: list[str], index: int, last: int) -> list[str]:
        """A row of another width is sound only if that can be the fault of words after `last`."""
        width, words_follow = self._layout.width, not all(self.numeric[last + 1 :])
        is_sound = len(row) == width or (len(row) > last and words_follow)
        if self._layout.separator != " " and len(row) > last:
            is_stray = len(trimmed(row)) > max([width, *map(len, self.headers)])
            is_sound = not is_stray or (words_follow and self._has_not_shifted(row, last))
            if is_stray and is_sound and not any("extra" in note for note in self.notes):
                line = index + self._offset
                self.notes.append(f"ignored extra fields after the positions, first in line {line}")
        if is_sound:
            return row + [""] * (width - len(row))
        line = index + self._offset
        may_be_a_title = index == self._start and not self.headers
        raise Doubt(
            f"line {line}: found {len(row)} fields where other rows have {width}",
            [Option({"skip": line}, "if that line holds no point")] if may_be_a_title else [],
        )

    def _has_not_shifted(self, row: list[str], last: int) -> bool:
        """A separator within an earlier field would push a number into the next words."""
        return not is_number(row[self.numeric.index(False, last + 1)])

    def read(self, indices: Sequence[int]) -> Columns:
        signs = [index + 1 for index in indices if index + 1 in self._layout.compass]
        signs = signs if len(signs) == 2 else []  # a lone one may be a label, such as nitrogen
        plain, others = self._sorted_out([] if signs else indices)
        words, lines = self._gather([*indices, *signs], others)
        found = parsed(words[: len(indices)], indices, lines)
        for sign, letters in zip(signs, words[len(indices) :], strict=True):
            place = list(indices).index(sign - 1)
            is_negative = np.isin(np.char.strip(letters), ("S", "W"))
            found.values[is_negative, place] = -abs(found.values[is_negative, place])
            found.marks[place].add("degrees")
        if plain:
            found.values, found.lines = self._with_plain(*plain[:2], lines, found.values)
            found.sexagesimal = np.searchsorted(found.lines, lines[found.sexagesimal])
        self._note_commented_rows(indices)
        return found

    def entries(self, index: int) -> tuple[Array, Array]:
        if index not in self._entries:
            numeric = [k for k, is_numeric in enumerate(self.numeric) if is_numeric]
            plain, others = self._sorted_out([index] if index in numeric else numeric[:1], index)
            (column,), lines = self._gather([index], others)
            words = np.char.strip(np.array(column, str))
            if plain:
                words, lines = self._with_plain(plain.lines, plain.words, lines, words)
            self._entries[index] = words, lines
        return self._entries[index]

    def take(self, lines: Array) -> "TextTable":
        part = copy.copy(self)
        part._only, part._entries = lines - self._offset, {}
        return part

    def _note_commented_rows(self, indices: Sequence[int]) -> None:
        lines: Iterable[str]
        if isinstance(every := self._lines, PackedLines):
            lines = (every[i] for i in every.beginning_with("".join(_COMMENT).encode()))
        else:
            lines = every
        comments = (s for s in lines if s.startswith(_COMMENT) and not _is_content(s))
        rows = (split(line.lstrip("#%/!"), self._layout.separator) for line in comments)
        full = (row for row in rows if len(row) == self._layout.width)
        if count := sum(all(is_number(row[i]) for i in indices) for row in full):
            self.notes.append(f"left out {count:,} lines that look like rows but begin as comments")


def rows_table(lines: list[str], first_line: int, names: Sequence[str] = ()) -> Table:
    """The rows of a format that has said where they are. Plain ones need no guessing."""
    numbers = [number for number, line in enumerate(lines, first_line) if line.strip()]
    rows, text = [lines[number - first_line].split() for number in numbers], "".join(lines)
    table: Table
    if not rows:
        table = ColumnTable([np.zeros(0)] * max(len(names), 4))
    elif (
        len(rows[0]) < 3
        and len(set(map(len, rows))) == 1
        and not any(mark in text for mark in ",;|")
    ):
        raise InputError(f"line {numbers[0]}: expected at least x, y and z")
    elif len(set(map(len, rows))) == 1 and not any(mark in text for mark in ',;|"#'):
        table = ColumnTable(list(zip(*rows, strict=True)), lines=np.array(numbers))
    else:
        table = TextTable(lines, first_line, bare=True)
    table.headers = [list(names)] if names else []
    return table
