"""Families of point sets and spectra with a known S₀ and class, drawn at random.

A family takes a random stream, N and a number of samples, and gives a `Case`. Points are real where
that is affordable. Power laws and fluids are spectra, each degree drawn from χ² about its mean.
"""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.spatial.transform import Rotation
from scipy.special import j1

import spherehu as sh
from spherehu.fits.degrees import window
from spherehu.fits.one_cell import fit_all, measure_all
from spherehu.numerics.geometry import normalize, random_points
from spherehu.packings import Packing
from spherehu.parts import registry
from spherehu.parts.specs import Sample

YES, NO, UNDECIDED = "hyperuniform", "not hyperuniform", "undecided"
GROUPS = ("C1", "C2", "C3", "C5", "C8", "D2", "D3", "D6", "T", "O", "I")


class Case(NamedTuple):
    measured: xr.Dataset
    limit: float
    kind: str

    def score(self):
        """Whether the interval covers, and whether the verdict and the class are wrong or given."""
        found = fit_all(self.measured, {})
        verdict, kind = found.verdict.item(), found.hyperuniformity_class.item()
        return {
            "covers": not (found.S0_low > self.limit or found.S0_high < self.limit),
            "wrong verdict": verdict == (NO if self.limit < 0.01 else YES),
            "wrong class": kind not in (self.kind, UNDECIDED),
            "verdict given": verdict != UNDECIDED,
            "class given": kind != UNDECIDED,
        }


def of_points(stack, limit, kind=None, weights=None):
    n = len(stack[0])
    samples = [
        Sample(x, weights=None if weights is None else weights[i]) for i, x in enumerate(stack)
    ]
    others = set(registry.measures("sphere")) - {"structure_factor", "symmetry"}
    values = {"n": n, "lmax": max(window(n), 15)}
    measured = measure_all(samples, "sphere", values, lambda step: None, others)
    return Case(measured, limit, kind or (NO if limit else "I"))


def of_spectrum(rng, n, count, model, limit, kind=None):
    """`model` is S against k in inverse spacings; k takes one of the forms that are in use."""
    ell = np.arange(1, max(window(n), 15) + 1)
    k = [np.sqrt(ell * (ell + 1)), ell + 0.5][rng.integers(2)] * np.sqrt(4 * np.pi / n)
    rows = model(k) * rng.chisquare(2 * ell + 1, (count, len(ell))) / (2 * ell + 1)
    data = {"samples": count, "structure_factor": (("seed", "ell"), np.insert(rows, 0, n, axis=1))}
    attributes = {"space": "sphere", "axes": [], "generator": "file", "chained": ""}
    coords = {"n": n, "ell": np.append(0, ell)}
    measured = xr.Dataset(data, coords, attributes | {"fluctuating": False})
    return Case(measured, limit, kind or (NO if limit else "I"))


def concluded(stack):
    """The verdict and the class as `analyze` has them, without its other measures."""
    return fit_all(of_points(stack, 0).measured, {})


def noisy(vacancies, spacings):
    """The spectrum of a lattice with that share of vacancies, and Gaussian noise."""
    return lambda k: vacancies - (1 - vacancies) * np.expm1(-((k * spacings) ** 2))


def class_of(exponent):
    return "I" if exponent > 1 else "II" if exponent == 1 else "III"


