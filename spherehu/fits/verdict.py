"""Is it hyperuniform? An interval for S(ℓ → 0), held against a threshold."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spherehu.fits.lines import sphere_dim
from spherehu.fits.low_limit import Limit, low_limit
from spherehu.numerics.geometry import Array
from spherehu.numerics.harmonics import multiplicity
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.reduction import Reduction

THRESHOLD = Parameter(
    "threshold", float, "S(0) below this counts as hyperuniform", 0.01, above=0, maximum=1
)
VARIABLES = {
    "verdict": '"hyperuniform", "not hyperuniform" or "undecided"',
    "S0": "most likely limit of S at long wavelengths",
    "S0_low": "lower end of the 95 % interval of S0",
    "S0_high": "upper end of the 95 % interval of S0",
}
_MOST_BANDS = 40
_VANISHING = 1e-6
_FAR_ABOVE_RANDOM = 3
_LONGEST_FORBIDDEN_RUN = 5  # icosahedral symmetry silences ℓ = 1 to 5; no symmetry does more


class Judgement(NamedTuple):
    verdict: str
    limit: Limit
    reason: str
    uneven: bool


def verdict(spectrum: xr.DataArray, threshold: float = 0.01) -> xr.Dataset:
    """`verdict`, its `reason`, and the interval `S0_low` to `S0_high` about `S0` that it rests on.

    `spectrum` is a result of `structure_factor`; a `sample` dimension is pooled as independent
    samples. `uneven` is true if the density varies over the sphere. docs/verdict.md has the method.

    >>> import spherehu as sh
    >>> verdict(sh.structure_factor(sh.generate("fibonacci", n=1000))).verdict.item()
    'hyperuniform'
    """
    if not isinstance(spectrum, xr.DataArray) or set(spectrum.dims) - {"sample"} != {"ell"}:
        raise ValueError("verdict needs a result of structure_factor, over `ell`")
    samples = spectrum.sizes.get("sample", 1)
    mean = spectrum.mean("sample") if "sample" in spectrum.dims else spectrum
    values = mean.sel(ell=slice(1, None))
    if not values.size or (values.ell != np.arange(1, values.size + 1)).any():
        raise ValueError("verdict needs S(ℓ) at every degree from ℓ = 1 on")
    n, dim = int(spectrum.n), int(sphere_dim(spectrum))
    found = judge(values.values, n, dim, samples, THRESHOLD.normalize(threshold))
    return verdict_dataset(found.verdict, found.limit, found.reason, n).assign(uneven=found.uneven)


def verdict_dataset(name: str, limit: Limit, reason: str, n: int) -> xr.Dataset:
    """One verdict, labelled."""
    values = zip(VARIABLES.items(), (name, *limit), strict=True)
    data = {key: ((), value, {"description": text}) for (key, text), value in values}
    return xr.Dataset(data, {"n": n}).assign(reason=reason)


def over_cells(
    one: Callable[..., Judgement | None], along: str, *inputs: xr.DataArray
) -> xr.Dataset:
    """Judge each cell of a sweep. `one` gives None for a cell without data."""

    def fields(*arguments: Any) -> tuple[Any, ...]:
        found = one(*arguments) or Judgement("", Limit(np.nan, np.nan, np.nan), "", False)
        return (found.verdict, *found.limit, found.reason, found.uneven)

    names = [*VARIABLES, "_reason", "_uneven"]
    outputs = xr.apply_ufunc(
        fields,
        *inputs,
        input_core_dims=[[along] if along in item.dims else [] for item in inputs],
        output_core_dims=[[]] * len(names),
        output_dtypes=[object, float, float, float, object, bool],
        vectorize=True,
    )
    return xr.Dataset(dict(zip(names, outputs, strict=True)))


def window(n: int, dim: int = 2) -> int:
    """The highest degree that counts as low: √N/2 on S², where N/4 harmonics lie below it."""
    if dim == 2:
        return max(int(np.sqrt(n) / 2), 2)
    below = np.cumsum(multiplicity(np.arange(1000), dim))
    return max(int(np.searchsorted(below, n / 4, side="right")), 2)


def decide(limit: Limit, threshold: float) -> tuple[str, str]:
    """The verdict for an interval, and the words that compare it with the threshold."""
    if limit.high < threshold:
        name, relation = "hyperuniform", "below"
    elif limit.low > threshold:
        name, relation = "not hyperuniform", "above"
    else:
        name, relation = "undecided", "on both sides of"
    interval = f"between {limit.low:.3g} and {limit.high:.3g} (95 %)"
    return name, f"{interval}, {relation} the threshold {threshold:g}"


def judge(values: Array, n: int, dim: int, samples: float, threshold: float) -> Judgement:
    """The verdict on the mean S(1..lmax) of so many independent samples."""
    values = values[: window(n, dim)]
    vanishing = values < _VANISHING * min(values.mean(), 1)
    gap = int(np.argmin(np.append(vanishing, False)))
    if gap > _LONGEST_FORBIDDEN_RUN:
        values, vanishing = values[:gap], np.zeros(gap, bool)
    ell = np.arange(1, len(values) + 1)
    # Symmetry moves the power of a forbidden degree into the allowed ones, so each is averaged
    # with the next that is allowed. Many degrees are thinned to bands of equal ratio.
    band: Array = np.cumsum(~vanishing) - (~vanishing).astype(int)
    band = np.minimum(band, max((~vanishing).sum() - 1, 0))
    if band[-1] >= _MOST_BANDS:
        level = _MOST_BANDS * np.log1p(band / 4) / np.log1p(band[-1] / 4)
        band = np.unique(level.astype(int), return_inverse=True)[1]
    modes = multiplicity(ell, dim)
    freedom = np.bincount(band, modes)
    means = np.bincount(band, modes * values) / freedom
    x = np.sqrt(np.bincount(band, modes * (ell + (dim - 1) / 2) ** 2) / freedom)
    # The share of forbidden degrees tells how many copies of one patch the set consists of.
    independent = freedom * samples * max(1 - vanishing.mean(), 1 / len(values)) ** 2
    limit = low_limit(x, means, independent, overdispersed=bool(vanishing.any()))
    # Few degrees of freedom give a wide interval, but S cannot tend to more than it ever reaches.
    if len(values) >= 4 and values.max() < threshold:
        limit = Limit(*(min(end, float(values.max())) for end in limit))
    uneven = _uneven(means, freedom * samples, threshold)
    name, comparison = decide(limit, threshold)
    reason = f"S(ℓ) over ℓ = 1 to {len(values)} extrapolates to {comparison}"
    lowest = (values[:3] * modes[:3]).sum() / modes[:3].sum()
    if lowest > _FAR_ABOVE_RANDOM and name != "not hyperuniform":  # no rising curve fits that
        name = "not hyperuniform"
        reason = (
            f"S(ℓ) averages {lowest:.3g} at the lowest degrees, where independent points have 1"
        )
    if uneven:
        name = "undecided" if name == "hyperuniform" else name
        reason += ", and the density varies across the sphere"
    return Judgement(name, limit, reason + ".", uneven)


def _uneven(means: Array, freedom: Array, threshold: float) -> bool:
    """Whether the lowest degrees hold far more power than those above, beyond any chance."""
    sums = np.array([freedom, freedom * means])
    # Over the bands below, and above, each place at which they can be split.
    below, above = sums.cumsum(axis=1)[:, :-1], sums[:, ::-1].cumsum(axis=1)[:, -2::-1]
    low, high = below[1] / below[0], above[1] / above[0]
    spread = np.sqrt(2 / below[0] + 2 / above[0])
    return bool(((low > threshold) & (low > np.maximum(2, np.exp(4 * spread)) * high)).any())


def _compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
    def one(values: Array, errors: Array, n: int, dim: int, samples: int) -> Judgement | None:
        if not np.isfinite(values).all():
            return None
        independent = float(samples)
        if summary.attrs["chained"] and np.all(errors[:3] > 0):
            # Correlated samples count for fewer: as many as would give their standard errors.
            modes = multiplicity(np.arange(1, len(errors[:3]) + 1), dim)
            worth = 1 / np.mean(modes / 2 * (errors[:3] / values[:3]) ** 2)
            independent = float(np.clip(worth, 1, samples))
        return judge(values, int(n), int(dim), independent, options["threshold"])

    low = summary.isel(ell=slice(1, None))
    spectra = low.structure_factor, low.structure_factor_sem
    return over_cells(one, "ell", *spectra, summary.n, sphere_dim(summary), summary.samples)


REDUCTIONS = (Reduction("verdict", ("structure_factor",), _compute, None, VARIABLES, (THRESHOLD,)),)
