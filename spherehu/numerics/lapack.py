"""BLAS and LAPACK routines that numpy lacks, called without the GIL.

The wrappers of `scipy.linalg` hold it, for a time that grows as N³, and a dask worker is silent
meanwhile. These are the same routines, reached through scipy's Cython interface with ctypes.
Matrices are of float64 or complex128.
"""

import ctypes
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from spherehu.numerics.geometry import Array

_PREFIXES = {"d": "d", "D": "z"}  # by numpy's code for the type
_BYTES = ctypes.c_char * 0
_BLOCK = 32  # reflections that are applied at once


@cache
def _routine(library: str, name: str) -> Callable[..., None]:
    from numba.extending import get_cython_function_address

    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None)(address)


@lru_cache(maxsize=1024, typed=True)  # a small sample would spend a third of its time here
def _constant(value: bytes | float) -> object:
    """Fortran takes every argument by reference."""
    if isinstance(value, bytes):
        return value
    return ctypes.byref(ctypes.c_int(value) if isinstance(value, int) else ctypes.c_double(value))


def _call(library: str, name: str, like: Array, *arguments: bytes | float | Array) -> None:
    """Arrays are in Fortran order."""
    pointers = [
        ctypes.byref(_BYTES.from_buffer(value.T.data))
        if isinstance(value, np.ndarray)
        else _constant(value)
        for value in arguments
    ]
    if library == "lapack":  # its status tells only of bad sizes, which the callers exclude
        pointers.append(ctypes.byref(ctypes.c_int()))
    _routine(library, _PREFIXES[like.dtype.char] + name)(*pointers)


def gram_matrix(columns: Array) -> Array:
    """The upper triangle of AᴴA, with zeros below it."""
    a, (length, count) = np.asfortranarray(columns), columns.shape
    gram = np.zeros((count, count), a.dtype, order="F")
    name = "herk" if np.iscomplexobj(a) else "syrk"
    _call("blas", name, a, b"U", b"C", count, length, 1.0, a, length, 0.0, gram, count)
    return gram


class Reflections:
    """The square Q of A = QR, as Householder reflections. A has no more columns than rows."""

    def __init__(self, columns: Array) -> None:
        self._vectors = a = np.array(columns, order="F")
        length, count = a.shape
        if not 0 < count <= length:
            raise ValueError(f"cannot factorise {count} columns of length {length}")
        block = min(_BLOCK, count)
        self._factors = t = np.zeros((block, count), a.dtype, order="F")
        _call("lapack", "geqrt", a, length, count, block, a, length, t, block, np.empty_like(t))

    def apply(self, matrix: Array, side: Literal["L", "R"]) -> Array:
        """QC from the left, or CQ from the right. A matrix C in Fortran order is overwritten."""
        v, t = self._vectors, self._factors
        c = np.asfortranarray(matrix, v.dtype)
        (length, count), (rows, columns), block = v.shape, c.shape, len(t)
        if length != (rows if side == "L" else columns):
            raise ValueError(f"cannot reflect a matrix of shape {c.shape} in {length} dimensions")
        work = np.empty(block * max(c.shape), v.dtype)
        sizes = rows, columns, count, block
        _call(
            "lapack", "gemqrt", v, side.encode(), b"N", *sizes, v, length, t, block, c, rows, work
        )
        return c
