"""The errors and warnings that spherehu raises, and the wording they share."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Mapping
from importlib import import_module
from types import ModuleType
from typing import Any


class SpherehuWarning(UserWarning):
    """A result was produced, but something about it deserves a look."""


class InputError(ValueError):
    """The input, the config or the environment is at fault, and the message says how.

    The command line shows it in one line. Any other `ValueError` is a bug, and gets a traceback.
    """


class SizeError(InputError):
    """A generator cannot make this number of points. In a sweep, a range of n skips it."""

    above: int | None = None  # the next size that it can make

    @classmethod
    def nearest(cls, generator: str, n: int, sizes: Iterable[int]) -> "SizeError":
        """Name the members of `sizes` just below and above `n`."""
        sizes = sorted(set(sizes))
        above = [size for size in sizes if size > n][:1]
        named = " or ".join(map(str, [size for size in sizes if size < n][-1:] + above))
        error = cls(f"{generator} cannot make n = {n}; the nearest size is {named}")
        error.above = above[0] if above else None
        return error


class OwnCodeError(InputError):
    """The user's function raised, or returned something wrong. The message has its line."""


class SweepError(InputError):
    """Cells or jobs of a study failed. `summaries` has those of the sweeps that were fitted."""

    def __init__(self, message: str, summaries: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.summaries = dict(summaries or {})


def warn_the_caller(text: str) -> None:
    """A `SpherehuWarning` that names the line from which spherehu was called."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in (
        "spherehu",
        "contextlib",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(text, SpherehuWarning, stacklevel=level)


def unknown(what: str, name: object, valid: Iterable[object]) -> InputError:
    """The error for a name that is not in `valid`, with the nearest one that is.

    >>> unknown("generator", "mitchel", ["mitchell", "spiral"])
    InputError("unknown generator 'mitchel'; did you mean 'mitchell'?")
    """
    names = {str(item).lower(): str(item) for item in valid}
    close = difflib.get_close_matches(str(name).lower(), names, n=1, cutoff=0.55)
    if close:
        hint = f"did you mean {names[close[0]]!r}?"
    else:
        hint = "choose from " + ", ".join(sorted(names.values())) if names else "none is expected"
    return InputError(f"unknown {what} {name!r}; {hint}")


def counted(number: int, noun: str, grouping: str = ",") -> str:
    """`grouping` stands between thousands; lines that scripts read have none.

    >>> counted(1, "cell"), counted(1200, "cell")
    ('1 cell', '1,200 cells')
    """
    return f"1 {noun}" if number == 1 else f"{number:{grouping}} {noun}s"


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(
            f"{package} is not installed; install spherehu with its [{extra}] extra"
        ) from error
