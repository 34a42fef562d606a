"""A sweep's `region`, `exclude`, `detrend`, `surface` and `axes`. Its files are read once, here."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from spherehu.errors import InputError
from spherehu.parts.own.finding import Functions
from spherehu.parts.parameters import AXES, DETREND, Values
from spherehu.parts.specs import WHOLE, Sample

if TYPE_CHECKING:
    from xarray import Dataset

    from spherehu.regions.view import View

KEYS = ("region", "exclude", "detrend", "surface", "axes")
_IN_PYTHON = "<an object>"


@dataclass(frozen=True)
class Sight:
    """`spelt` has the keys as given, and `key` hashes what they mean.

    A folder keeps all but the `view`, to plan again without the files.
    """

    spelt: dict[str, Any] = field(default_factory=dict)
    key: str = ""
    ground: str = WHOLE
    view: "View | None" = None

    @classmethod
    def of(cls, given: Values, theirs: Collection[str], functions: Functions) -> "Sight":
        """A key that names one of `theirs`, the user's arguments and fields, is left to them."""
        own = {k: given[k] for k in KEYS if given.get(k) is not None and k not in theirs}
        if not own:
            return cls()
        from spherehu.regions.view import View

        view = View.of(**own, folders=functions.folders, functions=functions)
        spelt = {name: _spelt(value) for name, value in own.items()}
        spelt |= {p.name: p.normalize(own[p.name]) for p in (AXES, DETREND) if p.name in own}
        return cls(spelt, view.key, view.ground, view)

    @property
    def copies(self) -> int:
        """The points of the whole sphere that each of a cell's n stands for."""
        return 2 if self.spelt.get("axes") else 1

    @property
    def seconds(self) -> float:
        """Rough, a sample. One with a domain of its own also holds 40 MB, so few make a task."""
        has_its_own = self.view and (self.view.is_auto or self.view.surface == "ellipsoid")
        return 0.0 if self.ground == WHOLE else 2.0 if has_its_own else 0.1

    def with_whole_n(self, data: "Dataset") -> "Dataset":
        """For the fits. In a region, `equivalent_n` is measured instead."""
        data = data.assign_coords(axes=True) if self.copies > 1 else data
        if self.copies == 1 or self.ground != WHOLE:
            return data
        return data.assign_coords(equivalent_n=(data.n.dims, self.copies * data.n.values))

    def as_data(self) -> list[Any]:
        return [self.spelt, self.key, self.ground]

    def see(self, samples: Sequence[Sample]) -> Sequence[Sample]:
        if not self.key:
            return samples
        if self.view is None:
            raise InputError("the region is needed, but only its description is at hand")
        seen = [self.view.see(sample) for sample in samples]
        sizes = ((len(a.value), len(b.value)) for a, b in zip(samples, seen, strict=True))
        if self.ground == WHOLE and any(after != self.copies * n for n, after in sizes):
            raise InputError("some of the points have their antipodes already; leave out `axes`")
        return seen


def _spelt(value: Any) -> Any:
    items = value if isinstance(value, list) else [value]
    return value if all(isinstance(item, str) for item in items) else _IN_PYTHON
