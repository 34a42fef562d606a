"""The harmonic transform of many points, in pieces that threads can share.

ducc0's own threads add to one grid in any order, so their result varies in its last bits. This is
the same method (Reinecke, Belkner and Carron 2023) with a fixed order. Points are spread onto bands
of a grid in θ and φ, and the spreading is undone in Fourier space. Blocks of orders m then go
through ducc0's Legendre transform.
"""

from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from spherehu.numerics import lanes, threads
from spherehu.numerics.geometry import Array, gauss_nodes, to_angles
from spherehu.numerics.jit import kernel

ROUGH = 1e-5  # from this epsilon on, single precision is enough, and halves the memory
_REACH = lanes.WIDTH  # grid steps on each side of a point
_TERMS = 13  # of the window's polynomial within one step
_POINTS = 2**16  # in a piece
_TALLEST_BAND, _FEWEST_BANDS = 96, 24
_TILE = 32  # columns; the points of a band are taken tile by tile, for the cache
_ORDERS = 32  # in a block; an even number


class _Grid(NamedTuple):
    """`rows` steps from pole to pole, and twice as many around."""

    lmax: int
    rows: int
    band: int
    window: Array  # (power, step): the weights of the 16 nearest nodes, as polynomials
    gains: Array  # what undoes the window at each frequency up to lmax
    kind: type[np.complexfloating]


