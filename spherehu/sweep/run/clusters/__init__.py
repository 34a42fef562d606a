"""Starts, or connects to, the dask cluster that a profile asks for."""
