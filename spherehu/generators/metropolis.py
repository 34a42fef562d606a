"""Metropolis moves for particles on a sphere that interact through their chord distance."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from spherehu.numerics.geometry import Array
from spherehu.numerics.jit import inline_kernel, kernel
from spherehu.numerics.own_potential import WALL
from spherehu.numerics.pausing import may_pause, resumable
from spherehu.numerics.potentials import inverse_root

# U(r) for each kind, with its three parameters a, b, c:
POWERS = 0  # 4(r^−12 − r^−6) + a/r³ + b/r² + c/r
GEM = 1  # a exp(−r^b)
SHOULDER = 2  # hard below 1, a below b, then 0
MORSE = 3  # a e(e − 2), with e = exp(b(1 − r))
OWN = 4  # the user's; methods and kernels are then given `own`, its `OwnPotential.total`
# Every fourth move tries a place anywhere on the sphere. Long waves of density, which are what is
# measured, then relax in a few sweeps rather than by diffusion.
_JUMPS = 0.25
_FAR = 1e15
_MOVES_A_CALL = 100_000  # a chain can pause between two calls of its kernel


@dataclass
class _Run:
    """A run of sweeps so far; `counts` are the short moves tried and accepted."""

    trace: Array
    done: int = 0
    counts: tuple[int, int] = (0, 0)


class Chain:
    """The state of one Markov chain. With a finite `cutoff`, neighbours come from cell lists."""

    def __init__(
        self,
        points: Array,
        radius: float,
        law: tuple[int, float, float, float],
        cutoff: float,
        temperature: float,
        rng: np.random.Generator,
    ) -> None:
        self._columns, self._radius, self._rng = (
            np.ascontiguousarray(radius * points.T),
            radius,
            rng,
        )
        self._law, self._temperature = (law[0], *map(float, law[1:])), float(temperature)
        side = int(min(2 * radius / cutoff, 200))
        # With few cells a list saves nothing, and then no cut-off is applied either.
        side, self._cutoff = (side, float(cutoff)) if side >= 5 else (0, np.inf)
        self._lists = _empty_lists(side)
        if side:
            self._lists = _fill(self._columns, radius, self._lists)
        self.step = 0.3 * min(1.0, radius)

    @property
    def points(self) -> Array:
        return np.ascontiguousarray(self._columns.T / self._radius)

    def energy(self, own: Any = None) -> float:
        """The total, summed afresh."""
        return _total(self._columns, self._radius, self._lists, self._law, own, self._cutoff)

    def run(self, sweeps: int, own: Any = None) -> tuple[float, Array]:
        """The acceptance of the short moves, and after each sweep `(energy change, centroid)`."""
        batch = max(_MOVES_A_CALL // self._columns.shape[1], 1)
        with resumable(_Run, lambda: _Run(np.empty((sweeps, 4)))) as run:
            while run.done < sweeps:
                state = self._columns, self._radius, self._lists, self._law, own, self._cutoff
                before = (*run.counts, float(run.trace[run.done - 1, 0]) if run.done else 0.0)
                trace = run.trace[run.done : run.done + batch]
                run.counts, self._lists = _sweeps(
                    *state, self._temperature, self.step, self._rng, before, trace
                )
                run.done += len(trace)
                may_pause()
        tried, accepted = run.counts
        return accepted / tried if tried else np.nan, run.trace


def _empty_lists(side: int) -> tuple[Array, Array, Array]:
    """A grid's slot numbers, and each slot's count and rows `(x, y, z, index)`.

    Only cells that the sphere passes through have a slot; slot 0 stays empty for the others.
    """
    middles = (np.arange(side + 2 if side else 0) - 0.5 - side / 2) ** 2
    distance = np.sqrt(middles[:, None, None] + middles[:, None] + middles)
    crossed = np.abs(distance - side / 2) < 0.87
    slots = (np.cumsum(crossed).reshape(crossed.shape) * crossed).astype(np.uint32)
    return slots, np.zeros(crossed.sum() + 1, np.uint32), np.empty((crossed.sum() + 1, 4, 4))


@inline_kernel
def _powers(square: float, a: float, b: float, c: float) -> float:
    inverse = inverse_root(square)
    third = inverse * inverse * inverse
    sixth = third * third
    return 4 * sixth * (sixth - 1) + inverse * (c + inverse * (b + inverse * a))


@kernel
def _sum(squares: Array, law: Any, own: Any) -> float:
    if own is not None:
        return own(squares.ctypes, len(squares))
    kind, a, b, c = law
    total = 0.0
    if kind == POWERS:
        for j in range(len(squares)):
            total += _powers(squares[j], a, b, c)
    elif kind == SHOULDER:
        for j in range(len(squares)):
            total += WALL * (2 - squares[j]) if squares[j] < 1 else a * (squares[j] < b * b)
    elif kind == GEM:
        for square in squares:
            power = square * square if b == 4 else square ** (b / 2)
            if power < 40:
                total += a * np.exp(-power)
    else:
        for square in squares:
            well = np.exp(b * (1 - np.sqrt(square)))
            total += a * well * (well - 2)
    return total


@inline_kernel
def _cell(slots: Array, radius: float, x: float, y: float, z: float) -> tuple[int, int, int]:
    scale = (len(slots) - 2) / (2 * radius) * (1 - 1e-9)
    return (
        int((x + radius) * scale) + 1,
        int((y + radius) * scale) + 1,
        int((z + radius) * scale) + 1,
    )


@kernel
def _insert(columns: Array, radius: float, lists: Any, i: int) -> Any:
    """Returns the lists, which are new ones if a slot had to grow."""
    slots, counts, rows = lists
    slot = slots[_cell(slots, radius, columns[0, i], columns[1, i], columns[2, i])]
    if counts[slot] == rows.shape[1]:
        rows = np.concatenate((rows, rows[:, : rows.shape[1] // 2]), axis=1)
    for axis in range(3):
        rows[slot, counts[slot], axis] = columns[axis, i]
    rows[slot, counts[slot], 3] = i
    counts[slot] += 1
    return slots, counts, rows


@kernel
def _remove(columns: Array, radius: float, lists: Any, i: int) -> None:
    slots, counts, rows = lists
    slot, k = slots[_cell(slots, radius, columns[0, i], columns[1, i], columns[2, i])], 0
    while rows[slot, k, 3] != i:
        k += 1
    counts[slot] -= 1
    for column in range(4):
        rows[slot, k, column] = rows[slot, counts[slot], column]


@kernel
def _fill(columns: Array, radius: float, lists: Any) -> Any:
    for i in range(columns.shape[1]):
        lists = _insert(columns, radius, lists, i)
    return lists


@kernel
def _felt(
    columns: Array,
    radius: float,
    lists: Any,
    law: Any,
    own: Any,
    cutoff: float,
    i: int,
    place: tuple[float, float, float],
    squares: Array,
) -> float:
    """The energy of particle i if it were at `place`."""
    (slots, counts, rows), (u, v, w) = lists, place
    x, y, z = columns[0], columns[1], columns[2]
    if not len(slots):
        kind, a, b, c = law
        held, x[i], total = x[i], _FAR, 0.0  # out of its own way, so that the loops need no test
        if kind == POWERS:
            for j in range(len(x)):
                total += _powers((x[j] - u) ** 2 + (y[j] - v) ** 2 + (z[j] - w) ** 2, a, b, c)
        else:
            for j in range(len(x)):
                squares[j] = (x[j] - u) ** 2 + (y[j] - v) ** 2 + (z[j] - w) ** 2
            if own is not None:  # its potential need not vanish far away
                squares[i] = squares[-1]
                squares = squares[:-1]
            total = _sum(squares, law, own)
        x[i] = held
        return total
    count, (p, q, r) = np.uint32(0), _cell(slots, radius, u, v, w)
    for a in range(p - 1, p + 2):
        for b in range(q - 1, q + 2):
            for c in range(r - 1, r + 2):
                slot = slots[a, b, c]
                for k in range(counts[slot]):
                    square = (rows[slot, k, 0] - u) ** 2 + (rows[slot, k, 1] - v) ** 2
                    square += (rows[slot, k, 2] - w) ** 2
                    squares[count] = square
                    count += np.uint32((square < cutoff * cutoff) & (rows[slot, k, 3] != i))
    return _sum(squares[:count], law, own)


@kernel
def _total(columns: Array, radius: float, lists: Any, law: Any, own: Any, cutoff: float) -> float:
    total, squares = 0.0, np.empty(columns.shape[1])
    for i in range(len(squares)):
        place = columns[0, i], columns[1, i], columns[2, i]
        total += _felt(columns, radius, lists, law, own, cutoff, i, place, squares)
    return total / 2


@kernel
def _sweeps(
    columns: Array,
    radius: float,
    lists: Any,
    law: Any,
    own: Any,
    cutoff: float,
    temperature: float,
    step: float,
    rng: np.random.Generator,
    before: tuple[int, int, float],
    trace: Array,
) -> tuple[tuple[int, int], Any]:
    n, listed = columns.shape[1], len(lists[0]) > 0
    squares, (tried, accepted, change) = np.empty(n), before
    for sweep in range(len(trace)):
        for i in range(n):
            old, jump = (columns[0, i], columns[1, i], columns[2, i]), rng.random() < _JUMPS
            # Both proposals depend on the angle alone, so they are symmetric.
            pull = 0.0 if jump else 1 / step
            u = pull * old[0] + rng.standard_normal()
            v = pull * old[1] + rng.standard_normal()
            w = pull * old[2] + rng.standard_normal()
            scale = radius / np.sqrt(u * u + v * v + w * w)
            new = u * scale, v * scale, w * scale
            rise = _felt(columns, radius, lists, law, own, cutoff, i, new, squares)
            rise -= _felt(columns, radius, lists, law, own, cutoff, i, old, squares)
            tried += not jump
            if rise <= temperature * rng.standard_exponential():
                if listed:
                    _remove(columns, radius, lists, i)
                columns[0, i], columns[1, i], columns[2, i] = new
                if listed:
                    lists = _insert(columns, radius, lists, i)
                accepted, change = accepted + (not jump), change + rise
        trace[sweep, 0] = change
        for axis in range(3):
            trace[sweep, axis + 1] = columns[axis].mean()
    return (tried, accepted), lists
