"""Geometry, transforms, potentials and descent: what every other package computes with."""
