"""Tegmark's icosahedral grid with pixels of equal area (Del Bono's IEAP)."""

import numpy as np

from spherehu.generators.icosahedral import face_lattice, over_faces
from spherehu.generators.sizes import LATTICE_MEASURES, by_index
from spherehu.numerics.geometry import Array
from spherehu.parts.parameters import Parameter, size_parameter
from spherehu.parts.specs import Generator

_EDGE = np.sqrt(9 * np.tan(np.pi / 5) ** 2 - 3)  # of a face in the plane z = 1
_THIRD = np.exp(2j * np.pi / 3)


def equalize(place: Array) -> Array:
    """Shift points of a face so that projecting them onto the sphere preserves area.

    Points are complex numbers, with the face's centre at 0 and the middle of an edge on the
    positive real axis.
    """
    turn = _THIRD ** np.round(np.angle(place) / (2 * np.pi / 3))
    folded = place / turn / np.sqrt(5 * np.sqrt(3) * _EDGE**2 / (4 * np.pi))
    u, v = folded.imag, folded.real
    t = np.tan(np.sqrt(3) * v**2 / 2)
    excess = 4 * t / (np.sqrt(3) - t)  # w − 1, without the cancellation
    eta = np.sqrt(excess * (excess + 2)) / 2
    below = v**2 * (1 + 4 * eta**2) - (u * eta) ** 2
    xi = u * eta * np.sqrt((1 + eta**2) / np.where(v > 0, below, 1))
    return (eta + 1j * xi) * turn


def tegmark(n: int, resolution: int) -> Array:
    """N = 40r(r − 1) + 12 points for the resolution r."""
    lattice = face_lattice(2 * resolution - 1, 0)
    corners = -_EDGE / np.sqrt(3) * _THIRD ** np.arange(3)
    place = equalize(lattice @ corners / lattice.sum(axis=1))
    return over_faces(lattice, 1 + 2 * (place[:, None] / corners).real)


GENERATORS = (
    Generator(
        "tegmark",
        "Tegmark's equal-area icosahedral grid, with N = 40r(r − 1) + 12.",
        tegmark,
        (
            size_parameter(required=False),
            Parameter("resolution", int, "the resolution r", minimum=1),
        ),
        random=False,
        complete=by_index("tegmark", "resolution", lambda r, cell: 40 * r * (r - 1) + 12),
        measures=LATTICE_MEASURES,
        cost=lambda cell: 3e-3 + 1e-7 * cell["n"],
    ),
)
