"""Refusals that name the options which settle them. An option is tried before it is named."""

import shlex
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from spherehu.errors import InputError

_MOST_OPTIONS = 12


class Option(NamedTuple):
    """Values for some options of reading, and when they are right, as in "if it is a weight"."""

    values: dict[str, Any]
    condition: str = ""

    def __str__(self) -> str:
        words = [f"--{name} {shlex.quote(str(value))}" for name, value in self.values.items()]
        return " ".join([*words, self.condition]).strip()


class Doubt(InputError):
    """The file can be read in several ways, or only with help.

    `otherwise` is the advice if none of the `options` works.
    """

    def __init__(self, problem: str, options: Sequence[Option] = (), otherwise: str = "") -> None:
        self.problem, self.options, self.otherwise = problem, list(options), otherwise
        advice = f"add {either(options)}" if options else otherwise
        super().__init__(f"{problem}; {advice}" if advice else problem)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.options, self.otherwise)


def either(options: Sequence[Option]) -> str:
    """No punctuation touches an option, so that it can be copied as it stands."""
    first, *others = options[:_MOST_OPTIONS]
    joints = (", or " if option.condition else " or " for option in options)
    return str(first) + "".join(f"{joint}{o}" for joint, o in zip(joints, others, strict=False))


def checked(doubt: Doubt, attempt: Callable[[dict[str, Any]], object]) -> Doubt:
    """The doubt with only those options for which `attempt` does not raise.

    An option that leads to a second doubt is joined with those that settle that one.
    """

    def working(options: Sequence[Option], may_ask_again: bool) -> Iterator[Option]:
        for values, condition in options[:_MOST_OPTIONS]:
            try:
                attempt(values)
            except Doubt as further:
                joined = [
                    Option(values | more, " and ".join(filter(None, (condition, also))))
                    for more, also in further.options
                ]
                yield from working(joined, False) if may_ask_again else ()
            except InputError:
                continue
            else:
                yield Option(values, condition)

    return type(doubt)(doubt.problem, list(working(doubt.options, True)), doubt.otherwise)
