import numpy as np
import pytest
import scipy.sparse
from oracle import circulant, error, generator, product, random, stacked

import tkgk
from tkgk._tensor import tensor


@pytest.mark.parametrize("step", [1, 7, 1 << 20])
@pytest.mark.parametrize("form", ["coo", "csc", "lil"])
@pytest.mark.parametrize("n", [1, 3])
def test_entries_in_any_order_and_with_duplicates(n, form, step, monkeypatch):
    monkeypatch.setattr(tensor, "_STEP", step)
    rng = generator(0)
    places = [(rng.choice([1, 2, 4, 7], 20), rng.integers(6, size=20)) for _ in range(n)]
    slices = [scipy.sparse.coo_array((random(20, k, complex), places[k]), (9, 6)) for k in range(n)]
    A, X, Y = (
        np.dstack([matrix.toarray() for matrix in slices]),
        random((6, 2, n)),
        random((9, 2, n)),
    )
    op = tkgk.Operator([matrix.asformat(form) for matrix in slices])
    assert error(op @ X, product(A, X)) < 1e-14
    assert error(stacked(op.H @ Y), circulant(A).conj().T @ stacked(Y)) < 1e-14


def test_an_index_out_of_bounds_is_refused():
    matrix = scipy.sparse.coo_array(np.eye(3))
    matrix.row[1] = 3
    with pytest.raises(ValueError, match="not a valid sparse"):
        tkgk.Operator(matrix)


@pytest.mark.parametrize("entry", [1.0, 1e200, 1e-200, np.nan, np.inf])
def test_one_odd_row_in_a_large_tensor(entry):
    A, X = random((300, 500, 8)), random((500, 1, 8))
    exact = product(A[:3], X)
    A[1] *= entry
    if np.isfinite(entry):
        assert error(tkgk.tprod(A, X)[:3] / [[[1]], [[entry]], [[1]]], exact) < 1e-14
    else:
        with pytest.raises(ValueError, match="A contains"):
            tkgk.tprod(A, X)
