"""The ways to σ²(θ) on the whole sphere, and the choice between them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spherehu.errors import InputError, warn_the_caller
from spherehu.limits import MAX_LMAX, require_memory
from spherehu.measures import cap_series
from spherehu.measures.cap_counts import count_in_caps
from spherehu.measures.cap_series import Found
from spherehu.measures.pair_overlap import excess_overlaps, overlap_sums
from spherehu.numerics.geometry import Array, cap_fraction, default_angles
from spherehu.numerics.harmonics import transform_cost
from spherehu.parts.labels import over_samples
from spherehu.parts.specs import Sample

_PAIRS_BESIDE_LMAX = 50_000  # with `lmax` alone, "auto" sums the pairs up to this N
_TRY_SHARE = 0.1  # of the time of the pairs, which a first try of the series may waste
_HISTOGRAM_ERROR = 100  # times that of the pairs; below, the histogram would mostly fail


class Request(NamedTuple):
    """The arguments of `cap_variance`."""

    theta: Array
    method: str = "auto"
    tolerance: float | None = None
    lmax: int | None = None
    caps: int = 20_000


class Variances(NamedTuple):
    """`(sample, θ)`. There are no `errors` where exactness goes without saying."""

    values: Array
    errors: Array | None
    method: str


def default_tolerance(n: int) -> float:
    """It rises so steeply that the series takes over from the pairs at their cost and accuracy."""
    return 1e-3 * min(n / 1e5, 1) ** 6


def _default_reach(n: int, least: int) -> int:
    return min(max(int(6 * n**0.5), least), MAX_LMAX)


def pairs_cost(n: int) -> float:
    return 2e-5 + 1.9e-9 * n * n


def _histogram_cost(n: int) -> float:
    return 0.04 + 3.5e-10 * n * n


def _pairs_error(n: int) -> float:
    """Over the largest σ². An even set's is about √N, and is what remains of N² rounded terms."""
    return 1e-7 * max(n / 50_000, 1) ** 1.5


def cost(n: int, dim: int, request: Request) -> float:
    """Rough seconds on one core."""
    if request.method == "random_caps":
        return request.caps * (5e-7 + 6e-9 * n)
    if request.method == "histogram":
        return _histogram_cost(n)
    series = transform_cost(n, _default_reach(n, 1000))
    if request.method == "spectrum":
        return series
    return min(series, pairs_cost(n)) if _has_a_choice(n, dim, request) else pairs_cost(n)


def _has_a_choice(n: int, dim: int, request: Request) -> bool:
    if request.method != "auto" or dim != 2:
        return request.method in ("spectrum", "histogram") and n > 1
    if request.lmax and request.tolerance is None:
        return n > _PAIRS_BESIDE_LMAX
    tolerance = default_tolerance(n) if request.tolerance is None else request.tolerance
    lmax = cap_series.first_degree(n)
    first_try = transform_cost(n, lmax) + 5e-6 * lmax
    return tolerance > _pairs_error(n) and first_try < _TRY_SHARE * pairs_cost(n)


def _series(sample: Sample, request: Request, rival: float | None = None) -> Found | None:
    """None if the pairs are the better way, or another that takes `rival` seconds."""
    (n, width), (theta, method, tolerance, lmax, _) = sample.value.shape, request
    if not _has_a_choice(n, width - 1, request):
        return None
    theta = np.minimum(theta, np.pi - theta)  # what a cap holds, its complement lacks
    rival = rival or (pairs_cost(n) if method == "auto" else transform_cost(n, MAX_LMAX))
    if tolerance is not None:
        found = cap_series.within(sample, theta, tolerance, lmax, rival)
        if not found and method == "spectrum":
            problem = f"a tolerance of {tolerance:g} would take the series beyond ℓ = {MAX_LMAX:,}"
            raise InputError(f"{problem}; method 'pairs' is exact")
        if found and not found.meets(tolerance):
            advice = "leave out lmax" if lmax else "method 'pairs' is exact"
            warn_of_missed(tolerance, found.values, found.errors, advice)
        return found
    if lmax or method == "spectrum":
        return cap_series.up_to(sample, theta, lmax or _default_reach(n, 1000))
    return cap_series.within(sample, theta, default_tolerance(n), _default_reach(n, 5000), rival)


def default_series(sample: Sample) -> Found | None:
    """For `Sample.shared`."""
    return _series(sample, Request(default_angles()))


def warn_of_missed(tolerance: float, values: Array, errors: Array, advice: str) -> None:
    reached = np.nanmax(errors) / max(np.nanmax(values), 1e-300)
    text = f"the cap variance is good to {reached:.1e} of its maximum, not to {tolerance:g}"
    warn_the_caller(f"{text}; {advice}")


