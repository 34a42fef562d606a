"""Quantities of a point set on the sphere, one a file, with their kernels beside them."""
