"""The variance σ²(θ) of the number of points in a cap, over all positions of the cap."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.errors import InputError
from spherehu.limits import MAX_LMAX
from spherehu.measures import cap_methods
from spherehu.measures.cap_counts import CAPS, THETA
from spherehu.measures.cap_methods import Request
from spherehu.measures.inside.variance import angles_inside, variance_inside
from spherehu.numerics import threads
from spherehu.numerics.geometry import (
    Array,
    as_angles,
    as_points,
    as_weights,
    default_angles,
    mean_size,
    sizes,
)
from spherehu.parts.labels import labelled, stacked
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.sampling import Seed, root_seed
from spherehu.parts.specs import PART, WHOLE, Measure, Sample, Variable, each
from spherehu.regions.given import Seen
from spherehu.regions.view import View

METHOD = Parameter(
    "cap_method",
    str,
    "`pairs` is exact; `auto` takes the cheapest of it, `spectrum` and `histogram` that meets the "
    "tolerance; `random_caps` is the papers' estimate",
    "auto",
    choices=("auto", "pairs", "spectrum", "histogram", "random_caps"),
)
TOLERANCE = Parameter(
    "cap_tolerance",
    float,
    "error allowed in σ², as a share of its largest value; `tolerance` is the same key",
    minimum=0,
    maximum=1,
    keyed_if_given=True,
)
_LMAX = Parameter("lmax", int, "", minimum=8, maximum=MAX_LMAX)
_ONLY_S2 = "spectrum", "histogram"
_MOST_CAPS_INSIDE = 200_000
_VARIABLES = {
    "cap_variance": Variable(("theta",), "variance σ²(θ) of the number of points in a cap"),
    "point_count": Variable((), "number of points in the sample"),
}
_DETAILS = {
    "cap_variance_error": Variable(("theta",), "estimated error of σ², where it is not exact")
}


@threads.with_workers
def cap_variance(
    points: ArrayLike,
    theta: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    method: str = "auto",
    tolerance: float | None = None,
    lmax: int | None = None,
    caps: int = 20_000,
    seed: Seed = 0,
    region: Any = None,
    exclude: Any = None,
    detrend: int | None = None,
    axes: bool = False,
    workers: int | None = None,
) -> xr.DataArray:
    """σ²(θ) for cap angles `theta` in [0, π], by default (π/2)(1..64)/64.

    With a the cap's share of the sphere, σ² = Σ_ij overlap(x_i, x_j) − N²a². Independent points
    have N a(1 − a) on average. `points` is `(N, d + 1)` or a stack `(samples, N, d + 1)`. Weights
    are scaled to a mean square of 1, which matches the weighted S(ℓ); a weight of 0 deletes a row.

    method
        "pairs": the sum above, in O(N²) time and O(N) memory.
        "spectrum" (S² only): Božič Eq. 14 up to `lmax` (default 6√N), with the rest of the
        series summed in closed form. The coordinate `error` estimates what the cut-off costs.
        "histogram" (S² only, no weights): the pairs in fine bins, in a fifth of their time.
        "random_caps": the sample variance over `caps` random centres; `error` is its standard
        error. "auto": the cheapest of the first three that meets the tolerance.
    tolerance
        The error allowed, as a share of the largest σ² among these angles. The result has it as
        `error`. By default sets of up to 20,000 points are exact, and the aim then rises smoothly
        to 1e-3 at 100,000; unless asked, the series ends at ℓ = 5,000 or 6√N.

    The last five options are those of `analyze`. With a region or a trend, the method is "inside":
    up to `caps` centres, whose caps lie in the region. Larger caps give NaN, and the default angles
    end at the largest that fits.

    >>> pair = [[0, 0, 1], [0, 0, -1]]
    >>> cap_variance(pair, [np.pi / 3, np.pi / 2]).values.round(12)
    array([0.25, 0.  ])
    """
    method = replace(METHOD, name="method").normalize(method)
    tolerance = checked_tolerance(tolerance)
    _require_a_method_for(tolerance, method)
    if view := View.of(region, exclude, detrend, axes=axes):
        if (seen := Seen(points, weights, view)).first.scene:
            result = _labelled_inside(seen, theta, CAPS.normalize(caps), tolerance)
            return result.assign_coords(view.labels)
        points, weights = seen.on_the_whole()
    only_s2 = f"method '{method}'" if method in _ONLY_S2 else None
    unit = as_points(points, stack=True, only_s2=only_s2)
    angles = as_angles(default_angles() if theta is None else theta)
    stack, stack_weights = stacked(unit, as_weights(weights, unit))
    request = Request(
        angles.ravel(), method, tolerance, _LMAX.normalize(lmax), CAPS.normalize(caps)
    )
    each_weights = [None] * len(stack) if stack_weights is None else stack_weights
    samples = [Sample(p, weights=w) for p, w in zip(stack, each_weights, strict=True)]
    if method == "random_caps":
        streams = [np.random.default_rng(root_seed(seed))] * len(samples)
        found = cap_methods.by_random_caps(samples, request, streams)
    else:
        found = cap_methods.variances(samples, request)
    share = sizes(stack, stack_weights)[:, None] / stack.shape[1]  # of the rows, in the mean square
    pick = slice(None) if unit.ndim == 3 else 0
    result = labelled(
        {"cap_variance": (found.values * share)[pick]},
        _VARIABLES,
        {"theta": angles.ravel()},
        mean_size(stack, stack_weights),
        unit.shape[-1] - 1,
    ).cap_variance.assign_attrs(method=found.method)
    if found.errors is not None:
        result = result.assign_coords(error=(result.dims, (found.errors * share)[pick]))
    result = result.assign_coords(view.labels) if view else result
    return result if angles.ndim else result.isel(theta=0)


def checked_tolerance(tolerance: float | None) -> float | None:
    return replace(TOLERANCE, name="tolerance").normalize(tolerance)


def _require_a_method_for(tolerance: float | None, method: str) -> None:
    if tolerance is not None and method == "random_caps":
        raise InputError("the error of random_caps is set by `caps`, so leave out the tolerance")


def _labelled_inside(
    seen: Seen, theta: ArrayLike | None, caps: int, tolerance: float | None
) -> xr.DataArray:
    angles = as_angles(angles_inside(seen.first.scene) if theta is None else theta)
    values = {"theta": angles.ravel(), "caps": caps, TOLERANCE.name: tolerance}
    data = seen.labelled(
        partial(_inside, values=values), _VARIABLES | _DETAILS, {"theta": angles.ravel()}
    )
    result = data.cap_variance.assign_coords(error=data.cap_variance_error.variable)
    result.attrs["method"] = "inside"
    return result if angles.ndim else result.isel(theta=0)


def _inside(sample: Sample, values: Values) -> dict[str, Array]:
    theta, caps, tolerance = np.array(values["theta"]), values["caps"], values[TOLERANCE.name]
    found, error = variance_inside(sample.scene, theta, caps)

    def excess() -> float:
        is_asked = tolerance is not None and np.isfinite(found).any()
        return np.nanmax(error) / max(tolerance * np.nanmax(found), 1e-100) if is_asked else 0

    if excess() > 1 and caps < _MOST_CAPS_INSIDE:
        caps = int(min(1.3 * caps * excess() ** 2, _MOST_CAPS_INSIDE))
        found, error = variance_inside(sample.scene, theta, caps)
    if excess() > 1:
        advice = "in a region or under a trend it is counted in a limited number of caps"
        cap_methods.warn_of_missed(tolerance, found, error, advice)
    return {"cap_variance": found, "cap_variance_error": error}


def _request(values: Values) -> Request:
    theta, tolerance = np.array(values["theta"]), values[TOLERANCE.name]
    return Request(theta, values["cap_method"], tolerance, None, values["caps"])


def _measure(samples: Sequence[Sample], values: Values) -> dict[str, Array]:
    result = {"point_count": np.array([len(sample.value) for sample in samples], float)}
    if samples[0].scene:
        return result | each(_inside)(samples, values)
    if (request := _request(values)).method == "random_caps":
        streams = [sample.stream("caps") for sample in samples]
        found = cap_methods.by_random_caps(samples, request, streams)._replace(errors=None)
    else:
        found = cap_methods.variances(samples, request)
    errors = {} if found.errors is None else {"cap_variance_error": found.errors}
    return {"cap_variance": found.values, **result, **errors}


def _check(values: Values) -> None:
    if (method := values["cap_method"]) in _ONLY_S2 and values.get("dim", 2) != 2:
        raise InputError(f"cap_method '{method}' exists only for dim = 2; use 'pairs'")
    _require_a_method_for(values[TOLERANCE.name], values["cap_method"])


MEASURE = Measure(
    "The cap variance σ²(θ).",
    _measure,
    _VARIABLES,
    (THETA, METHOD, TOLERANCE, CAPS),
    coords=lambda values: {"theta": np.array(values["theta"])},
    check=_check,
    cost=lambda values: cap_methods.cost(values["n"], values.get("dim", 2), _request(values)),
    details=_DETAILS,
    grounds=(WHOLE, PART),
)
