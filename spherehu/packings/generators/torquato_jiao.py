"""Strictly jammed packings by sequential linear programs with a deformable cell.

Each program chooses small moves and a small strain that shrink the cell most. A distance is at
least its projection on the old bond, so the linear constraints rule out every overlap.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from spherehu.errors import SpherehuWarning
from spherehu.numerics.geometry import Array
from spherehu.numerics.pausing import may_pause, resumable
from spherehu.packings import order
from spherehu.packings.generators import sizes
from spherehu.packings.generators.defaults import HARD_MEASURES
from spherehu.packings.generators.quench import quenched
from spherehu.packings.generators.start import separated
from spherehu.packings.packing import Packing
from spherehu.parts.parameters import Parameter, Values, size_parameter
from spherehu.parts.specs import Generator, Sample

_STRAIN_ROWS, _STRAIN_COLUMNS = np.triu_indices(3)
_JAMMED = 1e-13  # relative gain of volume below which nothing moves any more
_MOST_PROGRAMS = 5000


def _program(packing: Packing, move: float, strain: float) -> tuple[Array, Array]:
    """The best moves, each coordinate up to `move`, and strain, each entry up to `strain`."""
    from scipy.optimize import linprog
    from scipy.sparse import coo_array

    n = len(packing)
    reach = (1 + np.sqrt(3) * move / packing.radii.min()) / (1 - 3 * strain)
    first, second, vectors, lengths, contact = packing.near_pairs(reach)
    normals = vectors / lengths[:, None]
    diagonal = _STRAIN_ROWS == _STRAIN_COLUMNS
    stretch = normals[:, _STRAIN_ROWS] * vectors[:, _STRAIN_COLUMNS] * np.where(diagonal, 1, 2)
    # Leave out pairs that these bounds cannot bring together.
    near = lengths - contact < 2 * move * np.abs(normals).sum(axis=1) + strain * np.abs(
        stretch
    ).sum(axis=1)
    values = np.hstack([normals, -normals, -stretch])[near]
    ends = [3 * index[near, None] + np.arange(3) for index in (first, second)]
    columns = np.hstack([*ends, np.broadcast_to(3 * n + np.arange(6), (len(values), 6))])
    rows = np.repeat(np.arange(len(values)), 12)
    # In units of `move`, so that the solver's tolerance shrinks with the steps.
    limits = np.append(np.ones(3 * n), np.full(6, strain / move))
    result = linprog(
        np.append(np.zeros(3 * n), n * diagonal),
        coo_array((values.ravel(), (rows, columns.ravel())), shape=(len(values), 3 * n + 6)),
        np.maximum(lengths - contact, 0)[near] / move,
        bounds=np.column_stack([-limits, limits]),
        method="highs-ipm",
        options={"presolve": False},
    )
    if result.x is None:
        raise ArithmeticError(f"a linear program failed: {result.message}")
    tensor = np.zeros((3, 3))
    tensor[_STRAIN_ROWS, _STRAIN_COLUMNS] = tensor[_STRAIN_COLUMNS, _STRAIN_ROWS] = result.x[
        3 * n :
    ]
    return move * result.x[: 3 * n].reshape(n, 3), move * tensor


@dataclass
class _Compression:
    """`moves` has the largest move of each pass that is left."""

    centres: Array
    cell: Array
    moves: list[float]
    programs: int = 0


def _touching(packing: Packing) -> Packing:
    """Scaled so that no spheres overlap, and two touch."""
    scale = 1 / packing.tightest
    return Packing(scale * packing.centres, scale * packing.cell, packing.diameter)


def torquato_jiao(
    n: int,
    step: float,
    strain: float,
    initial_phi: float,
    start: str,
    rng: np.random.Generator,
    **mixture: Any,
) -> Sample:
    """Compress a random or a quenched arrangement until no move or strain can shrink the cell."""
    diameter = sizes.diameters(n, **mixture)

    def begin() -> _Compression:
        if start == "quench":
            packing = _touching(quenched(n, diameter, rng))
            return _Compression(packing.centres, packing.cell, [step / 100])
        packing = separated(n, initial_phi, rng, diameter)
        # The second, finer pass removes what the solver's tolerance left in the contacts' gaps.
        return _Compression(packing.centres, packing.cell, [step, step / 100])

    with resumable(_Compression, begin) as state:
        while state.moves and state.programs < _MOST_PROGRAMS:
            packing, move = Packing(state.centres, state.cell, diameter), state.moves[0]
            moves, tensor = _program(packing, move, strain * move / step)
            stretch = np.eye(3) + tensor
            state.centres = packing.fractions @ packing.cell @ stretch + moves
            state.cell = packing.cell @ stretch
            state.programs += 1
            if -np.trace(tensor) <= _JAMMED:
                del state.moves[0]
            may_pause()
    if state.moves:
        warnings.warn(f"not jammed after {state.programs} programs", SpherehuWarning, stacklevel=2)
    packing = _touching(Packing(state.centres, state.cell, diameter))
    advice = "take another seed, or a larger n" + (
        "" if start == "quench" else " with start: quench"
    )
    crystallised = order.has_crystallised(packing, advice)
    return Sample(packing, {"programs": state.programs, "crystallised": float(crystallised)})


def _cost(cell: Values) -> float:
    if cell["start"] == "quench":
        return 0.3 + 45 * (cell["n"] / 2000) ** 2.2
    return 1 + 7 * (cell["n"] / 200) ** 2.7


GENERATORS = (
    Generator(
        "torquato_jiao",
        "A maximally random jammed packing, by sequential linear programs with a deformable cell.",
        torquato_jiao,
        (
            size_parameter(20, 20_000),
            Parameter(
                "step",
                float,
                "largest move a program, in diameters",
                0.1,
                minimum=1e-3,
                maximum=0.25,
                units="diameter",
            ),
            Parameter(
                "strain", float, "largest strain a program", 0.004, minimum=1e-5, maximum=0.1
            ),
            Parameter(
                "initial_phi",
                float,
                "volume fraction of the random start",
                0.3,
                above=0,
                maximum=0.55,
            ),
            Parameter(
                "start",
                str,
                "`random`, or `quench` for soft spheres at the edge of jamming: far quicker",
                "random",
                choices=("random", "quench"),
            ),
            *sizes.SIZES,
        ),
        complete=sizes.checked,
        iterative=True,
        cost=_cost,
        reports={
            "programs": "number of linear programs solved",
            "crystallised": order.CRYSTALLISED_TEXT,
        },
        measures=HARD_MEASURES,
    ),
)
