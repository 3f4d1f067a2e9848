"""The objects that users pass for arrays and counts."""

import warnings

import numpy as np
import pytest
import scipy.sparse.linalg
from oracle import error, solution, sparse_slices, system

import tkgk

A, B = system()


@pytest.mark.parametrize(
    "types", [{}, "Float64", "Float32", {"u": "Int64", "flag": "boolean"}, object]
)
def test_data_frames(types):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame({"u": [2.0, 3, 4], "flag": [False, True, False]}).astype(types)
    x = tkgk.solve(frame, pandas.Series([2, 5, 4], dtype="Int64")).x
    assert x.shape == (2,)
    assert np.allclose(x, [1, 2])
    with pytest.raises(TypeError, match="column 'label'"):
        tkgk.solve(frame.assign(label="a"), [2, 5, 4])
    with pytest.raises(ValueError, match="missing"):
        tkgk.solve(frame, pandas.Series([2, None, 4], dtype="Int64"))


def test_b_and_x0_as_sparse_slices():
    x = tkgk.solve(sparse_slices(A), sparse_slices(B), x0=sparse_slices(A[:12, :3])).x
    assert error(x, solution(A, B)) < 1e-7


def test_a_linear_operator_is_refused_with_the_reason():
    with pytest.raises(TypeError, match="sweeps over rows"):
        tkgk.solve(scipy.sparse.linalg.aslinearoperator(np.eye(2)), [1, 2])


def test_a_list_of_dense_matrices_is_rows_and_warns():
    with pytest.warns(UserWarning, match="not as frontal slices") as caught:
        x = tkgk.solve(list(A), list(B)).x
    assert [warning.filename for warning in caught] == [__file__] * 2
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.array_equal(x, tkgk.solve(A.tolist(), B).x)


@pytest.mark.parametrize("function", [tkgk.solve, tkgk.lstsq])
def test_no_columns(function):
    result = function(A.astype("f"), B[:, :0].astype("f"), x0=np.zeros((12, 0, 4)))
    assert (result.x.shape, result.x.dtype, result.converged) == ((12, 0, 4), np.float32, True)
    assert function(np.eye(2), np.zeros((2, 0)), method="auto").x.shape == (2, 0)
    assert tkgk.tprod(A, result.x).shape == (30, 0, 4)
    with pytest.raises(ValueError, match="needs"):
        function(A, [])


def test_whole_floats_are_counts():
    assert tkgk.solve(A, B, maxiter=3e0, rtol=0).epochs == 3
    with pytest.raises(TypeError, match="maxiter"):
        tkgk.solve(A, B, maxiter=2.5)
