"""How long a Markov chain remembers, and whether it has settled."""

import numpy as np

from spherehu.numerics.geometry import Array


def correlation_time(series: Array) -> float:
    """The integrated autocorrelation time, 1 for independent values, in steps of the series.

    The sum ends where the autocorrelation first falls below zero.
    """
    offsets = series - series.mean()
    if np.abs(offsets).max() <= 1e-12 * np.abs(series).max():
        return 1.0
    spectrum = np.fft.rfft(offsets, 2 * len(series))
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[: len(series)]
    positive = covariance[: np.argmax(np.append(covariance, -1) < 0)]
    return float(2 * positive.sum() / covariance[0] - 1)


def drift(series: Array) -> float:
    """By how many standard errors the second half of the series differs from the first."""
    halves = np.array_split(series, 2)
    variance = sum(half.var() * correlation_time(half) / len(half) for half in halves)
    change = abs(halves[1].mean() - halves[0].mean())
    return float(change / max(np.sqrt(variance), 1e-9 * np.abs(series).max(), 1e-300))
