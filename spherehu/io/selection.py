"""From a format's frames to those that were asked for: `--where`, `--frames` and `--frame`."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import TypeVar

import numpy as np

from spherehu.errors import InputError
from spherehu.io.advice import Doubt, Option
from spherehu.io.frame import CutShort, Frame
from spherehu.io.numbers import numbers_or_nan
from spherehu.io.options import MERGE, Options
from spherehu.io.positions import Positions
from spherehu.io.sizes import with_given_radii
from spherehu.io.table import Table, column_index, find_column, names_of
from spherehu.io.where import Condition
from spherehu.numerics.geometry import Array

T = TypeVar("T")

_FROM_THE_CENTRE = ("radius", "distance", "radius_from_centre")  # unless a column has that name
_FRAME_NAMES = ("frame", "timestep", "snapshot", "realization", "realisation")
_TIME_NAMES = ("time", "timestep", "step", "t")


class NoRows(InputError):
    """No row of a frame meets the conditions, or too few have a position."""


def radius_word(table: Table) -> str:
    """What `--where` calls the distance from the centre in this table."""
    return next(word for word in _FROM_THE_CENTRE if find_column(table, word) is None)


def is_on_radius(condition: Condition, table: Table) -> bool:
    is_named = condition.column.lower() in _FROM_THE_CENTRE
    return is_named and find_column(table, condition.column) is None


class Selection:
    """Gives each chosen frame's number and positions, or the `NoRows` that it came to.

    Frames are read one at a time, and those that are not chosen are not parsed. `count` is their
    number, once the last has been seen.
    """

    def __init__(
        self, frames: Iterator[Frame], options: Options, locate: Callable[[Frame], Positions]
    ) -> None:
        self._frames, self._options, self._locate = frames, options, locate
        self.notes: list[str] = []
        self.count: int | None = None
        self.is_split = False

    def __iter__(self) -> Iterator[tuple[int, Positions | NoRows]]:
        frames, wanted = self._whole_frames(), self._options.frames
        first = list(itertools.islice(frames, 2))
        if not first:
            raise InputError("it holds no frames")
        frames = itertools.chain(first, frames)
        self.is_split = len(first) > 1
        if wanted is None and self.is_split:
            del first
            yield from ((index, self._positions(frame)) for index, frame in self._chosen(frames))
            return
        items = self._positions_of_all(frames)
        if wanted is not None and wanted.lower() == MERGE:
            yield from self._chosen([_merged(list(items))])
        else:
            yield from self._chosen(part for item in items for part in self._split(item))

    def _whole_frames(self) -> Iterator[Frame]:
        count = 0
        try:
            for frame in self._frames:
                count += 1
                yield frame
        except CutShort as error:
            if not count:
                raise
            self.notes.append(f"left out frame {count}, the last, which is cut short ({error})")

    def _chosen(self, items: Iterable[T]) -> Iterator[tuple[int, T]]:
        wanted, count = self._options.frame, 0
        last: deque[tuple[int, T]] = deque(maxlen=max(-(wanted or 0), 0))
        for count, item in enumerate(items, 1):
            last.append((count - 1, item))
            if wanted in (None, count - 1):
                yield count - 1, item
                if wanted is not None:
                    return
        self.count = count
        if wanted is not None and not -count <= wanted < 0:
            limit = f"at most {count - 1}" if wanted >= 0 else f"at least {-count}"
            raise InputError(f"frame must be {limit}; got {wanted}")
        yield from itertools.islice(last, 1)

    def _positions_of_all(self, frames: Iterable[Frame]) -> Iterator[Positions]:
        empty, is_any = None, False
        for item in map(self._positions, frames):
            if isinstance(item, NoRows):
                empty = item
            else:
                is_any = True
                yield item
        if empty and not is_any:
            raise empty

    def _positions(self, frame: Frame) -> Positions | NoRows:
        table = frame.table
        on_columns = [c for c in self._options.conditions if not is_on_radius(c, table)]
        for condition in on_columns:
            entries, lines = table.entries(column_index(table, condition.column, "where"))
            if not (rows := condition.holds(entries)).any():
                return NoRows(f"no row has {condition}; {_some_of(entries)}")
            table = table.take(lines[rows])
        item = self._locate(replace(frame, table=table) if on_columns else frame)
        item = with_given_radii(item, self._options)
        if frame.count not in (None, len(item.vectors)) and not on_columns:
            if frame.count and frame.count > len(item.vectors) and not table.headers:
                raise InputError(
                    f"its count line says {frame.count} points, but it has {len(item.vectors)}"
                )
            item.notes.append(
                f"the number {frame.count} above the rows is not their count, {len(item.vectors)}"
            )
        item.notes[:0] = [*frame.notes, *frame.table.notes]
        return item

    def _split(self, item: Positions) -> Iterator[Positions]:
        """By the column that was named, or by one that is evidently that of frames."""
        table, wanted = item.frame.table, self._options.frames
        if wanted is None and (name := item.frame.may_be_frames):
            options = [
                Option({"frames": name}, "if each row is one"),
                Option({"frames": MERGE}, "if not"),
            ]
            raise Doubt("its columns are matrices, whose rows may be frames", options)
        if wanted is not None and item.choice is None:
            raise InputError("--frames needs a table with a row for each point")
        index = (
            self._evident_column(item) if wanted is None else column_index(table, wanted, "frames")
        )
        if index is None:
            yield item
            return
        self.is_split, groups = True, _groups(item.entries(index))
        name = names_of(table)[index] or str(index + 1)
        if wanted is None and len(groups) > 1 and _is_doubtful(name, groups):
            self.notes.append(
                f"took the column {name!r} to number {len(groups):,} frames; if its rows are one"
                f" set, add --frames {MERGE}"
            )
        for rows, time in zip(groups, _times(item, groups), strict=True):
            frame, description = replace(item.frame, time=time), f"{item.description}, by {name!r}"
            yield replace(item.take(rows), frame=frame, description=description)

    def _evident_column(self, item: Positions) -> int | None:
        """A `frame` needs points in most of its values. A `time` needs the same points again."""
        table = item.frame.table
        for name in (*_FRAME_NAMES, "time", "step") if item.choice else ():
            if (index := find_column(table, name)) is None or not table.numeric[index]:
                continue
            groups = _groups(item.entries(index))
            sizes = np.array([len(rows) for rows in groups])
            if name in _FRAME_NAMES:
                if sizes.min() > 1 or (sizes == 1).sum() < 0.01 * sizes.sum():
                    return index
                self.notes.append(f"read the rows as one set, since many a {name} has only one")
            elif len(sizes) > 1 and np.median(sizes) >= max(10, 0.8 * sizes.max()):
                if _are_the_same_points(*(item.vectors[rows] for rows in groups[:2])):
                    return index
                option = Option({"frames": name}, f"if its {len(sizes):,} values are frames")
                self.notes.append(f"read the rows as one set, whatever their {name}; add {option}")
        return None


def _are_the_same_points(first: Array, second: Array) -> bool:
    """Whether they have hardly moved, or row by row have kept their distances, as in a rotation."""
    from scipy.spatial import cKDTree, distance

    first, second = (points[np.isfinite(points).all(axis=1)] for points in (first, second))
    if (count := min(len(first), len(second))) < 2:
        return False
    tree, rows = cKDTree(first), np.linspace(0, count - 1, 30).astype(int)
    near = 0.3 * np.median(tree.query(first, [2])[0])
    changes = distance.pdist(first[rows]) - distance.pdist(second[rows])
    return bool(min(np.median(tree.query(second)[0]), np.quantile(abs(changes), 0.9) * 3) < near)


def _is_doubtful(name: str, groups: list[Array]) -> bool:
    """A microscope's frames each hold a few points of one set, and a time may be an event's."""
    return name.lower() not in _FRAME_NAMES or np.median([len(rows) for rows in groups]) < 20


def _some_of(entries: Array) -> str:
    kinds = np.unique(entries)
    if len(kinds) > 12 and np.isfinite(numbers := numbers_or_nan(kinds)).any():
        return f"that column runs from {np.nanmin(numbers):g} to {np.nanmax(numbers):g}"
    return f"that column has {', '.join(map(str, kinds[:12]))}{', ...' if len(kinds) > 12 else ''}"


def _groups(entries: Array) -> list[Array]:
    """The rows of each value: numbers in rising order, and words as they first appear.

    A blank takes the value above it, as the merged cells of a spreadsheet mean.
    """
    if entries.dtype.kind == "U":
        entries = entries[
            np.maximum.accumulate(np.where(entries == "", 0, np.arange(len(entries))))
        ]
    numbers = numbers_or_nan(entries)
    if np.isnan(numbers).any():
        _, first, places = np.unique(entries, return_index=True, return_inverse=True)
        numbers = first[places]
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def _times(item: Positions, groups: list[Array]) -> list[float | None]:
    """From the first column that tells the time, and has one value in each frame."""
    table = item.frame.table
    for index in (find_column(table, name) for name in _TIME_NAMES):
        if index is not None and table.numeric[index]:
            values = numbers_or_nan(item.entries(index))
            if all((values[rows] == values[rows[0]]).all() for rows in groups):
                return [float(values[rows[0]]) for rows in groups]
    return [item.frame.time] * len(groups)


def _merged(items: list[Positions]) -> Positions:
    if len(items) == 1:
        return items[0]
    weights = [item.weights for item in items if item.weights is not None]
    radii = [item.radii for item in items if item.radii is not None]
    return replace(
        items[0],
        radii=np.concatenate(radii) if radii else None,
        frame=replace(items[0].frame, time=None),
        vectors=np.concatenate([item.vectors for item in items]),
        weights=np.concatenate(weights) if len(weights) == len(items) else None,
        lines=np.concatenate([item.lines for item in items]),
        description=f"{items[0].description}, {len(items):,} frames merged",
        choice=None,
    )
