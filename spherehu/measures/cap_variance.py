"""The variance σ²(θ) of the number of points in a cap, over all positions of the cap."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.limits import MAX_LMAX, require_memory
from spherehu.measures.cap_counts import CAPS, THETA, count_in_caps
from spherehu.measures.inside.variance import angles_inside, variance_inside
from spherehu.measures.pair_overlap import overlap_sums
from spherehu.numerics import harmonics
from spherehu.numerics.geometry import (
    Array,
    as_angles,
    as_points,
    as_weights,
    cap_fraction,
    default_angles,
    mean_size,
    sizes,
    to_angles,
)
from spherehu.parts.labels import labelled, over_samples, stacked
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.sampling import Seed, root_seed
from spherehu.parts.specs import PART, WHOLE, Measure, Sample, Variable, each
from spherehu.regions.given import Seen
from spherehu.regions.view import View

PAIRS_UP_TO = 50_000
METHOD = Parameter(
    "cap_method",
    str,
    f"`pairs` is exact; `auto` takes it up to N = {PAIRS_UP_TO:,} and `spectrum` beyond; "
    "`random_caps` is the papers' estimate",
    "auto",
    choices=("auto", "pairs", "spectrum", "random_caps"),
)
_VARIABLES = {
    "cap_variance": Variable(("theta",), "variance σ²(θ) of the number of points in a cap"),
    "point_count": Variable((), "number of points in the sample"),
}
_DETAILS = {
    "cap_variance_error": Variable(("theta",), "estimated error of σ², where it is not exact")
}


def cap_variance(
    points: ArrayLike,
    theta: ArrayLike | None = None,
    *,
    weights: ArrayLike | None = None,
    method: str = "auto",
    lmax: int | None = None,
    caps: int = 20_000,
    seed: Seed = 0,
    region: Any = None,
    exclude: Any = None,
    detrend: int | None = None,
    axes: bool = False,
) -> xr.DataArray:
    """σ²(θ) for cap angles `theta` in [0, π], by default (π/2)(1..64)/64.

    With a the cap's share of the sphere, σ² = Σ_ij overlap(x_i, x_j) − N²a². Independent points
    have N a(1 − a) on average. `points` is `(N, d + 1)` or a stack `(samples, N, d + 1)`. Weights
    are scaled to a mean square of 1, which matches the weighted S(ℓ); a weight of 0 deletes a row.

    method
        "pairs": the sum above, in O(N²) time and O(N) memory.
        "spectrum" (S² only): Božič Eq. 14 up to `lmax` (default 6√N), with the rest of the
        series summed in closed form. The coordinate `error` estimates what the cut-off costs.
        "random_caps": the sample variance over `caps` random centres; `error` is its standard
        error. "auto": "pairs" up to N = 50,000, and "spectrum" beyond.

    The last four options are those of `analyze`. With a region or a trend, the method is "inside":
    up to `caps` centres, whose caps lie in the region. Larger caps give NaN, and the default angles
    end at the largest that fits.

    >>> pair = [[0, 0, 1], [0, 0, -1]]
    >>> cap_variance(pair, [np.pi / 3, np.pi / 2]).values.round(12)
    array([0.25, 0.  ])
    """
    method = replace(METHOD, name="method").normalize(method)
    if view := View.of(region, exclude, detrend, axes=axes):
        if (seen := Seen(points, weights, view)).first.scene:
            result = _labelled_inside(seen, theta, CAPS.normalize(caps))
        else:
            points, weights = seen.on_the_whole()
            result = cap_variance(
                points, theta, weights=weights, method=method, lmax=lmax, caps=caps, seed=seed
            )
        return result.assign_coords(view.labels)
    unit = as_points(points, stack=True, only_s2="method 'spectrum'" * (method == "spectrum"))
    angles = as_angles(default_angles() if theta is None else theta)
    stack, stack_weights = stacked(unit, as_weights(weights, unit))
    method = _choose(method, stack.shape[1], stack.shape[2] - 1)
    if lmax is not None:
        lmax = Parameter("lmax", int, "", minimum=8, maximum=MAX_LMAX).normalize(lmax)
    rng = np.random.default_rng(root_seed(seed)) if method == "random_caps" else None
    values, errors = variances(
        stack, stack_weights, angles.ravel(), method, lmax, CAPS.normalize(caps), rng
    )
    share = sizes(stack, stack_weights)[:, None] / stack.shape[1]  # of the rows, in the mean square
    values, errors = values * share, None if errors is None else errors * share
    pick = slice(None) if unit.ndim == 3 else 0
    result = labelled(
        {"cap_variance": values[pick]},
        _VARIABLES,
        {"theta": angles.ravel()},
        mean_size(stack, stack_weights),
        unit.shape[-1] - 1,
    ).cap_variance.assign_attrs(method=method)
    if errors is not None:
        result = result.assign_coords(error=(result.dims, errors[pick]))
    return result if angles.ndim else result.isel(theta=0)


def _labelled_inside(seen: Seen, theta: ArrayLike | None, caps: int) -> xr.DataArray:
    angles = as_angles(angles_inside(seen.first.scene) if theta is None else theta)
    values = {"theta": angles.ravel(), "caps": caps}
    data = seen.labelled(
        partial(_inside, values=values), _VARIABLES | _DETAILS, {"theta": angles.ravel()}
    )
    result = data.cap_variance.assign_coords(error=data.cap_variance_error.variable)
    result.attrs["method"] = "inside"
    return result if angles.ndim else result.isel(theta=0)


def _inside(sample: Sample, values: Values) -> dict[str, Array]:
    found, error = variance_inside(sample.scene, np.array(values["theta"]), values["caps"])
    return {"cap_variance": found, "cap_variance_error": error}


def _choose(method: str, n: int, dim: int) -> str:
    if method != "auto":
        return method
    return "pairs" if n <= PAIRS_UP_TO or dim != 2 else "spectrum"


def variances(
    stack: Array,
    weights: Array | None,
    theta: Array,
    method: str = "auto",
    lmax: int | None = None,
    caps: int = 20_000,
    rng: np.random.Generator | None = None,
) -> tuple[Array, Array | None]:
    """σ² of every set in a stack of unit vectors, and its error if not exact. No checks."""
    count, n, width = stack.shape
    require_memory(32 * count * len(theta), "the cap variance")
    method = _choose(method, n, width - 1)
    weights = _scaled(weights)
    folded = np.minimum(theta, np.pi - theta)  # what a cap holds, its complement lacks
    if method == "pairs" or n < 2:
        share = cap_fraction(folded, width - 1)
        total = n if weights is None else weights.sum(axis=1, keepdims=True)
        values = n * share + 2 * overlap_sums(stack, weights, folded) - (total * share) ** 2
        return np.maximum(values, 0), None
    rows = []
    for index, points in enumerate(stack):
        own = None if weights is None else weights[index]
        if method == "spectrum":
            rows.append(from_spectrum(points, own, folded, long_spectrum(points, own, lmax)))
        else:
            counts = count_in_caps(points, own, theta, caps, np.random.default_rng(rng))
            squares = (counts - counts.mean(axis=0)) ** 2 * (caps / (caps - 1))
            rows.append((squares.mean(axis=0), squares.std(axis=0) / np.sqrt(caps)))
    values, errors = np.swapaxes(rows, 0, 1)
    return values, errors


def _default_lmax(n: int) -> int:
    return min(max(int(6 * n**0.5), 1000), MAX_LMAX)


def long_spectrum(points: Array, weights: Array | None, lmax: int | None = None) -> Array:
    """S(ℓ) far enough past its first peaks, and accurately enough, for `from_spectrum`."""
    lmax = lmax or _default_lmax(len(points))
    angles = to_angles(points)
    norm = len(points) if weights is None else (weights**2).sum()
    spectrum = harmonics.power(harmonics.transform(angles, lmax, weights, 1e-5), lmax) / norm
    # Low degrees carry weights of order N, and lie beside S(0) = N: they need full precision.
    low = min(lmax, 200)
    spectrum[: low + 1] = harmonics.power(harmonics.transform(angles, low, weights), low) / norm
    return spectrum


def spectrum_of(sample: Sample) -> Array:
    """`long_spectrum` of a sample, for `Sample.shared`."""
    return long_spectrum(sample.value, _scaled(sample.weights))


def _scaled(weights: Array | None) -> Array | None:
    """To a mean square of 1."""
    if weights is None:
        return None
    return weights / np.sqrt((weights**2).mean(axis=-1, keepdims=True))


def from_spectrum(
    points: Array, weights: Array | None, theta: Array, spectrum: Array
) -> tuple[Array, Array]:
    """Božič Eq. 14 for θ ≤ π/2, and an estimate of its error.

    At high degree S(ℓ) oscillates about same + (−1)^ℓ opposite, where `same` comes from pairs of
    points that coincide and `opposite` from antipodal ones. That part is summed in closed form,
    and only the rest is cut off. The error is taken from how far the partial sums of the last
    third of the series stray from the result.
    """
    same, opposite = _coincident_shares(points, weights)
    share = cap_fraction(theta)
    total = same * share * (1 - share) - opposite * share**2
    lmax = len(spectrum) - 1
    excess = spectrum - same - opposite * (-1.0) ** np.arange(lmax + 1)
    excess[0] = 0
    lowest, highest = np.full(len(theta), np.inf), np.full(len(theta), -np.inf)
    for ell, window in zip(range(lmax + 1), harmonics.cap_window(theta), strict=False):
        total = total + excess[ell] * window
        if 3 * ell >= 2 * lmax:
            lowest, highest = np.minimum(lowest, total), np.maximum(highest, total)
    n = len(points)
    return n * np.maximum(total, 0), n * np.maximum(highest - total, total - lowest)


def _coincident_shares(points: Array, weights: Array | None) -> tuple[float, float]:
    """Σ w_i w_j / Σ w² over pairs with x_i = x_j (i = j too), and over those with x_i = −x_j."""
    own = np.ones(len(points)) if weights is None else weights
    grid = np.rint(points * 2.0**24).astype(np.int64)
    keys = (grid * np.array([0x2545F4914F6CDD1D, 0x1B03738712FAD5C9, 0x5851F42D4C957F2D])).sum(
        axis=1
    )
    distinct, inverse = np.unique(keys, return_inverse=True)
    mass = np.bincount(inverse, own)
    _, here, there = np.intersect1d(distinct, -distinct, assume_unique=True, return_indices=True)
    norm = (own**2).sum()
    return (mass**2).sum() / norm, (mass[here] * mass[there]).sum() / norm


def _measure(samples: Sequence[Sample], values: Values) -> dict[str, Array]:
    theta, method = np.array(values["theta"]), values["cap_method"]
    found = {"point_count": np.array([len(sample.value) for sample in samples], float)}
    if samples[0].scene:
        return found | each(_inside)(samples, values)
    fewest = int(found["point_count"].min())

    def compute(group: Sequence[Sample], rng: np.random.Generator | None) -> Array:
        return over_samples(
            group, lambda p, w: variances(p, w, theta, method, None, values["caps"], rng)[0]
        )

    if method == "random_caps":
        result = np.concatenate([compute([sample], sample.stream("caps")) for sample in samples])
    elif method == "auto" and _choose(method, fewest, values.get("dim", 2)) == "spectrum":
        folded = np.minimum(theta, np.pi - theta)
        rows = [
            from_spectrum(s.value, _scaled(s.weights), folded, s.shared(spectrum_of))
            for s in samples
        ]
        result, found["cap_variance_error"] = np.swapaxes(rows, 0, 1)
    else:
        result = compute(samples, None)
    return {"cap_variance": result, **found}


def _check(values: Values) -> None:
    if values["cap_method"] == "spectrum" and values.get("dim", 2) != 2:
        raise ValueError("cap_method 'spectrum' exists only for dim = 2; use 'pairs'")


def _cost(values: Values) -> float:
    n = values["n"]
    return {
        "pairs": 2e-5 + 2e-9 * n * n,
        "spectrum": 1e-7 * _default_lmax(n) ** 2 + 7e-11 * _default_lmax(n) ** 3,
        "random_caps": values["caps"] * (5e-7 + 6e-9 * n),
    }[_choose(values["cap_method"], n, values.get("dim", 2))]


MEASURE = Measure(
    "The cap variance σ²(θ).",
    _measure,
    _VARIABLES,
    (THETA, METHOD, CAPS),
    coords=lambda values: {"theta": np.array(values["theta"])},
    check=_check,
    cost=_cost,
    details=_DETAILS,
    grounds=(WHOLE, PART),
)