@lru_cache(maxsize=4)
def _grid(lmax: int, epsilon: float) -> _Grid:
    """The window is exp(β √(1 − x²)), of Barnett, Magland and af Klinteberg (2019)."""
    from ducc0.fft import good_size

    fineness = max(1 / (1 - (np.log(epsilon / 10) / (2 * np.pi * _REACH)) ** 2), 1.25)
    rows = good_size(max(int(fineness * (lmax + 1)) + 1, 8 * _REACH), True)
    beta = 0.976 * 2 * np.pi * _REACH * (1 - lmax / (2 * rows))

    def window(steps: Array) -> Array:
        return np.exp(beta * (np.sqrt(1 - (steps / _REACH) ** 2) - 1))

    places = np.polynomial.chebyshev.chebpts1(_TERMS)
    values = window(np.arange(2 * _REACH) - _REACH + 0.5 - places[:, None] / 2)
    polynomials = np.polynomial.polynomial.polyfit(places, values, _TERMS - 1)[::-1].copy()
    nodes, weights = (_REACH * part for part in gauss_nodes(40))
    waves = np.cos(np.outer(np.arange(lmax + 1) * np.pi / rows, nodes))
    gains = 0.5 / (waves * weights * window(nodes)).sum(axis=1)
    kind = np.complex64 if epsilon >= ROUGH else np.complex128
    return _Grid(lmax, rows, min(rows // _FEWEST_BANDS, _TALLEST_BAND), polynomials, gains, kind)


def transform(points: Array, weights: Array | None, lmax: int, epsilon: float) -> Array:
    """As `harmonics.transform`."""
    grid = _grid(lmax, epsilon)
    pieces = threads.each(
        lambda rows: _by_band(grid, points[rows], None if weights is None else weights[rows]),
        threads.pieces(len(points), _POINTS),
    )
    bands = threads.each(partial(_band, grid, pieces), range(len(pieces[0])))
    del pieces
    result = np.empty((1, (lmax + 1) * (lmax + 2) // 2), grid.kind)
    threads.each(partial(_block, grid, bands, result), range(0, lmax + 1, _ORDERS))
    return result[0]


def _by_band(grid: _Grid, points: Array, weights: Array | None) -> list[Array]:
    """For each band, rows of θ and φ in grid steps, and of the weight."""
    places = np.empty((len(points), 4))  # rows of this size are moved faster than those of three
    angles = to_angles(points) if points.shape[1] == 3 else points
    for axis in range(2):
        np.multiply(angles[:, axis], grid.rows / np.pi, out=places[:, axis])
    places[:, 2] = 1 if weights is None else weights
    bands = places[:, 0].astype(np.uint16) // np.uint16(grid.band)
    order = bands.argsort(kind="stable")
    starts = bands.searchsorted(
        np.arange(grid.rows // grid.band + 2, dtype=np.uint16), sorter=order
    )
    places = places.take(order, axis=0)
    return [places[start:stop] for start, stop in pairwise(starts.tolist())]


def _band(grid: _Grid, pieces: list[list[Array]], index: int) -> Array | None:
    """`(row, m)`. Its rows begin `_REACH` − 1 above the band. None if it holds no points."""
    from ducc0.fft import r2c

    places, around = np.concatenate([piece[index] for piece in pieces]), 2 * grid.rows
    if not len(places):
        return None
    order = (places[:, 1] * (1 / _TILE)).astype(np.uint16).argsort(kind="stable")
    # A length that is an odd number of cache lines keeps the rows from evicting each other.
    sheet = lanes.aligned_zeros(grid.band + 2 * _REACH - 1, (around // 16 + 2) * 16 + 8)
    _spread(places.take(order, axis=0), index * grid.band, grid.window, np.empty(16), sheet)
    ring = sheet[:, _REACH - 1 : _REACH - 1 + around]
    ring[:, 1 - _REACH :] += sheet[:, : _REACH - 1]
    ring[:, : _REACH + 1] += sheet[:, _REACH - 1 + around : 2 * _REACH + around]
    waves = r2c(ring, axes=(1,))[:, : grid.lmax + 1]
    result = np.empty(waves.shape, grid.kind)
    np.multiply(waves.view(float), grid.gains.repeat(2), out=result.view(result.real.dtype))
    return result


def _block(grid: _Grid, bands: list[Array | None], result: Array, first: int) -> None:
    """Fill in the orders from `first` on, through as few rings as they need."""
    from ducc0.fft import good_size
    from ducc0.sht import leg2alm

    lmax, orders = grid.lmax, np.arange(first, min(first + _ORDERS, grid.lmax + 1))
    columns = np.zeros(((len(bands) + 1) * grid.band + 2 * _REACH, _ORDERS), complex)
    for index, band in enumerate(bands):
        if band is not None:
            top = index * grid.band
            columns[top : top + len(band), : len(orders)] += band[:, first : first + _ORDERS]
    north, south, signs = _REACH - 1, _REACH - 1 + grid.rows, (-1) ** np.arange(_ORDERS)
    columns[north : north + _REACH] += signs * columns[north::-1]
    columns[south - _REACH : south + 1] += signs * columns[south + _REACH : south - 1 : -1]
    steps = good_size(lmax + 2, True)
    rings = np.zeros((steps + 1, _ORDERS), complex)
    _to_series_or_back(columns[north : south + 1])
    kept = columns[north : north + lmax + 1].view(float)
    np.multiply(kept, grid.gains[:, None] / (2 * steps), out=rings[: lmax + 1].view(float))
    _to_series_or_back(rings)
    rings[[0, -1]] /= 2
    leg2alm(
        leg=rings[None, :, : len(orders)].astype(grid.kind, copy=False),
        lmax=lmax,
        theta=np.linspace(0, np.pi, steps + 1),
        mval=orders.astype(np.uintp),
        mstart=(orders * (2 * lmax + 1 - orders) // 2).astype(np.uintp),
        alm=result,
    )


def _to_series_or_back(rings: Array) -> None:
    """Carried on over the poles, an even order is a series of cosines in θ, an odd one of sines."""
    from ducc0.fft import dct, dst

    parts = rings.view(float).reshape(len(rings), -1, 2, 2)
    for series, own in ((dct, parts[:, :, 0]), (dst, parts[1:-1, :, 1])):
        series(own, 1, (0,), out=own)


@kernel
def _spread(places: Array, top: int, window: Array, down: Array, sheet: Array) -> None:
    lanes.keep_loops()
    for i in range(len(places)):
        row, column = int(places[i, 0]), int(places[i, 1])
        u, v = 2 * (places[i, 0] - row) - 1, 2 * (places[i, 1] - column) - 1
        above = below = left = right = lanes.zero()
        for power in range(_TERMS):
            first, second = lanes.load(window, 16 * power), lanes.load(window, 16 * power + 8)
            above, below = above * u + first, below * u + second
            left, right = left * v + first, right * v + second
        lanes.store(down, 0, above * places[i, 2])
        lanes.store(down, 8, below * places[i, 2])
        at = (row - top) * sheet.shape[1] + column
        for step in range(2 * _REACH):
            lanes.store(sheet, at, lanes.load(sheet, at) + left * down[step])
            lanes.store(sheet, at + 8, lanes.load(sheet, at + 8) + right * down[step])
            at += sheet.shape[1]
