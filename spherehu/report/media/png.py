"""Writes a PNG. Pillow tries five filters on each row, and a plot is smallest with none."""

import struct
import zlib

import numpy as np
from PIL import Image

from spherehu.report.media import DPI


def as_png(image: Image.Image) -> bytes:
    """Of an image in RGB, or with a palette."""
    rows = np.pad(np.asarray(image).reshape(image.height, -1), ((0, 0), (1, 0)))
    palette, per_metre = image.getpalette(), round(DPI / 0.0254)
    chunks = [
        _chunk(b"IHDR", struct.pack(">IIBBBBB", *image.size, 8, 3 if palette else 2, 0, 0, 0)),
        _chunk(b"PLTE", bytes(palette)) if palette else b"",
        _chunk(b"pHYs", struct.pack(">IIB", per_metre, per_metre, 1)),
        _chunk(b"IDAT", zlib.compress(rows.data, 4 if palette else 3)),
        _chunk(b"IEND", b""),
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(chunks)


def _chunk(kind: bytes, data: bytes) -> bytes:
    return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
