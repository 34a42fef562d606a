"""The vertices of a mesh in a text format: OBJ, OFF or PLY."""

import re

from spherehu.io.formats.frames import Frame, numbers
from spherehu.io.table import TextTable

_XYZ = ["x", "y", "z"]


def read_mesh(lines: list[str]) -> tuple[str, list[Frame]] | None:
    """The format's name and the vertices as one frame, or None if the text is no mesh."""
    used = [index for index, line in enumerate(lines[:200]) if line.strip() and line[0] != "#"]
    first = lines[used[0]].split() if used else [""]
    if first[0] == "ply":
        return "PLY mesh", [_ply(lines)]
    if re.fullmatch(r"C?N?OFF", first[0]) and len(used) > 1:
        index = used[0] if len(first) > 1 else used[1]
        count = numbers(lines[index].replace(first[0], ""), index + 1)[0]
        return "OFF mesh", [_vertices(lines, index + 1, int(count), _XYZ)]
    if sum(lines[index].startswith("v ") for index in used) >= 2 and all(
        re.match(r"(v[tnp]?|[fglos]|usemtl|mtllib)(\s|$)", lines[index]) for index in used
    ):
        kept = [line[2:] if line.startswith("v ") else "" for line in lines]
        return "OBJ mesh", [Frame(TextTable(kept, bare=True), _XYZ)]
    return None


def _vertices(lines: list[str], start: int, count: int, names: list[str]) -> Frame:
    rows = [i for i in range(start, len(lines)) if lines[i].strip() and lines[i][0] != "#"][:count]
    if not 0 < count == len(rows):
        raise ValueError(f"its header says {count} vertices, but it has {len(rows)}")
    return Frame(TextTable(lines[start : rows[-1] + 1], first_line=start + 1, bare=True), names)


def _ply(lines: list[str]) -> Frame:
    end = next((i for i, line in enumerate(lines) if line.strip() == "end_header"), 0)
    header = "\n".join(lines[:end])
    vertex = re.search(r"element +(\w+) +(\d+)\s+((?:(?:property|comment) .*\n?)+)", header)
    if "format ascii" not in header or not vertex or vertex[1] != "vertex":
        raise ValueError("only text PLY files that begin with their vertices are read")
    names = re.findall(r"property +\w+ +(\w+)", vertex[3])
    return _vertices(lines, end + 1, int(vertex[2]), names)
