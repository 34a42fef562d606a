"""The plots that reports are made of, and that `spherehu.plot` offers."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import ticker
from numpy.typing import ArrayLike

from spherehu.errors import InputError
from spherehu.fits.ab import ab_curve, fit_ab
from spherehu.fits.lines import share_seen, sphere_dim
from spherehu.fits.modes import grouped
from spherehu.fits.verdict import judge_spectrum
from spherehu.numerics.geometry import Array, as_points, normalize, to_angles
from spherehu.numerics.harmonics import multiplicity
from spherehu.numerics.voronoi import voronoi as voronoi_cells

_VIEW = normalize(np.array([[-0.45, 0.89, 0], [-0.4, -0.202, 0.894], [0.796, 0.402, 0.447]]))
FITTED = {"linestyle": (0, (1, 1)), "linewidth": 1.6, "zorder": 3, "gid": "fit"}
SURFACE_SPECTRUM = (
    "Spectral density of the surface",
    "It vanishes at k → 0 if the spheres' surface is hyperuniform.",
)
PHASE_VARIANCES = (
    "Variances of volume and surface",
    "In a window of radius R. Times R³, each falls if that quantity is hyperuniform, and also once"
    " the window fills much of the box.",
)
_MOST_DOTS = 100_000


def _axis(ax: Any, **options: Any) -> Any:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.figure(layout="constrained").add_subplot(**options)
    return ax


def _curve(data: xr.DataArray | xr.Dataset, name: str, along: str) -> xr.DataArray:
    """One curve: that of an analysis, or the mean of a stack."""
    curve = data[name] if isinstance(data, xr.Dataset) else data
    if not isinstance(curve, xr.DataArray) or set(curve.dims) - {"sample"} != {along}:
        raise InputError(f"expected a result of {name} over `{along}`; select one cell first")
    return curve.mean("sample") if "sample" in curve.dims else curve


def _line(curve: xr.DataArray) -> dict[str, Any]:
    return {"linewidth": 1.2, "marker": "o" if curve.size < 8 else ""}


def structure_factor(
    spectrum: xr.DataArray | xr.Dataset,
    ax: Any = None,
    *,
    log: bool = False,
    band: bool | None = None,
    fit: bool = True,
    **style: Any,
) -> Any:
    """S(ℓ) for ℓ ≥ 1, on log-log axes if `log`. `style` goes to `ax.plot`.

    `band` shades where 95 % of the values of as many independent samples of independent points lie;
    by default the first curve of an axis has it. `fit` adds the verdict's curve, dotted.
    """
    curve, ax = _curve(spectrum, "structure_factor", "ell").sel(ell=slice(1, None)), _axis(ax)
    samples: Any = spectrum.sizes.get("sample", 1)
    if isinstance(spectrum, xr.Dataset):
        samples = spectrum.get("effective_samples", spectrum.get("samples", samples))
        samples = samples * share_seen(spectrum)
    fit = fit and "chi_scaled" not in getattr(spectrum, "data_vars", ())  # it follows that one
    has_band = not ax.lines if band is None else band
    shown = curve.clip(min=1e-32 if log else 0)
    if log and "equivalent_n" in curve.coords:  # an estimate in a region may lie below 0
        shown = shown.where(curve >= 0)
    (line,) = ax.plot(curve.ell, shown, **_line(curve) | style)
    if has_band:
        independent_band(
            ax, curve.ell, multiplicity(curve.ell.values, int(sphere_dim(curve))) * float(samples)
        )
    if fit:
        color = line.get_color() if "color" in style else "black"
        ax.plot(curve.ell, _model(spectrum, curve), color=color, **FITTED)
    ax.axhline(1, color="0.6", linewidth=0.6, zorder=0)
    ax.set(xlabel="ℓ", ylabel="S(ℓ)", **({"xscale": "log", "yscale": "log"} if log else {}))
    return ax


def modes(spectrum: xr.Dataset, ax: Any = None, **style: Any) -> Any:
    """A result of `mode_spectrum` or `analyze` on log-log axes, in groups of 3, 5, 7, ... modes.

    Open circles are the waves across a ragged region's holes. What leaks in has been taken off.
    """
    if not isinstance(spectrum, xr.Dataset) or "mode_spectrum" not in spectrum:
        raise InputError("expected a result of mode_spectrum, or of analyze with a region")
    found, ax = spectrum.mean("sample") if "sample" in spectrum.dims else spectrum, _axis(ax)
    degrees = grouped(found.mode_degree.values)
    values = grouped((found.mode_spectrum - found.mode_floor).values)
    (line,) = ax.loglog(degrees, np.where(values > 0, values, np.nan), **{"marker": "."} | style)
    across = found.bridge_spectrum - found.bridge_floor
    ax.plot(found.bridge_degree, across.where(across > 0), "o", color=line.get_color(), mfc="none")
    if "mode_spectrum_fit" in found:
        color = line.get_color() if "color" in style else "black"
        ax.plot(found.mode_degree, found.mode_spectrum_fit, color=color, **FITTED)
    ax.axhline(1, color="0.6", linewidth=0.6, zorder=0)
    ax.set(xlabel="degree ℓ of the modes", ylabel="S")
    ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set(major_formatter="{x:g}", minor_formatter=ticker.NullFormatter())
    return ax


def discs(result: xr.Dataset, axes: Any, **style: Any) -> None:
    """Their scaled spectral density with the verdict's curve, and the covered share's variance."""
    judged = result.drop_vars("chi_scaled").assign(structure_factor=result.chi_scaled)
    structure_factor(judged, axes[0], log=True, marker=".", markersize=3, **style)
    axes[0].set(ylabel="χ(ℓ), scaled")
    variance = result.covered_variance.where((result.theta > 0) & (result.theta <= np.pi / 2))
    axes[1].loglog(np.degrees(result.theta), variance, **style)
    axes[1].set(xlabel="θ (degrees)", ylabel="variance of the covered share")


def phase_variances(result: xr.Dataset, axes: Any, **style: Any) -> None:
    """Those of a packing's volume fraction and specific surface."""
    names = {"volume_fraction_variance": "σ_V²(R) R³/D³", "surface_variance": "σ_S²(R) R³/D"}
    for ax, (name, title) in zip(axes, names.items(), strict=True):
        ax.plot(result.window, result[name] * result.window**3, **style)
        ax.set(xlabel="R/D", ylabel=title)


