"""Packings of equal spheres, one family a file."""
