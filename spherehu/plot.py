"""Plots of results. Each draws on the matplotlib axis given, or a new one, and returns it."""

from spherehu.report.plots import cap_variance, map, modes, sphere, structure_factor, voronoi

__all__ = ["cap_variance", "map", "modes", "sphere", "structure_factor", "voronoi"]
