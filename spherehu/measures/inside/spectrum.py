"""S(ℓ) from part of a sphere: the spectrum of the tapered points, less their mean, then unmixed."""

import numpy as np

from spherehu.limits import MAX_LMAX
from spherehu.measures.inside.mixing import EPSILON, Mixing
from spherehu.numerics import harmonics
from spherehu.numerics.geometry import Array, to_angles
from spherehu.regions.domain import Domain
from spherehu.regions.scene import Scene

_MARGIN, _LEAST = 12, 18  # degrees beyond lmax, and in all, in widths of the taper's spectrum
_TOLERANCE = 0.02  # a degree is shown if S ∝ 1, ℓ and ℓ² come out so well, there and beyond


def spectrum_inside(scene: Scene, lmax: int) -> Array:
    """S(0..lmax), with NaN at the degrees that the region or the trend hides.

    It is unbiased, so where S is near 0 it may come out below 0.
    """
    domain, result = scene.domain, np.full(lmax + 1, np.nan)
    result[0] = scene.equivalent_n * scene.weights.mean() ** 2
    if lmax < _width(domain):
        return result
    mixing, lowest = domain.kept(_prepared, lmax)
    density = domain.trend.at(domain.pixels.nodes, scene.trend) if domain.degree else None
    mixed = mixing.measure(scene.points, scene.weights * scene.taper, density)
    result[lowest:] = 1 + mixing.unmix(mixed - 1)[lowest : lmax + 1]  # S = 1 is not mixed
    return result


def _width(domain: Domain) -> float:
    """The root mean square degree of the taper, and at least 1."""
    taper, mesh = domain.taper, domain.mesh
    return float(np.sqrt(max(taper @ (mesh.stiffness @ taper) / (taper @ (mesh.mass @ taper)), 1)))


def _prepared(domain: Domain, lmax: int) -> tuple[Mixing, int]:
    """Also the lowest degree that is shown."""
    raster, width = domain.pixels, _width(domain)
    least = min(int(_LEAST * width) * (1 + domain.degree // 3), MAX_LMAX)
    top = min(max(lmax + int(_MARGIN * width), least), MAX_LMAX)
    # A ragged taper overlaps itself little at any distance, so it takes more terms.
    terms = int(np.clip(width * np.sqrt(domain.fraction), 3, 12))
    mixing = Mixing(raster, domain.at_pixels(domain.taper), top, terms)
    ell = np.arange(top + 1.0)
    rising, near = ell * np.exp(-((2 * ell / least) ** 4)), slice(1, least // 2)
    # If S rises as ℓ², what the trend takes is as strong as the taper's own waves.
    strength = np.maximum((width / ell.clip(min=1)) ** 2, 1)
    taken = strength[near] * mixing.unmix(_taken_by_the_trend(domain, least), near.stop)[near]
    bent = mixing.unmix(mixing.mix(rising[: 2 * least]), near.stop)[near] / rising[near] - 1
    last = ell[near][np.maximum(abs(taken), abs(bent)) > _TOLERANCE].max(initial=0)
    # An edge makes these errors oscillate, so the next degree may be right for these spectra alone.
    return mixing, int(last) + 1 + bool(last and len(raster.edge))


def _taken_by_the_trend(domain: Domain, top: int) -> Array:
    """The share of the mixed spectrum of white noise that goes with the fitted mean and trend."""
    vertices, taper = domain.mesh.vertices, domain.taper
    angles, taken = to_angles(vertices), np.zeros(top + 1)
    for values, gain in zip(domain.trend.at(vertices).T, domain.trend.gains, strict=True):
        once, twice = (
            harmonics.transform(angles, top, domain.areas * values * factor, EPSILON)
            for factor in (taper, taper**2)
        )
        # 2 Re(a b̄) − h|a|², as a difference of two powers
        taken += (harmonics.power(twice, top) - harmonics.power(twice - gain * once, top)) / gain
    return taken / (domain.areas @ taper**2)
