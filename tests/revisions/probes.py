"""What every part gives on fixed input, boiled down to a few numbers for each result.

The results of searches and chains differ between processors, so for those the code is pinned.
"""

import warnings
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from spherehu.fits.apply import apply_fits
from spherehu.fits.means import means_of
from spherehu.packings import Packing
from spherehu.parts import registry
from spherehu.parts.parameters import resolve
from spherehu.parts.sampling import draw
from spherehu.parts.source import Source
from spherehu.parts.specs import PART, Sample
from spherehu.regions.view import View
from spherehu.sweep.plan.cells import STORE_REVISION
from tests.revisions.syntax import code_hash

TOLERANCE = 1e-7  # of a result's norm
# These end a descent in a flat valley, where another processor's rounding shows.
DESCENTS = dict.fromkeys(("verdict", "limit", "classes"), 2e-3)
# Results in a region, and their tolerance: rounding may move a vertex of the mesh.
INSIDE, INSIDE_TOLERANCE = "inside", 2e-2
# Where `n: 12` would not do, or would miss a branch.
CELLS = {
    "uniform": [{"n": 12}, {"n": 12, "dim": 3}],
    "mitchell": [{"n": 12}, {"n": 30, "k": "2N"}, {"n": 3000}],
    "icosahedral": [{"h": 2, "k": 1}, {"n": 122}],
    "tegmark": [{"resolution": 3}],
    "polar": [{"subdivisions": 7}],
    "healpix": [{"nside": 2}],
    "harmonic_ensemble": [{"degree": 3}, {"degree": 2, "dim": 3}],
    "jittered": [{"n": 30}, {"n": 30, "dim": 3}],
    "fcc": [{"repeats": 2}, {"repeats": 2, "primitive": True}],
    "bcc": [{"repeats": 2}],
    "file": [],  # its key is the hash of the numbers that were read
    # A short chain of soft particles has no time to amplify rounding.
    "fluid": [{"n": 12, "potential": "gem", "equilibration": 20, "chain_length": 2}],
}
SETTINGS = {
    "cap_variance": [{}, {"cap_method": "spectrum"}, {"cap_method": "random_caps"}],
    "pores": [{"probes": 3000}],
}


class Probe(NamedTuple):
    revision: int
    run: object


def numbers(values):
    """Its size, how much of it is missing, its norm, and three projections."""
    values = np.asarray(values)
    if values.dtype.kind not in "fiub":
        return " ".join(map(str, values.ravel()))
    finite = np.nan_to_num(values.astype(float).ravel(), posinf=0, neginf=0)
    waves = np.cos(np.outer([0, 0.7, 2.3], np.arange(finite.size)))
    sums = [np.linalg.norm(finite), *(waves @ finite)]
    return [values.size, int(np.isnan(values).sum()), *(float(f"{x:.11g}") for x in sums)]


def agree(first, second, tolerance=TOLERANCE):
    if not isinstance(first, list) or not isinstance(second, list):
        return first == second
    bound = tolerance * first[2] + 1e-12
    return first[:2] == second[:2] and np.allclose(first[2:], second[2:], rtol=0, atol=bound)


def _noise(*shape):
    """Fixed numbers in [−1, 1] that no library's generator has a part in."""
    index = np.arange(1, np.prod(shape) + 1, dtype=np.int64)
    return (index**3 % 1_000_003 * 48_271 % 1_000_003 / 500_001.5 - 1).reshape(shape)


def _unit(n, dim=2):
    points = _noise(n, dim + 1)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _shape(value):
    """Of a configuration, whatever the order of its points."""
    points = value.centres if isinstance(value, Packing) else value
    waves = np.cos(points @ (4 * _noise(points.shape[1], 8)) + _noise(8)).sum(axis=0)
    box = [*value.cell.ravel(), value.diameter] if isinstance(value, Packing) else []
    return numbers([len(points), *waves, *box])


def _defaults(parameters):
    """A key leaves out the defaults, so a new default is a new result."""
    return {f"default {p.name}": str(p.default) for p in parameters if p.default is not None}


