"""Exact expectations of the solvable ensembles, and the papers' estimates."""

from spherehu.theory import estimates
from spherehu.theory.ensembles import (
    ENSEMBLES,
    asymptotic_cap_variance,
    cap_variance,
    structure_factor,
)

__all__ = ["ENSEMBLES", "asymptotic_cap_variance", "cap_variance", "estimates", "structure_factor"]
