"""What a sweep measures on packings unless told otherwise."""

POINT_MEASURES = ("jamming", "spectral_density", "pores", "number_variance", "number_distribution")
HARD_MEASURES = (*POINT_MEASURES, "correlations")
