"""A user's files, and a study that has one function of each kind."""

MODELS = '''"""A user's models."""

import numpy as np

import spherehu as sh
from helpers import noise


def noisy_spiral(n, sigma=0.1, *, rng):
    """A spiral with noise."""
    points = sh.generate("spiral", n) + sigma * noise(rng, n)
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def dipole(points):
    return np.linalg.norm(points.sum(axis=0))


def moments(points, order=2):
    return {"z": np.mean(points[:, 2] ** order), "xyz": np.mean(points**order, axis=0)}


def yukawa(r, kappa=1.0):
    return np.exp(-kappa * r) / r
'''
HELPERS = "def noise(rng, n):\n    return rng.normal(size=(n, 3))\n"

SWEEPS = {
    "mine": {
        "generator": "models.py:noisy_spiral",
        "n": [20, 40],
        "sigma": [0.1, 0.3],
        "samples": {"until": {"dipole_sem": 0.2}, "min": 5, "max": 30},
        "lmax": 10,
        "measures": ["structure_factor", "models.py:dipole", "models.py:moments"],
    },
    "screened": {
        "generator": "fluid",
        "potential": "models.py:yukawa",
        "relax": "models.py:yukawa",
        "kappa": 2,
        "n": 12,
        "samples": 2,
        "chain_length": 2,
        "measures": ["energy"],
    },
}


def write_models(folder, models=MODELS, helpers=HELPERS):
    (folder / "models.py").write_text(models)
    (folder / "helpers.py").write_text(helpers)
