"""Bins of the distance between two points, and functions as polynomials within them.

A pair is placed by q = min(|x − y|², |x + y|²), on the near side or on the far side, so that equal
and opposite points keep their precision. Within a bin the variable is t = √|q − anchor|. A function
is smooth in t even where it ends at the anchor like a half-integer power, or, with the anchor at
0, is one of the distance itself.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from spherehu.numerics import lanes
from spherehu.numerics.geometry import Array, gauss_nodes

ORDER = lanes.WIDTH  # terms of a polynomial
LARGEST = 2 + 1e-9  # of q, with room for rounding


class Side(NamedTuple):
    """Bins of q. No anchor lies inside its bin."""

    low: Array
    high: Array
    anchor: Array

    @classmethod
    def even(cls, count: int) -> "Side":
        """Even in √q, and even in number."""
        edges = np.linspace(0, LARGEST**0.5, count + count % 2 + 1) ** 2
        return cls(edges[:-1], edges[1:], np.zeros(len(edges) - 1))

    def take(self, rows: Array) -> "Side":
        return Side(self.low[rows], self.high[rows], self.anchor[rows])

    def halved(self) -> "Side":
        middle = self._at(np.zeros(1))[:, 0]
        return Side(
            np.append(self.low, middle), np.append(middle, self.high), np.tile(self.anchor, 2)
        )

    def nodes(self) -> Array:
        """`(bin, ORDER)`: the q at which a function is needed for its polynomials.

        They are Gauss's, so what the polynomials miss has mean zero, and the N² pairs of the
        uniform background add no bias.
        """
        return self._at(2 * gauss_nodes(ORDER)[0] - 1)

    def at_ends(self, series: Array) -> Array:
        """`(bin, end, function)`: the values of `series_of` at `low` and at `high`."""
        even, odd = series[:, ::2].sum(axis=1), series[:, 1::2].sum(axis=1)
        odd *= self._sign()
        return np.stack([even - odd, even + odd], axis=1)

    def in_t(self, polynomials: Array) -> Array:
        """`(bin, power, function)`: from the powers of δ, which runs from −1 to 1, to those of t.

        This keeps its precision while no bin is much narrower than its distance from the anchor.
        """
        middle, half = (column[..., None] for column in self._span())
        result = np.zeros_like(polynomials)
        for power in reversed(range(ORDER)):
            result = (np.roll(result, 1, axis=1) - middle * result) / half
            result[:, 0] += polynomials[:, power]
        return result

    def _span(self) -> tuple[Array, Array]:
        """The middle of each bin in t, and half its width, as columns."""
        middle = np.sqrt(np.abs([self.low - self.anchor, self.high - self.anchor])).mean(axis=0)
        return middle[:, None], ((self.high - self.low) / (4 * middle))[:, None]

    def _at(self, delta: Array) -> Array:
        middle, half = self._span()
        return self.anchor[:, None] + self._sign() * (middle + half * delta) ** 2

    def _sign(self) -> Array:
        """Whether q rises or falls with t, as a column."""
        return np.where(self.anchor >= self.high, -1, 1)[:, None]


@cache
def _bases() -> tuple[Array, Array]:
    """From values at the nodes to Legendre coefficients, and from those to powers."""
    legendre, (nodes, weights) = np.polynomial.legendre, gauss_nodes(ORDER)
    basis = legendre.legvander(2 * nodes - 1, ORDER - 1) * (2 * np.arange(ORDER) + 1)
    columns = [np.pad(legendre.leg2poly(row), (0, ORDER))[:ORDER] for row in np.eye(ORDER)]
    return basis.T * weights, np.transpose(columns)


def series_of(values: Array) -> Array:
    """Legendre coefficients in δ, from `(bin, node, function)`."""
    mean = values.mean(axis=1, keepdims=True)  # apart, lest its rounding enter the others
    series = np.einsum("kn,bnf->bkf", _bases()[0], values - mean)
    series[:, :1] += mean
    return series


def polynomials_of(series: Array) -> Array:
    """`(bin, power of δ, function)`."""
    return np.einsum("pk,bkf->bpf", _bases()[1], series)
