"""What `analyze` says beyond a sweep's measures and fits."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from spherehu.fits.lines import sphere_dim
from spherehu.fits.one_cell import Progress
from spherehu.measures import discrepancy
from spherehu.measures.symmetry import CENSUS
from spherehu.numerics.symmetry import schoenflies
from spherehu.parts.sampling import draw
from spherehu.parts.source import Source
from spherehu.regions.scene import Scene
from spherehu.regions.view import View

# A file with nine significant digits leaves S of about 1e-18 where it should vanish, and one with
# six leaves 1e-12 times ℓ². A set that is merely good stays far above.
_DESIGN_TOLERANCE = 1e-10
_LARGEST_REFERENCE = 5000
# The mean N D² of Mitchell's sets with K = 3, in falling powers of 1/√N. Fitted to 380,000 sets of
# 2 to 3,000 points; drawing a few for each analysis would be slower and far noisier.
_MITCHELL = (0.027, 0.157, 0.1128)
_REFERENCES = ("uniform", "mitchell", "spiral", "icosahedral")


def of_the_whole_sphere(result: xr.Dataset, measured: xr.Dataset, progress: Progress) -> xr.Dataset:
    """The design strength, the symmetry, and the rank by discrepancy."""
    n, dim = int(result.n), int(sphere_dim(result))
    largest = measured.structure_factor.values[:, 1:].max(axis=0)
    result["design_strength"] = int(np.argmax(np.append(largest, 1) > _DESIGN_TOLERANCE))
    result["symmetry"] = _symmetry(measured, dim)
    result["symmetry_order"] = result.symmetry_order.copy(data=int(measured.symmetry_order.min()))
    if dim == 2:
        progress("comparison")
        result["discrepancy"].values[...] = np.sqrt(np.mean(measured.discrepancy.values**2))
        result.update(_ranking(n, float(result.discrepancy)))
    return result


def of_a_scene(result: xr.Dataset, scene: Scene, view: View) -> xr.Dataset:
    """The region, the trend and the surface of the first set, and what they hide."""
    domain = scene.domain
    found: dict[str, Any] = {
        "region_fraction": ((), domain.fraction, "the region's share of the sphere or the surface")
    }
    if "structure_factor" in result:
        shown = result.ell[1:][result.structure_factor[1:].notnull()].values
        lowest = float(shown[0]) if len(shown) else np.nan
        found["lowest_degree"] = (), lowest, "lowest ℓ at which S(ℓ) can be seen"
    if view.detrend:
        # At the edge the points have no weight in the fit, so a polynomial may run wild there.
        within = domain.mesh.vertices[domain.taper > 0.3]
        density = scene.relative_density(within)
        low, high = np.quantile(density, [0.01, 0.99])
        found["trend_ratio"] = (), high / low, "the trend's highest density over its lowest"
    if scene.ellipsoid:
        found["semiaxes"] = "axis", scene.ellipsoid.semiaxes, "semi-axes of the ellipsoid"
        found["centre"] = "axis", scene.ellipsoid.centre, "centre of the ellipsoid"
        found["roughness"] = (), scene.ellipsoid.rms, "rms distance from it, over its mean radius"
    elif view.surface:
        found["area"] = (), domain.whole_area, "area of the mesh"
    result = result.assign({k: (*v[:2], {"description": v[2]}) for k, v in found.items()})
    return result.assign_attrs(hidden=list(_hidden(result, view)))


def _hidden(result: xr.Dataset, view: View) -> Iterator[str]:
    causes = {
        "the region": result.region_fraction < 1,
        f"the trend of degree {view.detrend}": view.detrend,
    }
    cause = " and ".join(name for name in causes if causes[name])
    hide = f"{cause} hide{'' if all(causes.values()) else 's'}"
    if view.surface:
        yield from [f"{hide} all modes below ℓ = {result.mode_degree[0]:.1f}"] if cause else ()
        yield "S(ℓ), the cap variance, local order and the discrepancy exist only on the sphere"
        return
    if np.isnan(lowest := result.lowest_degree.item()):
        yield f"{hide} S(ℓ) at every degree up to lmax"
    elif lowest > 1:
        yield f"{hide} S(ℓ) below ℓ = {lowest:.0f}"
    fitting = result.theta[result.cap_variance.notnull()].values
    if (largest := fitting.max(initial=0)) < np.pi / 2 - 1e-9:
        yield f"caps go up to {np.degrees(largest):.3g}°"
    yield "symmetry, design strength and discrepancy exist only on the whole sphere"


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

    spiral, lattice = (
        draw(Source(name), given, 0, 0, 1)[0]
        for name, given in (
            ("spiral", {"n": size}),
            ("icosahedral", {"h": h, "k": h if size > 21 else 0}),
        )
    )
    squares = discrepancy.of_samples([spiral, lattice]) ** 2
    # D² falls as 1/N for random sets and as N^(−3/2) for even ones. The projected lattice keeps
    # its uneven density at any size, so beyond the largest reference its D hardly changes.
    values = np.sqrt(
        [
            1 / (3 * n),
            float(np.polyval(_MITCHELL, n**-0.5)) / n,
            squares[0] * (size / n) ** 1.5,
            squares[1] * (len(lattice.value) / size) ** (1.5 * (size < 500)),
        ]
    )
    return xr.Dataset(
        {
            "reference_discrepancy": ("reference", values),
            "rank": 1 + int((values < own * (1 - 1e-6)).sum()),
        },
        {"reference": list(_REFERENCES)},
    )
