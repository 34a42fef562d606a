"""Means and fits over a store."""
