"""Packings of spheres, one family a file."""
