"""What the explorers of a study's sweeps are given, within the room that the page has left."""

from collections.abc import Sequence

import numpy as np

from spherehu.fits.ab import ab_curve
from spherehu.report.budget import CURVE_AND_POINT_WEIGHTS, SCALAR_SHARE, shares
from spherehu.report.canvas import SweepResult
from spherehu.report.cells import Axis
from spherehu.report.explorer import points
from spherehu.report.explorer.curves import Panel, curves_within
from spherehu.report.explorer.encoding import Json, as_json, page_bytes, typed
from spherehu.report.explorer.scalars import scalars_within
from spherehu.report.labels import symbol
from spherehu.report.quantities import curves_of

_ALWAYS_SHOWN = ("structure_factor", "cap_variance", "number_variance")


def explorers(results: Sequence[SweepResult], room: float) -> list[str]:
    """The JSON of each. `scalarCount` and `curveCount` include those that found no room."""
    panels = [_panels(result) for result in results]
    sets = [points.sets_of(result) for result in results]
    contents: list[Json] = [
        _grid(result)
        | {"scalarCount": len(result.scalars), "curveCount": len(own), "scalars": [], "curves": []}
        | {"points": points.points_within({}, 0) if has_points else None}
        for result, own, has_points in zip(results, panels, map(bool, sets), strict=True)
    ]

    def left() -> float:
        return max(room - page_bytes(contents), 0)

    def add(key: str, lists: list[list[Json]]) -> None:
        for content, items in zip(contents, lists, strict=True):
            content[key] += items

    add("scalars", scalars_within([result.scalars for result in results], SCALAR_SHARE * left()))
    main = [[panel for panel in own if panel.always] for own in panels]
    other = [[panel for panel in own if not panel.always] for own in panels]
    wanted = [sum(panel.size() for own in kind for panel in own) for kind in (main, other)]
    of_points = [points.demand(own) for own in sets]
    for_main, for_other, _ = shares([*wanted, sum(of_points)], left(), CURVE_AND_POINT_WEIGHTS)
    add("curves", curves_within(main, for_main))
    add("curves", curves_within(other, for_other))
    for content, own, share in zip(contents, sets, shares(of_points, left()), strict=True):
        if own:
            content["points"] = points.points_within(own, share)
    return [as_json(content) for content in contents]


def _grid(result: SweepResult) -> Json:
    cells = result.cells
    names = [axis.name for axis in cells.axes]
    rulers = sorted(cells.rulers, key=lambda ruler: ruler is not cells.leading)
    return {
        "sizes": typed(cells.column("n"), "<u4"),
        "samples": typed(cells.column("samples"), "<u4"),
        "reachedMax": typed(cells.reached_max, "u1"),
        "axes": [
            {
                "name": symbol(axis.name),
                "title": axis.title,
                "isNumeric": axis.numbers is not None,
                "isSize": axis.name == "n",
                "texts": axis.texts,
                "index": typed(axis.steps, "<u4"),
            }
            for axis in cells.axes
        ],
        "rulers": [
            {
                "title": ruler.title,
                "axis": names.index(ruler.axis.name),
                "held": [names.index(axis.name) for axis in sorted(ruler.held, key=_longest_first)],
                "isLogarithmic": ruler.is_logarithmic,
                "positions": typed(ruler.positions, "<f8"),
            }
            for ruler in rulers
        ],
    }


def _longest_first(axis: Axis) -> int:
    return -len(axis.texts)


def _panels(result: SweepResult) -> list[Panel]:
    summary, panels = result.summary, []
    has_fit = result.has("A", "B", "cap_variance", "theta") and not summary.attrs["fluctuating"]
    for curve in curves_of(summary, result.cells):
        fit = None
        if has_fit and curve.name == "cap_variance":
            with np.errstate(all="ignore"):  # cells that do not exist are NaN throughout
                fit = result.cells.pick(ab_curve(summary).variable)
        panels.append(Panel(curve, curve.name in _ALWAYS_SHOWN, fit))
    order = {name: place for place, name in enumerate(_ALWAYS_SHOWN)}
    return sorted(panels, key=lambda panel: order.get(panel.curve.name, len(order)))
