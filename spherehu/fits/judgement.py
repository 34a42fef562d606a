"""From long waves to a verdict and its reason, for spheres and for packings alike."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from spherehu.fits.curve import LIMIT
from spherehu.fits.low_limit import UNKNOWN, Interval, Window, fitted
from spherehu.fits.waves import Waves, merged, trusted
from spherehu.numerics.geometry import Array
from spherehu.parts.parameters import Parameter

YES, NO, UNDECIDED = "hyperuniform", "not hyperuniform", "undecided"
THRESHOLD = Parameter(
    "threshold", float, "S(0) below this counts as hyperuniform", 0.01, above=0, maximum=1
)
VARIABLES = {
    "verdict": '"hyperuniform", "not hyperuniform" or "undecided"',
    "S0": "most likely limit of S at long wavelengths",
    "S0_low": "lower end of the 95 % interval of S0",
    "S0_high": "upper end of the 95 % interval of S0",
    "verdict_window": "highest ℓ, or k of a packing, that the verdict rests on",
    "samples_needed": "about how many independent samples would decide; NaN if these do, or none",
    "points_needed": "about how large an N would decide; NaN if this one does, or none",
    "structure_factor_fit": "the curve that the verdict fits to S; NaN beyond its window",
}
SCALED = "The scaled spectral density"
WHY_SCALED = (
    " The verdict is on the space that is covered: with unequal sizes, S of the centres need not"
    " vanish where that is hyperuniform."
)
_MOST_DOUBLINGS = 15


@dataclass(frozen=True)
class Judgement:
    """`curve` is the fit at each ℓ or k of the spectrum. Without data there is only a reason.

    `rests_on` is the highest wave that has counted, within the window or beyond it.
    """

    verdict: str
    reason: str
    limit: Interval = UNKNOWN
    window: Window | None = None
    curve: Array | float = np.nan
    needed: tuple[float, float] = (np.nan, np.nan)
    uneven: bool = False
    rests_on: float = np.nan

    def scalars(self) -> dict[str, Any]:
        reach = self.window.bands.reach[-1] if self.window else np.nan
        values = (self.verdict, *self.limit, reach, *self.needed)
        return dict(zip(VARIABLES, values, strict=False))

    def labelled(self, n: int) -> xr.Dataset:
        data = {k: ((), v, {"description": VARIABLES[k]}) for k, v in self.scalars().items()}
        return xr.Dataset(data, {"n": n}).assign(reason=self.reason)


def decide(limit: Interval, threshold: float) -> tuple[str, str]:
    """The verdict for an interval, and the words that compare it with the threshold."""
    if limit.high < threshold:
        name, relation = YES, "below"
    elif limit.low > threshold:
        name, relation = NO, "above"
    else:
        name, relation = UNDECIDED, "on both sides of"
    interval = f"between {limit.low:.3g} and {limit.high:.3g} (95 %)"
    return name, f"{interval}, {relation} the threshold {threshold:g}"


def judge(window: Window, limit: Interval, subject: str, threshold: float) -> Judgement:
    """`subject` names the spectrum and its window, as the start of a sentence."""
    name, comparison = decide(limit, threshold)
    reason = f"{subject} extrapolates to {comparison}."
    if name != UNDECIDED:
        return Judgement(name, reason, limit, window)
    # The likeliest limit may lie near the threshold by chance, so a limit of 0 is tried as well.
    curves = [window.best, *([window.fitter.fit({LIMIT: 0.0})] if limit.low == 0 else [])]
    truths = [replace(window, best=curve) for curve in curves]
    samples = np.ceil(window.bands.samples * _growth(_with_more_samples, truths, threshold))
    points = window.bands.n * _growth(_with_more_points, truths, threshold)
    ways = [
        text.format(float(f"{count:.2g}"))
        for text, count in (("{:,.0f} independent samples", samples), ("N = {:,.0f}", points))
        if np.isfinite(count)
    ]
    advice = f"That is too little information: it would take about {', or '.join(ways)}."
    if not ways:
        advice = "The limit lies so near the threshold that more data would hardly decide."
    return Judgement(name, f"{reason} {advice}", limit, window, needed=(samples, points))


def _growth(
    grow: Callable[[Window, float], Waves], truths: Sequence[Window], threshold: float
) -> float:
    """The least power of two that would decide, if the data then followed one of these curves."""

    def decides(truth: Window, factor: float) -> bool:
        bands = grow(truth, factor)
        return fitted(replace(bands, values=truth.curve_at(bands.table) + bands.floor)).excludes(
            threshold
        )

    too_few, enough = 0, _MOST_DOUBLINGS + 1
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if any(decides(truth, 2.0**middle) for truth in truths):
            enough = middle
        else:
            too_few = middle
    return 2.0**enough if enough <= _MOST_DOUBLINGS else np.nan


def _with_more_samples(window: Window, factor: float) -> Waves:
    bands = window.bands
    return replace(bands, freedom=trusted(bands.freedom * factor), samples=bands.samples * factor)


def _with_more_points(window: Window, factor: float) -> Waves:
    """The same bands at longer waves, and above them the old ones, with more modes in each."""
    bands = replace(window.bands, n=int(window.bands.n * factor))
    longer = replace(bands, k=bands.k * factor ** (-1 / bands.dim))
    above = bands.take(bands.k > longer.k[-1])
    return merged(
        [longer, replace(above, freedom=trusted(above.freedom * factor), shifts=0 * above.shifts)]
    )


def judged_spectrum(
    summary: xr.Dataset, along: str
) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """S with its errors; but `chi_scaled` in the cells that have it, which the third one marks."""
    if "chi_scaled" not in summary:
        return summary.structure_factor, summary.structure_factor_sem, xr.DataArray(False)
    has_sizes = summary.chi_scaled.notnull().any(along)
    return (
        summary.chi_scaled.where(has_sizes, summary.structure_factor),
        summary.chi_scaled_sem.where(has_sizes, summary.structure_factor_sem),
        has_sizes,
    )


def over_cells(
    one: Callable[..., Judgement | None], along: str, *inputs: xr.DataArray
) -> xr.Dataset:
    """Judge each cell of a sweep. `one` gives None for a cell without data."""
    size = inputs[0].sizes[along]

    def fields(*arguments: Any) -> tuple[Any, ...]:
        found = one(*arguments) or Judgement("", "")
        curve = np.broadcast_to(found.curve, size)
        return (*found.scalars().values(), curve, found.reason, found.uneven, found.window)

    names = [*VARIABLES, "_reason", "_uneven", "_window"]
    outputs = xr.apply_ufunc(
        fields,
        *inputs,
        input_core_dims=[[along] if along in item.dims else [] for item in inputs],
        output_core_dims=[[along] if name == "structure_factor_fit" else [] for name in names],
        output_dtypes=[object, *[float] * (len(VARIABLES) - 1), object, bool, object],
        vectorize=True,
    )
    return xr.Dataset(dict(zip(names, outputs, strict=True)))
