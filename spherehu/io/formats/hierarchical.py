"""netCDF and HDF5, and MATLAB 7.3, which is HDF5: their variables, whatever the convention."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from spherehu.errors import InputError, import_extra
from spherehu.io.formats.arrays import Lazy, frames_in
from spherehu.io.formats.conventions import Content, by_convention
from spherehu.io.frame import Format, Frame
from spherehu.io.source import Source
from spherehu.numerics.geometry import Array

_HDF5 = b"\x89HDF\r\n\x1a\n"
_MOST_VARIABLES = 100_000
_ONLY_A_DIMENSION = "This is a netCDF dimension but not"


def _texts(attributes: Mapping[str, Any]) -> dict[str, str]:
    """Those attributes that are text."""
    values = (
        (name, attributes[name])
        for name in attributes
        if name not in ("DIMENSION_LIST", "REFERENCE_LIST")
    )
    decoded = ((k, v.decode(errors="replace") if isinstance(v, bytes) else v) for k, v in values)
    return {name: value.strip() for name, value in decoded if isinstance(value, str)}


def _unpacked(data: Any, attributes: Mapping[str, Any], index: Any) -> Array:
    """As the CF conventions say: with missing values masked, and packed ones scaled."""
    values = np.array(data[index])
    if values.dtype.kind not in "iuf":
        return values
    missing = [
        np.ravel(attributes[k])[0] for k in ("_FillValue", "missing_value") if k in attributes
    ]
    masked = np.ma.masked_array(values, np.isin(values, missing))
    if "scale_factor" in attributes or "add_offset" in attributes:
        return masked.astype(float) * attributes.get("scale_factor", 1) + attributes.get(
            "add_offset", 0
        )
    return masked


def _add(
    content: Content, name: str, data: Any, attributes: Mapping[str, Any], axes: Sequence[str]
) -> None:
    content.attributes[name] = texts = _texts(attributes)
    read = partial(_unpacked, data, attributes)
    content.arrays[name] = Lazy(
        data.shape, data.dtype, read, texts.get("units", ""), "".join(axes[:1])
    )


def _frames(content: Content, kind: str, variable: str | None) -> Iterator[Frame]:
    known = by_convention(content, variable)
    arrays = {name: array for name, array in content.arrays.items() if name not in content.axes}
    yield from [known] if known else frames_in(arrays, kind, variable)


def _netcdf(source: Source, variable: str | None) -> Iterator[Frame]:
    from scipy.io import netcdf_file

    with source.as_stream() as stream:
        content, file = Content(), netcdf_file(stream, mmap=True)
        try:
            content.attributes[""] = _texts(vars(file))
            for name, item in file.variables.items():
                _add(content, name, item.data, vars(item), item.dimensions)
            content.axes = {name for name, v in file.variables.items() if v.dimensions == (name,)}
            yield from _frames(content, "netCDF", variable)
        finally:
            with warnings.catch_warnings(
                action="ignore"
            ):  # an error's traceback holds on to the map
                file.close()


def _datasets(file: Any) -> dict[str, Any]:
    """Not those whose numbers lie in other files."""
    found: dict[str, Any] = {}

    def visit(name: str, item: Any) -> bool | None:
        is_array = getattr(item, "shape", None) is not None and not name.startswith("#")
        if is_array and not item.external and not item.is_virtual:
            found[name] = item
        return len(found) > _MOST_VARIABLES or None

    if file.visititems(visit):
        raise InputError(f"it has more than {_MOST_VARIABLES:,} variables")
    return found


def _hdf5(source: Source, variable: str | None) -> Iterator[Frame]:
    h5py = import_extra("h5py", "hdf5")
    with source.as_file() as path, h5py.File(path, "r", locking=False) as file:
        if source.head.startswith(b"MATLAB"):
            yield from frames_in(_of_matlab(_datasets(file)), "MATLAB 7.3 file", variable)
            return
        content = Content()
        content.attributes[""] = _texts(file.attrs)
        for name, item in _datasets(file).items():
            if not _texts(item.attrs).get("NAME", "").startswith(_ONLY_A_DIMENSION):
                axes = [scale.name for axis in list(item.dims)[:1] for scale in axis.values()]
                _add(content, name, item, item.attrs, axes)
                content.axes |= {name} if item.is_scale else set()
        yield from _frames(content, "HDF5", variable)


def _of_matlab(datasets: dict[str, Any]) -> dict[str, Lazy]:
    """HDF5 has its axes in reverse, so its frames come first."""

    def lazy(item: Any) -> Lazy:
        shape = tuple(size for size in item.shape if size > 1)
        if len(shape) == 3:
            return Lazy((shape[0], *shape[:0:-1]), item.dtype, lambda index: item[index].T)
        return Lazy(shape[::-1], item.dtype, lambda index: item[...].T.squeeze())

    is_number = {
        k: v.dtype.kind in "iuf" and _texts(v.attrs).get("MATLAB_class") != "char"
        for k, v in datasets.items()
    }
    return {name: lazy(item) for name, item in datasets.items() if is_number[name]}


def _is_hdf5(source: Source) -> bool:
    """A block of the user's may come first, as in MATLAB's files."""
    return any(source.head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048, 4096))


FORMATS = (
    Format(
        "netCDF file",
        lambda s: s.head[:4] in (b"CDF\x01", b"CDF\x02"),
        _netcdf,
        True,
        has_lines=False,
    ),
    Format("HDF5 file", _is_hdf5, _hdf5, True, has_lines=False),
)
