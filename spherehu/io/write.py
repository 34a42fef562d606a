"""Writing point sets, and replacing any file in one step."""

import contextlib
import io
import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from spherehu.errors import InputError, unknown
from spherehu.io.text import PathLike
from spherehu.numerics.geometry import Array, real_array

FORMATS = ("csv", "xyz", "npy", "txt")


def write_atomically(path: PathLike, content: bytes | str) -> None:
    """Write under a temporary name and rename, so that no reader ever sees half a file."""
    data = content.encode() if isinstance(content, str) else content
    if os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe must not be replaced
        Path(path).write_bytes(data)
        return
    target = os.path.realpath(path) if os.path.islink(path) else path
    temporary = os.path.join(os.path.dirname(target), f".{os.urandom(16).hex()}.partial")
    try:
        with open(temporary, "wb") as file:
            file.write(data)
        os.replace(temporary, target)
    except BaseException as error:
        with contextlib.suppress(OSError):
            os.remove(temporary)
        if isinstance(error, OSError):
            raise OSError(error.errno, error.strerror, str(path)) from None
        raise


def format_of(path: PathLike) -> str:
    """The format that a file's extension asks for."""
    name = Path(path).suffix.lower().lstrip(".")
    if name not in FORMATS:
        raise unknown("file extension", name, FORMATS)
    return name


def format_points(points: Array, kind: str, comment: str = "points on the unit sphere") -> bytes:
    """The content of a point file. Text has 17 digits, so it reads back exactly."""
    buffer, width = io.BytesIO(), points.shape[1]
    if kind == "npy":
        np.save(buffer, points)
    elif kind == "xyz":
        if width != 3:
            raise InputError("XYZ holds only points of S²; write .csv or .npy")
        np.savetxt(
            buffer, points, "X %.17g %.17g %.17g", header=f"{len(points)}\n{comment}", comments=""
        )
    elif kind == "csv":
        names = "xyz" if width == 3 else [f"c{axis + 1}" for axis in range(width)]
        np.savetxt(buffer, points, "%.17g", ",", header=",".join(names), comments="")
    else:
        np.savetxt(buffer, points, "%.17g")
    return buffer.getvalue()


def write_points(path: PathLike, points: ArrayLike) -> None:
    """Save points `(N, d + 1)` as .csv, .xyz, .npy or .txt, by the extension."""
    array = real_array(points, "points")
    if array.ndim != 2 or array.shape[1] < 3:
        raise InputError(f"points have shape {array.shape}; expected (N, 3)")
    write_atomically(path, format_points(array, format_of(path)))
