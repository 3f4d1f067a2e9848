import numpy as np
import pytest
from oracle import banded, circulant, error, random, sparse_slices, stacked, unstacked

import tkgk


def projected(A, X, B, rows, relaxation=1.0):
    x = stacked(X)
    for i in rows:
        M = circulant(A[i : i + 1])
        x = x + relaxation * np.linalg.pinv(M) @ (stacked(B[i : i + 1]) - M @ x)
    return unstacked(x, A.shape[2])


@pytest.mark.parametrize("rows", [None, [7, 7, 0, 19], []])
@pytest.mark.parametrize("form", [np.asarray, sparse_slices])
@pytest.mark.parametrize("types", ["ddd", "Ddd", "dDd", "ddD", "fff"])
@pytest.mark.parametrize(("n", "p"), [(1, 1), (4, 1), (5, 19)])
def test_a_sweep_is_those_projections(rows, form, types, n, p):
    A, X, B = map(random, [(20, 9, n), (9, p, n), (20, p, n)], range(3), types)
    A = banded(A)
    A[4] = 0
    before = X.copy()
    found = tkgk.Operator(form(A)).sweep(X, B, rows, relaxation=1.4)
    assert (found.dtype, found.shape) == (np.result_type(A, X, B), X.shape)
    expected = projected(A, X, B, range(20) if rows is None else rows, 1.4)
    assert error(found, expected) < (1e-4 if types == "fff" else 1e-12)
    assert np.array_equal(X, before)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_rows_and_x_may_have_any_size(scale):
    A, X, B = random((6, 4, 3)), random((4, 2, 3), 1), random((6, 2, 3), 2)
    sizes = np.geomspace(1e-80, 1e80, 6)[:, None, None]
    found = tkgk.Operator(sizes * A).sweep(scale * X, scale * sizes * B)
    assert error(found / scale, projected(A, X, B, range(6))) < 1e-12


@pytest.mark.parametrize("options", [{"transform": "dct"}, {"tube": [1.0, 0.3, -0.2]}])
def test_sweeps_are_the_epochs_of_tk(options):
    op = tkgk.Operator(random((8, 5) if "tube" in options else (8, 5, 3)), **options)
    B = random((8, 3), 1)
    expected = tkgk.solve(op, B, method="tk", strategy="is", rtol=0, maxiter=2).x
    assert error(op.sweep(op.sweep(np.zeros((5, 3)), B), B), expected) < 1e-12


@pytest.mark.parametrize(
    ("change", "words"),
    [({"rows": [3]}, "row 3"), ({"rows": [[0]]}, "one sweep"), ({"relaxation": 2}, "between"),
     ({"X": np.ones((2, 2))}, "2 columns"), ({"B": np.full(3, np.nan)}, "B contains NaN")],
)  # fmt: skip
def test_bad_input(change, words):
    with pytest.raises(ValueError, match=words):
        tkgk.Operator(random((3, 2))).sweep(**{"X": np.ones(2), "B": np.ones(3), **change})
