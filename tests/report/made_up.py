"""Summaries that no run made, with values that a test can tell from their cell."""

import numpy as np
import xarray as xr

import spherehu as sh
from spherehu.report.canvas import SweepResult
from spherehu.report.study import write_results
from spherehu.report.study_page import Section, study_page
from spherehu.sweep.reduce.results import Results
from spherehu.sweep.store.folder import Folder

# Each would be markup, a formula, a format or a path to something that took it for one.
ODD_TEXTS = [
    r"$\nosuch{x}$",
    "</script><img src=x onerror=alert(1)>",
    "_a \"b\" 'c' 100%s\\",
    "../温度 {{ 7 * 7 }}",
]


def summary_of(axes, *, present=True, n=50, generator="models.py:noisy_spiral", **results):
    """`results` are over all `axes`, or pairs of their further dimensions and their values."""
    shape, names = [len(values) for values in axes.values()], list(axes)
    present = np.broadcast_to(present, shape)
    data = {"samples": (names, 4 * present.astype(int))}
    for name, given in results.items():
        own, values = given if isinstance(given, tuple) else ((), given)
        values = np.broadcast_to(values, (*shape, *np.shape(values)[np.ndim(values) - len(own) :]))
        if values.dtype.kind == "f":
            values = np.where(present.reshape(shape + [1] * len(own)), values, np.nan)
        data[name] = [*names, *own], values
    attributes = {"generator": generator, "space": "sphere", "axes": names, "fluctuating": 0}
    attributes |= {"failures": {}, "warnings": [], "description": "A spiral with noise."}
    return xr.Dataset(data, {"n": n} | axes, attributes)


def with_curves(summary, *, lmax=30, angles=16):
    """S(ℓ) = A ℓ² and σ²(θ) a tenth above the curve of A and B, each with an error of 5 %."""
    summary = summary.assign_coords(
        ell=np.arange(lmax + 1), theta=np.pi / 2 * np.arange(1, angles + 1) / angles
    )
    sine, n = np.sin(summary.theta), summary.n
    curves = {
        "structure_factor": summary.A * summary.ell**2,
        "cap_variance": 1.1 * (summary.A * n * sine**2 / 4 + summary.B * (n / 48) ** 0.5 * sine),
    }
    return summary.assign(curves | {f"{name}_sem": curve / 20 for name, curve in curves.items()})


def spirals(summary):
    """Example points for every cell."""
    cells = SweepResult("", summary).cells
    sizes = cells.column("n").tolist()
    made = {n: sh.generate("spiral", n) for n in set(sizes)}
    return {tuple(place): made[n] for place, n in zip(cells.places.tolist(), sizes, strict=True)}


def write_page(root, summaries, examples=None):
    """The report of these sweeps, by their names, and the path of its page."""
    for name in summaries:
        (root / name).mkdir()
    found = [
        Results(name, each, (examples or {}).get(name, {})) for name, each in summaries.items()
    ]
    write_results(Folder(root), found, lambda: None)
    return root / "report.html"


def bare_page(summaries, examples=None, pictures=()):
    """The text of the page alone, with these `pictures` for each sweep, which is much quicker."""
    sections = []
    for name, summary in summaries.items():
        points = (examples or {}).get(name, {})
        shown = SweepResult(name, summary, points)
        sections.append(Section(Results(name, summary, points), shown, list(pictures)))
    return study_page(sections, [])


def trajectories():
    """Three temperatures of eight frames, each with its own N, and a time that depends on both."""
    heat, frames, sizes = np.array([0.5, 1, 2]), np.arange(0, 80, 10), np.arange(100, 124)
    present = np.eye(24, dtype=bool)[7 * np.arange(24) % 24].reshape(3, 8, 24)
    a = (heat[:, None] * np.exp(-frames / 40))[..., None]
    axes = {"T": heat, "frame": frames, "n": sizes}
    summary = summary_of(axes, present=present, A=a, B=1 - a, A_err=np.nan, B_err=np.nan)
    return summary.assign_coords(time=(("T", "frame"), heat[:, None] * frames))


def odd_names():
    """Names and values that must stay text."""
    a = np.arange(1.0, 9).reshape(4, 2) / 10
    axes = {"_../$run$": ODD_TEXTS, "wet": [False, True]}
    summary = summary_of(axes, generator=ODD_TEXTS[1], A=a, B=1 - a, **{ODD_TEXTS[0]: a**2})
    return with_curves(summary).assign_attrs(description=ODD_TEXTS[1], warnings=ODD_TEXTS)
