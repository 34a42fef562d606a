"""Points in well-known text (ISO 19125), alone or as a column of a table."""

import re
from collections.abc import Iterator

import numpy as np

from spherehu.io.frame import Format, Frame, xyz_from
from spherehu.io.numbers import DECIMAL
from spherehu.io.source import Source
from spherehu.io.sphere import fit_sphere
from spherehu.io.table import ColumnTable

GEOGRAPHIC = ("4326", "CRS84", "4269", "4258", "4979")  # reference systems in degrees
LON_LAT = ("lon (deg)", "lat (deg)")
_OPENS = rf"\s*(ZM|Z|M)?\s*(?=[(\s]+{DECIMAL}\s+{DECIMAL}|\(\s*EMPTY|EMPTY\b)"
_POINTS = re.compile(rf"(?i)\b(?:MULTI)?POINT{_OPENS}(EMPTY|\((?:[^()]|\([^()]*\))*\))?")
_OTHER = re.compile(rf"(?i)\b((?:MULTI)?(?:LINESTRING|POLYGON)|TIN|POLYHEDRALSURFACE){_OPENS}")


def _claims(source: Source) -> bool:
    return bool(_POINTS.search(source.first_text()) or _OTHER.match(source.first_text().lstrip()))


def _rows(text: str, skipped: int) -> Iterator[tuple[float, ...]]:
    """The first two numbers, and Z if there is one."""
    line, place = skipped + 1, 0
    for match in _POINTS.finditer(text):
        line, place = line + text.count("\n", place, match.start()), match.start()
        for member in re.sub(r"[()]", " ", match[2] or "").split(","):
            words = ["nan", "nan"] if member.strip().upper() == "EMPTY" else member.split()
            if not 2 <= len(words) <= 4 or not all(
                w == "nan" or re.fullmatch(DECIMAL, w) for w in words
            ):
                raise ValueError(f"line {line}: {match[0][:60]!r} is not a valid point")
            has_height = len(words) > 2 and (match[1] or "").upper() != "M"
            yield float(words[0]), float(words[1]), float(words[2]) if has_height else np.nan


def _read(source: Source, variable: str | None) -> Iterator[Frame]:
    text = source.text()
    if other := _OTHER.search(text):
        raise ValueError(f"the text holds a {other[1].upper()}; only points can be analysed")
    if foreign := set(re.findall(r"(?i)\bSRID=(\d+)", text)) - {*GEOGRAPHIC, "0", "4978"}:
        raise ValueError(
            f"SRID {min(foreign)} is a projected system; convert it to longitude and latitude"
        )
    values = np.array(list(_rows(text, source.skip)))
    whole = values[np.isfinite(values).all(axis=1)]
    if (
        len(whole) > 8
        and (sphere := fit_sphere(whole)).rms < 0.01
        and sphere.radius < 5 * np.ptp(whole[:, 2])
    ):
        # Z is then no height above a map, but the third coordinate of a sphere.
        yield Frame(ColumnTable(list(values.T), "xyz"), "well-known text", xyz_from(0))
    else:
        yield Frame(ColumnTable(list(values.T), (*LON_LAT, "height")), "well-known text")


FORMATS = (Format("well-known text", _claims, _read),)
