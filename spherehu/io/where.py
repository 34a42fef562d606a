"""Conditions on rows, such as `type=1` or `name=PO4,radius>8`. They are parsed, never evaluated."""

import operator
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from spherehu.errors import InputError
from spherehu.io.numbers import is_number, numbers_or_nan
from spherehu.numerics.geometry import Array

_ORDER = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_PIECE = re.compile(r"""(?:(?<![^\s=,])(?:"[^"]*"|'[^']*')|(?!\s+and\s)[^,&])+""")
_CONDITION = re.compile(r"""("[^"]*"|'[^']*'|[^<>=!]+?)\s*(<=|>=|!=|==|<|>|=)\s*([^<>=].*)""")


class Condition(NamedTuple):
    """`=` and `!=` may have several values."""

    column: str
    relation: str
    values: tuple[str, ...]

    def __str__(self) -> str:
        return f"{_quoted(self.column)}{self.relation}{','.join(map(_quoted, self.values))}"

    def holds(self, entries: Array) -> Array:
        """Numbers are compared as numbers, so 1 is 1.0. Text is compared whatever its case."""
        if self.relation in _ORDER:
            return _ORDER[self.relation](numbers_or_nan(entries), self._numbers(entries)[0])
        found = np.zeros(len(entries), bool)
        if any(map(is_number, self.values)):
            found = np.isin(numbers_or_nan(entries), self._numbers(entries))
        if entries.dtype.kind == "U":
            words = np.char.strip(entries)
            same = np.isin(words, self.values)
            lower = [value.lower() for value in self.values]
            found |= same if same.any() else np.isin(np.char.lower(words), lower)
        return found == (self.relation == "=")

    def _numbers(self, entries: Array) -> Array:
        """In the precision of the column, where 0.1 is another number."""
        numbers = numbers_or_nan(np.array(self.values))
        return numbers.astype(entries.dtype) if entries.dtype.kind == "f" else numbers


def parse_where(given: str | Sequence[str] | None) -> tuple[Condition, ...]:
    """Conditions that must all hold, joined by commas, `and` or `&`.

    >>> [str(condition) for condition in parse_where("type = 1,2 and radius>8")]
    ['type=1,2', 'radius>8']
    """
    texts: Any = [given] if isinstance(given, str) else given or ()
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise InputError(f"where must be text, such as type=1; got {given!r}")
    found: list[Condition] = []
    for piece in (p.strip() for text in texts for p in _PIECE.findall(text)):
        piece = re.sub(r"^and\s+", "", piece)
        if match := _CONDITION.fullmatch(piece):
            column, relation, value = match.groups()
            found.append(Condition(_bare(column), relation.replace("==", "="), (_bare(value),)))
            is_quoted = _bare(value) != value
            if (not is_quoted and re.search(r"[<>=]", value)) or (
                relation in _ORDER and not is_number(value)
            ):
                raise _not_understood(piece)
        elif found and found[-1].relation not in _ORDER and not re.search("[<>=]", piece):
            found[-1] = found[-1]._replace(values=(*found[-1].values, _bare(piece)))
        elif piece:
            raise _not_understood(piece)
    return tuple(found)


def spelt(conditions: Sequence[Condition]) -> str:
    return ",".join(map(str, conditions))


def _not_understood(piece: str) -> InputError:
    return InputError(
        f"where cannot understand {piece!r}; write a column, one of = != < <= > >=, and a value, as"
        " in type=1,2 or radius>8, with commas between conditions that must all hold"
    )


def _bare(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] in "\"'" else text


def _quoted(text: str) -> str:
    return f'"{text}"' if re.search(r"[,&<>=!]|\sand\s|^$", text) else text
