"""Astronomers' tables, through astropy: FITS, VOTable, ECSV, IPAC and CDS."""

import io
import re
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from spherehu.errors import InputError, import_extra
from spherehu.io import roles
from spherehu.io.formats.arrays import Lazy, frames_in
from spherehu.io.frame import Format, Frame, one_of
from spherehu.io.roles import Choice
from spherehu.io.source import Source, require_rows
from spherehu.io.table import ColumnTable, names_of

_BY_UCD = (
    {"ra": "pos.eq.ra", "dec": "pos.eq.dec"},
    {"lon": "pos.galactic.lon", "lat": "pos.galactic.lat"},
    {"lon": "pos.ecliptic.lon", "lat": "pos.ecliptic.lat"},
)
_SPLIT = {"ra": ("RAh", "RAm", "RAs"), "dec": ("DEd", "DEm", "DEs")}  # as CDS writes them
_SMALL_ANGLES = {"arcmin": 1 / 60, "arcsec": 1 / 3600, "mas": 1 / 3.6e6, "hourangle": 15}


def _astropy(module: str) -> Any:
    return import_extra(f"astropy.{module}", "astronomy")


def _frame(table: Any, description: str) -> Frame:
    columns = {}
    if all(name in table.colnames for names in _SPLIT.values() for name in names[:2]):
        sign = (
            np.where(np.ma.filled(table["DE-"], "+") == "-", -1, 1)
            if "DE-" in table.colnames
            else 1
        )
        ra, dec = (_joined(table, names) for names in _SPLIT.values())
        columns = {"ra (deg)": 15 * ra, "dec (deg)": sign * dec}
    is_joined = bool(columns)
    for name, column in table.columns.items():
        if hasattr(column, "spherical"):  # a SkyCoord
            columns |= {
                f"{name}.{k} (deg)": getattr(column.spherical, k).deg for k in ("lon", "lat")
            }
            continue
        unit, values = str(getattr(column, "unit", None) or ""), np.ma.asarray(column)
        if unit in _SMALL_ANGLES and values.dtype.kind in "iuf" and roles.is_angle(name):
            unit, values = "deg", values * _SMALL_ANGLES[unit]
        columns[f"{name} ({unit})" if unit else name] = values
    frame = Frame(ColumnTable.of(columns), description)
    frame.choice = {"ra": 0, "dec": 1} if is_joined else _by_ucd(table, names_of(frame.table))
    return frame


def _joined(table: Any, names: tuple[str, ...]) -> Any:
    parts = (
        np.ma.asarray(table[name], float) / 60**k
        for k, name in enumerate(names)
        if name in table.colnames
    )
    first, *others = parts
    return np.copysign(abs(first) + sum(np.ma.filled(part, 0) for part in others), first)


def _by_ucd(table: Any, names: list[str]) -> Choice | None:
    """What the columns say that they hold, where their names do not settle it."""
    if len(roles.candidates(names)) == 1:
        return None
    bare = [roles.without_unit(name) for name in names]
    ucds = {
        bare.index(k): str(getattr(c, "meta", {}).get("ucd", "")).lower().split(";")
        for k, c in table.columns.items()
        if k in bare
    }
    for wanted in _BY_UCD:
        choice: Choice = {}
        for role, ucd in wanted.items():
            found = [index for index, words in ucds.items() if words[0] == ucd]
            main = [index for index in found if "meta.main" in ucds[index]] or found
            choice |= {role: main[0]} if len(main) == 1 else {}
        if len(choice) == 2:
            return choice
    return None


def _chosen(tables: dict[str, Any], variable: str | None, kind: str) -> Frame:
    frames = {name: _frame(table, f"{kind}, table {name!r}") for name, table in tables.items()}
    named = [k for k, f in frames.items() if f.choice or roles.candidates(names_of(f.table))]
    return frames[one_of(frames, named, variable, "table")]


