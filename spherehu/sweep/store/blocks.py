"""A block: some parts of a range of samples, as one self-checking object.

Its bytes are a magic line, a line of JSON, the arrays, compressed, and a CRC-32. Format 1 had one
part, and its arrays as they are.
"""

import json
import math
import re
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array

# Parts that have a block to themselves. All others are values: the reports, or a measure's tag.
CONFIGURATIONS, CHECKPOINT, FORMAT_1 = "configurations", "checkpoint", "format 1"
MOST_PARTS = 16  # their tags must fit in a file's name

_MAGIC = {1: b"spherehu block 1\n", 2: b"spherehu block 2\n"}
_NAME = re.compile(rf"([0-9a-f]{{24}})([.\w]*)-(\d+)-(\d+)\.(block|{CONFIGURATIONS}|{CHECKPOINT})")
_FRAME_BYTES = 2**26  # Blosc takes at most 2 GB at a time


class Block(NamedTuple):
    """These `parts` of samples `start` to `stop` of the series, or the stage, with this key."""

    key: str
    start: int
    stop: int
    parts: tuple[str, ...]

    @property
    def name(self) -> str:
        """It tells all that the block holds, so that listing the cache opens no file."""
        if self.parts[0] in (CONFIGURATIONS, CHECKPOINT):
            return f"{self.key}-{self.start}-{self.stop}.{self.parts[0]}"
        tags = () if self.parts == (FORMAT_1,) else self.parts
        return f"{'.'.join((self.key, *tags))}-{self.start}-{self.stop}.block"

    @classmethod
    def named(cls, name: str) -> "Block | None":
        if not (match := _NAME.fullmatch(name)):
            return None
        key, tags, start, stop, ending = match.groups()
        parts = (tags.split(".")[1:] or [FORMAT_1]) if ending == "block" else [ending]
        return cls(key, int(start), int(stop), tuple(parts))

    @property
    def samples(self) -> int:
        return self.stop - self.start


class Content(NamedTuple):
    """One part's arrays, the warnings raised while they were computed, and any other JSON."""

    arrays: Mapping[str, Array]
    warnings: Sequence[str] = ()
    extra: Any = None


class CorruptBlock(Exception):
    """The bytes are not those that were written for this block."""


def encode(block: Block, contents: Mapping[str, Content]) -> bytes:
    from numcodecs import Blosc

    parts = {part: contents[part] for part in block.parts}
    raw = b"".join(array.tobytes() for part in parts.values() for array in part.arrays.values())
    words = np.frombuffer(raw + bytes(-len(raw) % 8), np.uint64)  # Blosc shuffles a word's bytes
    codec, step = Blosc("lz4", 1, Blosc.SHUFFLE), _FRAME_BYTES // 8
    frames = [codec.encode(words[i : i + step]) for i in range(0, len(words), step)]
    header = {
        "name": block.name,
        "frames": list(map(len, frames)),
        "parts": {
            name: [{k: (v.dtype.str, v.shape) for k, v in arrays.items()}, warnings, extra]
            for name, (arrays, warnings, extra) in parts.items()
        },
    }
    body = b"".join([_MAGIC[2], json.dumps(header).encode(), b"\n", *frames])
    return body + zlib.crc32(body).to_bytes(4, "little")


def verify(block: Block, data: bytes) -> tuple[dict[str, Any], memoryview]:
    """The header and what follows it. Raises `CorruptBlock` unless all is as it was written."""
    magic, body = _MAGIC[1 if block.parts == (FORMAT_1,) else 2], memoryview(data)[:-4]
    if not data.startswith(magic) or zlib.crc32(body).to_bytes(4, "little") != data[-4:]:
        raise CorruptBlock(block.name)
    end = data.index(b"\n", len(magic)) + 1
    header = json.loads(data[len(magic) : end])
    if header["name"] != block.name:
        raise CorruptBlock(block.name)
    return header, body[end:]


def decode(block: Block, data: bytes) -> dict[str, Content]:
    from numcodecs import Blosc

    header, rest = verify(block, data)
    if block.parts == (FORMAT_1,):
        layout = {name: ("<f8", shape) for name, shape in header["shapes"].items()}
        parts, raw = {FORMAT_1: (layout, header["warnings"], None)}, bytes(rest)
    else:
        frames = []
        for size in header["frames"]:
            frames.append(Blosc().decode(rest[:size]))
            rest = rest[size:]
        parts, raw = header["parts"], b"".join(frames)
    contents, offset = {}, 0
    for part, (layout, warnings, extra) in parts.items():
        arrays = {}
        for name, (dtype, shape) in layout.items():
            arrays[name] = np.frombuffer(raw, dtype, math.prod(shape), offset).reshape(shape)
            offset += arrays[name].nbytes
        contents[part] = Content(arrays, warnings, extra)
    return contents
