"""A set's point group, and the harmonics that it leaves free."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from spherehu.measures.structure_factor import LMAX
from spherehu.numerics.geometry import Array
from spherehu.numerics.harmonics import multiplicity
from spherehu.numerics.symmetry import census, find_group, free_modes, may_be_symmetric
from spherehu.parts.labels import over_samples
from spherehu.parts.parameters import Values
from spherehu.parts.specs import Measure, Sample, Variable
from spherehu.regions.outline import cells_of

_WORTH_A_MESH = 100_000  # points, from which its walks save more time than compiling them takes
_VARIABLES = {
    "symmetry_order": Variable((), "number of rotations and reflections that keep the set"),
    "free_modes": Variable(("ell",), "number of harmonics of degree ℓ that the symmetry allows"),
}
CENSUS = {
    "_rotations": Variable((), "number of rotations that keep the set"),
    "_fold": Variable((), "highest fold of an axis"),
    "_mirrors": Variable((), "number of mirror planes"),
}


def _suspects(samples: Sequence[Sample]) -> list[int]:
    """The rows of those that may have more than the identity."""
    rows = [row for row, sample in enumerate(samples) if len(sample.value) > 1]
    found = over_samples([samples[row] for row in rows], may_be_symmetric) if rows else ()
    return list(compress(rows, found))


def _measure(samples: Sequence[Sample], values: Values) -> dict[str, Array]:
    lmax, dim = values["lmax"], values.get("dim", 2)
    orders = np.ones(len(samples))
    modes = np.tile(multiplicity(np.arange(lmax + 1), dim), (len(samples), 1))
    counts = np.tile([1.0, 1, 0], (len(samples), 1))
    for row in _suspects(samples):
        own = samples[row]
        marks = own.weights if own.radii is None else own.radii / own.radii.max()
        mesh = own.shared(cells_of).mesh if dim == 2 and len(own.value) >= _WORTH_A_MESH else None
        if len(group := find_group(own.value, marks, mesh)) > 1:
            orders[row], modes[row] = len(group), free_modes(group, lmax)
            counts[row] = census(group) if dim == 2 else np.nan
    return {"symmetry_order": orders, "free_modes": modes} | dict(
        zip(CENSUS, counts.T, strict=True)
    )


MEASURE = Measure(
    "The order of each set's point group, which sets the verdict's degrees of freedom.",
    _measure,
    _VARIABLES,
    (replace(LMAX, minimum=1),),
    coords=lambda values: {"ell": np.arange(values["lmax"] + 1)},
    cost=lambda values: 5e-4 + 2e-6 * values["n"],
    details=CENSUS,
    track="cells",
)
