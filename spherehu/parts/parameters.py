"""Declared parameters. One declaration checks a value from Python, the CLI or a config."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal
from fractions import Fraction
from numbers import Integral
from typing import Any

from spherehu.errors import InputError, unknown
from spherehu.limits import MAX_DIM, MAX_GRID_VALUES, MAX_POINTS

Values = Mapping[str, Any]

_ROUNDING = 1e-14  # relative; what a hundred additions can leave
# No one writes a quantity with a leading zero, or with underscores that do not group thousands.
NAME_OF_DIGITS = re.compile(r"0\d[\d_.]*|(?!\d{1,3}(_\d{3})+$)\d+_[\d_]*")
TRUTH_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_TRUTH = TRUTH_WORDS | {"1": True, "0": False}


class Unquoted(str):
    """A word such as 1.10 or `no` in a config or a command. Its key decides whether it is text."""


def unquoted(word: str) -> str:
    """Mark a word as `Unquoted`, unless it is a name of digits such as 007."""
    return word if NAME_OF_DIGITS.fullmatch(word) else Unquoted(word)


class SeveralValues(InputError):
    """A list or a range stands where one value is expected."""


@dataclass(frozen=True)
class Parameter:
    """A named value with its type, range and meaning.

    `kind` is `int`, `float`, `bool`, `str`, or a function that normalises a value and raises
    `InputError` for a bad one. With `many`, the value is a tuple of such items, given as a list or
    a range. `above` is an exclusive lower bound. A default of None means "not given". Unless
    `axis` is false, a sweep takes a list of a generator's parameter as an axis, in these `units`.
    A measure's setting that is `keyed_if_given` leaves the cache's keys as they were without it.
    If it `takes_mapping`, one without a `start` is a value and no range.
    """

    name: str
    kind: Callable[[Any], Any]
    description: str
    default: Any = None
    minimum: float | None = None
    above: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    many: bool = False
    required: bool = False
    axis: bool = True
    units: str = "1"
    keyed_if_given: bool = False
    takes_mapping: bool = False

    def normalize(self, value: Any) -> Any:
        """The canonical form of `value`, so that 1, 1.0 and "1" are one and the same."""
        if value is None:
            if self.required:
                raise InputError(f"{self.name} is required: {self.description}")
            if self.default is None:
                return None
            value = self.default
        if self.many:
            value = value.split(",") if isinstance(value, str) else value
            return tuple(self._item(item) for item in self.expand(value))
        return self._item(value)

    def expand(self, value: Any) -> list[Any]:
        """The items of a list or a range, not yet checked."""
        if self.takes_mapping:
            value = [
                self._item(item) if isinstance(item, Mapping) and "start" not in item else item
                for item in (value if isinstance(value, list | tuple) else [value])
            ]
        return expand(self.name, value, whole=self.kind is int)

    def _item(self, value: Any) -> Any:
        if self.kind in _CONVERTERS and isinstance(value, Mapping | list | tuple):
            raise SeveralValues(f"{self.name} must be one value; got {value!r}")
        if self.choices:
            text = str(value).strip().lower()
            if text not in self.choices:
                raise unknown(self.name, value, self.choices)
            return text
        convert = _CONVERTERS.get(self.kind, self.kind)
        try:
            value = convert(value)
        except InputError as error:
            is_named = re.match(rf"{self.name}\b", str(error))
            raise InputError(str(error) if is_named else f"{self.name} {error}") from None
        if isinstance(value, int | float):
            self._check_range(value)
        return value

    def _check_range(self, value: float) -> None:
        if self.minimum is not None and value < self.minimum:
            raise InputError(f"{self.name} must be at least {self.minimum:,}; got {value}")
        if self.above is not None and value <= self.above:
            raise InputError(f"{self.name} must be above {self.above:,}; got {value}")
        if self.maximum is not None and value > self.maximum:
            raise InputError(f"{self.name} must be at most {self.maximum:,}; got {value}")


def number(value: Any) -> float:
    """A finite float from a number or its text."""
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        raise InputError(f"must be a finite number; got {value!r}")
    return result + 0.0  # -0.0 becomes 0.0


def as_meant(value: Any) -> Any:
    """A float, or a tuple of them, without the rounding that arithmetic leaves in its last bits.

    What lies that close to a short decimal or a simple fraction becomes it. All else stays.

    >>> as_meant((0.1 + 0.2, 1 - 2 / 3, math.pi)) == (0.3, 1 / 3, math.pi)
    True
    """
    if isinstance(value, tuple):
        return tuple(map(as_meant, value))
    if not isinstance(value, float):
        return value
    meant = float(f"{value:.9g}")
    if not math.isclose(meant, value, rel_tol=_ROUNDING):
        meant = float(Fraction(value).limit_denominator(1000))
    return meant if math.isclose(meant, value, rel_tol=_ROUNDING) else value


def integer(value: Any) -> int:
    """An int from a whole number or its text."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, str) and value.strip().isdecimal():
        return int(value)
    result = number(value)
    if not result.is_integer():
        raise InputError(f"must be a whole number; got {value!r} (nearest: {round(result)})")
    return int(result)


