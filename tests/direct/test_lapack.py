import ctypes

import numpy as np
import pytest
from oracle import error, solution, system

import tkgk
from tkgk._direct import lapack, small

INTEGER, NUMBER = ctypes.POINTER(ctypes.c_int64), ctypes.POINTER(ctypes.c_double)


@ctypes.CFUNCTYPE(None, INTEGER, NUMBER, INTEGER, NUMBER, INTEGER)
def copy_with_wide_integers(count, x, x_step, y, y_step):
    for k in range(count[0]):
        y[k * y_step[0]] = x[k * x_step[0]]


def test_a_lapack_with_64_bit_integers_is_refused_or_done_without(monkeypatch):
    signature = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)
    new_capsule = signature(("PyCapsule_New", ctypes.pythonapi))
    capsule = new_capsule(ctypes.cast(copy_with_wide_integers, ctypes.c_void_p), None, None)
    monkeypatch.setitem(lapack._ROUTINES, "dcopy", capsule)
    monkeypatch.setattr(lapack, "_has_narrow_integers", lapack._has_narrow_integers.__wrapped__)
    monkeypatch.setattr(small, "_constants", small._constants.__wrapped__)
    A, B = system()
    with pytest.raises(ValueError, match="64-bit integers"):
        tkgk.solve(A, B, method="direct")
    for function in (tkgk.solve, tkgk.lstsq):
        result = function(A, B, method="auto")
        assert result.method != "direct" and error(result.x, solution(A, B)) < 1e-6
    assert np.isfinite(tkgk.tsvd(A)[1]).all()
