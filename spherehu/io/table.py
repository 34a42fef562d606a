"""Finds the table in a text: its separator, its header, and where its rows begin."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from spherehu.io.numbers import SPREADSHEET_ERROR, is_number, parse
from spherehu.numerics.geometry import Array

Progress = Callable[[float], None]

_COMMENT = ("#", "%", "//", "!")
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE = 400
_TOTALS = re.compile(
    r'(?i)(^|[,;|\t])[ "]*((grand |sub)?totals?|sum|summe|gesamt|mean|average):?"?'
    r"([,;|\t]| +[-\d.]|$)"
)


@dataclass
class Columns:
    """Some columns of a table as numbers, with each row's line and each column's spelling."""

    values: Array
    lines: Array
    marks: list[set[str]]


class Table(Protocol):
    """What choosing columns needs, whether the numbers come from text or from an array."""

    description: str
    headers: list[list[str]]  # rows that may name the columns, the likeliest first
    numeric: list[bool]

    def read(self, indices: Sequence[int]) -> Columns: ...


@dataclass
class ArrayTable:
    """A table of numbers that are already parsed."""

    values: Array
    description: str
    headers: list[list[str]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.numeric = [True] * self.values.shape[1]

    def read(self, indices: Sequence[int]) -> Columns:
        if np.isinf(values := self.values[:, list(indices)]).any():
            raise ValueError(f"row {np.isinf(values).any(axis=1).argmax() + 1} holds an infinity")
        return Columns(values, np.arange(1, len(values) + 1), [set() for _ in indices])


def split(line: str, separator: str) -> list[str]:
    """The fields of one line."""
    if separator == " " and '"' not in line:
        return (
            line if "#" not in line or SPREADSHEET_ERROR.search(line) else line.partition("#")[0]
        ).split()
    if '"' not in line:
        return line.split(separator)
    if separator == " ":
        return [token.strip('"') for token in re.findall(r'"[^"]*"|\S+', line)]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)


def _is_content(line: str) -> bool:
    start = line.lstrip()
    return bool(start.strip(',;|"\t -=+')) and (
        not start.startswith(_COMMENT) or SPREADSHEET_ERROR.match(start) is not None
    )


def _join_quoted(lines: list[str]) -> None:
    """Put a row that has a line break inside a quoted field on its first line."""
    for index, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*(""[^"]*)*$', line):
            for last in range(index + 1, min(index + 50, len(lines))):
                if lines[last].count('"') % 2:
                    lines[index] = " ".join(lines[index : last + 1])
                    lines[index + 1 : last + 1] = [""] * (last - index)
                    break


def _trimmed(fields: list[str]) -> list[str]:
    while fields and not fields[-1].strip():
        fields = fields[:-1]
    return fields


def _separator(sample: Sequence[str]) -> str:
    def typical(test: Callable[[str], object]) -> bool:
        return sum(bool(test(line)) for line in sample) > len(sample) / 2

    # "0,5 0,3" and a lone "0,5927" have decimal commas, where "1,2" has two columns.
    lone = r"\s*[+-]?[01]?,\d{4,}(?:[eEdD][+-]?\d+)?\s*"
    for separator in "\t;|,":
        if separator == "," and typical(
            lambda line: (
                re.fullmatch(lone, line)
                or (len(re.findall(r"(?<!\S)[+-]?\d+,\d+(?:[eEdD][+-]?\d+)?(?!\S)", line)) >= 2)
            )
        ):
            break
        rows = [split(line, separator) for line in sample]
        counts = sorted(sum(map(is_number, row[:50])) for row in rows if len(row) > 1)
        if len(counts) <= len(rows) / 2 or counts[len(counts) // 2] < 1:
            continue
        # Tabs that merely align numbers are spaces; tabs between "12 30 45" and the like are not.
        aligned = separator == "\t" and not any(
            (number := parse(token)) and "sexagesimal" in number.marks for token in rows[-1]
        )
        spaced = [line.split() for line in sample]
        if aligned and len(set(map(len, spaced[len(spaced) // 2 :]))) == 1:
            tabbed = {len(_trimmed(row)) for row in rows[len(rows) // 2 :]}
            if all(map(is_number, spaced[-1][1:])) and (
                len(tabbed) > 1 or min(tabbed) < len(spaced[-1])
            ):
                break
        return separator
    return " "


class TextTable:
    """The rows of a text. A `bare` one is known to have nothing above them."""

    def __init__(
        self,
        lines: list[str],
        *,
        first_line: int = 1,
        bare: bool = False,
        progress: Progress | None = None,
    ) -> None:
        self._lines, self._offset, self._progress = lines, first_line, progress
        self.notes: list[str] = []
        _join_quoted(lines)
        for index in reversed(range(len(lines))):
            if _is_content(lines[index]):
                if not _TOTALS.search(lines[index]):
                    break
                self.notes.append(f"ignored line {index + first_line}, which sums up the others")
                lines[index] = ""
        content = (i for i, line in enumerate(lines) if _is_content(line))
        head = [index for index, _ in zip(content, range(_SAMPLE), strict=False)]
        digits = [lines[i] for i in head if re.search(r"\d", lines[i])]
        if not digits:
            raise ValueError("found no numbers in the file")
        self._separator = _separator(digits[-max(len(digits) * 2 // 3, 1) :])
        rows = {index: split(lines[index], self._separator) for index in head}
        self._survey(list(rows.values()))
        data = (index for index, row in rows.items() if bare or self._is_data(row))
        self._start = next(data, head[0])
        self._read_preamble(rows)
        self.description = f"columns separated by {_SEPARATORS[self._separator]}"
        self.description += f" from line {self._start + first_line}" * (self._start > 1)

    def _survey(self, rows: list[list[str]]) -> None:
        rows = [row for row in rows if any(map(is_number, row))]
        if not rows:
            raise ValueError("found no numbers in the file")
        widths = Counter(len(row) for row in reversed(rows))
        self._width = widths.most_common(1)[0][0]
        rows = [row for row in rows if len(row) == self._width]
        self.numeric: list[bool] = []
        self._compass: set[int] = set()  # columns of N, S, E or W, which sign the one before
        for column in zip(*rows, strict=True):
            letters = {token.strip() for token in column[1:]}
            if (
                self.numeric[-1:] == [True]
                and letters
                and (letters <= {"N", "S"} or letters <= {"E", "W"})
            ):
                self._compass.add(len(self.numeric))
            parsed = [parse(token) for token in column]
            present = sum(p is not None and not np.isnan(p.value) for p in parsed)
            self.numeric.append(present > 0 and present >= parsed.count(None))

    def _is_data(self, row: list[str]) -> bool:
        """Whether a row has at least half its numbers, or marks of absence, where they belong."""
        wanted = sum(self.numeric)
        tokens = [token for token, numeric in zip(row, self.numeric, strict=False) if numeric]
        numbers, filled = sum(map(is_number, tokens)), [t for t in tokens if t.strip()]
        counting = [str(number) for number in range(len(filled) + 1)]
        if len(filled) > 2 and [token.strip() for token in filled] in (counting[:-1], counting[1:]):
            return False  # numbered columns, as pandas heads them
        if wanted > 1 and len(filled) == 1 and filled[0].strip().isdigit():
            return False  # a count
        if len(row) < self._width and all(token.strip().isdigit() for token in row):
            return False
        if filled and all(parse(token) for token in tokens) and len(tokens) == wanted:
            return True
        if len(row) == self._width and any(
            is_number(t) and not t.strip().isdigit() for t in tokens
        ):
            return self._separator != " " or wanted < 3 or 2 * numbers >= wanted
        words = sum(parse(token) is None for token in row)
        spare = self._width - wanted + (len(row) == self._width)
        return numbers > 0 and 2 * numbers >= wanted and words <= spare

    def _read_preamble(self, rows: dict[int, list[str]]) -> None:
        self.headers: list[list[str]] = []
        self.count: int | None = None
        self._titles = set()
        for index in reversed(range(max(self._start - 200, 0), self._start)):
            line = re.sub(
                r"^\s*(#+|%+|//|!)?\s*(keys:|columns:|fields:)?", "", self._lines[index], flags=re.I
            )
            if self._separator != " " and self._lines[index].startswith(self._separator):
                line = self._lines[index]
            names = [name.strip() for name in split(line, self._separator)]
            if index in rows and len(_trimmed(names)) == 1 and names[0].isdigit():
                self.count = self.count or int(names[0])
            self._titles.add(self._lines[index])
            if re.search(r"\w", line):
                self.headers += self._as_header(line, names)
        for names, above in zip(self.headers[:1], self.headers[1:], strict=False):
            units = {"", "deg", "degrees", "rad", "radians", "h", "hours", "h:m:s", "d:m:s"}
            if any(names) and sum(n.strip("()[] ").lower() in units - {""} for n in names) >= 2:
                self.headers[0] = [
                    f"{name} ({unit})" for name, unit in zip(above, names, strict=True)
                ]

    def _as_header(self, line: str, names: list[str]) -> list[list[str]]:
        if self._separator == " " and len(names) != self._width:  # "x (nm)  y (nm)", "x, y, z"
            names = re.findall(r"[^\s,;(\[]+(?:\s*[(\[][^)\]]*[)\]])?", line)
            if len(names) > self._width:
                names = re.split(r"\s{2,}|\t", line.strip())
        if len(names) == self._width - 1 and self.numeric[-1]:  # no name over the row labels
            names = ["", *names]
        if len(_trimmed(names)) > self._width and self._separator == " ":
            return []
        if len(names) < len(np.trim_zeros(np.array(self.numeric), "b")):
            return []
        return [(names + [""] * self._width)[: max(self._width, len(_trimmed(names)))]]

    def _rows(self) -> Iterator[tuple[int, list[str]]]:
        lines = self._lines
        for index in range(self._start, len(lines)):
            line = lines[index]
            if self._progress and not index % 200_000:
                self._progress(index / len(lines))
            if _is_content(line) and (line not in self._titles or line.strip().isdigit()):
                yield index, split(line, self._separator)

    def read(self, indices: Sequence[int]) -> Columns:
        """The given columns of every row. A broken row is an error that names its line."""
        values: list[float] = []
        lines: list[int] = []
        marks: list[set[str]] = [set() for _ in indices]
        footer = None
        signed = [
            (place, index + 1) for place, index in enumerate(indices) if index + 1 in self._compass
        ]
        signed = signed if len(signed) == 2 else []  # a lone one may be a label, such as nitrogen
        for place, _ in signed:
            marks[place].add("degrees")
        for index, row in self._rows():
            try:
                if len(row) != self._width:
                    self._check_width(row, max(indices))
                    row += [""] * (self._width - len(row))
                try:
                    numbers = [float(row[i]) for i in indices]
                    if abs(sum(numbers)) == np.inf or "_" in row[indices[0]]:
                        raise ValueError
                except ValueError:
                    numbers = self._parse(row, indices, marks)
            except ValueError as error:
                problem = ValueError(f"line {index + self._offset}: {error}")
                if any(map(is_number, row)) or re.search(r"\d[.,]\d", self._lines[index]):
                    raise footer or problem from None
                footer = footer or problem  # words alone may close the file, but not interrupt it
                continue
            if footer:
                raise footer
            for place, column in signed:
                if row[column].strip() in ("S", "W"):
                    numbers[place] = -abs(numbers[place])
            values += numbers
            lines.append(index)
        if footer:
            self.notes.append("ignored the text after the last row")
        self._note_commented_rows(indices)
        self._check_decimal_mark(indices, lines, marks)
        array = np.array(values).reshape(-1, len(indices))
        return Columns(array, np.array(lines, int) + self._offset, marks)

    def _note_commented_rows(self, indices: Sequence[int]) -> None:
        comments = (
            line for line in self._lines if line.startswith(_COMMENT) and not _is_content(line)
        )
        rows = (split(line.lstrip("#%/!"), self._separator) for line in comments)
        count = sum(
            len(row) == self._width and all(is_number(row[i]) for i in indices) for row in rows
        )
        if count:
            self.notes.append(f"left out {count:,} lines that look like rows but begin as comments")

    def _check_width(self, row: list[str], last: int) -> None:
        if self._separator == " ":  # words of a label after the numbers split as they like
            fits = len(row) > last and not all(self.numeric[last + 1 :])
        else:
            named = max(map(len, self.headers), default=0)
            fits = len(_trimmed(row)) <= max(self._width, named) and len(row) > last
        if not fits:
            raise ValueError(f"found {len(row)} fields where other rows have {self._width}")

    @staticmethod
    def _parse(row: list[str], indices: Sequence[int], marks: list[set[str]]) -> list[float]:
        numbers = []
        for index, seen in zip(indices, marks, strict=True):
            if (number := parse(row[index])) is None:
                raise ValueError(
                    f"{row[index].strip()[:40]!r} in column {index + 1} is not a number"
                )
            numbers.append(number.value)
            seen.update(number.marks)
        return numbers

    def _check_decimal_mark(
        self, indices: Sequence[int], lines: list[int], marks: list[set[str]]
    ) -> None:
        if not any("comma" in seen for seen in marks):
            return
        self.description = self.description.removesuffix(", decimal commas") + ", decimal commas"
        for index in lines:
            row = split(self._lines[index], self._separator)
            for token in (row[i] for i in indices if "." in row[i] and "," not in row[i]):
                if is_number(token):
                    raise ValueError(
                        f"line {index + self._offset}: {token.strip()!r} has a decimal point, but"
                        " other numbers have a comma; write them all one way, without thousands"
                        " marks"
                    )