def between(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


@cache
def lattice(n):
    return sh.generate("spiral", n)


def shaken(rng, points, spacings, n=None):
    """With Gaussian noise of so many spacings of `n` points along each axis."""
    width = spacings * np.sqrt(4 * np.pi / (n or points.shape[-2]))
    return moved(points, width * rng.standard_normal(points.shape))


def moved(points, steps):
    """Along great circles, by the part of each step that is tangent."""
    steps = steps - (steps * points).sum(axis=-1, keepdims=True) * points
    length = np.linalg.norm(steps, axis=-1, keepdims=True)
    return normalize(np.cos(length) * points + np.sinc(length / np.pi) * steps)


def with_vacancies(rng, n, missing, noise=0):
    return shaken(rng, rng.permutation(lattice(n + missing))[:n], noise, n + missing)


def group(name, inversion=False, mirror=False):
    matrices = Rotation.create_group(name).as_matrix()
    extra = -np.eye(3) if inversion else np.diag([1, -1, 1]) if mirror else None
    return matrices if extra is None else np.concatenate([matrices, matrices @ extra])


def orbits(rng, points, matrices):
    """The images of the points under a group, turned at random."""
    turned = points @ Rotation.random(rng=rng).as_matrix()
    return (turned @ matrices).reshape(-1, 3) @ Rotation.random(rng=rng).as_matrix()


def diffusing(rng, points, frames, step):
    stack = [points]
    for _ in range(frames - 1):
        stack.append(moved(stack[-1], step * rng.standard_normal(points.shape)))
    return np.array(stack)


def _defects(rng, n):
    return max(round(n * between(rng, 0.002, 0.3)), 2), rng.choice([0, rng.uniform(0, 1)])


def vacancies(rng, n, count):
    missing, noise = _defects(rng, n)
    stack = [with_vacancies(rng, n, missing, noise) for _ in range(count)]
    return of_points(stack, missing / (n + missing))


def interstitials(rng, n, count):
    extra, noise = _defects(rng, n)
    stack = [
        np.vstack([shaken(rng, lattice(n - extra), noise), random_points(extra, rng)])
        for _ in range(count)
    ]
    return of_points(stack, extra / n)


def noise(rng, n, count):
    spacings = rng.uniform(0, 3)
    return of_points([shaken(rng, lattice(n), spacings) for _ in range(count)], 0)


def power_laws(rng, n, count):
    """Pure, levelling off as heavy-tailed noise does, cut off at 1, or turning upwards."""
    exponent = rng.choice([rng.uniform(0.3, 0.9), 1, rng.uniform(1.15, 4)])
    height, other = between(rng, 1e-4, 1), between(rng, 0.1, 1)
    model = (
        lambda k: height * (k / 3.5) ** exponent,
        lambda k: -np.expm1(-height * k**exponent),
        lambda k: np.minimum(height * k**exponent, 1),
        lambda k: height * (k / 3.5) ** exponent * (1 + other * (k / 3.5) ** 2) / 2,
    )[rng.integers(4)]
    return of_spectrum(rng, n, count, model, 0, class_of(exponent))


def fluids(rng, n, count):
    """S = 1/(1 + v(k)), for discs, Gaussian cores, screened and bare charges, and attraction."""
    v0, length = between(rng, 0.3, 300), between(rng, 0.3, 3)
    v, limit, kind = (
        (lambda k: v0 * np.maximum(2 * j1(0.95 * k) / (0.95 * k), 0), 1 / (1 + v0), None),
        (lambda k: v0 * np.exp(-((k * min(length, 1)) ** 2) / 4), 1 / (1 + v0), None),
        (lambda k: v0 / np.hypot(1, k * length), 1 / (1 + v0), None),
        (lambda k: v0 / (1 + (k * length) ** 2), 1 / (1 + v0), None),
        (lambda k: 3 * v0 / k, 0, "II"),
        (lambda k: 3 * v0 / k**2, 0, "I"),
        (lambda k: -0.8 / (1 + (k * length / 3) ** 2), 5, None),
    )[rng.integers(7)]
    return of_spectrum(rng, n, count, lambda k: 1 / (1 + v(k)), limit, kind)


def clusters(rng, n, count):
    """Of one size, about independent centres or about those of a lattice."""
    size, width = int(rng.integers(2, min(10, n // 20) + 1)), between(rng, 0.1, 2)
    is_random = rng.random() < 0.6
    stack = []
    for _ in range(count):
        centres = random_points(n // size, rng) if is_random else lattice(n // size)
        stack.append(shaken(rng, centres.repeat(size, axis=0), width))
    return of_points(stack, size if is_random else 0)


def symmetry(rng, n, count):
    """The orbits of independent points, of a lattice with vacancies, or of a noisy one."""
    name, extra = rng.choice(GROUPS), rng.integers(3)
    mirror = extra == 2 and name[0] in "CD"
    matrices = group(name, extra == 1 or (name == "C1" and not mirror), mirror)
    size = max(n // len(matrices), 1)
    missing, spacings = max(round(size * between(rng, 0.02, 0.3)), 2), rng.uniform(0.05, 0.5)
    make, limit = (
        (lambda: random_points(size, rng), 1),
        (lambda: with_vacancies(rng, size, missing), missing / (size + missing)),
        (lambda: shaken(rng, lattice(size), spacings), 0),
    )[rng.choice([0, 0, 1, 2]) if size >= 100 else 0]
    return of_points([orbits(rng, make(), matrices) for _ in range(count)], limit)


def weights(rng, n, count):
    """Log-normal, on a lattice or on independent points."""
    spread, is_random = between(rng, 0.05, 1), rng.random() < 0.4
    stack = [random_points(n, rng) if is_random else lattice(n) for _ in range(count)]
    limit = 1 if is_random else -np.expm1(-(spread**2))
    return of_points(stack, limit, weights=rng.lognormal(0, spread, (count, n)))


def frames(rng, n, count):
    """Independent points that diffuse, are redrawn or vibrate; a lattice that keeps its holes."""
    count, way = max(count, 2), rng.integers(4)
    if way == 0:
        return of_points(diffusing(rng, random_points(n, rng), count, between(rng, 0.003, 0.5)), 1)
    if way == 1:
        holes = np.cumsum(rng.random(count) < between(rng, 0.01, 0.5))
        sets = {index: random_points(n, rng) for index in set(holes)}
        return of_points([sets[index] for index in holes], 1)
    if way == 2:
        rest, spacings = random_points(n, rng), between(rng, 0.05, 2)
        return of_points([shaken(rng, rest, spacings) for _ in range(count)], 1)
    missing, spacings = _defects(rng, n)[0], rng.uniform(0.02, 0.3)
    rest = with_vacancies(rng, n, missing)
    return of_points([shaken(rng, rest, spacings) for _ in range(count)], missing / (n + missing))


def packings(rng, n, count):
    """Cubic lattices with noise, and with or without vacancies; or independent centres."""
    side = max(round(n ** (1 / 3)), 6)
    sites, spacings = np.indices((side,) * 3).reshape(3, -1).T, rng.uniform(0.02, 1)
    missing = rng.choice([0, max(round(side**3 * between(rng, 0.002, 0.3)), 2)])
    is_random = rng.random() < 0.2
    samples = []
    for _ in range(count):
        centres = rng.permutation(sites)[missing:]
        centres = centres + rng.normal(0, side if is_random else spacings, centres.shape)
        samples.append(Sample(Packing(centres, side, 1.0, penetrable=True)))
    others = set(registry.measures("box")) - {"spectral_density"}
    values = {"n": side**3 - missing, "kmax": 2.6}
    measured = measure_all(samples, "box", values, lambda step: None, others)
    limit = 1 if is_random else missing / side**3
    return Case(measured, limit, NO if limit else "I")


OF_SPECTRA = (power_laws, fluids)
FAMILIES = (
    vacancies,
    interstitials,
    noise,
    *OF_SPECTRA,
    clusters,
    symmetry,
    weights,
    frames,
    packings,
)


def scores(family, cases, most_points, seed=0):
    """The shares of each `Case.score`, for N from 50 to 10⁵ and 1 to 1,000 samples, log-uniformly.

    A third of the cases are one sample, and none has more than `most_points` real points.
    """
    rows = []
    for index in range(cases):
        rng = np.random.default_rng([seed, FAMILIES.index(family), index])
        room = np.inf if family in OF_SPECTRA else most_points
        n = round(between(rng, 50, min(1e5, room)))
        count = 1 if rng.random() < 1 / 3 else round(between(rng, 1, min(1000, room / n)))
        with warnings.catch_warnings(action="error"):
            rows.append(family(rng, n, count).score())
    return {key: float(np.mean([row[key] for row in rows])) for key in rows[0]}


def drawn_set(seed, fewest, most):
    """Points of one of eight kinds in turn, of a size drawn at random; and angles for them."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(fewest, most))
    h, half = int((n / 20) ** 0.5), sh.generate("fibonacci", n // 2)
    points = [
        lambda: sh.generate("uniform", n, seed=seed),
        lambda: sh.generate("spiral", n),
        lambda: sh.generate("healpix", nside=int((n / 12) ** 0.5)),
        lambda: sh.generate("icosahedral", h=h, k=int(rng.integers(h))),
        lambda: sh.generate("jittered", n, seed=seed),
        lambda: sh.generate("mitchell", n, k=int(rng.integers(2, 50)), seed=seed),
        lambda: np.vstack([half, -half]),
        lambda: (
            np.repeat(half, 2, 0) + rng.uniform(0.1, 1) * rng.normal(size=(n // 2 * 2, 3)) / n**0.5
        ),
    ][seed % 8]()
    theta = None if rng.random() < 0.5 else rng.uniform(0, np.pi, rng.integers(8, 64))
    return points / np.linalg.norm(points, axis=1, keepdims=True), theta
