"""Which variables of a summary are results: the scalars and the curves of each cell."""

import itertools
from typing import NamedTuple

import numpy as np
import xarray as xr

from spherehu.numerics.geometry import Array
from spherehu.report.cells import Cells
from spherehu.report.labels import label

_BOOKKEEPING = ("failed", "reached_max")
_FIRST = ("A", "B", "S0", "verdict")
_ERRORS = ("_err", "_sem")
_ENDS = ("_low", "_high")


class Scalar(NamedTuple):
    """One value a cell. Words, such as verdicts, are held as their places among `levels`.

    A result has standard `errors`, or the two ends of an `interval`, or neither.
    """

    name: str
    description: str
    values: Array
    errors: Array | None = None
    interval: tuple[Array, Array] | None = None
    levels: list[str] | None = None

    @property
    def is_constant(self) -> bool:
        """Whether every cell has the same value, without an error."""
        return self.bars is None and bool((self.values == self.values[0]).all())

    @property
    def bars(self) -> tuple[Array, Array] | None:
        """The lower and the upper ends of its error bars."""
        if self.errors is None:
            return self.interval
        return self.values - self.errors, self.values + self.errors


class Curve(NamedTuple):
    """An array for each cell, along its last dimension. The others make `lines`, by their labels.

    `values` and `errors` are `(cell, line, x)`.
    """

    name: str
    description: str
    dim: str
    x_title: str
    x: Array
    lines: list[str]
    values: Array
    errors: Array | None


def _result_names(summary: xr.Dataset) -> list[str]:
    """Those that every axis has a say in, less the errors of others."""
    axes, names = set(summary.attrs["axes"]), [str(name) for name in summary.data_vars]
    errors = {_error_name(summary, name) for name in names}
    ends = {name + end for name in names if _has_interval(summary, name) for end in _ENDS}
    errors |= {_error_name(summary, name) for name in ends}
    left_out = {*errors, *ends, *_BOOKKEEPING}
    return sorted(
        (name for name in names if name not in left_out and axes <= set(summary[name].dims)),
        key=lambda name: (_FIRST.index(name) if name in _FIRST else len(_FIRST), name.lower()),
    )


def _error_name(summary: xr.Dataset, name: str) -> str | None:
    return next((name + end for end in _ERRORS if name + end in summary.data_vars), None)


def _has_interval(summary: xr.Dataset, name: str) -> bool:
    """A fit gives the ends of one in place of an error."""
    return not _error_name(summary, name) and all(name + end in summary for end in _ENDS)


def _finite(values: Array) -> Array:
    values = values.astype(float)
    values[np.isinf(values)] = np.nan
    return values


def _errors(summary: xr.Dataset, cells: Cells, name: str) -> Array | None:
    """None if no cell has one, as when each has a single sample."""
    error = _error_name(summary, name)
    errors = None if error is None else _finite(cells.column(error))
    return errors if errors is not None and (errors > 0).any() else None


def _description(summary: xr.Dataset, name: str) -> str:
    text = summary[name].attrs.get("long_name", name)
    return "" if text == name else text


def scalars_of(summary: xr.Dataset, cells: Cells) -> list[Scalar]:
    """Every result that is one value a cell, and that some cell has."""
    found = []
    for name in _result_names(summary):
        if summary[name].ndim > len(summary.attrs["axes"]):
            continue
        values, description = cells.column(name), _description(summary, name)
        if values.dtype.kind not in "biuf":
            words = values.tolist()
            levels = sorted({str(word) for word in words if word})
            codes = np.array([levels.index(str(word)) if word else np.nan for word in words], float)
            found.append(Scalar(name, description, codes, levels=levels))
        elif not _repeats_the_config(name, values, cells):
            errors, interval = _errors(summary, cells, name), None
            if _has_interval(summary, name):
                low, high = (_finite(cells.column(name + end)) for end in _ENDS)
                interval = low, high
            found.append(Scalar(name, description, _finite(values), errors, interval))
    return [scalar for scalar in found if np.isfinite(scalar.values).any()]


def _repeats_the_config(name: str, values: Array, cells: Cells) -> bool:
    if name == "point_count":
        return bool((values == cells.column("n")).all())
    return name == "samples" and np.ptp(values) == 0


def curves_of(summary: xr.Dataset, cells: Cells) -> list[Curve]:
    """Every result that is an array of numbers in each cell: the measured, then the derived."""
    found = []
    names = sorted(_result_names(summary), key=lambda name: not _error_name(summary, name))
    for name in names:
        own = [str(dim) for dim in summary[name].dims if dim not in summary.attrs["axes"]]
        if not own or summary[name].dtype.kind not in "biuf" or not summary[name].size:
            continue
        *across, dim = own
        x = summary[dim].values
        x = x.astype(float) if x.dtype.kind in "iuf" else np.arange(len(x), dtype=float)
        shown = slice(int(dim == "ell" and x[0] == 0), None)  # S(0) = N would dwarf the rest
        choices = ([label(d, value) for value in summary[d].values.tolist()] for d in across)
        lines = [", ".join(choice) for choice in itertools.product(*choices)]
        shape = len(cells), len(lines), len(x)
        values = _finite(cells.column(name)).reshape(shape)[..., shown]
        if (errors := _errors(summary, cells, name)) is not None:
            errors = errors.reshape(shape)[..., shown]
        if np.isfinite(values).any():
            title = summary[dim].attrs.get("long_name", dim)
            if (units := summary[dim].attrs.get("units", "1")) != "1":
                title += f" ({units})"
            description = _description(summary, name)
            found.append(Curve(name, description, dim, title, x[shown], lines, values, errors))
    return found
