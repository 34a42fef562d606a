"""What else a frame holds: several species, several shells, or weights that are not used."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spherehu.errors import InputError
from spherehu.io import roles
from spherehu.io.advice import Option, either
from spherehu.io.numbers import distinct
from spherehu.io.options import Options
from spherehu.io.periodic import unwrapped
from spherehu.io.positions import Positions
from spherehu.io.selection import radius_word
from spherehu.io.sphere import Sphere, as_a_shell, fit_sphere, lengths, middle
from spherehu.io.table import names_of
from spherehu.io.where import Condition, spelt
from spherehu.numerics.geometry import Array

_SPECIES = re.compile(r"(?i)(atom_?|res_?|particle_?)?(types?|species|name|element|kind|shell)")
_WEIGHTS = re.compile(r"(?i)(grid_|cell_?|element)?(area|weight|wt|wgt)s?(_?(cell|\w{0,8}))?|w")
_ONE_A_MOLECULE = ("PO4", "P", "CA")  # the atoms that usually stand for a lipid or a residue
_MOST_SPECIES, _OFFERED = 200, 4
_FEWEST, _FEWEST_IN_A_BOX = 8, 49  # points
_ONE_SHELL = 0.004  # radii that stray less are within the 1 % that `_cuts` leaves whole


class _Part(NamedTuple):
    conditions: list[Condition]
    item: Positions


class Mixture(NamedTuple):
    """What is mixed, and the options that each take a part which lies on a sphere."""

    text: str
    options: list[Option]

    def __str__(self) -> str:
        return f"{self.text}; to take one, add {either(self.options)}"


def mixtures(item: Positions, options: Options, sphere: Sphere | None = None) -> Iterator[Mixture]:
    """Of rows that all have a position. `sphere` is theirs, if it has been found."""
    for text, parts in (*_species(item), *_shells(item, options, sphere)):
        if sound := [way for part in parts for way in _ways_to_a_sphere(part, options)]:
            kept = options.conditions
            yield Mixture(text, [Option({"where": spelt([*kept, *way])}) for way in sound])


def _ways_to_a_sphere(part: _Part, options: Options) -> Iterator[list[Condition]]:
    """The part itself, or each of its shells, as the two leaflets of a membrane are."""
    item, frame = part.item, part.item.frame
    # Any few points lie near a sphere, and so do the sites of a crystal about its centre.
    if len(item.vectors) < (_FEWEST if frame.cell is None else _FEWEST_IN_A_BOX):
        return
    if frame.cell is not None:
        item = replace(item, vectors=unwrapped(item.vectors, frame.cell, frame.periodic))
    is_species = part.conditions[0].relation == "="
    is_sound = fit_sphere(item.vectors).fits if is_species else as_a_shell(item.vectors)
    if is_sound or options.centre is not None:
        yield part.conditions
    elif is_species:
        for shell in (shell for _, shells in _shells(item, options) for shell in shells):
            yield from ([*part.conditions, *way] for way in _ways_to_a_sphere(shell, options))


def _species(item: Positions) -> Iterator[tuple[str, list[_Part]]]:
    """By the first column that names some."""
    for index, name in enumerate(names_of(item.frame.table) if item.choice else ()):
        if not _SPECIES.fullmatch(name):
            continue
        entries = item.entries(index)
        if len(distinct(entries[: 10 * _MOST_SPECIES])[0]) > _MOST_SPECIES:  # spares a long sort
            continue
        kinds, places = distinct(entries)
        counts = np.bincount(places)
        if 1 < len(kinds) <= min(_MOST_SPECIES, len(places) // 4):
            words = [f"{kind:g}" if isinstance(kind, float) else str(kind) for kind in kinds]
            order = np.lexsort([-counts, ~np.isin(words, _ONE_A_MOLECULE)])[:_OFFERED]
            listed = [f"{words[k]} ({counts[k]:,})" for k in order]
            listed += ["..."] if len(kinds) > _OFFERED else []
            parts = [
                _Part([Condition(name, "=", (words[k],))], item.take(places == k)) for k in order
            ]
            yield f"its {name} has {len(kinds)} values: {', '.join(listed)}", parts
            return


def _shells(
    item: Positions, options: Options, sphere: Sphere | None = None
) -> Iterator[tuple[str, list[_Part]]]:
    """The outermost first."""
    if sphere and sphere.largest < _ONE_SHELL:
        return
    if options.centre is not None:
        centre = np.asarray(options.centre, float)
    else:
        centre = (sphere if sphere and sphere.fits else middle(item.vectors)).centre
    radii = lengths(item.vectors - centre)
    if not (cuts := _cuts_and_strays(np.sort(radii))):
        return
    word, parts, texts = radius_word(item.frame.table), [], []
    for high, low in itertools.pairwise([None, *cuts[::-1], None]):
        ends = [Condition(word, sign, (f"{x:g}",)) for sign, x in ((">", low), ("<", high)) if x]
        rows = np.all([end.holds(radii) for end in ends], axis=0)
        parts.append(_Part(ends, item.take(rows)))
        texts.append(f"{rows.sum():,} at radius {radii[rows].mean():.4g}")
    yield f"its points lie in {len(parts)} shells: {', '.join(texts)}", parts


def _cuts_and_strays(radii: Array) -> list[float]:
    """The few points that lie far inside or outside all others are shells of their own."""
    low, high = np.quantile(radii, [0.05, 0.95])
    margin = max((high - low) / 2, 0.25 * high)
    low, high = float(f"{low - margin:.2g}"), float(f"{high + margin:.2g}")
    cuts = _cuts(radii[(low < radii) & (radii < high)])
    return [*([low] if radii[0] < low else []), *cuts, *([high] if radii[-1] > high else [])]


def _cuts(radii: Array, depth: int = 2) -> list[float]:
    """Round numbers between the groups of sorted radii.

    Otsu's threshold splits them in two, which are shells if a clear valley lies between them.
    """
    count = len(radii)
    if count < 2 * _FEWEST or not depth or radii[-1] < 1.01 * radii[0]:
        return []
    below = np.arange(1, count)
    offsets = np.cumsum(radii - radii.mean())[:-1]
    split = int((offsets**2 / (below * (count - below))).argmax()) + 1
    groups = radii[:split], radii[split:]
    finer = [_cuts(group, depth - 1) for group in groups]
    inner = groups[0][groups[0] > max(finer[0], default=-1)]
    outer = groups[1][groups[1] < min(finer[1], default=np.inf)]
    distance = outer.mean() - inner.mean()
    places = np.array([inner.mean(), outer.mean(), (inner[-1] + outer[0]) / 2])
    *peaks, valley = np.diff(
        np.searchsorted(radii, places[:, None] + [-distance / 6, distance / 6])
    )[:, 0]
    if distance < 0.01 * outer.mean() or valley > min(
        0.5 * min(peaks), min(peaks) - 3 * min(peaks) ** 0.5
    ):
        return []
    halfway, room = (inner[-1] + outer[0]) / 2, max((outer[0] - inner[-1]) / 4, distance / 80)
    rounded = (float(f"{halfway:.{digits}g}") for digits in range(1, 7))
    return [*finer[0], next((x for x in rounded if abs(x - halfway) < room), halfway), *finer[1]]


def unused_weights(item: Positions) -> Iterator[str]:
    """A note on the first column that is named like weights, or like the areas of cells."""
    table, choice = item.frame.table, item.choice
    if not choice or "weight" in choice:
        return
    names = names_of(table)
    is_velocity = {"v", "h"} & {name.lower() for name in names}
    for index, name in enumerate(map(roles.without_unit, names)):
        is_free = table.numeric[index] and index not in choice.values()
        if is_free and _WEIGHTS.fullmatch(name) and not (name.lower() == "w" and is_velocity):
            option = Option({"columns": roles.spell(choice | {"weight": index}, names, len(names))})
            try:
                is_sound = bool(np.isfinite(table.read([index]).values).all())
            except InputError:
                is_sound = False
            note = f"the column {name!r} may hold weights, and is not used"
            advice = f"; to weigh S(ℓ), the variance and the verdict by it, add {option}"
            yield note + advice if is_sound else note
            return
