"""Array files: .npy, .npz, and MATLAB's .mat from v5 to v7. Nothing is ever unpickled."""

import contextlib
import math
from collections.abc import Iterator
from functools import cache
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from spherehu.errors import InputError
from spherehu.io.formats.arrays import Lazy, frames_in
from spherehu.io.frame import Format, Frame
from spherehu.io.source import Source, require_size
from spherehu.numerics.geometry import Array


def _lazy(stream: IO[bytes]) -> Lazy:
    is_first_version = npy.read_magic(stream) == (1, 0)
    header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    (shape, is_fortran, dtype), start = header(stream), stream.tell()

    def values(first: int, own: tuple[int, ...]) -> Array:
        size = math.prod(own) * dtype.itemsize
        stream.seek(start + first * size)
        if len(data := stream.read(size)) < size:
            raise EOFError("it is shorter than its header says")
        return np.frombuffer(data, dtype).reshape(own, order="F" if is_fortran else "C")

    whole = cache(lambda: values(0, shape))

    def read(index: Any) -> Array:
        return whole()[index] if index is ... or is_fortran else values(index, shape[1:])

    return Lazy(shape, dtype, read)


def _without_objects(arrays: dict[str, Lazy]) -> dict[str, Lazy]:
    if not (plain := {name: array for name, array in arrays.items() if not array.dtype.hasobject}):
        raise InputError("it holds Python objects, which are never loaded; save plain numbers")
    return plain


def _npy(source: Source, variable: str | None) -> Iterator[Frame]:
    with source.as_stream() as stream:
        yield from frames_in(_without_objects({"": _lazy(stream)}), ".npy array", variable)


def zip_names(source: Source) -> list[str]:
    """The members of a zip archive, which must be within the limit once unpacked; else none."""
    if not source.head.startswith(b"PK\x03\x04"):
        return []
    import zipfile

    try:
        with source.as_file() as path, zipfile.ZipFile(path) as archive:
            members = archive.infolist()
    except (zipfile.BadZipFile, OSError, NotImplementedError) as error:
        raise InputError(f"the zip archive is damaged ({error})") from None
    require_size(sum(member.file_size for member in members), "unpacked, it is")
    return [member.filename for member in members]


def _is_npz(source: Source) -> bool:
    return bool(names := zip_names(source)) and all(name.endswith(".npy") for name in names)


def _npz(source: Source, variable: str | None) -> Iterator[Frame]:
    import zipfile

    with (
        source.as_file() as path,
        zipfile.ZipFile(path) as archive,
        contextlib.ExitStack() as members,
    ):
        streams = {
            name[:-4]: members.enter_context(archive.open(name)) for name in archive.namelist()
        }
        yield from frames_in(
            _without_objects({k: _lazy(s) for k, s in streams.items()}), ".npz archive", variable
        )


def _frames_first(array: Array) -> Array:
    """MATLAB counts frames along the last axis, and has no vectors."""
    has_frames_last = array.ndim == 3 and (array.shape[2] != 3 or array.shape[1] == 3)
    return np.moveaxis(array, 2, 0) if has_frames_last else array.squeeze()


def _mat(source: Source, variable: str | None) -> Iterator[Frame]:
    from scipy.io import loadmat, whosmat

    with source.as_stream() as stream:
        require_size(
            sum(8 * math.prod(shape) for _, shape, _ in whosmat(stream)), "unpacked, it is"
        )
        content = {k: v for k, v in loadmat(stream).items() if isinstance(v, np.ndarray)}
    for outer, struct in [(k, v) for k, v in content.items() if v.dtype.names and v.size == 1]:
        for name in struct.dtype.names or ():
            content[f"{outer}/{name}" if name in content else name] = np.asarray(
                struct[name].item()
            )
    arrays = {k: _frames_first(v) for k, v in content.items() if v.dtype.kind in "iufU"}
    yield from frames_in(arrays, "MATLAB file", variable)


FORMATS = (
    Format(".npy array", lambda s: s.head.startswith(b"\x93NUMPY"), _npy, True, has_lines=False),
    Format(".npz archive", _is_npz, _npz, True, has_lines=False),
    Format("MATLAB file", lambda s: s.head.startswith(b"MATLAB 5"), _mat, True, has_lines=False),
)
