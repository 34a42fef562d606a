"""One function of the user's: what is known of it, how it is run, and how its faults are told."""

import contextlib
import os
import re
import subprocess
import sys
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from types import FrameType
from typing import Any

from spherehu.errors import InputError, OwnCodeError
from spherehu.numerics.pausing import uninterrupted
from spherehu.parts.own.arguments import Argument
from spherehu.parts.own.loading import Carrier
from spherehu.parts.parameters import Parameter, Values

Function = Callable[..., Any]


def _line(texts: Mapping[str, str], file: str, number: int | None) -> str:
    lines = texts[file].split("\n")
    text = lines[number - 1].strip() if number and number <= len(lines) else ""
    return f" at line {number} of {Path(file).name}" + (f" (`{text}`)" if text else "")


@contextlib.contextmanager
def blaming(who: str, texts: Mapping[str, str]) -> Iterator[None]:
    """Turns whatever is raised into an `OwnCodeError` with the last line in one of the `texts`."""
    try:
        yield
    except (Exception, SystemExit) as error:
        steps = [(f.f_code.co_filename, line) for f, line in traceback.walk_tb(error.__traceback__)]
        if _is_numbas(error):  # its message has the places, the innermost first
            named = re.findall(r'File "(.+)", line (\d+)', str(error))
            steps += [(f if f in texts else os.path.abspath(f), int(n)) for f, n in reversed(named)]
        own = [step for step in steps if step[0] in texts]
        what = f"{type(error).__name__}{_line(texts, *own[-1]) if own else ''}"
        text = " ".join(_message(error).split())
        raise OwnCodeError(f"{who} raised {what}: {text}".removesuffix(": ")) from error


def _is_numbas(error: BaseException) -> bool:
    return type(error).__module__.startswith("numba.")


def _message(error: BaseException) -> str:
    if _is_numbas(error):  # it goes on for pages, which the log has
        lines = (line for line in str(error).splitlines() if not line.startswith("Failed in"))
        hint = "keep to numbers, `if`, `math` and NumPy's simple functions"
        return f"numba cannot compile it ({next(filter(None, lines), '')}); {hint}"
    if isinstance(error, subprocess.CalledProcessError) and (said := error.stderr):
        said = said.decode(errors="replace") if isinstance(said, bytes) else said
        return f"{error} It said: {said.strip().rpartition(os.linesep)[2]}"
    return str(error)


@contextlib.contextmanager
def _first_frame(texts: Mapping[str, str]) -> Iterator[list[FrameType]]:
    """Of the first call into the `texts`. Afterwards it still tells the line that returned.

    The hook takes itself away at once, so the user's code runs at full speed.
    """
    frames: list[FrameType] = []

    def hook(frame: FrameType, event: str, argument: Any) -> None:
        if event == "call" and frame.f_code.co_filename in texts:
            frames.append(frame)
        if event == "call" and frame.f_code.co_filename not in (__file__, contextlib.__file__):
            sys.setprofile(None)

    if sys.getprofile() is not None:  # a profiler is at work
        yield frames
        return
    sys.setprofile(hook)
    try:
        yield frames
    finally:
        sys.setprofile(None)


@dataclass(frozen=True)
class Code:
    """All but the `carrier` is plain data, which a folder keeps to plan without running any code.

    Attributes
    ----------
    reference
        What the config calls it.
    revision
        A hash of its code, of the variables of the environment that this names, and of what it
        read on import.
    former
        The revision that it had when that hashed the code alone.
    unseen
        The libraries that it uses whose reading raises no audit event.
    """

    reference: str
    name: str
    revision: str
    summary: str = field(compare=False)
    arguments: tuple[Argument, ...] = field(compare=False)
    mentions_packing: bool = field(compare=False)
    sizes: dict[str, int] = field(compare=False, default_factory=dict)
    carrier: Carrier | None = field(compare=False, default=None, repr=False)
    former: str = field(compare=False, default="")
    unseen: Sequence[str] = field(compare=False, default=())

    def as_data(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "carrier"}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Code":
        return cls(**{**data, "arguments": tuple(Argument(*row) for row in data["arguments"])})

    @property
    def texts(self) -> Mapping[str, str]:
        """The user's source, by the name of its file."""
        return self.carrier.texts if self.carrier else {}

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
            raise InputError(f"{self.reference} is needed, but only its description is at hand")
        with blaming(self.reference, self.texts), uninterrupted():
            instance = self.carrier.load()
        with instance.calling() as function, blaming(self.reference, self.texts), uninterrupted():
            yield function

    def call(
        self, leading: tuple[Any, ...], values: Values, check: Callable[[Any], Any] = lambda v: v
    ) -> Any:
        """With those of the `values` that it takes; None leaves an argument at its default.

        The result goes through `check`, whose `InputError` says what is wrong with it.
        """
        names = (argument.name for argument in self.arguments[len(leading) :])
        named = {name: values[name] for name in names if values.get(name) is not None}
        with self.running() as function, _first_frame(self.texts) as frames:
            result = function(*leading, **named)
        try:
            return check(result)
        except InputError as error:
            lines = (
                _line(self.texts, frame.f_code.co_filename, frame.f_lineno) for frame in frames
            )
            where = "".join(f",{line}," for line in lines)
            raise OwnCodeError(f"{self.reference} returned{where} {error}") from None
