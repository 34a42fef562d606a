"""How uniform are these points on a sphere, and are they hyperuniform?

Names are imported on first use, so that `import spherehu` and `spherehu --help` stay quick.
"""

from typing import TYPE_CHECKING

from spherehu.parts.lazy import lazy_names

__version__ = "0.1.0"

if TYPE_CHECKING:
    from spherehu import packings as packings
    from spherehu import plot as plot
    from spherehu import theory as theory
    from spherehu.analysis import analyze as analyze
    from spherehu.fits.ab import fit_ab as fit_ab
    from spherehu.fits.residual import fit_residual as fit_residual
    from spherehu.fits.verdict import verdict as verdict
    from spherehu.generators import generate as generate
    from spherehu.generators.relaxation import relax as relax
    from spherehu.io import read_file as read_file
    from spherehu.io import read_points as read_points
    from spherehu.io import write_points as write_points
    from spherehu.measures.cap_counts import cap_counts as cap_counts
    from spherehu.measures.cap_variance import cap_variance as cap_variance
    from spherehu.measures.defect_distances import defect_distances as defect_distances
    from spherehu.measures.discrepancy import discrepancy as discrepancy
    from spherehu.measures.discs import covered_variance as covered_variance
    from spherehu.measures.discs import spectral_density as spectral_density
    from spherehu.measures.energy import energy as energy
    from spherehu.measures.local_order import local_order as local_order
    from spherehu.measures.mode_spectrum import mode_spectrum as mode_spectrum
    from spherehu.measures.pair_distribution import pair_distribution as pair_distribution
    from spherehu.measures.structure_factor import first_peak as first_peak
    from spherehu.measures.structure_factor import multipoles as multipoles
    from spherehu.measures.structure_factor import structure_factor as structure_factor
    from spherehu.studies import run_sweep as run_sweep

_PLACES = {
    "analyze": "analysis:analyze",
    "cap_counts": "measures.cap_counts:cap_counts",
    "cap_variance": "measures.cap_variance:cap_variance",
    "covered_variance": "measures.discs:covered_variance",
    "defect_distances": "measures.defect_distances:defect_distances",
    "discrepancy": "measures.discrepancy:discrepancy",
    "energy": "measures.energy:energy",
    "first_peak": "measures.structure_factor:first_peak",
    "fit_ab": "fits.ab:fit_ab",
    "fit_residual": "fits.residual:fit_residual",
    "generate": "generators:generate",
    "local_order": "measures.local_order:local_order",
    "mode_spectrum": "measures.mode_spectrum:mode_spectrum",
    "multipoles": "measures.structure_factor:multipoles",
    "packings": "packings",
    "pair_distribution": "measures.pair_distribution:pair_distribution",
    "plot": "plot",
    "read_file": "io:read_file",
    "read_points": "io:read_points",
    "relax": "generators.relaxation:relax",
    "run_sweep": "studies:run_sweep",
    "spectral_density": "measures.discs:spectral_density",
    "structure_factor": "measures.structure_factor:structure_factor",
    "theory": "theory",
    "verdict": "fits.verdict:verdict",
    "write_points": "io:write_points",
}
__all__ = [*_PLACES]
__getattr__ = lazy_names(__name__, _PLACES)


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
