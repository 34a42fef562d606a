"""The face-centred and the body-centred cubic packing, with neighbours touching."""

from functools import partial

import numpy as np

from spherehu.generators.sizes import by_index
from spherehu.numerics.geometry import Array
from spherehu.packings.generators.defaults import HARD_MEASURES
from spherehu.packings.packing import Packing
from spherehu.parts.parameters import Parameter, Values, size_parameter
from spherehu.parts.specs import Generator

# Primitive vectors, and the centres in a cubic cell, in units of the cube's edge.
_LATTICES = {
    "fcc": (0.5 - np.eye(3) / 2, np.vstack([np.zeros(3), 0.5 - np.eye(3) / 2])),
    "bcc": (0.5 - np.eye(3), np.array([[0, 0, 0], [0.5, 0.5, 0.5]])),
}


def _unit(name: str, primitive: bool) -> tuple[Array, Array]:
    vectors, basis = _LATTICES[name]
    return (vectors, basis[:1]) if primitive else (np.eye(3), basis)


def _size(name: str, repeats: int, cell: Values) -> int:
    return len(_unit(name, cell["primitive"])[1]) * repeats**3


def _crystal(name: str, n: int, repeats: int, primitive: bool) -> Packing:
    vectors, basis = _unit(name, primitive)
    centres = (np.indices((repeats,) * 3).reshape(3, -1).T @ vectors)[:, None] + basis
    edge = 1 / np.linalg.norm(_LATTICES[name][0][0])
    return Packing(edge * centres.reshape(-1, 3), edge * repeats * vectors, 1.0)


GENERATORS = tuple(
    Generator(
        name,
        f"The {words} cubic packing.",
        partial(_crystal, name),
        (
            size_parameter(1, required=False),
            Parameter("repeats", int, "unit cells along each edge", minimum=1),
            Parameter("primitive", bool, "repeat the primitive cell, not the cubic one", False),
        ),
        random=False,
        complete=by_index(name, "repeats", partial(_size, name)),
        measures=HARD_MEASURES,
    )
    for name, words in (("fcc", "face-centred"), ("bcc", "body-centred"))
)
