"""What points suggest about where they lie, and the option that would take it into account."""

from collections.abc import Iterator

import numpy as np

from spherehu.numerics.ellipsoid import fit_ellipsoid
from spherehu.numerics.geometry import Array, cap_fraction
from spherehu.numerics.voronoi import voronoi
from spherehu.parts.parameters import DETREND
from spherehu.parts.specs import Sample
from spherehu.regions.outline import SMALLEST_HOLE, cells_of, find_voids
from spherehu.regions.view import View

_FEWEST = 16  # points, from which a chance of one half each is no chance
_ODD_OVER_EVEN = 10
_ROUND = 2e-3  # rms distance from the sphere, below which no ellipsoid is looked for
_CLEAR_OF_THE_EDGE = 2  # spacings; nearer than that, a gap may belong to the outside


def about_the_outline(
    seen: Sample, view: View, positions: Array, spectrum: Array | None, threshold: float
) -> Iterator[str]:
    """Each is a reason why the verdict would be on the outline, and not on the points.

    `positions` are the points about the centre of their sphere. `spectrum` is S from ℓ = 0 on.
    """
    is_3d = seen.value.shape[1] == 3
    if is_3d and not view.is_auto:
        yield from _voids_inside(seen) if seen.scene else _voids(seen)
    if spectrum is not None and not (view.axes or seen.scene):
        yield from _axes(seen.value, spectrum, threshold)
    if is_3d and not (view.surface or view.detrend):
        yield from _ellipsoid(positions)


def about_a_trend(view: View, spectrum: Array | None, threshold: float) -> str:
    """For points whose density is known to vary."""
    degree = view.detrend + 2
    if spectrum is not None and np.isfinite(spectrum).all():
        level = max(5 * np.median(spectrum[1:16]), threshold)
        degree = max(int(np.flatnonzero(spectrum[:11] > level).max(initial=0)), 2)
    if view.detrend == DETREND.maximum:
        return ""
    return f"; add --detrend {min(degree, 10)} to remove a smooth trend"


def _axes(points: Array, spectrum: Array, threshold: float) -> Iterator[str]:
    """Axes are stored on one side of a plane, or with any signs, which only odd degrees see."""
    odd, even, sizes = spectrum[1:6:2], spectrum[2:5:2], abs(points)
    has_one_sign = points.min(axis=0) * points.max(axis=0) >= 0
    has_every_size = (sizes.min(axis=0) < 4 / len(points)) & (sizes.max(axis=0) > 0.8)
    signs = {
        "S is far lower at even degrees than at odd ones": (
            odd.max() > threshold and odd.min() > _ODD_OVER_EVEN * even.max()
        ),
        "they fill one half of the sphere": (has_one_sign & has_every_size).any(),
    }
    if len(points) >= _FEWEST and (sign := next(filter(signs.get, signs), None)):
        yield f"the points may be axes, since {sign}; add --axes if each stands for its antipode"


def _voids(sample: Sample) -> Iterator[str]:
    n, cells = len(sample.value), sample.shared(cells_of)
    empty = float(cap_fraction(cells.covering_radius))
    # Independent points leave a given cap empty with probability (1 − a)^N, and have about
    # N log N chances to.
    is_beyond_chance = -n * np.log1p(-min(empty, 1 - 1e-16)) > 1.3 * np.log(n) + 12
    if is_beyond_chance or (n >= 4 * _FEWEST and find_voids(sample.value, cells)):
        yield (
            f"the points cover only part of the sphere: a cap of"
            f" {np.degrees(cells.covering_radius):.3g}° ({empty:.1%} of it) is empty, far more than"
            " the gaps between them; add --region auto to look inside their outline, or name the"
            " region"
        )


def _voids_inside(sample: Sample) -> Iterator[str]:
    scene, raster = sample.scene, sample.scene.domain.raster
    if raster is None:
        return
    cells = voronoi(scene.points) if scene.ellipsoid else sample.shared(cells_of)
    if not (voids := find_voids(scene.points, cells)):
        return
    nodes, margin = raster.spread(20_000), _CLEAR_OF_THE_EDGE * scene.density**-0.5
    is_clear = raster.depth(nodes, min(1.1 * margin, np.pi)) > margin
    empty = (voids.contains(nodes) & is_clear).mean()
    if empty * len(scene.points) > SMALLEST_HOLE:
        yield (
            f"the points cover only part of the region: at least {empty:.1%} of it is empty; add"
            " --region auto to look inside their outline"
        )


def _ellipsoid(positions: Array) -> Iterator[str]:
    radii = np.linalg.norm(positions, axis=1)
    rms = radii.std() / radii.mean()
    found = fit_ellipsoid(positions) if rms > _ROUND else None
    if found and found.is_clear(rms) and np.ptp(found.semiaxes) > 2 * _ROUND * found.radius:
        ratios = " : ".join(f"{x:.3g}" for x in found.semiaxes / found.semiaxes[0])
        yield (
            f"the points lie on an ellipsoid of {ratios}, so their directions are uneven even where"
            " they are not; add --surface ellipsoid"
        )
