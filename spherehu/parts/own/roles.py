"""The user's function as a generator, a measure or a potential, with its results checked."""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from spherehu.errors import InputError, OwnCodeError, SpherehuWarning
from spherehu.numerics.geometry import RADIUS_SPREAD, Array, real_array
from spherehu.numerics.own_potential import OwnPotential
from spherehu.numerics.pausing import may_pause
from spherehu.parts import registry
from spherehu.parts.own.code import Code
from spherehu.parts.parameters import DIM, Parameter, Values, size_parameter
from spherehu.parts.specs import PART, SURFACE, WHOLE, Generator, Measure, Sample, padded, stream

# What a function is given if it asks for it, so that these are not keys.
_FOR_GENERATORS, _FOR_MEASURES = ("rng",), ("rng", "weights")


def _guessed_cost(values: Values) -> float:
    """A sweep times such a part as it runs; this only orders the cells."""
    return 1e-6 * values["n"]


def _declared(parameter: Parameter) -> Parameter:
    """`n` and `dim` mean what they mean for every generator."""
    ours = {"n": size_parameter(), "dim": DIM}.get(parameter.name, parameter)
    return replace(ours, default=parameter.default, required=parameter.required)


def _numbers(value: Any) -> Array:
    if value is None or isinstance(value, str | Mapping) or hasattr(value, "__next__"):
        raise InputError(f"{'None' if value is None else 'a ' + type(value).__name__}, not numbers")
    if isinstance(value, tuple) and len({getattr(item, "shape", ()) for item in value}) > 1:
        raise InputError("a tuple of unlike things; a measure can name them in a dict")
    try:
        return real_array(value, "it").copy()  # the function may use its array again
    except InputError as error:
        raise InputError(f"a wrong value: {error}") from None


def _copy(value: Any) -> Any:
    """Return points or a packing that share no array with `value`, nor what it has derived."""
    return value.copy() if isinstance(value, np.ndarray) else type(value)(**asdict(value))


def _configuration(space: str, dim: int, n: int | None, as_they_lie: bool, value: Any) -> Any:
    is_packing = isinstance(value, import_module("spherehu.packings.packing").Packing)
    if is_packing and space != "box":
        raise InputError("a Packing; add `space: box` to the sweep")
    if space == "box" and not is_packing:
        raise InputError("no Packing; for points on a sphere, add `space: sphere` to the sweep")
    value = _copy(value) if is_packing else _points(value, dim, as_they_lie)
    if n not in (None, len(value)):
        raise InputError(
            f"{len(value)} points, not n = {n}; if their number varies about a mean of n, add"
            " `fluctuating: true` to the sweep"
        )
    return value


def _points(value: Any, dim: int, as_they_lie: bool) -> Array:
    points = _numbers(value)
    if points.ndim != 2 or points.shape[1] != dim + 1:
        hint = "; on S^d the function needs an argument `dim`" if dim == 2 else ""
        is_other_sphere = points.ndim == 2 and 3 < points.shape[1] < len(points)
        raise InputError(
            f"the shape {points.shape}, not (N, {dim + 1}){hint if is_other_sphere else ''}"
        )
    if as_they_lie:
        return points
    lengths = np.linalg.norm(points, axis=1, keepdims=True)
    if not lengths.all():
        raise InputError(f"a zero vector, which has no direction, at index {lengths.argmin()}")
    if len(points) and lengths.min() < (1 - RADIUS_SPREAD) * lengths.max():
        text = "the points are not on one sphere about the origin; only their directions are used"
        warnings.warn(text, SpherehuWarning, stacklevel=2)
    return np.ascontiguousarray(points / lengths)


def _state(rng: Any) -> Any:
    """It changes as numbers are drawn, or streams are spawned."""
    return rng and (rng.bit_generator.state, rng.bit_generator.seed_seq.n_children_spawned)


