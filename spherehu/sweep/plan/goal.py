"""A sweep's `samples`: a fixed number, or a goal for the errors, which is approached in rounds."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from spherehu.errors import InputError, unknown
from spherehu.limits import MAX_SAMPLES
from spherehu.parts import registry
from spherehu.parts.parameters import Parameter, resolve

SAMPLES = Parameter("samples", int, "samples a cell", 1, minimum=1, maximum=MAX_SAMPLES)

# An error from few samples is itself uncertain, and stopping when it happens to be small would
# make it too small. docs/performance.md has the coverage that this first round gives.
_FIRST_ROUND = 100
_LIMITS = (
    Parameter("min", int, "samples in the first round", minimum=2, maximum=MAX_SAMPLES),
    Parameter("max", int, "most samples a cell", 100_000, minimum=2, maximum=MAX_SAMPLES),
)
_LEAST_GROWTH = 1.1  # so that a cell just short of its goal needs few rounds
_MOST_GROWTH = 8  # so that a rough error does not commit a cell to far too many samples


class Goal(NamedTuple):
    """The largest value that each of the named `errors` may have."""

    errors: dict[str, float]
    least: int
    most: int

    def spelt(self) -> dict[str, Any]:
        return {"until": self.errors, "min": self.least, "max": self.most}

    def rounded(self, count: float, chain: int) -> int:
        """Up to whole chains, since a chain cannot be taken up again where it stopped."""
        return min(chain * math.ceil(count / chain), self.most)

    def following(self, count: int, excess: float, chain: int) -> int:
        """The samples of the next round, for an error that is `excess` times its goal.

        >>> goal = Goal({"A_err": 0.01}, 100, 1000)
        >>> goal.following(100, 2, 1), goal.following(100, 1.001, 50), goal.following(500, 9, 1)
        (400, 150, 1000)
        """
        growth = min(excess, _MOST_GROWTH) ** 2
        return self.rounded(count * min(max(growth, _LEAST_GROWTH), _MOST_GROWTH), chain)

    def require_known(
        self, space: str, sampled: Iterable[str], own: Iterable[str], taken: Iterable[str]
    ) -> None:
        """`own` are the user's measures, whose variables begin with their names.

        A fit is left out if the name of one of its results is `taken`.
        """
        sampled = set(sampled)
        valid = {f"{name}_sem" for name in (*sampled, *own)}
        for fit in registry.reductions(space):
            if fit.can_use(sampled) and set(fit.variables).isdisjoint(taken):
                valid.update(fit.errors)
        for name in self.errors:
            is_own = name.endswith("_sem") and name.startswith(tuple(f"{stem}_" for stem in own))
            if name not in valid and not is_own:
                alike = {other for other in valid if other[:-4] in (name, name[:-4])} or valid
                raise InputError(f"samples.until: {unknown('error of a cell', name, alike)}")


def samples_or_goal(given: Any) -> int | Goal:
    if not isinstance(given, Mapping):
        return SAMPLES.normalize(given)
    try:
        limits = resolve((*_LIMITS, Parameter("until", dict, "")), {**given, "until": None}, "key")
        if not isinstance(until := given.get("until"), Mapping) or not until:
            raise InputError("until must name errors and their goals, as in {A_err: 0.01}")
        errors = {
            k: Parameter(k, float, "", above=0, required=True).normalize(until[k])
            for k in sorted(until)
        }
    except InputError as error:
        raise InputError(f"samples: {error}") from None
    least, most = limits["min"] or min(_FIRST_ROUND, limits["max"]), limits["max"]
    if least > most:
        raise InputError(f"samples: min ({least}) is above max ({most})")
    return Goal(errors, least, most)
