"""The objects of a PDF file, and the operators of a path."""

import zlib
from typing import Any

import numpy as np
from matplotlib.path import Path

# What follows a vertex, by its code. A curve has three vertices, and one operator.
_ENDINGS = {Path.MOVETO: " m\n", Path.LINETO: " l\n", Path.CURVE4: " c\n"}
_FORMATS = np.full(Path.CLOSEPOLY + 1, "", object)
_FORMATS[list(_ENDINGS)] = [f"%.2f %.2f{ending}" for ending in _ENDINGS.values()]
_FORMATS[Path.CLOSEPOLY] = "h\n"


class Document:
    """`add` gives the reference to an object."""

    def __init__(self) -> None:
        self._objects: list[bytes] = []

    def ahead(self, count: int) -> str:
        """The reference that an object will have, once so many others are added."""
        return f"{len(self._objects) + count + 1} 0 R"

    def add(self, entries: str, stream: bytes | None = None) -> str:
        reference, rest = self.ahead(0), b""
        if stream is not None:
            stream = zlib.compress(stream, 3)
            entries += f" /Filter /FlateDecode /Length {len(stream)}"
            rest = b"\nstream\n" + stream + b"\nendstream"
        self._objects.append(f"<< {entries} >>".encode() + rest)
        return reference

    def file(self, catalog: str) -> bytes:
        content, count = bytearray(b"%PDF-1.4\n%\xac\xdc\xab\xba\n"), len(self._objects) + 1
        table = [f"xref\n0 {count}\n0000000000 65535 f \n"]
        for number, body in enumerate(self._objects, 1):
            table.append(f"{len(content):010} 00000 n \n")
            content += b"%d 0 obj\n%b\nendobj\n" % (number, body)
        end = f"trailer\n<< /Size {count} /Root {catalog} >>\nstartxref\n{len(content)}\n%%EOF\n"
        return bytes(content) + "".join([*table, end]).encode()


def outline(path: Path, transform: Any = None, **cleaning: Any) -> str:
    """Its operators, less any pieces with NaN. `cleaning` goes to `Path.cleaned`."""
    clean = path.cleaned(transform, remove_nans=True, curves=True, **cleaning)
    vertices, codes = np.asarray(clean.vertices)[:-1], np.asarray(clean.codes)[:-1]
    if len(quadratic := np.flatnonzero(codes == Path.CURVE3)[::2]):  # PDF has only cubic curves
        start, middle, end = (vertices[quadratic + step] for step in (-1, 0, 1))
        vertices[quadratic] = (2 * middle + end) / 3
        vertices = np.insert(vertices, quadratic, (start + 2 * middle) / 3, axis=0)
        codes = np.insert(
            np.where(codes == Path.CURVE3, Path.CURVE4, codes), quadratic, Path.CURVE4
        )
    formats, cubic = _FORMATS[codes], np.flatnonzero(codes == Path.CURVE4)
    formats[cubic.reshape(-1, 3)[:, :2]] = "%.2f %.2f "
    return "".join(formats.tolist()) % tuple(vertices[codes != Path.CLOSEPOLY].ravel().tolist())
