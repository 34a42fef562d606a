"""Spheres in a periodic box (Klatt and Torquato). All lengths in results are in mean diameters.

Names are imported on first use.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from spherehu.packings.packing import Packing
from spherehu.parts.lazy import lazy_names
from spherehu.parts.sampling import Seed, drawn

if TYPE_CHECKING:
    from spherehu.packings import theory as theory
    from spherehu.packings.analysis import analyze as analyze
    from spherehu.packings.files import read as read
    from spherehu.packings.files import write as write
    from spherehu.packings.fits import fit_number_variance as fit_number_variance
    from spherehu.packings.fits import verdict as verdict
    from spherehu.packings.measures.canonical import canonical_functions as canonical_functions
    from spherehu.packings.measures.correlations import correlations as correlations
    from spherehu.packings.measures.correlations import pair_correlation as pair_correlation
    from spherehu.packings.measures.jamming import jamming as jamming
    from spherehu.packings.measures.number_distribution import (
        number_distribution as number_distribution,
    )
    from spherehu.packings.measures.number_variance import number_variance as number_variance
    from spherehu.packings.measures.phase_variance import surface_variance as surface_variance
    from spherehu.packings.measures.phase_variance import (
        volume_fraction_variance as volume_fraction_variance,
    )
    from spherehu.packings.measures.pores import covering_radius as covering_radius
    from spherehu.packings.measures.pores import exclusion_probability as exclusion_probability
    from spherehu.packings.measures.pores import pore_sizes as pore_sizes
    from spherehu.packings.measures.spectral_density import spectral_density as spectral_density
    from spherehu.packings.measures.spectral_density import structure_factor as structure_factor

_PLACES = {
    "analyze": "packings.analysis:analyze",
    "canonical_functions": "packings.measures.canonical:canonical_functions",
    "correlations": "packings.measures.correlations:correlations",
    "covering_radius": "packings.measures.pores:covering_radius",
    "exclusion_probability": "packings.measures.pores:exclusion_probability",
    "fit_number_variance": "packings.fits:fit_number_variance",
    "jamming": "packings.measures.jamming:jamming",
    "number_distribution": "packings.measures.number_distribution:number_distribution",
    "number_variance": "packings.measures.number_variance:number_variance",
    "pair_correlation": "packings.measures.correlations:pair_correlation",
    "pore_sizes": "packings.measures.pores:pore_sizes",
    "read": "packings.files:read",
    "spectral_density": "packings.measures.spectral_density:spectral_density",
    "structure_factor": "packings.measures.spectral_density:structure_factor",
    "surface_variance": "packings.measures.phase_variance:surface_variance",
    "theory": "packings.theory",
    "verdict": "packings.fits:verdict",
    "volume_fraction_variance": "packings.measures.phase_variance:volume_fraction_variance",
    "write": "packings.files:write",
}
__all__ = ["Packing", "generate", *_PLACES]
__getattr__ = lazy_names(__name__, _PLACES)


def generate(
    name: str | Callable[..., Any],
    n: int | None = None,
    *,
    seed: Seed = 0,
    sample: int = 0,
    **parameters: Any,
) -> Packing:
    """A packing from the generator `name`: sample number `sample` of a sweep with this `seed`.

    >>> round(generate("fcc", n=32).phi, 5)
    0.74048
    """
    given = parameters if n is None else {"n": n, **parameters}
    return drawn(name, "box", given, seed, sample)[0].value


def __dir__() -> list[str]:
    return sorted(__all__)
