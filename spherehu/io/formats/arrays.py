"""Binary array files: .npy, .npz and MATLAB's .mat. Nothing is ever unpickled."""

import io
import zipfile
import zlib

import numpy as np

from spherehu.errors import unknown
from spherehu.io import roles
from spherehu.io.positions import array_table
from spherehu.io.table import ArrayTable
from spherehu.limits import MAX_FILE_BYTES
from spherehu.numerics.geometry import Array


def read_arrays(data: bytes, variable: str | None) -> list[ArrayTable] | None:
    """A table for each sample, or None if the data are in none of these formats."""
    try:
        if data.startswith(b"\x93NUMPY"):
            kind, arrays = ".npy array", {"": np.load(io.BytesIO(data), allow_pickle=False)}
        elif data.startswith(b"PK\x03\x04"):
            kind, arrays = ".npz archive", _npz(data)
        elif data.startswith(b"MATLAB"):
            kind, arrays = "MATLAB file", _mat(data)
        else:
            return None
    except (
        OSError,
        EOFError,
        MemoryError,
        zipfile.BadZipFile,
        zlib.error,
        TypeError,
        IndexError,
    ) as error:
        raise ValueError(f"the file is damaged ({error})") from None
    except ValueError as error:
        if "pickle" in str(error):
            raise ValueError(
                "it holds Python objects, which are never loaded; save plain numbers"
            ) from None
        raise
    usable = {
        k: a for k, a in arrays.items() if (a.dtype.kind in "iuf" or a.dtype.names) and a.size > 1
    }
    if not usable:
        raise ValueError("it holds no array of real numbers")
    return _tables(usable, kind, variable)


def _npz(data: bytes) -> dict[str, Array]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = archive.infolist()
    if not all(member.filename.endswith(".npy") for member in members):
        raise ValueError("it is a zip archive or a spreadsheet; unpack it, or save it as CSV")
    if sum(member.file_size for member in members) > MAX_FILE_BYTES:
        raise ValueError(f"it unpacks to more than the limit of {MAX_FILE_BYTES / 2**30:g} GiB")
    with np.load(io.BytesIO(data), allow_pickle=False) as arrays:
        return dict(arrays)


def _mat(data: bytes) -> dict[str, Array]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        content = loadmat(io.BytesIO(data))
    except NotImplementedError:
        raise ValueError("MATLAB's v7.3 format is not read; save with -v7") from None
    except MatReadError as error:
        raise OSError(error) from None
    for struct in [v for v in content.values() if isinstance(v, np.ndarray) and v.dtype.names]:
        content |= {name: struct[name].item() for name in struct.dtype.names if struct.size == 1}
    return {
        # MATLAB counts frames along the last axis.
        k: np.moveaxis(v, 2, 0) if v.ndim == 3 and v.shape[2] != 3 else v.squeeze()
        for k, v in content.items()
        if isinstance(v, np.ndarray) and not v.dtype.names
    }


def _tables(arrays: dict[str, Array], kind: str, variable: str | None) -> list[ArrayTable]:
    vectors = {name: a for name, a in arrays.items() if a.ndim == 1 and not a.dtype.names}
    if variable is None and len(vectors) > 1 and roles.candidates(list(vectors)):
        size = len(vectors[list(vectors)[next(iter(roles.candidates(list(vectors))[0].values()))]])
        vectors = {name: a for name, a in vectors.items() if len(a) == size}
        return [
            ArrayTable(np.column_stack(list(vectors.values())).astype(float), kind, [list(vectors)])
        ]
    if variable is None:
        fitting = [name for name, a in arrays.items() if a.ndim > 1 and 3 in a.shape[-2:]] or list(
            arrays
        )
        if len(fitting) > 1:
            raise ValueError(
                f"it holds several arrays ({', '.join(fitting)}); add --variable {fitting[0]}"
            )
        variable = fitting[0]
    if variable not in arrays:
        raise unknown("variable", variable, filter(None, arrays))
    array = arrays[variable]
    description = f"{kind}{f', variable {variable!r},' if variable else ''} of shape {array.shape}"
    if array.ndim > 3:
        raise ValueError(f"the array has shape {array.shape}; expected (N, 3) or (samples, N, 3)")
    for name, weights in vectors.items():
        if name.lower() in ("w", "weight", "weights") and array.shape in (
            (len(weights), 3),
            (3, len(weights)),
        ):
            columns = np.column_stack([array if array.shape[1] == 3 else array.T, weights])
            return [ArrayTable(columns.astype(float), description, [["x", "y", "z", name]])]
    return [array_table(part, description) for part in (array if array.ndim == 3 else [array])]
