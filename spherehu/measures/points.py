"""The points themselves, for sweeps whose samples are costly to make again."""

import numpy as np

from spherehu.measures.cap_counts import most_points
from spherehu.parts.specs import PART, WHOLE, Measure, Variable, each

MEASURE = Measure(
    "The unit vectors of every sample, padded with NaN to the largest N of the sweep.",
    each(lambda sample, values: {"points": sample.value}),
    {"points": Variable(("point", "axis"), "unit vectors")},
    coords=lambda values: {
        "point": np.arange(most_points(values)),
        "axis": np.arange(values.get("dim", 2) + 1),
    },
    cost=lambda values: 1e-5 + 1e-7 * values["n"],
    in_analysis=False,
    grounds=(WHOLE, PART),
)
