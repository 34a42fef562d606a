"""What points suggest about where they lie, and the option that would take it into account."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spherehu.numerics.ellipsoid import fit_ellipsoid
from spherehu.numerics.geometry import Array, cap_fraction
from spherehu.numerics.harmonics import real_harmonics
from spherehu.numerics.voronoi import Voronoi
from spherehu.parts.parameters import DETREND
from spherehu.parts.specs import Sample
from spherehu.regions.coverage import empty_share
from spherehu.regions.outline import cells_of, voids_of
from spherehu.regions.scene import Scene
from spherehu.regions.view import View

_FEWEST = 16  # points, from which a chance of one half each is no chance
_ODD_OVER_EVEN = 10
_ROUND = 2e-3  # rms distance from the sphere, below which no ellipsoid is looked for
_SMALL_CAP, _LARGE_CAP = 0.05, 0.25  # of the sphere


class Hint(NamedTuple):
    """If it `is_sure`, a verdict would be on the outline. It may also `explain` uneven density."""

    text: str
    is_sure: bool = True
    explains: bool = True


def about_the_outline(
    seen: Sample, view: View, positions: Array, spectrum: Array | None, threshold: float
) -> Iterator[Hint]:
    """`positions` are the points about the centre of their sphere. `spectrum` is S from ℓ = 0."""
    is_3d = seen.value.shape[1] == 3
    if is_3d and not view.is_auto:
        yield from map(Hint, _voids_inside(seen.scene)) if seen.scene else _voids(seen)
    if spectrum is not None and not (view.axes or seen.scene):
        yield from (Hint(text, explains=False) for text in _axes(seen.value, spectrum, threshold))
    if is_3d and not (view.surface or view.detrend):
        yield from map(Hint, _ellipsoid(positions))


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
    odd, even = spectrum[1:6:2], spectrum[2:5:2]
    ends = np.array([(column.min(), column.max()) for column in points.T])
    has_one_sign, sizes = ends.prod(axis=1) >= 0, abs(ends)
    has_every_size = (sizes.min(axis=1) < 4 / len(points)) & (sizes.max(axis=1) > 0.8)
    signs = {
        "S is far lower at even degrees than at odd ones": (
            odd.max() > threshold and odd.min() > _ODD_OVER_EVEN * even.max()
        ),
        "they fill one half of the sphere": (has_one_sign & has_every_size).any(),
    }
    if len(points) >= _FEWEST and (sign := next(filter(signs.get, signs), None)):
        yield f"the points may be axes, since {sign}; add --axes if each stands for its antipode"


def _voids(sample: Sample) -> Iterator[Hint]:
    n, cells = len(sample.value), sample.shared(cells_of)
    empty = float(cap_fraction(cells.covering_radius))
    # Independent points leave a given cap empty with probability (1 − a)^N, and have about
    # N log N chances to. Clustered ones leave larger caps, which are their own.
    is_beyond_chance = -n * np.log1p(-min(empty, 1 - 1e-16)) > 1.3 * np.log(n) + 12
    is_hole = n >= 4 * _FEWEST and sample.shared(voids_of) is not None
    is_hole |= is_beyond_chance and empty > _LARGE_CAP
    if (is_hole or is_beyond_chance) and not _is_where_it_thins_out(sample.value, cells):
        size = f"a cap of {np.degrees(cells.covering_radius):.3g}° ({empty:.1%} of it) is empty"
        text = f"the points cover only part of the sphere: {size}, far more than"
        if is_hole:
            advice = "add --region auto to look inside their outline, or name the region"
            yield Hint(f"{text} the gaps between them; {advice}")
        else:
            advice = "if no point can lie there, name that part with --exclude"
            yield Hint(f"{text} chance would leave; {advice}", is_sure=False, explains=False)


def _is_where_it_thins_out(points: Array, cells: Voronoi) -> bool:
    """Whether a trend of degree 2 accounts for the largest empty cap."""
    if not len(cells.radii) or cap_fraction(cells.covering_radius) > _SMALL_CAP:
        return False
    some, centre = points[:: len(points) // 10**4 + 1], cells.corners[cells.radii.argmax()]
    return bool(real_harmonics(some, 2).mean(axis=1) @ real_harmonics(centre[None], 2)[:, 0] < 0.6)


def _voids_inside(scene: Scene) -> Iterator[str]:
    if len(scene.points) >= 4 * _FEWEST and (empty := empty_share(scene)):
        what, advice = "region", "add --region auto to look inside their outline"
        if scene.domain.raster is None:
            what, advice = "mesh", "cut the mesh to where they can be"
        yield f"the points cover only part of the {what}: {empty:.1%} or more is empty; {advice}"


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
