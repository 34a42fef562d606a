"""From a file's frames to unit vectors: finds each sphere, and says what it did to the rows."""

import contextlib
from collections import Counter
from collections.abc import Generator, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from spherehu.errors import InputError, counted
from spherehu.io.advice import Doubt, Option, checked
from spherehu.io.formats import format_of, frames_of
from spherehu.io.mixtures import mixtures, unused_weights
from spherehu.io.options import MERGE, Options
from spherehu.io.periodic import nearest_images, unwrapped
from spherehu.io.positions import Positions, find_positions
from spherehu.io.screening import are_distinct, batches, plain_directions
from spherehu.io.selection import NoRows, Selection, is_on_radius
from spherehu.io.source import Source
from spherehu.io.sphere import (
    WARN_ABOVE,
    InABox,
    NotOnSphere,
    Sphere,
    about,
    as_a_shell,
    fit_sphere,
    lengths,
    middle,
)
from spherehu.io.where import Condition, spelt
from spherehu.limits import MAX_POINTS
from spherehu.numerics.ellipsoid import fit_ellipsoid
from spherehu.numerics.geometry import Array, copies, normalize, real_array

_LARGEST = 1e150  # of a coordinate, so that its square is finite


class HoldsAPacking(InputError):
    """Its format holds nothing else, or it fills a periodic box with no sphere in it."""


class PointSet(NamedTuple):
    points: Array
    weights: Array | None
    time: float | None
    radii: Array | None = None


def _rows_at(vectors: Array, centre: Array | None) -> Array:
    """The rows that are the centre, or the origin if none is given."""
    rows = (vectors[:, 0] == (0 if centre is None else centre[0])).nonzero()[0]
    if not len(rows):
        return rows
    return rows[(vectors[rows] == (0 if centre is None else centre)).all(axis=1)]


