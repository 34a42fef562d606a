"""Shares the cells of a large sweep among workers, for the fits that take them one by one."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import xarray as xr

from spherehu.fits.apply import fit_cells
from spherehu.fits.means import Patch, joined
from spherehu.numerics.threads import pieces
from spherehu.parts import registry
from spherehu.parts.parameters import Values, resolve
from spherehu.parts.reduction import Reduction
from spherehu.sweep.store.hands import Hands
from spherehu.sweep.store.location import Location
from spherehu.sweep.store.stores import open_store

_FEWEST_CELLS = 1000  # for fewer, the other workers have other sweeps or figures to do
_CELLS = 300  # in a part: a second or two


class Part(NamedTuple):
    """What each such fit, by its name, finds in one slice of the sweep's longest `axis`."""

    axis: str
    found: dict[str, xr.Dataset]


def options_of(store: xr.Dataset, fit: Values) -> Values:
    return resolve(registry.fit_options(store.attrs["space"]), fit, "fit option")


def fit_in_parts(
    means: Location, fit: Values, patches: Sequence[Patch], cells: int, hands: Hands
) -> list[Part]:
    """No parts, where one process is to take all cells."""
    if hands.width < 2 or cells < _FEWEST_CELLS:
        return []
    slices = hands.call(_cut, means, patches, cells)
    return hands.all(_fit_slice, [(means, fit, *own) for own in slices])


def fits_from(parts: Sequence[Part], space: str) -> list[Reduction]:
    """All fits of the space. Those that are in the `parts` have only to join them."""

    def known(fit: Reduction) -> Reduction:
        if not (parts and fit.name in parts[0].found):
            return fit
        whole = xr.concat(
            [part.found[fit.name] for part in parts],
            parts[0].axis,
            data_vars="minimal",
            coords="minimal",
            compat="override",
            join="exact",
        )
        return replace(fit, compute=lambda summary, options: whole)

    return list(map(known, registry.reductions(space)))


def _cut(store: Location, patches: Sequence[Patch], cells: int) -> list[tuple[str, slice, Patch]]:
    means = open_store(store)
    axis, whole = max(means.attrs["axes"], key=means.sizes.__getitem__), joined(means, patches)
    everywhere = (slice(None),) * len(means.attrs["axes"])
    return [
        (axis, rows, (everywhere, {name: own.isel({axis: rows}) for name, own in whole.items()}))
        for rows in pieces(means.sizes[axis], means.sizes[axis] * _CELLS // cells)
    ]


def _fit_slice(store: Location, fit: Values, axis: str, rows: slice, patch: Patch) -> Part:
    means, part = open_store(store).isel({axis: rows}).load(), Part(axis, {})
    fits = registry.reductions(means.attrs["space"])
    last = max((index for index, own in enumerate(fits) if own.cell_by_cell), default=-1)

    def kept(own: Reduction) -> Reduction:
        def compute(summary: xr.Dataset, options: Values) -> xr.Dataset:
            return part.found.setdefault(own.name, own.compute(summary, options))

        return replace(own, compute=compute) if own.cell_by_cell else own

    fit_cells(means, [patch], options_of(means, fit), list(map(kept, fits[: last + 1])))
    return part
