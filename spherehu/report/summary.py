"""The analysis of one file, as text for a terminal and as JSON."""

import json
import math
import textwrap
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spherehu.fits.judgement import NO, UNDECIDED, YES
from spherehu.numerics.geometry import Array
from spherehu.regions.scene import Scene
from spherehu.regions.view import View

_REFERENCES = {"mitchell": "Mitchell K = 3", "icosahedral": "icosahedral lattice"}


class Finding(NamedTuple):
    """A file's analysis. `points` is the first frame as the `view` sees it; None for a packing."""

    name: str
    read_as: str
    notes: list[str]
    result: xr.Dataset
    points: Array | None
    scene: Scene | None = None
    view: View = View()
    rows: int = 0  # of the first frame, seen or not
    radii: Array | None = None  # of its discs


def rows(found: Finding) -> list[tuple[str, str]]:
    """The headline results, each with its title."""
    result = found.result
    values = {str(k): v.values.item() for k, v in result.variables.items() if not v.ndim}
    head = [("file", found.name), ("read as", found.read_as)]
    verdict = [("verdict", values["verdict"].upper()), ("", values["reason"])]
    verdict.append(("class", _class(values)))
    if found.points is None:
        spheres = "{n:,} at volume fraction {phi:.5f}"
        if "least_diameter" in values:
            spheres += (
                ", with diameters from {least_diameter:.5g} to {largest_diameter:.5g}; D is their"
                " mean, {diameter:.5g}"
            )
        return [
            *head,
            ("spheres", spheres.format(**values)),
            *verdict,
            *_packing(values),
        ]
    pooled = f", {values['samples']} samples pooled" if values["samples"] > 1 else ""
    if values["effective_samples"] < values["samples"]:
        pooled += ", correlated: worth {effective_samples:.1f} independent ones".format(**values)
    count = f"{values['n']:,}"
    count += f" ({values['n'] // 2:,} axes)" if found.view.axes and not found.scene else ""
    if (
        found.scene
        and (rest := found.rows - len(found.scene.points) // found.scene.domain.copies) > 0
    ):
        count += f" ({rest:,} more lie outside)"
    lines = [*head, ("points", count + pooled), *_ground(found, values), *verdict]
    if found.scene:
        return [*lines, *_inside(result, values)]
    if found.radii is not None:
        lines.append(("centres", "all that follows is of the centres alone, except the symmetry"))
    return [*lines, *_points(result, values)]


def _ground(found: Finding, values: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """What the points lie on, and which part of it."""
    result, view = found.result, found.view
    if "centre" in result:
        size = values.get("radius") or float(result.semiaxes.max())
        centre = ", ".join(f"{x:.6g}" for x in (result.centre.values / size).round(9) * size + 0.0)
    if "semiaxes" in result:
        semiaxes = ", ".join(f"{x:.5g}" for x in result.semiaxes.values)
        rms = f"{values['roughness']:.1e} radii rms off it"
        yield "ellipsoid", f"semi-axes {semiaxes}, centre ({centre}), {rms}"
    elif "area" in values:
        yield "surface", f"a mesh with an area of {values['area']:.5g}"
    else:
        deviation = f"largest deviation {values['deviation']:.1e} radii"
        yield "sphere", f"radius {values['radius']:.6g}, centre ({centre}), {deviation}"
    if found.radii is not None:
        ends = dict.fromkeys(
            f"{math.degrees(end):.4g}°" for end in np.quantile(found.radii, [0, 1])
        )
        yield "discs", f"of radius {' to '.join(ends)}, which cover {values['covered']:.2%}"
    if (share := values.get("region_fraction", 1)) < 1:
        how = ", within the points' outline" if view.is_auto else ""
        dense = f"as dense as N = {values['equivalent_n']:,.0f} on all of it"
        yield "region", f"{100 * share:.3g}% of it{how}; {dense}"
    elif view.is_auto:
        yield "region", "all of it: the points have no outline"
    if view.detrend:
        ratio = f"the density varies by {values['trend_ratio']:.3g} : 1"
        yield "trend", f"removed up to degree {view.detrend}; {ratio}"


def _class(values: dict[str, Any]) -> str:
    name, exponent = values["hyperuniformity_class"], values["spectral_exponent"]
    if name == NO:
        remark = ", though below the threshold" if values["verdict"] == YES else ""
        return f"none: S levels off at about {values['S0']:.2g}{remark}"
    if math.isnan(exponent):
        return "I: S has a gap" if name == "I" else name
    if name == "I" and "region_fraction" in values and exponent > 3:
        return "I: S vanishes as k^3 or faster, which is all that the modes can show"
    if name == UNDECIDED and values["spectral_exponent_high"] - values["spectral_exponent_low"] > 4:
        return name
    interval = "{spectral_exponent_low:.2f} to {spectral_exponent_high:.2f}".format(**values)
    if name == UNDECIDED:
        return f"{name}: if S vanishes as k^γ, then γ is {interval} (95 %)"
    return f"{name}: S vanishes as k^{exponent:.2f}, with an exponent of {interval} (95 %)"


def _chance(p: float) -> str:
    """χ² is only an approximation, so its far tail is not worth digits."""
    return "not defined" if math.isnan(p) else "p < 1e-12" if p < 1e-12 else f"p = {p:.2g}"


def _tests(values: dict[str, Any]) -> str:
    uniform = values["p_uniform"]
    answer = "unknown" if math.isnan(uniform) else "no" if uniform < 0.05 else "they could be"
    if "p_rayleigh" not in values:
        return f"{answer}, {_chance(uniform)}"
    others = f"Rayleigh {_chance(values['p_rayleigh'])}, Bingham {_chance(values['p_bingham'])}"
    return f"{answer}, {_chance(uniform)}  ({others})"


def _ab(values: dict[str, Any]) -> tuple[str, str]:
    def fitted(name: str) -> str:
        error = f" ± {values[f'{name}_err']:.4f}" if f"{name}_err" in values else ""
        return f"{name} = {round(values[name], 4) + 0.0:.4f}{error}"

    if math.isnan(values["A"]):
        return "cap variance", "the caps that fit hold too few points for A and B"
    return "cap variance", f"{fitted('A')}, {fitted('B')}  (A is 1 if random, 0 if hyperuniform)"


def _inside(result: xr.Dataset, values: dict[str, Any]) -> Iterator[tuple[str, str]]:
    """Of a region, a trend or a surface."""
    yield "independent?", _tests(values)
    lowest = result[["mode_spectrum", "mode_degree"]].isel(mode=slice(10))
    first, last = lowest.mode_degree.values[[0, -1]]
    mean = f"S = {lowest.mode_spectrum.mean():.2g} over the lowest ten"
    yield "modes", f"{mean}, from ℓ = {first:.1f} to {last:.1f}"
    if "cap_variance" in result:
        yield _ab(values)
        if math.isfinite(start := values["lowest_degree"]):
            low = ", ".join(f"{x:.2g}" for x in result.structure_factor.values[int(start) :][:6])
            yield f"S({start:.0f}), ...", low
        yield from _local(values) if math.isfinite(values["defects"]) else ()
    yield "not seen", "; ".join(result.attrs["hidden"])


def _points(result: xr.Dataset, values: dict[str, Any]) -> Iterator[tuple[str, str]]:
    symmetry = "none" if values["symmetry"] == "C1" else values["symmetry"]
    if symmetry[0].isupper():
        symmetry += ", of order {symmetry_order:.0f}".format(**values)
    yield "independent?", _tests(values)
    yield "symmetry", symmetry
    yield _ab(values)
    yield "S(1), S(2), ...", ", ".join(f"{x:.2g}" for x in result.structure_factor.values[1:7])
    strength = values["design_strength"]
    design = f"strength {strength}: S vanishes up to ℓ = {strength}"
    yield "design", design if strength else "none: S(1) > 0"
    if "discrepancy" not in values:
        return
    sets = [(values["discrepancy"], "THIS SET")]
    sets += [
        (d, _REFERENCES.get(k, k)) for k, d in result.reference_discrepancy.to_series().items()
    ]
    sets.sort(key=lambda pair: pair[0] * (1 - 1e-6 * (pair[1] == "THIS SET")))
    rank = f"rank {values['rank']} of {len(sets)} at this size"
    yield "discrepancy", f"{values['discrepancy']:.4g} (cap L²), {rank}"
    yield "", " < ".join(f"{name} {value:.3g}" for value, name in sets)
    yield from _local(values)


def _local(values: dict[str, Any]) -> Iterator[tuple[str, str]]:
    degrees = {name: math.degrees(values[name]) for name in ("separation", "covering_radius")}
    radii = "separation {separation:.4g}°, covering radius {covering_radius:.4g}°".format(**degrees)
    yield "spacing", f"{radii}, mesh ratio {values['mesh_ratio']:.4g}"
    spread = f", distances vary by {values['peak_spread']:.2%} (STD/mean)"
    spread = spread if math.isfinite(values["peak_spread"]) else ""
    peak = "" if math.isnan(values["ell0"]) else f"; first peak of S at ℓ = {values['ell0']:.0f}"
    yield "neighbours", f"{values['defects']:,.6g} defects{spread}{peak}"
    if math.isfinite(values["psi6_mean"]):
        kinds = ", ".join(
            f"{k} {values[k]:,.6g}" for k in ("disclinations", "dislocations", "scars")
        )
        yield (
            "sixfold order",
            "mean |ψ₆| {psi6_mean:.3f}, net charge {total_charge:+.4g}; ".format(**values) + kinds,
        )


def _contacts(values: dict[str, Any]) -> str:
    if not values["contacts"] > 0:
        return "none that hold any sphere in place: not jammed"
    excess, doubtful, gap = (
        values[k] for k in ("excess_contacts", "doubtful_contacts", "widest_contact")
    )
    state = "isostatic" if values["isostatic"] else f"{excess:+,.0f} from 3N_b + 3"
    if not values["isostatic"] and -5 - doubtful <= excess <= doubtful and doubtful:
        state += (
            f", and {doubtful:,.0f} more or less are in doubt: isostatic as far as the gaps tell"
        )
    rule = f"within {gap:.0e} D" if gap else "that overlap"
    mean, rattlers = values["backbone_contacts"], values["rattlers"]
    return f"{mean:.3f} a sphere {rule}, {rattlers:,.0f} rattlers; {state}"


def _packing(values: dict[str, Any]) -> list[tuple[str, str]]:
    scale = f"FCC: 0.575; disordered: about {values['n'] ** -0.5:.2g}"
    crystal = f"{values['crystalline']:.0%} of the spheres lie in a crystal"
    return [
        ("contacts", _contacts(values)),
        ("order", f"Q6 = {values['q6']:.4f}  ({scale}); {crystal}"),
        (
            "pores",
            "mean radius {pore_mean:.4f} D, mean square {pore_second_moment:.5f} D²".format(
                **values
            ),
        ),
        (
            "covering",
            "radius {covering_radius:.4f} D, quantizer error {quantizer_error:.4f} D²".format(
                **values
            ),
        ),
    ]


def as_text(found: Finding, width: int = 100) -> str:
    """`rows`, aligned."""
    wrapped = (
        textwrap.fill(text, width, initial_indent=f"{title:<17}", subsequent_indent=" " * 17)
        for title, text in rows(found)
    )
    return "\n".join(wrapped)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(found: Finding) -> str:
    """Every variable and coordinate under its own name, with null for what is not a number."""
    content = {
        "file": found.name,
        "read_as": found.read_as,
        "notes": found.notes,
        **found.result.attrs,
    }
    for name, variable in sorted(found.result.variables.items(), key=lambda item: item[1].ndim):
        content[str(name)] = _plain(np.asarray(variable.values).tolist())
    return json.dumps(content, allow_nan=False)
