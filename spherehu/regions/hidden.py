"""The long waves that the fit of a density hides, as a line in ℓ(ℓ + 1) through those it leaves."""

import numpy as np

from spherehu.numerics.geometry import Array

FEWEST_MODES = 15


def modes_in_the_line(detrend: int) -> int:
    """No fewer than the trend takes, so that they span about as much as the line must reach back.

    A fixed number would not do: above a high trend, one degree alone has as many modes.
    """
    return max(FEWEST_MODES, (detrend + 1) ** 2)


def line_weights(degrees: Array, detrend: int) -> Array:
    """`(2, mode)`: what each of the lowest modes' powers adds to the slope, and to the level."""
    lowest = degrees[np.isfinite(degrees)][: modes_in_the_line(detrend)]
    return np.linalg.pinv(np.vander(lowest * (lowest + 1), 2))
