"""Sets of about 1,000 points with a known S₀, on parts of a sphere, under a trend, on spheroids."""

import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

import spherehu as sh
from spherehu.numerics.geometry import normalize, random_points
from spherehu.regions.view import View
from tests.families import NO, YES, lattice, shaken, with_vacancies

SEEN = 1000


def turned(rng, points):
    return points @ Rotation.random(rng=rng).as_matrix()


def along_z(points, density):
    """Moved along meridians, so that an even set gets a density that is this function of z."""
    z = np.linspace(-1, 1, 20_001)
    below = np.append(0, np.cumsum(density(z[1:]) + density(z[:-1])))
    z = np.interp((points[:, 2] + 1) / 2, below / below[-1], z)
    return np.column_stack([normalize(points[:, :2]) * np.sqrt(1 - z * z)[:, None], z])


def with_gradient(points, is_linear=False):
    """Three times as dense at the north pole as at the south pole."""
    return along_z(points, (lambda z: 2 + z) if is_linear else (lambda z: 3 ** (z / 2)))


def on_spheroid(points, height):
    """As even on the spheroid with the semi-axes 1, 1 and `height` as they were on the sphere."""
    return along_z(points, lambda z: np.hypot(height * np.sqrt(1 - z * z), z)) * [1, 1, height]


def caps(rng, count, radii):
    longitudes, heights = rng.uniform(0, 360, count), rng.uniform(-1, 1, count)
    latitudes = np.degrees(np.arcsin(heights))
    return [
        f"cap:{x},{y},{rng.uniform(*radii)}" for x, y in zip(longitudes, latitudes, strict=True)
    ]


class Setting(NamedTuple):
    """`place` takes an even set of the whole sphere to the specimen."""

    options: dict
    place: object = lambda points: points
    is_auto: bool = False

    def modes(self, rng, make, count):
        region = View.of(self.options.get("region"), self.options.get("exclude")).region
        n = round(SEEN / region.contains(lattice(20_000)).mean())
        for _ in range(count):
            points = self.place(turned(rng, make(rng, n)))
            if self.is_auto:
                yield sh.mode_spectrum(points[region.contains(points)], region="auto")
            else:
                yield sh.mode_spectrum(points, **self.options)


def _band(rng):
    low = rng.uniform(-60, 20)
    return {"region": f"lat:{low},{low + rng.uniform(25, 70)}"}


SETTINGS = {
    "caps": lambda rng: Setting({"region": caps(rng, 1, (30, 130))}),
    "bands": lambda rng: Setting(_band(rng)),
    "holes": lambda rng: Setting({"exclude": caps(rng, rng.integers(3, 15), (4, 16))}),
    "gradients": lambda rng: Setting(
        {"detrend": rng.integers(2, 5)}, partial(with_gradient, is_linear=rng.random() < 0.5)
    ),
    "spheroids": lambda rng: Setting(
        {"surface": "ellipsoid"}, partial(on_spheroid, height=2.5 ** rng.uniform(-1, 1))
    ),
    "auto, caps": lambda rng: Setting({"region": caps(rng, 1, (30, 130))}, is_auto=True),
    "auto, bands": lambda rng: Setting(_band(rng), is_auto=True),
}
SPIRALS = ("spiral", "fibonacci", "saff_kuijlaars")
# Each with its S₀. That of Mitchell's sets is the mean of S(1) and S(2) on the whole sphere.
KINDS = {
    "spirals": (lambda rng, n: sh.generate(SPIRALS[rng.integers(3)], n), 0),
    "Mitchell": (lambda rng, n: sh.generate("mitchell", n, k=3, seed=rng), 1 / 3),
    "vacancies": (lambda rng, n: with_vacancies(rng, n, round(n / 19)), 0.05),
    "independent": (lambda rng, n: random_points(n, rng), 1),
    "noise": (lambda rng, n: shaken(rng, lattice(n), rng.uniform(0.05, 0.7)), 0),
}


def scores(draw_setting, settings, repeats, seed=0):
    """For each kind, the shares in which the interval covers, and the verdict is right or wrong."""
    rows = {kind: [] for kind in KINDS}
    for index in range(settings):
        setting = draw_setting(rng := np.random.default_rng([seed, index]))
        for kind, (make, limit) in KINDS.items():
            with warnings.catch_warnings(action="error"):
                for found in map(sh.verdict, setting.modes(rng, make, repeats)):
                    right, wrong = (NO, YES) if limit else (YES, NO)
                    covers = found.S0_low <= limit <= found.S0_high
                    rows[kind].append([covers, found.verdict == right, found.verdict == wrong])
    names = ("covers", "right", "wrong")
    return {kind: dict(zip(names, np.mean(rows[kind], axis=0), strict=True)) for kind in rows}
