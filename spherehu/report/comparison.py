"""Which cells of a study can be set beside each other."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import xarray as xr

from spherehu.fits.lines import sphere_dim
from spherehu.report.canvas import SweepResult, spread, study_series
from spherehu.report.labels import label

_PREFERRED_SIZE = 85  # that of Božič Fig. 2


def on_s2(
    results: Sequence[SweepResult], *needs: str, most: int = 12
) -> list[tuple[str, xr.Dataset]]:
    """Up to `most` series over N on S² that have `needs`, shared fairly among the sweeps."""
    suited = [result for result in results if result.has(*needs)]
    for each in range(8, 0, -1):
        series = [s for s in study_series(suited, most=each) if sphere_dim(s[1]) == 2]
        if len(series) <= most:
            break
    return spread(series, most)


def at_one_size(series: Sequence[tuple[str, xr.Dataset]]) -> list[tuple[str, xr.Dataset]]:
    """From each series, the cell nearest the size that most of them share."""
    shared = Counter(int(n) for _, part in series for n in np.atleast_1d(part.n))
    size = max(shared, key=lambda n: (shared[n], -abs(n - _PREFERRED_SIZE)), default=0)
    chosen = [
        (name, part.sel(n=size, method="nearest") if "n" in part.dims else part)
        for name, part in series
    ]
    return [(f"{name}, {label('n', int(cell.n))}", cell) for name, cell in chosen]
