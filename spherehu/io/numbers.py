"""Numbers as people write them: Fortran exponents, decimal commas, sexagesimal angles."""

import math
import re
from typing import NamedTuple

import numpy as np

from spherehu.errors import InputError
from spherehu.numerics.geometry import Array

_MISSING = {"", *"nan -nan na n/a n.a. <na> null none - -- ? – —".split()}  # noqa: SIM905
SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)")
DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_PLAIN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:(?:[eEdD]|\*\^)([+-]?\d+)|([+-]\d{3}))?")
_GROUPED = re.compile(r"[+-]?\d{1,3}([,. '])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
_SEXAGESIMAL = re.compile(
    r"([+-]?)\s*(\d{1,3})\s*([:hd°º\s])\s*(\d{1,2}(?:[.,]\d*)?)\s*"
    r"(?:[m'′’]|[:m'′’\s]\s*(\d{1,2}(?:[.,]\d*)?)\s*(?:[s\"″”]|'')?)?"
)
_COMPASS = re.compile(r"([NSEW])?\s*([^NSEW]+?)\s*([NSEW])?")


class Number(NamedTuple):
    """A value, and what its spelling tells: "comma", "sexagesimal", "degrees" or "hours"."""

    value: float
    marks: tuple[str, ...] = ()


def parse(token: str) -> Number | None:
    """The number that `token` spells, NaN for a mark of absence, or None for other text.

    >>> parse("-.75D+01").value, parse("0,5").value, parse("-00:30:00").value, parse("12.5°W").value
    (-7.5, 0.5, -0.5, -12.5)
    """
    token = token.strip().strip('"').lstrip("'").strip()
    if token.lower() in _MISSING or SPREADSHEET_ERROR.fullmatch(token):
        return Number(math.nan)
    if _GROUPED.fullmatch(token):
        token = re.sub(r"[,. '](?=.*[.,])", "", token)
    if match := _PLAIN.fullmatch(token.replace(",", ".")):
        value = float(f"{match[1]}e{match[2] or match[3] or 0}")
        return Number(value, ("comma",) if "," in token else ()) if math.isfinite(value) else None
    return _angle(token)


def _angle(token: str) -> Number | None:
    compass = _COMPASS.fullmatch(token)
    if not compass or (compass[1] and compass[3]):
        return None
    side, body = compass[1] or compass[3], compass[2]
    sign = -1 if side in ("S", "W") else 1
    if side and body.startswith("-"):
        return None
    if match := _SEXAGESIMAL.fullmatch(body):
        minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.group(4, 5))
        if minutes > 60 or seconds > 60:
            return None
        value = sign * (int(match[2]) + minutes / 60 + seconds / 3600)
        unit = {"h": ("hours",), "d": ("degrees",), "°": ("degrees",), "º": ("degrees",)}
        return Number(
            -value if match[1] == "-" else value, ("sexagesimal", *unit.get(match[3], ()))
        )
    bare = body.rstrip("°º ").replace(",", ".")
    if re.fullmatch(r"[+-]?\d+\.?\d*", bare) and (side or body[-1] in "°º"):
        return Number(sign * float(bare), ("degrees",))
    return None


def is_number(token: str) -> bool:
    """Whether `token` spells a value that is present."""
    number = parse(token)
    return number is not None and not math.isnan(number.value)


def is_count(token: str) -> bool:
    """Whether `token` is only digits, and few enough for `int` and for an index."""
    return token.strip().isdecimal() and len(token.strip()) < 19


def distinct(entries: Array) -> tuple[Array, Array]:
    """The sorted values of a column, and each entry's place among them. A run is sorted as one."""
    is_first = np.ones(len(entries), bool)
    is_first[1:] = entries[1:] != entries[:-1]
    values, places = np.unique(entries[is_first], return_inverse=True)
    return values, places[np.cumsum(is_first) - 1]


def numbers_or_nan(entries: Array) -> Array:
    """A column as numbers, with NaN for other text."""
    if entries.dtype.kind != "U":
        return entries
    words, places = distinct(entries)
    try:
        return words.astype(float)[places]
    except ValueError:
        return np.array([(parse(word) or Number(math.nan)).value for word in words])[places]


def line_of_numbers(line: str, number: int) -> list[float]:
    """All fields of a line, which must be numbers."""
    found = [parse(token) for token in line.partition("#")[0].split()]
    if not found or not all(item and math.isfinite(item.value) for item in found):
        raise InputError(f"line {number}: expected numbers, found {line.strip()[:60]!r}")
    return [item.value for item in found if item]