def _model(spectrum: xr.DataArray | xr.Dataset, curve: xr.DataArray) -> Any:
    """An analysis has its own. A bare spectrum is fitted, if the verdict can be had from it."""
    if isinstance(spectrum, xr.Dataset) and "structure_factor_fit" in spectrum:
        return spectrum.structure_factor_fit.sel(ell=curve.ell)
    bare = spectrum.structure_factor if isinstance(spectrum, xr.Dataset) else spectrum
    try:
        return judge_spectrum(bare)[0].curve * np.ones(curve.size)
    except InputError:
        return np.full(curve.size, np.nan)


def independent_band(ax: Any, x: ArrayLike, freedom: Array) -> None:
    """Where 95 % of the values of independent points lie."""
    from scipy.special import chdtri

    ends = (chdtri(freedom, tail) / freedom for tail in (0.975, 0.025))
    ax.fill_between(x, *ends, color="0.88", linewidth=0, zorder=-0.5, gid="independent")


def cap_variance(
    variance: xr.DataArray | xr.Dataset, ax: Any = None, *, fit: bool = True, **style: Any
) -> Any:
    """σ²(θ), and with `fit` the curve of A and B, dashed. `style` goes to `ax.plot`."""
    curve, ax = _curve(variance, "cap_variance", "theta"), _axis(ax)
    ax.plot(curve.theta, curve, **_line(curve) | style)
    if fit:
        fitted = ab_curve(fit_ab(curve).assign_coords(theta=curve.theta))
        ax.plot(curve.theta, fitted, color="black", linestyle="--", linewidth=0.8)
    ax.set(xlabel="θ (radians)", ylabel="σ²(θ)")
    return ax


def _dots(points: ArrayLike, style: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    unit = as_points(points, minimum=1, only_s2="a picture")
    if len(unit) > _MOST_DOTS:
        unit = unit[np.random.default_rng(0).choice(len(unit), _MOST_DOTS, replace=False)]
    return unit, {"s": float(np.clip(10_000 / len(unit), 0.3, 16)), "linewidths": 0, **style}


def map(points: ArrayLike, ax: Any = None, **style: Any) -> Any:
    """The whole sphere in Hammer's equal-area projection, on a plain axis or a geographic one."""
    (unit, style), ax = _dots(points, style), _axis(ax)
    colatitude, longitude = to_angles(unit).T
    longitude, latitude = (longitude + np.pi) % (2 * np.pi) - np.pi, np.pi / 2 - colatitude
    if ax.name != "rectilinear":
        ax.scatter(longitude, latitude, **style)
        return ax

    def project(lon: Any, lat: Any) -> tuple[Any, Any]:
        scale = np.sqrt(1 + np.cos(lat) * np.cos(lon / 2))
        return 2 * np.cos(lat) * np.sin(lon / 2) / scale, np.sin(lat) / scale

    along = np.linspace(-1, 1, 91)
    for step in np.linspace(-1, 1, 7):
        ax.plot(*project(np.pi * step, np.pi / 2 * along), color="0.8", linewidth=0.5, zorder=0)
        ax.plot(*project(np.pi * along, np.pi / 2 * step), color="0.8", linewidth=0.5, zorder=0)
    ax.scatter(*project(longitude, latitude), **style)
    ax.set(aspect="equal")
    ax.set_axis_off()
    return ax


def _outline(ax: Any) -> Any:
    turn = np.linspace(0, 2 * np.pi, 200)
    ax.plot(np.cos(turn), np.sin(turn), color="0.5", linewidth=0.8)
    ax.set(aspect="equal")
    ax.set_axis_off()
    return ax


def sphere(points: ArrayLike, ax: Any = None, **style: Any) -> Any:
    """The near side of the sphere. `style` goes to `ax.scatter`."""
    (unit, style), ax = _dots(points, style), _axis(ax)
    seen = unit @ _VIEW.T
    ax.scatter(*seen[seen[:, 2] > 0, :2].T, **style)
    return _outline(ax)


def voronoi(points: ArrayLike, ax: Any = None) -> Any:
    """The near side's Voronoi cells. Red points have under six neighbours, orange ones more."""
    from matplotlib.collections import LineCollection

    seen, ax = as_points(points, only_s2="a picture") @ _VIEW.T, _axis(ax)
    cells = voronoi_cells(seen)
    along = np.linspace(0, 1, 2 + 2000 // (len(seen) + 100))[:, None]
    arcs = normalize(cells.edges[:, :1] * (1 - along) + cells.edges[:, 1:] * along)
    arcs = np.where(arcs[..., 2:] > 0, arcs[..., :2], np.nan)
    size = float(np.clip(4000 / len(seen), 0.15, 16))
    ax.add_collection(LineCollection(list(arcs), colors="0.55", linewidths=min(0.6, size / 5)))
    for sign, color, scale in ((0, "C0", 1), (-1, "C3", 3), (1, "C1", 3)):
        chosen = (seen[:, 2] > 0) & (np.sign(cells.coordination - 6) == sign)
        ax.scatter(*seen[chosen, :2].T, s=scale * size, color=color, linewidths=0, zorder=3)
    return _outline(ax)
