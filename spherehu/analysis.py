"""Everything that spherehu can say of one point set without a config."""

from collections.abc import Callable
from typing import Any
from warnings import warn

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.errors import SpherehuWarning
from spherehu.fits import verdict as verdicts
from spherehu.fits.ab import fit_ab
from spherehu.limits import MAX_LMAX
from spherehu.measures import cap_variance, discrepancy
from spherehu.measures.local_order import local_order
from spherehu.measures.structure_factor import LMAX, above_noise, first_peak, spectra
from spherehu.numerics.geometry import Array, as_angles, as_points, as_weights, default_angles
from spherehu.parts.labels import stacked
from spherehu.parts.sampling import Source

Step = Callable[[str], None]

# A file with nine significant digits leaves S of about 1e-18 where it should vanish, and one with
# six leaves 1e-12 times ℓ². A set that is merely good stays far above.
_DESIGN_TOLERANCE = 1e-10
_LARGEST_REFERENCE = 5000
_REFERENCES = ("uniform", "mitchell", "spiral", "icosahedral")


def analyze(
    points: ArrayLike,
    weights: ArrayLike | None = None,
    *,
    lmax: int | None = None,
    theta: ArrayLike | None = None,
    threshold: float = 0.01,
    progress: Step = lambda step: None,
) -> xr.Dataset:
    """S(ℓ), σ²(θ), A and B, and the `verdict` with its `reason`, of one set or a pooled stack.

    Also the `design_strength`, and on S² the cap `discrepancy`, the local order, and the `rank` of
    the set among uniform, Mitchell, spiral and lattice sets of its size, by discrepancy.
    A failed premise is a warning, and is listed in `attrs["warnings"]`. `lmax` defaults to 3√N, and
    at least 100.

    >>> import spherehu as sh
    >>> analyze(sh.generate("uniform", n=1000)).verdict.item()
    'not hyperuniform'
    """
    unit = as_points(points, stack=True)
    stack, stack_weights = stacked(unit, as_weights(weights, unit))
    count, n, dim = len(stack), stack.shape[1], stack.shape[2] - 1
    threshold = verdicts.THRESHOLD.normalize(threshold)
    angles = np.atleast_1d(as_angles(default_angles() if theta is None else theta))
    lmax = int(np.clip(3 * n ** (1 / dim), 100, 3000)) if lmax is None else LMAX.normalize(lmax)
    progress("structure factor")
    needed = min(max(lmax, verdicts.window(n, dim), int((2 * n) ** (1 / dim)) + 1), MAX_LMAX)
    each = spectra(stack, stack_weights, needed)
    coords = {"n": n} | ({} if dim == 2 else {"dim": dim})
    spectrum = xr.DataArray(each, {"ell": np.arange(needed + 1), **coords}, ("sample", "ell"))
    progress("cap variance")
    curves, errors, discrepancies = _variances(stack, stack_weights, angles)
    variance = xr.DataArray(curves, {"theta": angles, **coords}, ("sample", "theta"))
    fit = fit_ab(variance)
    result = verdicts.verdict(spectrum, threshold).assign(
        structure_factor=spectrum.mean("sample").isel(ell=slice(lmax + 1)),
        cap_variance=variance.mean("sample"),
        A=fit.A.mean(),
        B=fit.B.mean(),
        samples=count,
        threshold=threshold,
        design_strength=int(np.argmax(np.append(each[:, 1:].max(axis=0), 1) > _DESIGN_TOLERANCE)),
    )
    if count > 1:
        result = result.assign({f"{k}_err": fit[k].std(ddof=1) / count**0.5 for k in "AB"})
    if errors:
        result["cap_variance_error"] = ("theta", np.mean(errors, axis=0))
    if dim == 2:
        progress("local order")
        orders = [local_order(points).drop_dims("point") for points in stack]
        result.update({k: np.mean([order[k].item() for order in orders]) for k in orders[0]})
        result["ell0"] = first_peak(above_noise(spectrum.mean("sample"), count))
        result["discrepancy"] = np.sqrt(np.mean(np.square(discrepancies)))
        progress("comparison")
        result.update(_ranking(n, float(result.discrepancy)))
    result.attrs["warnings"] = _failed_premises(result, stack)
    for text in result.attrs["warnings"]:
        warn(text, SpherehuWarning, stacklevel=2)
    return result.drop_vars("uneven")


def _variances(
    stack: Array, weights: Array | None, theta: Array
) -> tuple[Array, list[Array], list[float]]:
    """σ² of each set, its error if not exact, and the discrepancy, sharing one long spectrum."""
    sets = list(zip(stack, [None] * len(stack) if weights is None else weights, strict=True))
    on_s2 = stack.shape[2] == 3
    if stack.shape[1] <= cap_variance.PAIRS_UP_TO or not on_s2:
        found = [discrepancy.from_points(*pair) for pair in sets] if on_s2 else []
        return cap_variance.variances(stack, weights, theta)[0], [], found
    curves, errors, found = [], [], []
    for points, own in sets:
        spectrum = cap_variance.long_spectrum(points, own)
        curve, error = cap_variance.from_spectrum(
            points, own, np.minimum(theta, np.pi - theta), spectrum
        )
        curves.append(curve)
        errors.append(error)
        found.append(discrepancy.from_spectrum(spectrum))
    return np.array(curves), errors, found


def _ranking(n: int, own: float) -> xr.Dataset:
    """The discrepancies of reference sets of about this size, carried to exactly this size."""
    size = min(n, _LARGEST_REFERENCE)
    h = max(round(((size - 2) / 30) ** 0.5), 1)

    def square(name: str, samples: int = 1, **given: Any) -> tuple[float, int]:
        sets = [sample.value for sample in Source(name).draw(given, 0, 0, samples)]
        squares = [discrepancy.from_points(points, None) ** 2 for points in sets]
        return sum(squares) / samples, len(sets[0])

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


def _failed_premises(result: xr.Dataset, stack: Array) -> list[str]:
    n, warnings = stack.shape[1], []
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
    if result.uneven or result.structure_factor[1 : verdicts.window(n) + 1].mean() > 5:
        warnings.append(
            "the density varies across the sphere, so S at low ℓ reflects that and not local"
            " correlations"
        )
    if n < 36:
        warnings.append(f"{n} points have hardly any long wavelengths, so the verdict says little")
    return warnings