class PointReader:
    """Iterate it once for the frames, one at a time. Its attributes are complete after that.

    `sphere` is that of the first frame, and `positions` are its points as they lie.
    """

    def __init__(self, source: Source, options: Options) -> None:
        self._source, self._options = source, options
        self._counts: Counter[str] = Counter()
        self._first_dropped, self._worst = 0, (0.0, 0.0)
        self._empty: list[int] = []
        self.notes: list[str] = []
        self.description = ""
        self.sphere: Sphere
        self.positions: Array

    def __iter__(self) -> Iterator[PointSet]:
        try:
            yield from self._sets()
        except InputError as error:
            kind = HoldsAPacking if isinstance(error, HoldsAPacking) else InputError
            if isinstance(error, Doubt):
                error = checked(error, self._attempt)
            if isinstance(error, InABox) and not error.options and not self._counts["frames"]:
                kind = HoldsAPacking
            raise kind(f"{self._source.name}: {error}") from None

    def _attempt(self, values: dict[str, Any]) -> None:
        """Read the first frame, or the one that failed, with these options."""
        options = self._options.advised(values)
        if (done := self._counts["frames"]) and "frames" not in values and options.frame is None:
            options = replace(options, frame=done + len(self._empty))
        with contextlib.closing(PointReader(self._source, options)._sets()) as sets:
            next(sets)

    def _sets(self) -> Generator[PointSet, None, None]:
        source, options = self._source, self._options
        if (kind := format_of(source, options.skip)).only_packings:
            raise HoldsAPacking(f"it is a packing, in the format of {kind.name}")
        frames = frames_of(kind, source, options.variable)
        selection = Selection(frames, options, partial(find_positions, options=options))
        first, empty = None, NoRows()
        with contextlib.closing(frames):
            for index, item, points in self._screened(selection):
                try:
                    if isinstance(item, NoRows):
                        raise item
                    if points is None or first is None:
                        number = index if selection.is_split else None
                        found = self._on_sphere(item, number, is_first=first is None)
                    else:
                        found = PointSet(points, None, item.frame.time)
                except NoRows as error:
                    empty = error
                    self._empty.append(index)
                    continue
                first = first or (item.frame.description, item.description)
                self._counts["frames"] += 1
                yield found
        if first is None:
            raise Doubt(str(empty), self._if_merged(selection.is_split))
        count = self._counts["frames"]
        self.description = f"{first[0]}{f', {count} frames' if count > 1 else ''}; {first[1]}"
        self.notes = list(dict.fromkeys([*self.notes, *selection.notes, *self._tallies()]))

    def _screened(
        self, selection: Selection
    ) -> Iterator[tuple[int, Positions | NoRows, Array | None]]:
        """Each frame, with its unit vectors if `_on_sphere` would do no more than to scale it."""
        options = self._options
        has_options = options.centre is not None or options.surface is not None
        for batch in batches(selection):
            asked = (None if has_options or self._needs_its_sphere(i) else i for _, i in batch)
            for (index, item), points in zip(batch, plain_directions(list(asked)), strict=True):
                yield index, item, points

    def _needs_its_sphere(self, item: Positions | NoRows) -> bool:
        return isinstance(item, Positions) and bool(item.radii is not None or self._on_radius(item))

    def _if_merged(self, is_split: bool) -> list[Option]:
        return [Option({"frames": MERGE}, "if the frames are one set")] if is_split else []

    def _on_sphere(self, item: Positions, number: int | None, is_first: bool) -> PointSet:
        """`number` is the frame's, if there are several."""
        centre, present = self._centre(item), self._with_positions(item)
        zeros = _rows_at(present.vectors, centre)
        whole = self._whole(present)
        others = whole.take(np.delete(np.arange(len(whole.lines)), zeros)) if len(zeros) else whole
        rows = self._by_radius(others, centre)
        if not 2 <= len(rows.vectors) <= MAX_POINTS:
            kind = NoRows if len(rows.vectors) < 2 else InputError
            raise kind(f"found {len(rows.vectors):,} points; need from 2 to {MAX_POINTS:,}")
        sphere = fit_sphere(rows.vectors) if centre is None else about(rows.vectors, centre)
        has_surface = self._options.surface is not None
        if centre is None and not sphere.fits and not has_surface:
            if not (shell := self._on_radius(rows) and as_a_shell(rows.vectors)):
                raise self._not_on_a_sphere(rows, sphere, number)
            sphere = shell
        if is_first:
            self.sphere, self.positions = sphere, rows.vectors
            self.notes += [*rows.notes, *map(str, mixtures(rows, self._options, sphere))]
            self.notes += unused_weights(rows)
        if len(zeros):  # such a vector marks a missing point, unless the sphere passes through it
            distances = lengths(whole.vectors[zeros] - sphere.centre) / sphere.radius
            if centre is None and (abs(distances - 1) <= 2 * sphere.largest + 1e-9).any():
                rows = self._by_radius(whole, sphere.centre)
            else:
                self._drop(present.lines[zeros])
        if len(present.lines) < len(item.lines):
            self._drop(item.lines[~np.isfinite(item.vectors).all(axis=1)])
        if has_surface:
            return PointSet(rows.vectors, rows.weights, item.frame.time, rows.radii)
        is_moved = np.count_nonzero(sphere.centre)
        points = normalize(rows.vectors - sphere.centre if is_moved else rows.vectors)
        self._worst = max(self._worst, (sphere.largest, sphere.rms))
        self._count_copies(points)
        radii = None if rows.radii is None else rows.radii * (rows.radii_unit or 1 / sphere.radius)
        return PointSet(points, rows.weights, item.frame.time, radii)

    def _centre(self, item: Positions) -> Array | None:
        if self._options.centre is None:
            return None
        centre = real_array(self._options.centre, "centre")
        if centre.shape != item.vectors.shape[1:]:
            raise InputError(f"the centre needs {item.vectors.shape[1]} coordinates")
        return centre

    def _with_positions(self, item: Positions) -> Positions:
        """Without the rows that have none, or have a weight of 0."""
        vectors = item.vectors
        if not (vectors.size and vectors.min() >= -_LARGEST and vectors.max() <= _LARGEST):
            item = item.take(np.isfinite(vectors).all(axis=1))
            if np.abs(item.vectors).max(initial=0) > _LARGEST:
                raise InputError("its numbers are too large to be coordinates")
        elif not vectors.flags.c_contiguous:  # sums round by the order in memory
            item = replace(item, vectors=np.ascontiguousarray(vectors))
        if item.weights is None:
            return item
        if (abs(item.weights) > 0).all():
            return replace(item, weights=item.weights.copy())
        if (absent := np.isnan(item.weights) & item.vectors.any(axis=1)).any():
            raise InputError(f"line {item.lines[absent.argmax()]}: the weight is missing")
        self._counts["weightless"] += int((item.weights == 0).sum())
        return item.take((item.weights != 0) & ~np.isnan(item.weights))

    def _whole(self, item: Positions) -> Positions:
        """Joined, if a periodic box has cut it; about the given centre, if there is one."""
        frame = item.frame
        if frame.cell is None or not any(frame.periodic):
            return item
        if (vectors := unwrapped(item.vectors, frame.cell, frame.periodic)) is item.vectors:
            return item
        if self._options.centre is not None:
            centre = np.asarray(self._options.centre, float)
            vectors = nearest_images(vectors, centre, frame.cell, frame.periodic)
        self.notes.append("the points were wrapped across the periodic box, and have been joined")
        return replace(item, vectors=vectors)

    def _on_radius(self, item: Positions) -> list[Condition]:
        return [c for c in self._options.conditions if is_on_radius(c, item.frame.table)]

    def _by_radius(self, item: Positions, centre: Array | None) -> Positions:
        conditions = self._on_radius(item)
        if not conditions or len(item.vectors) < 2:
            return item
        centre = middle(item.vectors).centre if centre is None else centre
        radii = lengths(item.vectors - centre)
        if not (rows := np.all([c.holds(radii) for c in conditions], axis=0)).any():
            raise NoRows(
                f"no row has {spelt(conditions)}; the radii run from {radii.min():.4g} to"
                f" {radii.max():.4g}"
            )
        return item.take(rows)

    def _not_on_a_sphere(self, item: Positions, sphere: Sphere, number: int | None) -> NotOnSphere:
        frame, worst = item.frame, int(np.abs(sphere.deviations).argmax())
        mixed = list(mixtures(item, self._options))
        which = "" if number is None else f" of frame {number}"
        problem = (
            f"the points{which} are not on a sphere: they stray by {sphere.rms:.0%} of its radius"
            f" (rms), and by {sphere.largest:.0%} at line {item.lines[worst]}"
        )
        problem = "; ".join([problem, *(mixture.text for mixture in mixed)])
        options = [option for mixture in mixed for option in mixture.options]
        if (ellipsoid := fit_ellipsoid(item.vectors)) and ellipsoid.is_clear(sphere.rms):
            options.append(Option({"surface": "ellipsoid"}, "since they lie on one"))
        if frame.cell is not None:
            return InABox(
                f"{problem}; so they are a packing (--packing), or a part of them is meant"
                if options
                else problem,
                options,
            )
        if worst == 0 and not frame.table.headers and fit_sphere(item.vectors[1:]).fits:
            options.append(Option({"skip": item.lines[0]}, "if that line holds no point"))
        # Directions from a point within the cloud are sound. From one beside it they are not,
        # and a flat cloud is more likely a map.
        mean, size = item.vectors.mean(axis=0), np.linalg.norm(item.vectors.std(axis=0))
        if np.linalg.norm(mean) < size and np.ptp(item.vectors, axis=0).min() > 0:
            origin = ",".join(["0"] * len(mean))
            options.append(
                Option(
                    {"centre": origin}, "if only their directions count, or --surface with a mesh"
                )
            )
        options += self._if_merged(number is not None)
        otherwise = (
            "add --columns if they are not x, y, z, --surface with a mesh file if they lie on"
            " that, or --box if they are a packing"
        )
        return NotOnSphere(problem, options, otherwise)

    def _drop(self, lines: Array) -> None:
        if len(lines):
            self._first_dropped = min(self._first_dropped or lines[0], lines[0])
            self._counts["dropped"] += len(lines)

    def _count_copies(self, points: Array) -> None:
        if are_distinct(points):
            return
        counts = copies(points)[1]
        if counts.min() == counts.max() > 1:
            self.notes.append(
                f"its rows are {counted(len(counts), 'point')}, {counts[0]} times each"
            )
        self._counts["duplicates"] += len(points) - len(counts)

    def _tallies(self) -> Iterator[str]:
        counts, (largest, rms) = self._counts, self._worst
        if empty := self._empty:
            which = ", ".join(map(str, empty[:10])) + (", ..." if empty[10:] else "")
            frames = counted(len(empty), "frame")
            yield f"left out {frames} with fewer than two points: {which} (counted from 0)"
        if counts["dropped"]:
            rows = counted(counts["dropped"], "row")
            yield f"dropped {rows} with no position (the first is number {self._first_dropped})"
        if counts["weightless"]:
            yield f"dropped {counted(counts['weightless'], 'row')} with a weight of 0"
        if counts["duplicates"]:
            yield f"{counted(counts['duplicates'], 'duplicate point')} kept"
        if largest > WARN_ABOVE:
            yield (
                f"the points stray from the sphere by up to {largest:.1%} of its radius "
                f"({rms:.1%} rms), and were projected onto it"
            )
