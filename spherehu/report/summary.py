"""The analysis of one file, as text for a terminal and as JSON."""

import json
import math
import textwrap
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from spherehu.fits.judgement import NO, UNDECIDED, YES
from spherehu.numerics.geometry import Array

_REFERENCES = {"mitchell": "Mitchell K = 3", "icosahedral": "icosahedral lattice"}


class Finding(NamedTuple):
    """A file's analysis. `points` is its first frame, or None for a packing."""

    name: str
    read_as: str
    notes: list[str]
    result: xr.Dataset
    points: Array | None


def rows(found: Finding) -> list[tuple[str, str]]:
    """The headline results, each with its title."""
    result = found.result
    values = {str(k): v.values.item() for k, v in result.variables.items() if not v.ndim}
    head = [("file", found.name), ("read as", found.read_as)]
    verdict = [("verdict", values["verdict"].upper()), ("", values["reason"])]
    verdict.append(("class", _class(values)))
    if found.points is None:
        return [
            *head,
            ("spheres", "{n:,} at volume fraction {phi:.5f}".format(**values)),
            *verdict,
            *_packing(values),
        ]
    pooled = f", {values['samples']} samples pooled" if values["samples"] > 1 else ""
    if values["effective_samples"] < values["samples"]:
        pooled += ", correlated: worth {effective_samples:.1f} independent ones".format(**values)
    centre = ", ".join(
        f"{x:.6g}"
        for x in (result.centre.values / values["radius"]).round(9) * values["radius"] + 0.0
    )
    sphere = (
        f"radius {values['radius']:.6g}, centre ({centre}), largest deviation"
        f" {values['deviation']:.1e} radii"
    )
    return [
        *head,
        ("points", f"{values['n']:,}{pooled}"),
        ("sphere", sphere),
        *verdict,
        *_points(result, values),
    ]


def _class(values: dict[str, Any]) -> str:
    name, exponent = values["hyperuniformity_class"], values["spectral_exponent"]
    if name == NO:
        remark = ", though below the threshold" if values["verdict"] == YES else ""
        return f"none: S levels off at about {values['S0']:.2g}{remark}"
    if math.isnan(exponent):
        return "I: S has a gap" if name == "I" else name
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
    uniform, rayleigh, bingham = (values[f"p_{x}"] for x in ("uniform", "rayleigh", "bingham"))
    answer = "unknown" if math.isnan(uniform) else "no" if uniform < 0.05 else "they could be"
    return (
        f"{answer}, {_chance(uniform)}  (Rayleigh {_chance(rayleigh)}, Bingham {_chance(bingham)})"
    )


def _points(result: xr.Dataset, values: dict[str, Any]) -> list[tuple[str, str]]:
    def fitted(name: str) -> str:
        error = f" ± {values[f'{name}_err']:.4f}" if f"{name}_err" in values else ""
        return f"{name} = {round(values[name], 4) + 0.0:.4f}{error}"

    remark = "A is 1 if random, 0 if hyperuniform"
    symmetry = "none" if values["symmetry"] == "C1" else values["symmetry"]
    if symmetry[0].isupper():
        symmetry += ", of order {symmetry_order:.0f}".format(**values)
    low = ", ".join(f"{value:.2g}" for value in result.structure_factor.values[1:7])
    strength = values["design_strength"]
    lines = [
        ("independent?", _tests(values)),
        ("symmetry", symmetry),
        ("cap variance", f"{fitted('A')}, {fitted('B')}  ({remark})"),
        ("S(1), S(2), ...", low),
        (
            "design",
            (
                f"strength {strength}: S vanishes up to ℓ = {strength}"
                if strength
                else "none: S(1) > 0"
            ),
        ),
    ]
    if "discrepancy" not in values:
        return lines
    sets = [(values["discrepancy"], "THIS SET")]
    sets += [
        (d, _REFERENCES.get(k, k)) for k, d in result.reference_discrepancy.to_series().items()
    ]
    sets.sort(key=lambda pair: pair[0] * (1 - 1e-6 * (pair[1] == "THIS SET")))
    degrees = {name: math.degrees(values[name]) for name in ("separation", "covering_radius")}
    spread = f", distances vary by {values['peak_spread']:.2%} (STD/mean)"
    spread = spread if math.isfinite(values["peak_spread"]) else ""
    peak = "" if math.isnan(values["ell0"]) else f"; first peak of S at ℓ = {values['ell0']:.0f}"
    return [
        *lines,
        (
            "discrepancy",
            (
                f"{values['discrepancy']:.4g} (cap L²), rank {values['rank']} of {len(sets)} at"
                " this size"
            ),
        ),
        ("", " < ".join(f"{name} {value:.3g}" for value, name in sets)),
        (
            "spacing",
            "separation {separation:.4g}°, covering radius {covering_radius:.4g}°, ".format(
                **degrees
            )
            + f"mesh ratio {values['mesh_ratio']:.4g}",
        ),
        (
            "neighbours",
            f"{values['defects']:,.6g} defects{spread}{peak}",
        ),
    ]


def _packing(values: dict[str, Any]) -> list[tuple[str, str]]:
    contacts = "none that hold any sphere in place: not jammed"
    if values["contacts"] > 0:
        state = (
            "isostatic"
            if values["isostatic"]
            else f"{values['excess_contacts']:+,.0f} from 3N_b + 3"
        )
        contacts = (
            "{backbone_contacts:.3f} a sphere within {widest_contact:.0e} D, {rattlers:,.0f}"
            " rattlers; ".format(**values)
            + state
        )
    return [
        ("contacts", contacts),
        (
            "order",
            f"Q6 = {values['q6']:.4f}  (FCC: 0.575; disordered: about {values['n'] ** -0.5:.2g})",
        ),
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