def _fits(source: Source, variable: str | None) -> list[Frame]:
    fits, tables, images = _astropy("io.fits"), {}, {}
    with source.as_stream() as stream, fits.open(stream, memmap=False) as units:
        for index, unit in enumerate(units):
            name = (
                unit.name
                if unit.name and [u.name for u in units].count(unit.name) == 1
                else str(index)
            )
            if unit.header.get("PIXTYPE") == "HEALPIX":
                raise InputError("it is a HEALPix map, which has pixels and no points")
            if isinstance(unit, fits.BinTableHDU | fits.TableHDU):
                require_rows(unit.header["NAXIS2"], unit.header["NAXIS1"] // 8)
                tables[name] = _astropy("table").Table.read(unit, unit_parse_strict="silent")
            elif 3 in getattr(unit, "shape", ())[-2:]:
                images[name] = Lazy(unit.shape, np.dtype(float), lambda k, unit=unit: unit.data[k])  # type: ignore[misc]
        if not tables and not images:
            raise InputError("the FITS file holds images, and no table of points")
        if variable in images or not tables:
            return list(frames_in(images, "FITS", variable))
        return [_chosen(tables, variable, "FITS")]


def _votable(source: Source, variable: str | None) -> list[Frame]:
    source.require_bounded_text()
    data = source.data()
    if re.search(rb"<!ENTITY|<(\w+:)?STREAM[^>]*href|<(\w+:)?PARQUET", data):
        raise InputError(
            "the VOTable refers to other files or defines entities, which are not read"
        )
    sizes = re.findall(rb"""arraysize\s*=\s*["'](\d+)""", data)
    for rows in [*re.findall(rb"""nrows\s*=\s*["'](\d+)""", data), data.count(b"<TR")]:
        require_rows(int(rows), sum(map(int, sizes)) // 2)
    document = _astropy("io.votable").parse(io.BytesIO(data), verify="ignore")
    found = enumerate(document.iter_tables())
    tables = {
        t.name or t.ID or str(k): t.to_table(use_names_over_ids=True) for k, t in found if t.fields
    }
    return [_chosen(tables, variable, "VOTable")]


def _text(kind: str, source: Source, variable: str | None) -> list[Frame]:
    lines = source.text().rstrip().split("\n")
    require_rows(len(lines))
    table = _astropy("io.ascii").read(lines, format=kind.lower(), guess=False)
    return [_frame(table, f"{kind} table")]


def _is_ipac(source: Source) -> bool:
    """Its names stand between bars, and its rows do not."""
    lines = [line for line in source.first_lines()[:2000] if line.strip() and line[0] not in "\\#"]
    head = next((index for index, line in enumerate(lines) if not line.startswith("|")), 0)
    return 0 < head <= 4 and lines[0].rstrip().endswith("|") and "|" not in lines[head]


def _format(
    name: str, claims: Callable[[Source], object], read: Callable[..., list[Frame]]
) -> Format:
    def quietly(source: Source, variable: str | None) -> Iterator[Frame]:
        with warnings.catch_warnings(action="ignore"):  # on what the standards would like better
            frames = read(source, variable)
        yield from frames

    return Format(
        name, lambda source: bool(claims(source)), quietly, True, isinstance(read, partial)
    )


FORMATS = (
    _format("FITS file", lambda source: source.head.startswith(b"SIMPLE  ="), _fits),
    _format(
        "VOTable", lambda source: re.search(r"<(\w+:)?VOTABLE\b", source.first_text()), _votable
    ),
    _format(
        "ECSV table",
        lambda source: re.match(r"\s*# %ECSV", source.first_text()),
        partial(_text, "ECSV"),
    ),
    _format(
        "CDS table",
        lambda source: re.search("(?im)^byte-by-byte description", source.first_text()),
        partial(_text, "CDS"),
    ),
    _format("IPAC table", _is_ipac, partial(_text, "IPAC")),
)
