"""Fits and extrapolations. A module's `REDUCTIONS` are applied to every sweep that they suit."""
