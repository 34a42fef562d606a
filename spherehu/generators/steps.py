"""What can follow any generator on the sphere: a Gaussian perturbation, then relaxation."""

from dataclasses import replace
from typing import Any

from spherehu.errors import InputError
from spherehu.generators import relaxation
from spherehu.numerics.geometry import hexagonal_spacing, normalize
from spherehu.numerics.own_potential import OwnPotential
from spherehu.numerics.potentials import POTENTIALS, Law, ignored_alpha, law
from spherehu.parts.parameters import AXES, Parameter, Values
from spherehu.parts.specs import Sample, Slot, Step


def _potential(cell: Values) -> Any:
    """A name, the user's potential, or None. Giving α alone asks for V₃."""
    potential = cell["relax"] or (None if cell["alpha"] is None else "v3")
    return None if potential == "none" else potential


def _relaxes(cell: Values) -> bool:
    if _potential(cell) and cell.get("dim", 2) != 2:
        raise InputError("relaxation exists only for dim = 2")
    return _potential(cell) is not None


def _law(cell: Values) -> Law:
    return law(_potential(cell) or "", relaxation.ALPHA.normalize(cell["alpha"]), cell["n"])


def _relax_meaning(cell: Values) -> Values:
    """Potentials that differ by a constant factor, such as V₁ and V₃, are descended alike."""
    descent = ("relax_tolerance", "relax_method", "relax_max_steps")
    meaning = {name: cell[name] for name in descent} | ({"axes": True} if cell["axes"] else {})
    if isinstance(own := _potential(cell), OwnPotential):
        return {"potential": own.identity, "arguments": dict(own.arguments), **meaning}
    pair = _law(cell)
    return {"alpha": pair.alpha, "screened": pair.decay > 0, **meaning}


def _relax(sample: Sample, cell: Values) -> Sample:
    if len(sample.value) < 2:  # a Poisson sample may be that small
        return sample
    result = relaxation.relaxation(
        sample.value,
        _potential(cell) or "",
        cell["alpha"],
        tolerance=cell["relax_tolerance"],
        method=cell["relax_method"],
        max_steps=cell["relax_max_steps"],
        axes=cell["axes"],
    )
    reports = {"converged": float(result.converged), "force": result.force, "steps": result.steps}
    return replace(sample, value=result.points, reports=sample.reports | reports)


def _relax_doubts(cell: Values) -> list[str]:
    is_ours = isinstance(potential := _potential(cell), str)
    return ignored_alpha(potential, cell["alpha"]) if is_ours else []


def _relax_cost(cell: Values) -> float:
    n, reach, is_slow = cell["n"], None, True
    if not isinstance(_potential(cell), OwnPotential):
        reach, is_slow = relaxation.cutoff(_law(cell), n), _law(cell).decay > 0
    pairs = n * n / 2 if reach is None else 4 * n * reach**2
    return (50 + 3 * n**0.5) * (3e-5 + pairs * (8e-9 if is_slow else 2e-9))


def _perturb(sample: Sample, cell: Values) -> Sample:
    count, width = sample.value.shape
    spacing = hexagonal_spacing(max(count, 1) ** (2 / (width - 1)))
    noise = sample.stream("perturb").normal(0, cell["perturb"] * spacing, (count, width))
    return replace(sample, value=normalize(sample.value + noise))


STEPS = (
    Step(
        "relax_first",
        "Relax before the perturbation as well as after it.",
        _relax,
        (Parameter("relax_first", bool, "relax before the perturbation too", False),),
        lambda cell: cell["relax_first"] and _relaxes(cell),
        _relax_meaning,
        iterative=True,
        cost=_relax_cost,
    ),
    Step(
        "perturb",
        "Add Gaussian noise to every coordinate, and project back onto the sphere.",
        _perturb,
        (
            Parameter(
                "perturb",
                float,
                "standard deviation of the noise, in units of r₀",
                0,
                minimum=0,
                units="spacing",
            ),
        ),
        lambda cell: cell["perturb"] > 0,
        lambda cell: {"perturb": cell["perturb"]},
        random=True,
    ),
    Step(
        "relax",
        "Descend to the nearest minimum of a repulsive energy.",
        _relax,
        (
            Parameter("relax", str, "relax under this potential", choices=("none", *POTENTIALS)),
            replace(
                relaxation.ALPHA,
                default=None,
                description="exponent α of the relaxation, 7 if not given; alone, it asks for v3",
            ),
            *map(
                relaxation.prefixed, (relaxation.TOLERANCE, relaxation.METHOD, relaxation.MAX_STEPS)
            ),
            AXES,
        ),
        _relaxes,
        _relax_meaning,
        doubts=_relax_doubts,
        slot=Slot("relax", ("alpha",)),
        iterative=True,
        cost=_relax_cost,
        reports={
            "converged": "1 if the relaxation met its tolerance, else 0",
            "force": "largest net force left by the relaxation, over the largest pair force",
            "steps": "steps of the relaxation",
        },
    ),
)
