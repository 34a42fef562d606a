"""How a fit describes itself to `analyze` and to the sweep."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from spherehu.parts.parameters import Parameter, Values

if TYPE_CHECKING:
    from xarray import Dataset


@dataclass(frozen=True)
class Reduction:
    """Turns a sweep's ensemble means into fits, which join them in `summary.zarr`.

    The summary has one dimension for each axis of the sweep (`attrs["axes"]` lists them), a scalar
    coordinate for each other parameter, and the attributes `generator`, `space`,
    `fluctuating` and `chained`. `n` is the
    last axis, unless the generator derives it, in which case it is a coordinate along the others.
    Every variable `x` has its standard error `x_sem`, NaN where there is one sample. `samples`
    counts a cell's samples; a cell that does not exist has 0, and NaN everywhere.

    Attributes
    ----------
    needs
        The reduction runs if the summary has all these variables, and one of `any_of` if given.
    compute
        From the summary and the fit options to new variables. One with exactly the axes as its
        dimensions is also a column of `fits.csv`; one with fewer goes to `extrapolations.csv`.
        It returns an empty Dataset, or NaN, where the data do not suffice; it does not raise. A
        sweep may have 10⁴ cells, so work per cell should be vectorised. A variable whose name
        starts with an underscore is not stored.
    per_sample
        For errors that come from the spread between samples. From a chunk of `samples.zarr`, the
        summary of the chunk's cells and the fit options to variables that keep the dimension
        `seed`. `compute` finds the mean of each `x` in the summary, as `_x` and
        `_x_sem`. Each sample's value is stored too, unless its name starts with an underscore.
    per_series
        For what depends on the order of the samples. From all the samples of some cells, not yet
        loaded, to variables over those cells, which `compute` finds in the summary.
    variables
        The description of each variable that it can add.
    options
        Keys of a sweep's `fit:` section. Changing one computes no sample again.
    order
        Reductions run in this order, and see the variables of those before.
    errors
        The standard errors that it finds for each cell on its own, which `until` can name.
    whole_sphere
        It does not hold in a region or under a trend.
    cell_by_cell
        `compute` takes milliseconds for each cell, and neither it nor a fit before it looks at any
        other. Workers then share the cells of a large sweep.
    """

    name: str
    needs: tuple[str, ...]
    compute: Callable[["Dataset", Values], "Dataset"]
    per_sample: Callable[["Dataset", "Dataset", Values], "Dataset"] | None = None
    variables: Mapping[str, str] = field(default_factory=dict)
    options: tuple[Parameter, ...] = ()
    order: int = 0
    errors: tuple[str, ...] = ()
    revision: int = 1
    per_series: Callable[["Dataset"], "Dataset"] | None = None
    any_of: tuple[str, ...] = ()
    whole_sphere: bool = False
    cell_by_cell: bool = False

    def suits(self, data: "Dataset") -> bool:
        """It gives way to a key of the user's that has the name of one of its variables."""
        is_shadowed = any(name in data.coords for name in self.variables)
        return self.can_use([*map(str, data.data_vars)]) and not is_shadowed

    def can_use(self, names: Collection[str]) -> bool:
        """Whether these variables are enough for it."""
        has_one = not self.any_of or any(name in names for name in self.any_of)
        holds = not (self.whole_sphere and "mode_spectrum" in names)
        return has_one and holds and all(name in names for name in self.needs)
