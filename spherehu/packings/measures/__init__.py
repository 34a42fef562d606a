"""Quantities of a packing, one a file. All lengths are in diameters."""