def _truth(value: Any) -> bool:
    if (text := str(value).strip().lower()) not in _TRUTH:
        raise InputError(f"must be true or false; got {value!r}")
    return _TRUTH[text]


_CONVERTERS: dict[Any, Callable[[Any], Any]] = {
    int: integer,
    float: number,
    bool: _truth,
    str: str,
}


def expand(name: str, value: Any, *, whole: bool = False) -> list[Any]:
    """The items of a single value, a list, or a range whose `stop` is included.

    A range goes by a `step` or by a `factor`. For `whole` numbers, the latter's values are rounded.

    >>> expand("r", {"start": 0.1, "stop": 0.3, "step": 0.1})
    [0.1, 0.2, 0.3]
    >>> expand("n", {"start": 10, "stop": 40, "factor": 1.5}, whole=True)
    [10, 15, 23, 34]
    """
    if isinstance(value, Mapping):
        return _expand_range(name, value, whole)
    if isinstance(value, str) or not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        return [value]
    items: list[Any] = []
    for item in value:
        if item is None:
            raise InputError(f"{name} has an empty entry")
        items += _expand_range(name, item, whole) if isinstance(item, Mapping) else [item]
        if len(items) > MAX_GRID_VALUES:
            raise InputError(f"{name} has more than {MAX_GRID_VALUES:,} values")
    if not items:
        raise InputError(f"{name} is an empty list")
    return items


_RANGE = (
    Parameter("start", float, "the first value", required=True),
    Parameter("stop", float, "the last value", required=True),
    Parameter("step", float, "the spacing", 1, above=0),
    Parameter("factor", float, "the ratio of one value to the one before", above=1),
)


def _expand_range(name: str, value: Values, whole: bool) -> list[float]:
    try:
        bounds = resolve(_RANGE, value, "key")
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    # Decimal arithmetic gives 0.3, not 0.30000000000000004, so a range and a list agree.
    start, stop, step, factor = (Decimal(repr(v or 0)) for v in bounds.values())
    if stop < start:
        raise InputError(f"{name}: stop ({stop}) is below start ({start}); swap them")
    if factor and value.get("step") is not None:
        raise InputError(f"{name}: a range has a step or a factor, not both")
    if factor and start <= 0:
        raise InputError(f"{name}: a range with a factor must start above 0; got {start}")
    steps = (stop / start).ln() / factor.ln() if factor else (stop - start) / step
    count = int(steps + Decimal("1e-6" if factor else "1e-9")) + 1
    if count > MAX_GRID_VALUES:
        raise InputError(f"{name} has {count:,} values; the limit is {MAX_GRID_VALUES:,}")
    if not factor:
        values = [start + index * step for index in range(count)]
    elif whole:
        values = sorted(
            {(start * factor**i).to_integral_value(ROUND_HALF_UP) for i in range(count)}
        )
    else:  # a factor such as 10^(1/4) is written with few digits, and still ends on stop
        values = [min(start * factor**index, stop) for index in range(count)]
    return [int(item) if item.is_integer() else item for item in map(float, values)]


def resolve(parameters: Iterable[Parameter], given: Values, what: str) -> dict[str, Any]:
    """Every parameter's normalised value or default. Unknown names are refused as `what`."""
    declared = {parameter.name: parameter for parameter in parameters}
    for name in given:
        if name not in declared:
            raise unknown(what, name, declared)
    return {name: parameter.normalize(given.get(name)) for name, parameter in declared.items()}


def size_parameter(
    minimum: int = 2, maximum: int = MAX_POINTS, *, required: bool = True
) -> Parameter:
    """The parameter `n`, with one generator's bounds."""
    return Parameter(
        "n", int, "number of points", minimum=minimum, maximum=maximum, required=required
    )


DIM = Parameter("dim", int, "dimension d of the sphere S^d", 2, minimum=2, maximum=MAX_DIM)
AXES = Parameter("axes", bool, "each point stands for itself and its antipode", axis=False)
DETREND = Parameter("detrend", int, "degree of the trend to remove", minimum=0, maximum=10)
SEED = Parameter("seed", int, "root of all random streams", 0, minimum=0)
FRAME = Parameter("frame", int, "frame of each file; from 0, and in a sweep `all` makes an axis")
