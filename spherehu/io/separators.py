"""How the lines of a table are split into fields."""

import csv
import re
from collections.abc import Sequence

from spherehu.io.numbers import SPREADSHEET_ERROR, is_number, parse
from spherehu.io.packed import PackedLines, TextLines

NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_LONE_DECIMAL_COMMA = re.compile(r"\s*[+-]?[01]?,\d{4,}(?:[eEdD][+-]?\d+)?\s*")
_DECIMAL_COMMA = re.compile(r"(?<!\S)[+-]?\d+,\d+(?:[eEdD][+-]?\d+)?(?!\S)")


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


def join_quoted(lines: TextLines) -> None:
    """Put a row that has a line break inside a quoted field on its first line."""
    for index in lines.with_odd_quotes() if isinstance(lines, PackedLines) else range(len(lines)):
        line = lines[index]
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*(""[^"]*)*$', line):
            for last in range(index + 1, min(index + 50, len(lines))):
                if lines[last].count('"') % 2:
                    lines[index] = " ".join(lines[k] for k in range(index, last + 1))
                    for joined in range(index + 1, last + 1):
                        lines[joined] = ""
                    break


def trimmed(fields: list[str]) -> list[str]:
    """Without the empty ones at the end."""
    while fields and not fields[-1].strip():
        fields = fields[:-1]
    return fields


def separator_of(sample: Sequence[str]) -> str:
    """The first that splits most of these lines into fields with numbers, and only that."""
    for separator in "\t;|,":
        if separator == "," and _commas_are_decimal(sample):
            break
        rows = [split(line, separator) for line in sample]
        counts = sorted(sum(map(is_number, row[:50])) for row in rows if len(row) > 1)
        if len(counts) > len(rows) / 2 and counts[len(counts) // 2] > 0:
            return " " if separator == "\t" and _tabs_only_align(sample, rows) else separator
    return " "


def _commas_are_decimal(sample: Sequence[str]) -> bool:
    """As in "0,5 0,3" and a lone "0,5927", where "1,2" has two columns."""
    decimal = (
        _LONE_DECIMAL_COMMA.fullmatch(s) or len(_DECIMAL_COMMA.findall(s)) > 1 for s in sample
    )
    return sum(map(bool, decimal)) > len(sample) / 2


def _tabs_only_align(sample: Sequence[str], rows: list[list[str]]) -> bool:
    """Whether blanks of any kind give an even table where tabs alone do not."""
    if any((number := parse(token)) and "sexagesimal" in number.marks for token in rows[-1]):
        return False  # "12 30 45" is one field
    spaced = [line.split() for line in sample[len(sample) // 2 :]]
    tabbed = {len(trimmed(row)) for row in rows[len(rows) // 2 :]}
    is_even = len(set(map(len, spaced))) == 1 and all(map(is_number, spaced[-1][1:]))
    return is_even and (len(tabbed) > 1 or min(tabbed) < len(spaced[-1]))
