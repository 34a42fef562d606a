"""The scalar results of a study's cells, within so many bytes."""

from collections.abc import Sequence

from spherehu.report.budget import in_turns
from spherehu.report.explorer.encoding import Json, page_bytes, typed
from spherehu.report.quantities import Scalar


def scalars_within(sweeps: Sequence[Sequence[Scalar]], room: float) -> list[list[Json]]:
    """In double precision; or else in single precision, and as many as fit."""
    exact = [[_encoded(scalar, "<f8") for scalar in scalars] for scalars in sweeps]
    if page_bytes(exact) <= room:
        return exact
    single = [[_encoded(scalar, "<f4") for scalar in scalars] for scalars in sweeps]
    return in_turns(single, page_bytes, room)


def _encoded(scalar: Scalar, dtype: str) -> Json:
    return {
        "name": scalar.name,
        "description": scalar.description,
        "levels": scalar.levels,
        "values": typed(scalar.values, dtype if scalar.levels is None else "<f4"),
        "errors": None if scalar.errors is None else typed(scalar.errors, "<f4"),
        "interval": scalar.interval and [typed(end, "<f4") for end in scalar.interval],
    }
