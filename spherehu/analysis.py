"""Everything that spherehu can say of one point set without a config."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any
from warnings import warn

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.errors import SpherehuWarning
from spherehu.fits.ab import require_two_angles
from spherehu.fits.apply import without_working_variables
from spherehu.fits.degrees import window
from spherehu.fits.judgement import THRESHOLD
from spherehu.fits.one_cell import Progress, fit_all, measure_all
from spherehu.limits import MAX_LMAX
from spherehu.measures import discrepancy
from spherehu.measures.structure_factor import LMAX
from spherehu.measures.symmetry import CENSUS
from spherehu.numerics.geometry import (
    Array,
    as_angles,
    as_points,
    as_weights,
    copies,
    default_angles,
)
from spherehu.numerics.harmonics import multiplicity
from spherehu.numerics.symmetry import schoenflies
from spherehu.parts.labels import described, stacked
from spherehu.parts.sampling import draw
from spherehu.parts.source import Source
from spherehu.parts.specs import Sample

# A file with nine significant digits leaves S of about 1e-18 where it should vanish, and one with
# six leaves 1e-12 times ℓ². A set that is merely good stays far above.
_DESIGN_TOLERANCE = 1e-10
_FEWEST_DEGREES = 15  # which tell a gap from a symmetry
_SIMILAR_SIZES = 1.25
_LARGEST_REFERENCE = 5000
_REFERENCES = ("uniform", "mitchell", "spiral", "icosahedral")


def analyze(
    points: ArrayLike | Sequence[ArrayLike],
    weights: ArrayLike | Sequence[ArrayLike | None] | None = None,
    *,
    lmax: int | None = None,
    theta: ArrayLike | None = None,
    threshold: float = 0.01,
    progress: Progress = lambda step: None,
) -> xr.Dataset:
    """S(ℓ), σ²(θ), A and B, and the `verdict` with its `reason`, of one set or a pooled stack.

    These are a sweep's measures and fits, under the same names: the class, `p_uniform`, and on S²
    the local order and the cap `discrepancy`. It adds the `symmetry`, the `design_strength`, and on
    S² the `rank` of the set among uniform, Mitchell, spiral and lattice sets of its size, by
    discrepancy. A stack counts as so many `effective_samples`. A failed premise is a warning, and
    is listed in `attrs["warnings"]`. `lmax` defaults to 3√N, and at least 100.

    `points` may also be a list of sets that differ in size. A weight of 0 is a deleted row.

    >>> import spherehu as sh
    >>> analyze(sh.generate("uniform", n=1000)).verdict.item()
    'not hyperuniform'
    """
    return analyze_sets(_sets(points, weights), lmax, theta, threshold, progress)


def _sets(points: Any, weights: Any) -> Iterator[tuple[Array, Array | None]]:
    is_list = isinstance(points, list | tuple) and all(getattr(p, "ndim", 0) == 2 for p in points)
    if is_list and len(points) > 1:
        units = [as_points(own) for own in points]
        if len({unit.shape[1] for unit in units}) > 1:
            raise ValueError("the sets lie on spheres of different dimensions")
        if len({len(unit) for unit in units}) > 1 or (
            isinstance(weights, list) and any(w is None for w in weights)
        ):
            each = [None] * len(units) if weights is None else weights
            if len(each) != len(units):
                raise ValueError(f"there are {len(units)} sets, but weights for {len(each)}")
            return ((unit, as_weights(own, unit)) for unit, own in zip(units, each, strict=True))
        points = units
    unit = as_points(points, stack=True)
    stack, stack_weights = stacked(unit, as_weights(weights, unit))
    return zip(stack, [None] * len(stack) if stack_weights is None else stack_weights, strict=True)


class _Samples:
    """Sets as samples, without the rows of weight 0, and only once where all are repeated."""

    def __init__(self, sets: Iterable[tuple[Array, Array | None]]) -> None:
        self.sizes: list[int] = []
        self.repeats = 0
        self._rest = itertools.starmap(self._sample, sets)
        self.first = next(self._rest)

    def __iter__(self) -> Iterator[Sample]:
        return itertools.chain([self.first], self._rest)

    def _sample(self, points: Array, weights: Array | None) -> Sample:
        if weights is not None:
            weights = as_weights(weights, points)
            points, weights = points[weights != 0], weights[weights != 0]  # type: ignore[index]
        elif (abs(points - points[0]).max(axis=1) < 1e-9).sum() > 1:
            first, counts = copies(points)
            if counts.min() == counts.max() and len(first) > 1:
                points, self.repeats = points[np.sort(first)], int(counts[0])
        if len(points) < 2:
            raise ValueError("too few points: only one has a weight other than 0")
        self.sizes.append(len(points))
        return Sample(points, weights=weights)

    def doubts(self) -> Iterator[str]:
        if self.repeats:
            yield f"the rows are {self.sizes[0]:,} points, {self.repeats} times each, taken once"
        if max(self.sizes) > _SIMILAR_SIZES * min(self.sizes):
            yield (
                f"the frames have from {min(self.sizes):,} to {max(self.sizes):,} points, and are"
                " pooled as if they had their mean number"
            )


def analyze_sets(
    sets: Iterable[tuple[Array, Array | None]],
    lmax: int | None = None,
    theta: ArrayLike | None = None,
    threshold: float = 0.01,
    progress: Progress = lambda step: None,
) -> xr.Dataset:
    """`analyze` for unit vectors and their weights, which may be read while this goes on."""
    samples = _Samples(sets)
    n, dim = len(samples.first.value), samples.first.value.shape[1] - 1
    threshold = THRESHOLD.normalize(threshold)
    angles = np.atleast_1d(as_angles(default_angles() if theta is None else theta))
    lmax = int(np.clip(3 * n ** (1 / dim), 100, 3000)) if lmax is None else LMAX.normalize(lmax)
    require_two_angles(angles)
    # The verdict, the first peak and the design strength may need more degrees than are shown.
    needed = min(
        max(lmax, _FEWEST_DEGREES, window(n, dim), int((2 * n) ** (1 / dim)) + 1), MAX_LMAX
    )
    values = {"n": n, "lmax": needed, "theta": np.sort(angles)} | ({} if dim == 2 else {"dim": dim})
    measured = measure_all(samples, "sphere", values, progress)
    measured["n"] = n = round(float(np.mean(samples.sizes)))
    result = fit_all(measured, {"threshold": threshold})
    result = result.isel(ell=slice(lmax + 1), theta=np.argsort(np.argsort(angles)))
    largest = measured.structure_factor.values[:, 1:].max(axis=0)
    result["design_strength"] = int(np.argmax(np.append(largest, 1) > _DESIGN_TOLERANCE))
    result["symmetry"] = _symmetry(measured, dim)
    result["symmetry_order"] = result.symmetry_order.copy(data=int(measured.symmetry_order.min()))
    if dim == 2:
        progress("comparison")
        result["discrepancy"].values[...] = np.sqrt(np.mean(measured.discrepancy.values**2))
        result.update(_ranking(n, float(result.discrepancy)))
    result.attrs["warnings"] = [*samples.doubts(), *_failed_premises(result, n, dim)]
    for text in result.attrs["warnings"]:
        warn(text, SpherehuWarning, stacklevel=3)
    return described(without_working_variables(result))


def _symmetry(measured: xr.Dataset, dim: int) -> xr.DataArray:
    """Of a stack, the name of the smallest group among its sets."""
    least = measured.isel(seed=int(measured.symmetry_order.values.argmin()))
    order = int(least.symmetry_order)
    name = f"order {order}" if order > 1 else "C1"
    if dim == 2:
        rotations, fold, mirrors = (int(least[key]) for key in CENSUS)
        name = schoenflies(rotations, fold, mirrors, order)
    text = "point group: its Schoenflies symbol on S², else its order; C1 is no symmetry"
    return xr.DataArray(name, attrs={"description": text})


def _ranking(n: int, own: float) -> xr.Dataset:
    """The discrepancies of reference sets of about this size, carried to exactly this size."""
    size = min(n, _LARGEST_REFERENCE)
    h = max(round(((size - 2) / 30) ** 0.5), 1)

    def square(name: str, samples: int = 1, **given: Any) -> tuple[float, int]:
        sets = draw(Source(name), given, 0, 0, samples)
        return sum(discrepancy.of_sample(s) ** 2 for s in sets) / samples, len(sets[0].value)

    mitchell, _ = square("mitchell", 16 if size <= 2000 else 4, n=size, k=3)
    spiral, _ = square("spiral", n=size)
    lattice, lattice_size = square("icosahedral", h=h, k=h if size > 21 else 0)
    # D² falls as 1/N for random sets and as N^(−3/2) for even ones. The projected lattice keeps
    # its uneven density at any size, so beyond the largest reference its D hardly changes.
    values = np.sqrt(
        [
            1 / (3 * n),
            mitchell * size / n,
            spiral * (size / n) ** 1.5,
            lattice * (lattice_size / size) ** (1.5 * (size < 500)),
        ]
    )
    return xr.Dataset(
        {
            "reference_discrepancy": ("reference", values),
            "rank": 1 + int((values < own * (1 - 1e-6)).sum()),
        },
        {"reference": list(_REFERENCES)},
    )


def _failed_premises(result: xr.Dataset, n: int, dim: int) -> list[str]:
    warnings = []
    if "covering_radius" in result:
        empty = float(np.sin(result.covering_radius / 2) ** 2)
        # Independent points leave a given cap empty with probability (1 − a)^N, and have about
        # N log N chances to.
        if -n * np.log1p(-min(empty, 1 - 1e-16)) > 1.3 * np.log(n) + 12:
            angle = np.degrees(result.covering_radius.item())
            warnings.append(
                f"the points cover only part of the sphere: a cap of {angle:.3g}° ({empty:.1%} of "
                "it) is empty, far more than chance would leave"
            )
    if result["_uneven"] or _is_lumpy(result, n, dim):
        warnings.append(
            "the density varies across the sphere, so S at low ℓ reflects that and not local"
            " correlations"
        )
    if n < 36:
        warnings.append(f"{n} points have hardly any long wavelengths, so the verdict says little")
    worth, count = result.effective_samples.item(), result.samples.item()
    if worth < count / 2:
        warnings.append(
            f"the {count} frames are correlated, and worth about {worth:.1f} independent ones;"
            " every error and interval allows for that"
        )
    return warnings


def _is_lumpy(result: xr.Dataset, n: int, dim: int) -> bool:
    """Whether S averages above 5 at low degrees, beyond any chance that its symmetry leaves."""
    from scipy.special import chdtrc

    low = result.isel(ell=slice(1, max(window(n, dim) // 2, 2) + 1))
    power = low.structure_factor.values @ multiplicity(low.ell.values, dim)
    modes, order = low.free_modes.values.sum(), low.symmetry_order.item()
    return bool(power > 5 * order * modes > 0 and chdtrc(modes, power / order) < 1e-4)
