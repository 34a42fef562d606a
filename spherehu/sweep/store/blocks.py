"""A block: the results of a range of samples of one series, as one self-checking object.

Its bytes are a magic line, a line of JSON, the arrays as little-endian float64, and a CRC-32.
"""

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array

_MAGIC = b"spherehu block 1\n"


class Block(NamedTuple):
    """Samples `start` to `stop` of the series with this key."""

    key: str
    start: int
    stop: int

    @property
    def name(self) -> str:
        return f"{self.key}-{self.start}-{self.stop}.block"

    @property
    def samples(self) -> int:
        return self.stop - self.start


class Content(NamedTuple):
    """A block's arrays, and the warnings raised while they were computed."""

    arrays: Mapping[str, Array]
    warnings: Sequence[str]


class CorruptBlock(Exception):
    """The bytes are not those that were written for this block."""


def encode(block: Block, content: Content) -> bytes:
    shapes = {name: array.shape for name, array in content.arrays.items()}
    header = json.dumps({"name": block.name, "shapes": shapes, "warnings": content.warnings})
    arrays = (np.ascontiguousarray(array, "<f8").tobytes() for array in content.arrays.values())
    body = b"".join([_MAGIC, header.encode(), b"\n", *arrays])
    return body + zlib.crc32(body).to_bytes(4, "little")


def decode(block: Block, data: bytes) -> Content:
    checksum = zlib.crc32(memoryview(data)[:-4]).to_bytes(4, "little")
    if not data.startswith(_MAGIC) or checksum != data[-4:]:
        raise CorruptBlock(block.name)
    offset = data.index(b"\n", len(_MAGIC)) + 1
    header = json.loads(data[len(_MAGIC) : offset])
    if header["name"] != block.name:
        raise CorruptBlock(block.name)
    arrays = {}
    for name, shape in header["shapes"].items():
        arrays[name] = np.frombuffer(data, "<f8", math.prod(shape), offset).reshape(shape)
        offset += arrays[name].nbytes
    return Content(arrays, header["warnings"])