def _generator(name, space):
    generator = registry.generator(name, space)
    found = {} if generator.reads_files else _defaults(generator.parameters)
    if generator.iterative:
        found["code"] = code_hash(generator.make, generator.complete)
    for given in CELLS.get(name, [] if generator.iterative else [{"n": 12}]):
        with warnings.catch_warnings(action="ignore"):
            sample = draw(Source(name, space), given, 5, 3)[0]
        found[str(given)] = _shape(sample.value)
        found |= {f"{given} {key}": numbers(value) for key, value in sample.reports.items()}
    return found


def _step(step):
    if step.iterative:
        return {"code": code_hash(step.apply)}
    cell = resolve(step.parameters, {p.name: 0.3 for p in step.parameters}, "")
    return {f"dim {d}": _shape(step.apply(Sample(_unit(40, d)), cell).value) for d in (2, 3)}


def _measured(space):
    if space == "box":
        lattice, sizes = np.indices((7, 7, 7)).reshape(3, -1).T, 0.8 + 0.2 * _noise(343)
        return {
            "unequal": (Sample(Packing(1.2 * lattice + 0.09 * _noise(343, 3), 8.4, sizes)), {}),
            "loose": (Sample(Packing(1.2 * lattice + 0.09 * _noise(343, 3), 8.4, 1.0)), {}),
            "touching": (Sample(Packing(lattice + 1e-8 * _noise(343, 3), 7, 1 - 3e-8)), {}),
        }
    return {
        "small": (Sample(_unit(40)), {}),
        "large": (Sample(_unit(700)), {}),
        "weighted": (Sample(_unit(40), weights=2 + _noise(40)), {}),
        "dim 3": (Sample(_unit(40, 3)), {"dim": 3}),
    }


def _measure(name, space):
    measure, found = registry.measure(name, space), {}
    cases = _measured(space)
    if name == "symmetry":
        cases["turned"] = Sample(np.vstack([np.roll(_unit(9), k, axis=1) for k in range(3)])), {}
    if name == "discs":
        cases = {"discs": (Sample(_unit(40), radii=0.02 + 0.01 * _noise(40)), {})}
    for label, (sample, cell) in cases.items():
        if label == "touching" and name != "jamming":  # its distances lie on the edges of bins
            continue
        for given in SETTINGS.get(name, [{}]):
            context = {**cell, "n": len(sample.value), "generator": "file", "fluctuating": False}
            context |= resolve(measure.settings, given, "")
            if measure.exists_for(context) and not (cell and given):
                computed = measure.compute([sample], context) | measure.coords(context)
                found |= {f"{label} {given} {k}": numbers(v) for k, v in computed.items()}
    return found | (_inside(measure) if PART in measure.grounds else {})


def _inside(measure):
    """Modes of one degree mix as rounding has it, so only their means count."""
    sample = View.of("cap:10,20,100", detrend=1).see(Sample(_unit(700)))
    context = resolve(measure.settings, {}, "") | {"n": 700, "fluctuating": False}
    found = measure.compute([sample], context)
    found |= {k: v[0, :400].reshape(2, -1).mean(axis=1) for k, v in found.items() if "mode" in k}
    return {f"{INSIDE} {k}": numbers(v) for k, v in found.items()}


def _samples(space, fluctuating=False, chained="", generator="uniform"):
    """Made-up samples with every variable and every axis that some fit needs."""
    grid = {"perturb": [0, 0.1], "alpha": [1, 2, 4, 6, 8], "n": [100, 200, 400, 900]}
    inner = {"ell": np.arange(41), "theta": np.arange(1, 41) * np.pi / 80}
    inner |= {"angle": np.arange(1, 60, 2) * np.pi / 60, "k": np.arange(1, 30) / 8}
    inner |= {"r": np.arange(40) / 20, "window": np.arange(1, 9) / 2, "count": np.arange(9)}
    c = xr.Dataset(coords={**grid, **inner, "seed": np.arange(24), "chain_length": 3})
    shapes = {
        "structure_factor": 1.3 * np.tanh((c.ell + 0.5) ** 2 / c.n) + c.perturb,
        "cap_variance": c.n**0.5 * np.sin(c.theta) * (0.13 + c.perturb * np.sin(c.theta)),
        "point_count": c.n,
        "pair_angle": np.sin(c.angle) / 2,
        "peak_spread": (0.04 + 0.1 / c.n**0.5) * (1 + 9 / (1 + np.exp(c.alpha - 3))),
    }
    if space == "box":
        shapes = {
            "structure_factor": 0.003 + c.perturb + 0.01 * c.k,
            "k_mean": c.k + 0.01,
            "modes": 50 * c.k**2,
            "chi": np.exp(-c.k),
            "s2": 0.25 + 0.25 * np.exp(-3 * c.r),
            "s": xr.DataArray(3.0),
            "phi": xr.DataArray(0.5),
            "pore_tail": xr.DataArray([1, 0.3, 0.01], dims="delta"),
            "number_variance": c.window**2 + c.perturb * c.window**3,
            "number_distribution": np.exp(-abs(c["count"] - 4.0)) / 2.15,
        }
    data = {"samples": xr.DataArray(np.full((2, 5, 4), 24), dims=list(grid))}
    for name, shape in shapes.items():
        full = shape.broadcast_like(data["samples"] * c.seed).transpose(*grid, "seed", ...)
        data[name] = full * (1 + 0.05 * _noise(*full.shape))
    attributes = {"space": space, "axes": list(grid), "generator": generator}
    return xr.Dataset(data, c.coords, attributes | {"fluctuating": fluctuating, "chained": chained})


