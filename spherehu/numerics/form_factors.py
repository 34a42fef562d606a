"""Sums over bodies of many sizes, Σ f(size, k) wave(position, k), from a few weighted transforms.

Over the sizes and the wave numbers at hand, f is a short sum of products u(size) v(k). These come
from its values at a few sizes, by interpolation and a singular value decomposition. Each u is then
the weights of one transform.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from spherehu.numerics.geometry import Array

ACCURACY = 1e-9  # of the largest value of f


class Terms(NamedTuple):
    """`weights` is `(term, body)`, and `factors` `(term, function, k)`.

    `strengths` are the terms' sizes over the first's. `squares` is the mean of f² over the bodies.
    """

    weights: Array
    factors: Array
    strengths: Array
    squares: Array


def separated(sizes: Array, form: Callable[[Array], Array], highest: float) -> Terms:
    """`form` gives `(function, k, size)`, and turns at most as cos(`highest` size) does."""
    from scipy.interpolate import BarycentricInterpolator

    distinct, kinds = np.unique(sizes, return_inverse=True)
    middle, half = (distinct[-1] + distinct[0]) / 2, np.ptp(distinct) / 2
    count = int(highest * half + 6 * (highest * half) ** (1 / 3)) + 9
    if len(distinct) <= count:
        nodes, basis = distinct, np.eye(len(distinct))
    else:
        points = np.polynomial.chebyshev.chebpts2(count)
        signs = (-1.0) ** np.arange(count) * np.r_[0.5, np.ones(count - 2), 0.5]
        nodes = middle + half * points
        basis = BarycentricInterpolator(nodes, np.eye(count), wi=signs)(distinct)
    values = form(nodes)
    scaled = values / abs(values).max(axis=(1, 2), keepdims=True)
    _, strengths, rows = np.linalg.svd(scaled.reshape(-1, len(nodes)), full_matrices=False)
    rows = rows[: np.count_nonzero(strengths > ACCURACY * strengths[0])]
    weights, factors = (rows @ basis.T)[:, kinds], np.moveaxis(values @ rows.T, -1, 0)
    squares = np.einsum(
        "pfk,pq,qfk->fk", factors, weights @ weights.T / len(sizes), factors, optimize=True
    )
    return Terms(weights, factors, strengths[: len(rows)] / strengths[0], squares)
