import numpy as np
import pytest
from oracle import circulant, error, product, random, stacked, system

import tkgk


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize("n", [1, 2, 5])
def test_against_explicit_matrices(n, dtype):
    A, X = system(7, 5, n, rank=3, dtype=dtype)[0], random((5, 3, n), 4, dtype)
    M = circulant(A)
    assert np.array_equal(tkgk.bcirc(A), M)
    assert np.array_equal(tkgk.unfold(X), stacked(X))
    assert np.array_equal(tkgk.fold(stacked(X), n), X)
    assert np.array_equal(circulant(tkgk.ttranspose(A)), M.conj().T)
    assert np.array_equal(circulant(tkgk.tidentity(3, n)), np.eye(3 * n))
    assert np.array_equal(tkgk.tvec(X), np.concatenate([X[:, :, k].T.ravel() for k in range(n)]))
    assert error(tkgk.tprod(A, X), product(A, X)) < 1e-14
    assert error(circulant(tkgk.tpinv(A)), np.linalg.pinv(M, 1e-10)) < 1e-12


@pytest.mark.parametrize(
    "shape",
    [(10, 5, 4, 3), (20, 20, 15, 21), (40, 30, 16, 150), (70, 60, 33, 2), (9, 300, 1, 500)],
)
@pytest.mark.parametrize("types", ["dd", "DD", "dD", "Dd", "ff"])
@pytest.mark.parametrize("scale", [1, 2.0**100])
def test_every_route_of_the_product(shape, types, scale):
    m, l, n, p = shape
    A, X = random((m, l, n), 0, types[0]), random((l, p, n), 1, types[1])
    rows = np.geomspace(1, scale, m).astype(A.real.dtype)[:, None, None]
    out = tkgk.tprod(A * rows, X / rows[-1] ** 0.5) * rows[-1] ** 0.5 / rows
    assert out.dtype == np.result_type(A, X)
    assert error(out, product(A, X)) < 30 * np.finfo(out.dtype).eps
    A[-1, -1, -1] = np.inf
    with pytest.raises(ValueError, match="A contains infinity"):
        tkgk.tprod(A, 0 * X)
