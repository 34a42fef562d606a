"""Formats that are known by their signature, but are not read. They are named, not guessed at."""

import re
from collections.abc import Iterator

from spherehu.errors import InputError
from spherehu.io.frame import Format, Frame
from spherehu.io.source import Source

_UNPACK, _AS_CSV = "unpack it first", "save its points as CSV"
_CONVERT = "convert it to .gro, XYZ or a LAMMPS dump"
_KNOWN = (
    (rb"PK\x03\x04", "a zip archive", _UNPACK),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07", "a 7z or RAR archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd|\x04\x22\x4d\x18", "compressed with zstd or LZ4", _UNPACK),
    (rb"\x80[\x02-\x05]", "a Python pickle", "it is never loaded, so save plain numbers"),
    (rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]", "an R data file", _AS_CSV),
    (rb"SQLite format 3\0", "an SQLite database or a GeoPackage", "export its points as GeoJSON"),
    (rb"\0\0\x27\x0a", "a shapefile", "export its points as GeoJSON"),
    (rb"CDF\x05", "netCDF in the CDF-5 form", "convert it with nccopy -k nc4"),
    (rb"\x0e\x03\x13\x01", "HDF4", "convert it to HDF5"),
    (rb"GRIB..[^ -~]", "GRIB", "convert it to netCDF"),
    (rb"(T\0\0\0|\0\0\0T)CORD", "a DCD trajectory", _CONVERT),
    (rb"\0\0\x07[\xc9\xcb\xe7]", "an XTC or TRR trajectory", _CONVERT),
    (rb".{208}MAP [\x11DA]", "an MRC density map", "give the positions of its particles"),
    (rb"LASF", "a LAS point cloud", _AS_CSV),
    (rb"# \.PCD", "a PCD point cloud", "save it as PLY"),
    (rb"%PDF-", "a PDF document", _AS_CSV),
    (rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*|GIF8[79]a", "an image", "give the points' positions"),
    (rb"(?i).{0,500}<(kml|gpx)\b", "KML or GPX", "convert it to GeoJSON"),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)", "a web page", "download the raw file"),
    (rb"(\xef\xbb\xbf)?\s*<\?xml", "XML of another kind than VOTable or VTK", _AS_CSV),
    (rb"version https://git-lfs", "a Git LFS pointer", "fetch the data with git lfs pull"),
)


def _refusal(source: Source) -> str | None:
    for signature, name, advice in _KNOWN:
        if re.match(signature, source.head, re.DOTALL):
            return f"it is {name}, which spherehu does not read; {advice}"
    return None


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    raise InputError(_refusal(source))


def _claims(source: Source) -> bool:
    return _refusal(source) is not None and not (source.skip and source.is_text)


FORMATS = (Format("a format that is not read", _claims, _read),)
