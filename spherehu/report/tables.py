"""The tables of a sweep's report, as text."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from spherehu.report.canvas import SweepResult, study_series

_MOST_ROWS = 300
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


def from_frame(frame: pd.DataFrame) -> Table:
    """With each error beside its value, and without the columns that tell nothing."""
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
    return Table(list(map(str, names)), rows, len(frame) - len(shown))


def _entry(part: xr.Dataset, names: Sequence[str]) -> str:
    for name in names:
        if name in part:
            error = part.get(f"{name}_err", part.get(f"{name}_sem"))
            return text(part[name].item(), math.nan if error is None else error.item())
    return ""


def overviews(results: Sequence[SweepResult]) -> list[Table]:
    """For each space, a row for every series over N, with its headline results."""
    tables = []
    for space, columns in _OVERVIEW.items():
        rows = []
        for name, part in study_series(
            [r for r in results if r.summary.attrs["space"] == space], most=24
        ):
            sizes = f"{int(part.n.min())}" + (f" to {int(part.n.max())}" if part.n.size > 1 else "")
            last = part.isel(n=-1) if "n" in part.dims else part
            rows.append(
                [
                    name,
                    sizes,
                    str(int(part.samples.max())),
                    *(_entry(last, v) for v in columns.values()),
                ]
            )
        if rows:
            header = ["sweep", "N", "samples", *columns]
            kept = [index for index in range(len(header)) if any(row[index] for row in rows)]
            tables.append(
                Table([header[i] for i in kept], [[row[i] for i in kept] for row in rows])
            )
    return tables
