import ctypes

import numpy as np
import pytest
import scipy.linalg

import spherehu as sh
from spherehu.numerics import lapack


@pytest.mark.parametrize("unit", [1, 1j])
@pytest.mark.parametrize("shape", [(1, 1), (7, 3), (50, 40)])
def test_against_numpy(shape, unit):
    rng = np.random.default_rng(0)
    a = rng.normal(size=shape) + unit * rng.normal(size=shape)
    np.testing.assert_allclose(lapack.gram_matrix(a), np.triu(a.conj().T @ a), atol=1e-12)
    q, reflections = np.linalg.qr(a, "complete")[0], lapack.Reflections(a)
    np.testing.assert_allclose(reflections.apply(a.copy(), "L"), q @ a, atol=1e-12)
    np.testing.assert_allclose(reflections.apply(a.T.copy(), "R"), a.T @ q, atol=1e-12)


def test_the_routines_are_called_without_the_gil():
    """Python's own `PyGILState_Check` is called through the same kind of pointer."""
    pointer = type(lapack._routine("blas", "dsyrk"))
    asks = type("Asks", (pointer,), {"_restype_": ctypes.c_int, "_flags_": pointer._flags_})
    address = ctypes.cast(ctypes.pythonapi.PyGILState_Check, ctypes.c_void_p).value
    assert ctypes.pythonapi.PyGILState_Check() == 1
    assert asks(address)() == 0


@pytest.mark.parametrize("generator", ["spherical_ensemble", "harmonic_ensemble"])
def test_the_samplers_use_no_wrapper_that_holds_it(generator, monkeypatch):
    monkeypatch.delattr(scipy.linalg, "get_blas_funcs")
    monkeypatch.delattr(scipy.linalg, "get_lapack_funcs")
    assert len(sh.generate(generator, 49, seed=0)) == 49
