"""Arrays of other packages, by stand-ins that have the same protocols."""

import sys
import types

import numpy as np
import pytest
from oracle import error, random

import tkgk


class Variable:
    """As netCDF4 has them."""

    def __init__(self, *values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return np.ma.masked_equal(self.values, -999.0)


def test_a_mask_behind_the_array_protocol_is_seen():
    A, gappy = np.ones((3, 1)), Variable(1.0, 3.0, -999.0)
    for arguments in ((A, gappy), ([gappy], [1.0])):
        with pytest.raises(ValueError, match="masked"):
            tkgk.lstsq(*arguments)
    assert tkgk.lstsq(A, gappy, weights=[1, 1, 0]).x == pytest.approx(2)
    assert tkgk.lstsq(A, Variable(1.0, 3.0, 5.0)).x == pytest.approx(3)


class SparseArray:
    """As pydata's package `sparse` has them."""

    def __init__(self, array, fill_value=0.0):
        self._array, self.fill_value = array, fill_value
        self.shape, self.ndim, self.dtype = array.shape, array.ndim, array.dtype
        self.coords, self.data = np.argwhere(array != fill_value).T, array[array != fill_value]

    def __array__(self, dtype=None, copy=None):
        raise RuntimeError("Cannot convert a sparse array to dense automatically.")

    def asformat(self, name):
        return self

    def todense(self):
        return self._array


@pytest.mark.parametrize("fill_value", [0.0, 1.0])
@pytest.mark.parametrize("tube", [(), (3,), (2, 3)])
def test_pydata_sparse_arrays(tube, fill_value, monkeypatch):
    monkeypatch.setitem(sys.modules, "sparse", types.SimpleNamespace(SparseArray=SparseArray))
    A, X = random((40, 5, *tube)), random((5, 2, *tube), 1)
    A[A < 0] = fill_value
    B = tkgk.tprod(A, X)
    result = tkgk.solve(SparseArray(A, fill_value), SparseArray(B), rtol=1e-12)
    assert error(result.x, X) < 1e-8
    with pytest.raises(TypeError, match="A cannot be made an array"):
        tkgk.solve([SparseArray(A), SparseArray(A)], B)