def _with_modes(samples):
    """As on half of a sphere."""
    degree = xr.DataArray(np.sqrt(2 * np.arange(3, 227)), dims="mode")
    shape = 1.3 * np.tanh(degree**2 / samples.n) + samples.perturb
    none = xr.DataArray([np.nan], dims="bridge")
    added = {"mode_spectrum": shape, "mode_degree": degree, "mode_floor": 0 * degree}
    added |= {f"bridge_{name}": none for name in ("spectrum", "floor", "degree", "freedom")}
    added |= {"points_seen": samples.n / 2, "equivalent_n": samples.n * 1.0}
    like = samples.point_count
    return samples.assign(
        {k: v.broadcast_like(like).transpose(*like.dims, ...) for k, v in added.items()}
    )


_WHOLE = [(slice(0, 2), slice(0, 5), slice(0, 4), slice(0, 24))]
_KINDS = {"plain": {}, "fluctuating": {"fluctuating": True}, "chain": {"chained": "chain_length"}}
_FRAMES = {"generator": "file"}  # whose slight scatter makes them count as one sample


@cache
def _summary(space, kind):
    samples = _samples(space, **_KINDS.get(kind, _FRAMES))
    if kind == "modes":
        samples = _with_modes(samples.assign_attrs(generator="uniform"))
    options = resolve(registry.fit_options(space), {}, "")
    return apply_fits(samples, means_of(samples, _WHOLE), options, _WHOLE)


def _fit(reduction, space):
    names = reduction.variables or reduction.needs  # it may correct what it is given
    kinds = [*_KINDS, *(["frames"] if reduction.name in ("memory", "ab_errors") else [])]
    kinds += ["modes"] if reduction.any_of else []
    summaries = {kind: _summary(space, kind) for kind in kinds}
    found = {f"{k} {v}": numbers(s[v]) for k, s in summaries.items() for v in names if v in s}
    assert found, f"the made-up samples do not reach the fit {reduction.name}"
    return found | _defaults(reduction.options)


def _means():
    means = {kind: means_of(_samples("sphere", **given), _WHOLE) for kind, given in _KINDS.items()}
    names = ("peak_spread", "peak_spread_sem")
    return {f"{kind} {name}": numbers(means[kind][name]) for kind in means for name in names}


def probes():
    """Every declared part, by a name such as `sphere/measure/energy`."""
    found = {"store/means": Probe(STORE_REVISION, _means)}
    for space, generators in registry.GENERATORS.items():
        for name in generators:
            revision = registry.generator(name, space).revision
            found[f"{space}/generator/{name}"] = Probe(revision, partial(_generator, name, space))
        for step in registry.steps(space):
            found[f"{space}/step/{step.name}"] = Probe(step.revision, partial(_step, step))
        for name, measure in registry.measures(space).items():
            found[f"{space}/measure/{name}"] = Probe(
                measure.revision, partial(_measure, name, space)
            )
        for fit in registry.reductions(space):
            found[f"{space}/fit/{fit.name}"] = Probe(fit.revision, partial(_fit, fit, space))
    return found