def as_generator(
    code: Code, space: str, fluctuating: bool, on_a_surface: bool = False
) -> Generator:
    """Without an argument `n`, it is called once for each cell as the config is checked."""
    if fluctuating and not code.takes("n"):
        raise InputError(f"fluctuating needs {code.reference} to take n, the mean number of points")
    parameters = tuple(map(_declared, code.parameters(*_FOR_GENERATORS)))

    def made(values: Values, n: int | None) -> Any:
        return code.call(
            (), values, partial(_configuration, space, values.get("dim", 2), n, on_a_surface)
        )

    def make(**values: Any) -> Any:
        may_pause()
        before = _state(values.get("rng"))
        value = made(values, None if fluctuating else values["n"])
        if before and before == _state(values["rng"]):
            text = "drew nothing from `rng`, so its samples are all alike or cannot be repeated"
            warnings.warn(f"{code.reference} {text}", SpherehuWarning, stacklevel=2)
        return value

    def with_size(values: dict[str, Any]) -> dict[str, Any]:
        if values["n"] is not None:
            raise InputError(f"n cannot be set, since {code.reference} has no such argument")
        if (name := json.dumps(values, sort_keys=True)) not in code.sizes:
            try:
                code.sizes[name] = len(made(values | {"rng": stream(name)}, None))
            except OwnCodeError as error:
                cell = ", ".join(f"{k}={v}" for k, v in values.items() if v is not None)
                raise OwnCodeError(f"cell {cell}: {error}") from None
        return values | {"n": size_parameter().normalize(code.sizes[name])}

    return Generator(
        code.reference,
        code.summary or "A function of yours.",
        make,
        parameters if code.takes("n") else (*parameters, size_parameter(required=False)),
        random=code.takes("rng"),
        complete=dict if code.takes("n") else with_size,
        iterative=True,  # what it costs, and whether it can be repeated, is not known
        fluctuating=fluctuating,
        cost=_guessed_cost,
        measures=registry.generator("file", space).measures,
        revision=code.revision,
    )


def _named(code: Code, value: Any) -> dict[str, Array]:
    value = value._asdict() if hasattr(value, "_asdict") else value  # a named tuple
    if isinstance(getattr(value, "axes", None), list) and value.axes[-1].inferred_type == "string":
        value = dict(value.items())  # a DataFrame's columns, or a Series with labels
    if not isinstance(value, Mapping):
        return {code.name: _numbers(value)}
    if not value:
        raise InputError("an empty mapping")
    named = {}
    for key, item in value.items():
        name = code.name if key == code.name else f"{code.name}_{key}"
        if not name.isidentifier() or name.endswith(("_sem", "_err")):
            raise InputError(
                f"the key {key!r}; use letters, digits and _, and leave _sem and _err to the errors"
            )
        try:
            named[name] = _numbers(item)
        except InputError as error:
            raise InputError(f"under {key!r} {error}") from None
    return named


def as_measure(code: Code) -> Measure:
    """Its variables are known only once it has run."""
    if not code.arguments:
        raise InputError(f"{code.reference} must take the points as its first argument")

    def measure(sample: Sample, values: Values) -> dict[str, Array]:
        supplied: dict[str, Any] = {}
        if code.takes("rng"):
            supplied["rng"] = sample.stream(code.name)
        if code.takes("weights"):
            weights = sample.weights
            supplied["weights"] = np.ones(len(sample.value)) if weights is None else weights.copy()
        return code.call((_copy(sample.value),), {**values, **supplied}, partial(_named, code))

    def compute(samples: Sequence[Sample], values: Values) -> dict[str, Array]:
        rows, arrays = [measure(sample, values) for sample in samples], {}
        for name in sorted({name for row in rows for name in row}):
            shapes = {row[name].ndim: row[name].shape for row in rows if name in row}
            if len(shapes) > 1:
                both = " and ".join(map(str, shapes.values()))
                raise OwnCodeError(f"{code.reference} returned {name} in the shapes {both}")
            absent = np.full([1] * next(iter(shapes)), np.nan)
            arrays[name] = padded([row.get(name, absent) for row in rows])
        return arrays

    return Measure(
        code.summary,
        compute,
        {},
        code.parameters(*_FOR_MEASURES, first=False),
        cost=_guessed_cost,
        revision=code.revision,
        grounds=(WHOLE, PART, SURFACE),
    )


def as_potential(code: Code, values: Values) -> OwnPotential:
    """With those of the `values` that it takes, and its defaults for the rest."""
    if not code.arguments:
        raise InputError(f"{code.reference} must take the distance r as its first argument")
    given = ((p.name, p.normalize(values.get(p.name))) for p in code.parameters(first=False))
    arguments = tuple((name, value) for name, value in given if value is not None)
    return OwnPotential(code.revision, arguments, code)
