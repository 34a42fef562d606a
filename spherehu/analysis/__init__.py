"""Everything that spherehu can say of one point set without a config."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from spherehu.analysis import premises, remarks
from spherehu.analysis.sets import Samples, as_discs, sets_of
from spherehu.errors import warn_the_caller
from spherehu.fits.ab import require_two_angles
from spherehu.fits.apply import without_working_variables
from spherehu.fits.degrees import window
from spherehu.fits.judgement import THRESHOLD
from spherehu.fits.one_cell import Progress, fit_all, measure_all
from spherehu.limits import MAX_LMAX
from spherehu.measures.cap_variance import TOLERANCE, checked_tolerance
from spherehu.measures.inside.variance import angles_inside
from spherehu.measures.structure_factor import LMAX
from spherehu.numerics import blas, threads
from spherehu.numerics.geometry import as_angles, default_angles
from spherehu.parts.labels import described
from spherehu.parts.specs import GROUND, PART
from spherehu.regions.view import View

_FEWEST_DEGREES = 15  # which tell a gap from a symmetry


@threads.with_workers
def analyze(
    points: ArrayLike | Sequence[ArrayLike],
    weights: ArrayLike | Sequence[ArrayLike | None] | None = None,
    *,
    lmax: int | None = None,
    theta: ArrayLike | None = None,
    threshold: float = 0.01,
    region: Any = None,
    exclude: Any = None,
    detrend: int | None = None,
    surface: Any = None,
    axes: bool = False,
    radii: ArrayLike | Sequence[ArrayLike] | None = None,
    tolerance: float | None = None,
    workers: int | None = None,
    progress: Progress = lambda step: None,
) -> xr.Dataset:
    """S(ℓ), σ²(θ), A and B, and the `verdict` with its `reason`, of one set or a pooled stack.

    These are a sweep's measures and fits, under the same names: the class, `p_uniform`, and on S²
    the local order and the cap `discrepancy`. It adds the `symmetry`, the `design_strength`, and on
    S² the `rank` of the set among uniform, Mitchell, spiral and lattice sets of its size, by
    discrepancy. A stack counts as so many `effective_samples`. A failed premise is a warning, and
    is listed in `attrs["warnings"]`. `lmax` defaults to 3√N, and at least 100.

    `points` may also be a list of sets that differ in size. A weight of 0 is a deleted row.

    region, exclude
        Where points can be, and where not: "cap:LON,LAT,RADIUS" or "lat:FROM,TO" in degrees, a
        HEALPix mask, GeoJSON, a function from unit vectors to booleans, or a list of these.
        `region="auto"` finds the outline from the points. docs/regions.md has the details.
    detrend
        The degree up to which a trend in density is removed.
    surface
        "ellipsoid", or a mesh. The points are then taken as they lie, not as directions.
    axes
        Each point stands for itself and its antipode.
    radii
        The points are discs of these angular radii, in radians. The verdict is then on the area
        that they cover, and the result has all of `spectral_density` and `covered_variance`.
    tolerance
        The error allowed in σ², as in `cap_variance`.
    workers
        The number of threads; by default `OMP_NUM_THREADS`, or the cores that the process may use,
        but one in a dask task. No result depends on it.

    >>> import spherehu as sh
    >>> analyze(sh.generate("uniform", n=1000)).verdict.item()
    'not hyperuniform'
    """
    view = View.of(region, exclude, detrend, surface, axes)
    sets, positions = sets_of(points, weights, view)
    samples = Samples(sets if radii is None else as_discs(sets, radii), view, positions)
    return analyze_samples(samples, lmax, theta, threshold, tolerance, progress)


@blas.one_thread()
def analyze_samples(
    samples: Samples,
    lmax: int | None = None,
    theta: ArrayLike | None = None,
    threshold: float = 0.01,
    tolerance: float | None = None,
    progress: Progress = lambda step: None,
) -> xr.Dataset:
    """`analyze` for sets that may be read while this goes on."""
    scene, ground = samples.first.scene, samples.view.ground
    n, dim = len(samples.first.value), samples.first.value.shape[1] - 1
    threshold = THRESHOLD.normalize(threshold)
    if theta is None:
        theta = angles_inside(scene) if ground == PART else default_angles()
    angles, whole = np.atleast_1d(as_angles(theta)), scene.equivalent_n if scene else n
    lmax = int(np.clip(3 * whole ** (1 / dim), 100, 3000)) if lmax is None else LMAX.normalize(lmax)
    require_two_angles(angles)
    # The verdict, the first peak and the design strength may need more degrees than are shown.
    needed = min(
        max(lmax, _FEWEST_DEGREES, window(n, dim), int((2 * n) ** (1 / dim)) + 1), MAX_LMAX
    )
    values = {"n": n, "lmax": needed, "theta": np.sort(angles)} | ({} if dim == 2 else {"dim": dim})
    values[TOLERANCE.name] = checked_tolerance(tolerance)
    leave_out = ["discs"] if samples.first.radii is None else []
    measured = measure_all(samples, "sphere", values | {GROUND: ground}, progress, leave_out)
    measured["n"] = round(float(np.mean(samples.sizes)))
    measured = measured.assign_coords(samples.view.labels)
    result = fit_all(measured, {"threshold": threshold})
    if scene:
        result = remarks.of_a_scene(result, scene, samples.view)
    else:
        result = remarks.of_the_whole_sphere(result, measured, progress)
    result = premises.checked(result, samples)
    shown = {"ell": slice(lmax + 1), "theta": np.argsort(np.argsort(angles))}
    for text in result.attrs["warnings"]:
        warn_the_caller(text)
    return described(without_working_variables(result.isel(shown, missing_dims="ignore")))
