"""The vertices of OBJ and OFF meshes, and of PLY in text, which need no library."""

import itertools
import re
from collections.abc import Iterator

from spherehu.errors import InputError
from spherehu.io.formats.lines import Lines
from spherehu.io.frame import Format, Frame, xyz_from
from spherehu.io.numbers import is_count, line_of_numbers
from spherehu.io.source import Source
from spherehu.io.text_table import rows_table

_STATEMENT = re.compile(r"(v[tnp]?|[fglops]|usemtl|mtllib)(\s|$)")
_OFF = re.compile(r"(ST)?C?N?OFF")


def _first(source: Source, count: int) -> list[str]:
    """However many comments stand above them."""
    lines = (line.strip() for line in source.lines()) if source.is_text else ()
    return list(itertools.islice((line for line in lines if line and line[0] != "#"), count)) or [
        ""
    ]


def _is_obj(source: Source) -> bool:
    lines = _first(source, 200)
    return all(map(_STATEMENT.match, lines)) and any(line.startswith("v") for line in lines)


def _obj(source: Source, variable: str | None) -> Iterator[Frame]:
    rows = source.text().split("\n")
    rows = [line.strip()[2:] if re.match(r"\s*v\s", line) else "" for line in rows]
    rows = [" ".join(row.partition("#")[0].split()[:3]) for row in rows]  # colours may follow
    yield Frame(rows_table(rows, source.skip + 1, "xyz"), "OBJ mesh", xyz_from(0))


def _off(source: Source, variable: str | None) -> Iterator[Frame]:
    lines = Lines(source)
    lines.content()
    if not (counts := _OFF.sub("", lines.take()).partition("#")[0].strip()):
        lines.content()
        counts = lines.take()
    count = int(line_of_numbers(counts, lines.number - 1)[0])
    yield Frame(lines.table(count, "xyz"), "OFF mesh", xyz_from(0))


def _ply(source: Source, variable: str | None) -> Iterator[Frame]:
    lines, elements = Lines(source), list[tuple[str, int, list[str]]]()
    while (words := lines.take().split()) != ["end_header"]:
        if words[:1] == ["element"] and len(words) == 3 and is_count(words[2]):
            elements.append((words[1], int(words[2]), []))
        elif words[:1] == ["property"] and elements:
            elements[-1][2].append(words[-1])
    for name, count, properties in elements:
        if name == "vertex" and set("xyz") <= set(properties):
            table = lines.table(count, properties)
            if len(table.numeric) < len(properties):
                raise InputError(f"its vertices have fewer than their {len(properties)} properties")
            yield Frame(table, "PLY mesh", {axis: properties.index(axis) for axis in "xyz"})
            return
        lines.expect(count)
        for _ in range(count):
            lines.take()
    raise InputError("the PLY file has no vertices with x, y and z")


FORMATS = (
    Format("PLY mesh", lambda source: _first(source, 1) == ["ply"], _ply),
    Format(
        "OFF mesh",
        lambda source: bool(_OFF.fullmatch((_first(source, 1)[0] + " .").split()[0])),
        _off,
    ),
    Format("OBJ mesh", _is_obj, _obj),
)
