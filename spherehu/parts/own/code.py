"""One function of the user's: what is known of it, how it is run, and how its faults are told."""

import contextlib
import dis
import functools
import inspect
import pickle
import subprocess
import traceback
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from spherehu.errors import OwnCodeError
from spherehu.numerics.pausing import uninterrupted
from spherehu.parts.own.arguments import Argument
from spherehu.parts.own.modules import Bundle
from spherehu.parts.parameters import Parameter, Values

Function = Callable[..., Any]


class InFiles(NamedTuple):
    """A function in the user's modules; without a `bundle`, in a library."""

    module: str
    name: str
    bundle: Bundle | None

    @property
    def texts(self) -> Mapping[str, str]:
        return self.bundle.texts if self.bundle else {}

    def load_module(self) -> Any:
        return self.bundle.load(self.module) if self.bundle else import_module(self.module)

    def load(self) -> Function:
        return getattr(self.load_module(), self.name)


class InMemory(NamedTuple):
    """A function that was handed over as an object."""

    data: bytes
    texts: Mapping[str, str]

    def load(self) -> Function:
        return _unpickled(self.data)


@functools.lru_cache(maxsize=32)
def _unpickled(data: bytes) -> Function:
    """Once a process, so that what the function compiles or caches lasts."""
    return pickle.loads(data)  # noqa: S301 (made by the driver, from an object in its memory)


def _line(texts: Mapping[str, str], file: str, number: int | None) -> str:
    lines = texts[file].split("\n")
    shown = f" (`{lines[number - 1].strip()}`)" if number and number <= len(lines) else ""
    return f" at line {number} of {Path(file).name}{shown.replace(' (``)', '')}"


@contextlib.contextmanager
def blaming(who: str, texts: Mapping[str, str]) -> Iterator[None]:
    """Turns whatever is raised into an `OwnCodeError` with the last line in one of the `texts`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        steps = [(f.f_code.co_filename, line) for f, line in traceback.walk_tb(error.__traceback__)]
        text = str(error)
        if place := getattr(error, "loc", None):  # numba's errors, which quote the source at length
            steps.append((getattr(place, "filename", ""), getattr(place, "line", 0)))
        if type(error).__module__.startswith("numba."):
            lines = (line for line in text.splitlines() if not line.startswith("Failed in"))
            text = "numba cannot compile it: " + next(filter(None, lines), "")
        if isinstance(error, subprocess.CalledProcessError) and (said := error.stderr):
            said = said.decode(errors="replace") if isinstance(said, bytes) else said
            text += f" It said: {said.strip().splitlines()[-1:]}".replace("['", "").rstrip("']")
        own = [step for step in steps if step[0] in texts]
        where = _line(texts, *own[-1]) if own else ""
        cause = f"{type(error).__name__}{where}: {' '.join(text.split())}"
        raise OwnCodeError(f"{who} raised {cause.removesuffix(': ')}") from error


@dataclass(frozen=True)
class Code:
    """All but the `carrier` is plain data, which a folder keeps to plan without running any code.

    Attributes
    ----------
    reference
        What the config calls it.
    revision
        A hash of all that its results depend on.
    mentions_packing
        Which suggests that, as a generator, it fills a box.
    sizes
        For a generator without the argument `n`, the number of points of each cell seen so far.
    """

    reference: str
    name: str
    revision: str
    summary: str = field(compare=False)
    arguments: tuple[Argument, ...] = field(compare=False)
    mentions_packing: bool = field(compare=False)
    sizes: dict[str, int] = field(compare=False, default_factory=dict)
    carrier: InFiles | InMemory | None = field(compare=False, default=None, repr=False)

    def as_data(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "carrier"}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Code":
        return cls(**{**data, "arguments": tuple(Argument(*row) for row in data["arguments"])})

    def takes(self, name: str) -> bool:
        return any(argument.name == name for argument in self.arguments)

    def parameters(self, *supplied: str, first: bool = True) -> tuple[Parameter, ...]:
        """Its arguments as keys, but for those `supplied` otherwise, and perhaps the `first`."""
        keys = (a for a in self.arguments[0 if first else 1 :] if a.name not in supplied)
        return tuple(argument.parameter(self.reference) for argument in keys)

    @contextlib.contextmanager
    def running(self) -> Iterator[Function]:
        """The function. It cannot be resumed, so nothing that it calls of ours may pause."""
        if self.carrier is None:
            raise ValueError(f"{self.reference} is needed, but only its description is at hand")
        with blaming(self.reference, self.carrier.texts), uninterrupted():
            yield self.carrier.load()

    def call(self, leading: tuple[Any, ...], values: Values) -> Any:
        """With those of the `values` that it takes. None leaves an argument at its default."""
        names = (argument.name for argument in self.arguments[len(leading) :])
        with self.running() as function:
            return function(*leading, **{k: values[k] for k in names if values.get(k) is not None})

    @contextlib.contextmanager
    def checking(self) -> Iterator[None]:
        """Within it, a `ValueError` says what the function has returned that is wrong."""
        try:
            yield
        except ValueError as error:
            raise OwnCodeError(f"{self.reference} returned{self._return_line()} {error}") from None

    def _return_line(self) -> str:
        """That of its `return` if it has just one, else that of its `def`."""
        with self.running() as function:
            code = getattr(inspect.unwrap(getattr(function, "func", function)), "__code__", None)
        if not code or not self.carrier or code.co_filename not in self.carrier.texts:
            return ""
        steps = (step for step in dis.get_instructions(code) if step.opname.startswith("RETURN_"))
        lines = {step.positions.lineno for step in steps if step.positions}
        number = lines.pop() if len(lines) == 1 else code.co_firstlineno
        return f",{_line(self.carrier.texts, code.co_filename, number)},"
