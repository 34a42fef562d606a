"""The tables of a sweep's report, as text."""

import bisect
import itertools
import math
from collections.abc import Sequence
from html import escape
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from spherehu.report.canvas import SweepResult, study_series
from spherehu.report.cells import groups

_MOST_ROWS = 300
_MOST_SERIES = 16  # of one sweep, in the overview
_MOST_OWN_COLUMNS = 6
# Column title, and the variables that can fill it, the first that exists.
_OVERVIEW: dict[str, dict[str, tuple[str, ...]]] = {
    "sphere": {
        "A": ("A_joint", "A"),
        "B": ("B_joint", "B"),
        "A, N → ∞": ("A_inf",),
        "B, N → ∞": ("B_inf",),
        "δ": ("delta",),
        "verdict": ("verdict",),
        "class": ("hyperuniformity_class",),
    },
    "box": {
        "φ": ("phi",),
        "contacts": ("backbone_contacts",),
        "rattlers": ("rattlers",),
        "isostatic": ("isostatic",),
        "Q₆": ("q6",),
        "mean pore": ("pore_mean",),
        "S(0)": ("S0",),
        "verdict": ("verdict",),
        "class": ("hyperuniformity_class",),
    },
}


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    left_out: int = 0


def text(value: Any, error: float = math.nan) -> str:
    """A value, rounded to its error if it has one.

    >>> text(0.33172, 0.0041), text(12.0), text(float("nan"))
    ('0.3317 ± 0.0041', '12', '')
    """
    if not isinstance(value, float):
        return str(value)
    if math.isnan(value):
        return ""
    if 0 < error < math.inf:
        digits = min(max(1 - math.floor(math.log10(error)), 0), 8)
        return f"{round(value, digits) + 0.0:.{digits}f} ± {error:.{digits}f}"
    return f"{value:.0f}" if value.is_integer() else f"{value:.4g}"


def from_frame(frame: pd.DataFrame, room: float) -> Table:
    """With each error beside its value, and without the columns that tell nothing.

    It has as many of the first rows as fit into `room` bytes of a page.
    """
    shown = frame.head(_MOST_ROWS)
    errors = {
        name: error for name in frame for error in (f"{name}_err", f"{name}_sem") if error in frame
    }
    errors |= {"value": "error"} if "error" in frame else {}
    names = [name for name in frame if name not in errors.values() and frame[name].notna().any()]
    rows = [
        [text(row[name], row[errors[name]] if name in errors else math.nan) for name in names]
        for row in shown.to_dict("records")
    ]
    sizes = (sum(len(f"<td>{escape(entry)}</td>".encode()) for entry in row) for row in rows)
    rows = rows[: bisect.bisect(list(itertools.accumulate(sizes)), room)]
    return Table(list(map(str, names)), rows, len(frame) - len(rows))


def _entry(cell: xr.Dataset, names: Sequence[str]) -> str:
    for name in names:
        if name in cell and not cell[name].ndim:
            error = cell.get(f"{name}_err", cell.get(f"{name}_sem"))
            if entry := text(cell[name].item(), math.nan if error is None else error.item()):
                return entry
            if f"{name}_withheld" in cell and cell[f"{name}_withheld"].item():
                return "withheld"
    return ""


def overviews(results: Sequence[SweepResult]) -> list[Table]:
    """The headline results of the sweeps of each space; then the first results of the others."""
    tables, others = [], list(results)
    for space, columns in _OVERVIEW.items():
        headlines = [name for names in columns.values() for name in names]
        alike = [result for result in results if result.summary.attrs["space"] == space]
        if alike := [result for result in alike if any(map(result.has, headlines))]:
            tables.append(_overview(alike, columns, len(results)))
            others = [result for result in others if not any(result is each for each in alike)]
    for result in others:
        names = [scalar.name for scalar in result.scalars if scalar.name != "samples"]
        columns = {name: (name,) for name in names[:_MOST_OWN_COLUMNS]}
        tables.append(_overview([result], columns, len(results)))
    return tables


def _overview(
    results: Sequence[SweepResult], columns: dict[str, tuple[str, ...]], sweeps: int
) -> Table:
    """A row for every series over N. All `sweeps` of the study share the rows that there are."""
    rows = []
    for name, part in study_series(results, most=min(_MOST_SERIES, _MOST_ROWS // sweeps + 1)):
        sizes = f"{int(part.n.min())}" + (f" to {int(part.n.max())}" if part.n.size > 1 else "")
        last = part.isel(n=-1) if "n" in part.dims else part
        entries = (_entry(last, names) for names in columns.values())
        rows.append([name, sizes, str(int(part.samples.max())), *entries])
    header = ["sweep", "N", "samples", *columns]
    kept = [index for index in range(len(header)) if any(row[index] for row in rows)]
    left_out = sum(map(_series_count, results)) - len(rows)
    return Table([header[i] for i in kept], [[row[i] for i in kept] for row in rows], left_out)


def _series_count(result: SweepResult) -> int:
    others = [axis for axis in result.cells.axes if axis.name != "n"]
    return int(groups(others, len(result.cells)).max()) + 1
