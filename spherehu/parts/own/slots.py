"""The user's pair potentials in the place of ours: the keys that they bring, and their values."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from spherehu.errors import InputError
from spherehu.parts.own.code import Code
from spherehu.parts.own.roles import as_potential
from spherehu.parts.parameters import Parameter, Values
from spherehu.parts.specs import Slot


def require_one_meaning(theirs: Parameter, existing: Parameter, given: Values, who: str) -> None:
    """An argument with the name of another key gets that key's value, which must be no surprise."""
    if theirs.name == "n" and theirs.default is not None:
        raise InputError(
            f"{who} takes n, with the default {theirs.default!r}, but n is the number of points;"
            " rename the argument, or drop its default to be given that number"
        )
    if theirs.name not in given and not theirs.required and theirs.default != existing.default:
        raise InputError(
            f"{who} takes {theirs.name}, with the default {theirs.default!r}, and that is a key"
            f" already ({existing.description}); rename the argument, or set the key for both"
        )


@dataclass(frozen=True)
class Filled:
    """A slot, and the functions that a config names for it."""

    slot: Slot
    functions: tuple[Code, ...]

    @property
    def yielding(self) -> tuple[str, ...]:
        """Our keys that a function may take for its own."""
        return (*self.slot.unused, *self.slot.open)

    def _chosen(self, cell: Values) -> Code | None:
        return next(
            (code for code in self.functions if code.reference == cell[self.slot.key]), None
        )

    def check(self, ours: Mapping[str, Parameter], given: Values) -> None:
        for code in self.functions:
            for theirs in code.parameters(first=False):
                if theirs.name in ours and theirs.name not in self.yielding:
                    require_one_meaning(theirs, ours[theirs.name], given, code.reference)

    def parameters(self, ours: Iterable[Parameter]) -> tuple[Parameter, ...]:
        """Defaults differ from one potential to the next, so `complete` fills them in."""
        declared = {parameter.name: parameter for parameter in ours}
        named, references = declared[self.slot.key], [code.reference for code in self.functions]
        declared[named.name] = replace(
            named, choices=(), kind=lambda v: v if v in references else named.normalize(v)
        )
        theirs = {p.name: p for code in self.functions for p in code.parameters(first=False)}
        for name in (*self.yielding, *(name for name in theirs if name not in declared)):
            declared[name] = replace(
                theirs.get(name) or declared[name], default=None, required=False
            )
        return tuple(declared.values())

    def defaults(self, cell: Values, ours: Mapping[str, Parameter]) -> dict[str, Any]:
        """The values of the keys that belong to the cell's potential."""
        if code := self._chosen(cell):
            own = (p for p in code.parameters(first=False))
            keys = [p for p in own if p.name not in ours or p.name in self.yielding]
        else:
            keys = [ours[name] for name in self.yielding]
        return {parameter.name: parameter.normalize(cell[parameter.name]) for parameter in keys}

    def bound(self, cell: Values) -> dict[str, Any]:
        """What the part is given for the slot, if the cell has a function there."""
        return {self.slot.key: as_potential(code, cell)} if (code := self._chosen(cell)) else {}

    def spelt(self, cell: Values) -> dict[str, Any]:
        """The same as plain data, which neither an edit nor the name of a file changes."""
        if not (code := self._chosen(cell)):
            return {}
        return {self.slot.key: [code.name, dict(as_potential(code, cell).arguments)]}

    def revisions(self, cell: Values) -> list[str]:
        return [code.revision] if (code := self._chosen(cell)) else []

    def doubts(self, cell: Values) -> list[str]:
        if not (code := self._chosen(cell)):
            return []
        idle = (
            name for name in self.slot.unused if cell[name] is not None and not code.takes(name)
        )
        return [
            f"{name} has no effect on {code.reference}, which does not take it" for name in idle
        ]
