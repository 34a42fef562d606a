"""What an analysis takes for granted, and what it says where the points refute that."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from spherehu.analysis.sets import Samples
from spherehu.fits.degrees import window
from spherehu.fits.judgement import UNDECIDED
from spherehu.fits.lines import sphere_dim
from spherehu.numerics.harmonics import multiplicity
from spherehu.regions import hints
from spherehu.regions.scene import Scene

_POINTS_A_TERM = 8
_OF_A_VERDICT = ("S0", "samples_needed", "points_needed", "class_margin", "spectral_exponent")


def checked(result: xr.Dataset, samples: Samples) -> xr.Dataset:
    """With its `warnings`; and without a verdict, if that would be on the outline."""
    n, dim, view = int(result.n), int(sphere_dim(result)), samples.view
    spectrum = result.structure_factor.values if "structure_factor" in result else None
    threshold = result.threshold.item()
    outline = [
        *hints.about_the_outline(samples.first, view, samples.positions, spectrum, threshold)
    ]
    warnings = [*samples.doubts(), *(hint.text for hint in outline)]
    is_uneven = result["_uneven"] or (not samples.first.scene and _is_lumpy(result, n, dim))
    warnings += (cramped := [*_of_a_cramped_scene(samples.first.scene)])
    if is_uneven and not (any(hint.explains for hint in outline) or cramped):
        advice = hints.about_a_trend(view, None if samples.first.scene else spectrum, threshold)
        problem = f"the density varies across the {'surface' if view.surface else 'sphere'}"
        effect = "so S at low ℓ reflects that and not local correlations"
        if view.detrend:
            effect = f"by more than the trend of degree {view.detrend}"
        warnings.append(f"{problem}, {effect}{advice if dim == 2 else ''}")
    if n < 36:
        warnings.append(f"{n} points have hardly any long wavelengths, so the verdict says little")
    worth, count = result.effective_samples.item(), result.samples.item()
    if worth < count / 2:
        warnings.append(
            f"the {count} frames are correlated, and worth about {worth:.1f} independent ones;"
            " every error and interval allows for that"
        )
    result = _withheld(result) if any(hint.is_sure for hint in outline) else result
    return result.assign_attrs(warnings=warnings)


def _of_a_cramped_scene(scene: Scene | None) -> Iterator[str]:
    if scene is None or (n := len(scene.points)) < 36:
        return
    domain = scene.domain
    if (terms := len(domain.trend.gains)) > n / _POINTS_A_TERM:
        yield (
            f"a trend of degree {domain.degree} has {terms} terms, too many for {n:,} points: it"
            " follows single ones, and hides all long waves; take a lower degree"
        )
    elif domain.modes.degrees[0] > 0.5 * scene.equivalent_n**0.5:
        yield "the region is too narrow for long waves, so the verdict says little"


def _withheld(result: xr.Dataset) -> xr.Dataset:
    reason = (
        "S at low ℓ would tell of where the points lie, and not of how they are arranged. The"
        " warning names the option that takes that into account."
    )
    values = dict.fromkeys(_OF_A_VERDICT, np.nan) | {"S0_low": 0.0, "reason": reason}
    values |= {f"spectral_exponent_{end}": np.nan for end in ("low", "high")}
    values |= dict.fromkeys(("verdict", "hyperuniformity_class"), UNDECIDED)
    return result.assign({name: ((), value, result[name].attrs) for name, value in values.items()})


def _is_lumpy(result: xr.Dataset, n: int, dim: int) -> bool:
    """Whether S averages above 5 at low degrees, beyond any chance that its symmetry leaves."""
    from scipy.special import chdtrc

    low = result.isel(ell=slice(1, max(window(n, dim) // 2, 2) + 1))
    power = low.structure_factor.values @ multiplicity(low.ell.values, dim)
    modes, order = low.free_modes.values.sum(), low.symmetry_order.item()
    return bool(power > 5 * order * modes > 0 and chdtrc(modes, power / order) < 1e-4)
