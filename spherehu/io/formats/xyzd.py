"""Baranau's binary .xyzd, with the .nfo beside it."""

import re
from pathlib import Path

import numpy as np

from spherehu.io.formats.frames import numbers
from spherehu.io.formats.stored import Stored
from spherehu.io.text import decode, read_bytes


def read_xyzd(path: Path, data: bytes) -> Stored:
    if len(data) % 32:
        raise ValueError("its size is no multiple of 32 bytes, the x, y, z and d of a sphere")
    values = np.frombuffer(data, "<f8").reshape(-1, 4)
    stored = Stored("Baranau's .xyzd", values[:, :3], None, values[:, 3])
    stem = path.name[: path.name.lower().rindex(".xyzd")]
    for beside in (path.with_name(f"{stem}.nfo"), path.with_name("packing.nfo")):
        if beside.is_file():
            text = decode(read_bytes(beside))[0]
            count, box, porosity = (
                re.search(rf"(?im)^\s*{key}\s*:([^(\n]*)", text)
                for key in ("N", "Dimensions", "Final Porosity")
            )
            if count and numbers(count[1], 1)[0] != len(values):
                raise ValueError(
                    f"it holds {len(values)} spheres, but {beside.name} says {count[1].strip()}"
                )
            stored.cell = np.array(numbers(box[1], 2)) if box else None
            stored.phi = 1 - numbers(porosity[1], 4)[0] if porosity else None
            break
    return stored