def variances(samples: Sequence[Sample], request: Request) -> Variances:
    """Each sample in the way that suits it. No checks."""
    require_memory(32 * len(samples) * len(request.theta), "the cap variance")
    n, width = max(sample.value.shape for sample in samples)
    if not _has_a_choice(n, width - 1, request):
        values = over_samples(samples, lambda p, w: by_pairs(p, w, request.theta))
        is_asked = request.tolerance is not None
        return Variances(values, _errors_of(values, n) if is_asked else None, "pairs")
    found = [_of_one(sample, request) for sample in samples]
    values, errors = np.swapaxes([own[:2] for own in found], 0, 1)
    rough = (own.method for own in found if own.method != "pairs")
    return Variances(values, errors, next(rough, "pairs"))


def _of_one(sample: Sample, request: Request) -> Variances:
    """The cheapest way first, as far as that can be foreseen."""
    n, (theta, method, tolerance, lmax, _) = len(sample.value), request
    is_default = method == "auto" and tolerance is None and lmax is None
    if method == "histogram" and n > 1:
        values, errors = _by_histogram(sample, theta)
        if tolerance is not None and errors.max() > tolerance * values.max():
            warn_of_missed(tolerance, values, errors, "method 'pairs' is exact")
        return Variances(values, errors, method)
    if is_default and np.array_equal(theta, default_angles()):
        series = sample.shared(default_series)
    elif tolerance is None or not _is_worth_a_histogram(sample, request):
        series = _series(sample, request)
    elif not (series := _series(sample, request, _histogram_cost(n))):
        values, errors = _by_histogram(sample, theta)
        if errors.max() <= tolerance * values.max():
            return Variances(values, errors, "histogram")
        series = _series(sample, request)
    if series:
        return Variances(series.values, series.errors, "spectrum")
    (values,) = over_samples([sample], lambda p, w: by_pairs(p, w, theta))
    return Variances(values, _errors_of(values, n), "pairs")


def _is_worth_a_histogram(sample: Sample, request: Request) -> bool:
    """Not without a tolerance: then the series is worth more, as it gives the discrepancy too."""
    n, is_free = len(sample.value), request.method == "auto" and sample.weights is None
    is_rough = (request.tolerance or 0) > _HISTOGRAM_ERROR * _pairs_error(n)
    return is_free and is_rough and _histogram_cost(n) < pairs_cost(n) / 2


def _by_histogram(sample: Sample, theta: Array) -> tuple[Array, Array]:
    if sample.weights is not None:
        raise InputError("the method 'histogram' counts pairs, and so takes no weights")
    n, folded = len(sample.value), np.minimum(theta, np.pi - theta)
    (excess, error), share = excess_overlaps(sample.value, folded), cap_fraction(folded)
    values = np.maximum(n * share * (1 - share) + 2 * excess, 0)
    return values, 2 * error + _errors_of(values, n)


def by_pairs(stack: Array, weights: Array | None, theta: Array) -> Array:
    n, width = stack.shape[1:]
    weights, folded = _scaled(weights), np.minimum(theta, np.pi - theta)
    share = cap_fraction(folded, width - 1)
    total = n if weights is None else weights.sum(axis=1, keepdims=True)
    return np.maximum(
        n * share + 2 * overlap_sums(stack, weights, folded) - (total * share) ** 2, 0
    )


def _errors_of(values: Array, n: int) -> Array:
    return np.zeros_like(values) + _pairs_error(n) * values.max(axis=-1, keepdims=True)


def by_random_caps(
    samples: Sequence[Sample], request: Request, streams: Sequence[np.random.Generator]
) -> Variances:
    rows, caps = [], request.caps
    for sample, rng in zip(samples, streams, strict=True):
        if len(sample.value) < 2:
            (exact,), _, _ = variances([sample], Request(request.theta))
            rows.append((exact, 0 * exact))
            continue
        counts = count_in_caps(sample.value, _scaled(sample.weights), request.theta, caps, rng)
        squares = (counts - counts.mean(axis=0)) ** 2 * (caps / (caps - 1))
        rows.append((squares.mean(axis=0), squares.std(axis=0) / np.sqrt(caps)))
    values, errors = np.swapaxes(rows, 0, 1)
    return Variances(values, errors, "random_caps")


def _scaled(weights: Array | None) -> Array | None:
    """To a mean square of 1."""
    if weights is None:
        return None
    return weights / np.sqrt((weights**2).mean(axis=-1, keepdims=True))
