"""From a function's signature to the keys of a config."""

import contextlib
import inspect
import numbers
import re
import typing
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from spherehu.errors import InputError
from spherehu.parts.parameters import TRUTH_WORDS, Parameter, Unquoted, number

_EXPONENT = re.compile(r"[-+]?[\d.]+[eE][-+]?\d+")  # most readers of YAML leave 1e-3 as text


def _real(value: Any) -> int | float:
    """For a whole default such as `kappa=1`, which need not mean that 0.5 is wrong."""
    result = number(value)
    return int(value if isinstance(value, int) else result) if result.is_integer() else result


def _anything(value: Any) -> Any:
    """Leave text as it is; what is written without quotes may be a number or a truth value."""
    if isinstance(value, Unquoted) and value.lower() in TRUTH_WORDS:
        if value.isupper() and value not in ("TRUE", "FALSE"):
            raise InputError(f'may be text or a truth value; write "{value}", true or false')
        return TRUTH_WORDS[value.lower()]
    if isinstance(value, bool):
        return value
    if (
        isinstance(value, str)
        and not isinstance(value, Unquoted)
        and not _EXPONENT.fullmatch(value)
    ):
        return str(value)
    with contextlib.suppress(InputError):
        return _real(value)
    if not isinstance(value, str):
        raise InputError(f"must be a finite number or text; got {value!r}")
    return str(value)


_KINDS: dict[str, Callable[[Any], Any]] = {
    **{kind.__name__: kind for kind in (int, float, bool, str)},
    "real": _real,
    "anything": _anything,
}


class Argument(NamedTuple):
    """As plain data. With `many`, its value is a tuple, so a list is not an axis."""

    name: str
    kind: str
    default: Any
    required: bool
    many: bool
    choices: list[Any]

    def parameter(self, function: str) -> Parameter:
        kind = self._chosen if self.choices else _KINDS[self.kind]
        default = tuple(self.default) if self.many and self.default else self.default
        text = f"{self.name}; an argument of {function}"
        return Parameter(
            self.name,
            kind,
            text,
            default,
            many=self.many,
            required=self.required,
            axis=not self.many,
        )

    def _chosen(self, value: Any) -> Any:
        if isinstance(value, str | int | float) and str(value) in self.choices:
            return str(value)
        if (
            value := _anything(Unquoted(value) if isinstance(value, str) else value)
        ) not in self.choices:
            raise InputError(f"must be one of {', '.join(map(str, self.choices))}; got {value!r}")
        return value


def _kind_of(default: Any) -> str | None:
    """None for a default that no config could spell."""
    if default is None:
        return "anything"
    if isinstance(default, bool | str):
        return type(default).__name__
    if isinstance(default, numbers.Real):
        return "real" if isinstance(default, int) else "float"
    return None


def _hint(function: Callable[..., Any], annotation: Any) -> Any:
    """The annotation as a type, without its `| None`."""
    if isinstance(annotation, str):
        with contextlib.suppress(Exception):  # it may name what only a type checker imports
            annotation = eval(annotation, getattr(inspect.unwrap(function), "__globals__", {}))
    options = typing.get_args(annotation)
    if len(options) == 2 and type(None) in options:
        return next(option for option in options if option is not type(None))
    return annotation


def arguments_of(function: Callable[..., Any]) -> Iterator[Argument]:
    """The type is that of the annotation, or else of the default.

    >>> def model(n, sigma=0.1, steps: int = 5, *, rng): ...
    >>> [(a.name, a.kind, a.required) for a in arguments_of(model)][1:]
    [('sigma', 'float', False), ('steps', 'int', False), ('rng', 'anything', True)]
    """
    for name, declared in inspect.signature(function).parameters.items():
        if declared.kind in (declared.VAR_POSITIONAL, declared.VAR_KEYWORD):
            continue
        required = declared.default is declared.empty
        default, hint = None if required else declared.default, _hint(function, declared.annotation)
        default = default.item() if isinstance(default, np.generic) else default
        sequences = (tuple, list)
        many = isinstance(default, sequences) or (typing.get_origin(hint) or hint) in sequences
        if not all(map(_kind_of, default if isinstance(default, sequences) else [default])):
            if name == "rng":
                yield Argument(name, "anything", None, True, False, [])
            continue
        if isinstance(default, float) and not np.isfinite(default):
            default, hint = None, float  # a config has finite numbers only; None leaves it be
        kind = hint.__name__ if hint in (int, float, bool, str) else None
        kind = "str" if many and set(typing.get_args(hint)) - {...} == {str} else kind
        is_literal = typing.get_origin(hint) is typing.Literal
        choices = list(typing.get_args(hint)) if is_literal else []
        kind = kind or (None if many else _kind_of(default)) or "anything"
        yield Argument(name, kind, default if default != () else None, required, many, choices)
