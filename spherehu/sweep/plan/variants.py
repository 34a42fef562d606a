"""Keeps apart the results that the user's function gives as its inputs change.

What a function reads shows only as it runs, so a key cannot hash it. The key has the name of a
variant instead, and a manifest in the cache tells what the inputs of that variant held.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from spherehu.parts.own.code import Code
from spherehu.sweep.plan.fingerprint import digest


class Use(NamedTuple):
    """A generator in one cell, or a measure with its settings, by a `key` that has no variant."""

    key: str
    variant: str = ""

    def varied(self, key: str) -> str:
        """Return the key of the results. The first variant has no name, and leaves it as it is."""
        return digest(key, self.variant)[: len(key)] if self.variant else key


@dataclass
class Variants:
    """The variant of each use in one sweep. `choose` is asked for any that is not `chosen`."""

    chosen: dict[str, str] = field(default_factory=dict)
    choose: Callable[[Code, str], str] | None = None

    def use(self, code: Code, key: str) -> Use:
        if (key := digest("use", key)) not in self.chosen:
            self.chosen[key] = self.choose(code, key) if self.choose else ""
        return Use(key, self.chosen[key])
