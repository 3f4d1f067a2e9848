import numpy as np
import pytest
from oracle import error, random

import tkgk

AS_SPECTRA = {"transform": "identity"}


@pytest.mark.parametrize("dtype", "dD")
@pytest.mark.parametrize("tubes", [(1,), (4,), (2, 3)])
def test_the_algebra_is_that_of_each_slice(tubes, dtype):
    A, X = random((5, 5, *tubes), 0, dtype), random((5, 2, *tubes), 1, dtype)
    a, x = (np.moveaxis(each, (0, 1), (-2, -1)) for each in (A, X))
    U, S, V = tkgk.tsvd(A, **AS_SPECTRA)
    Q, R = tkgk.tqr(A, **AS_SPECTRA)
    for found, expected in (
        (tkgk.tprod(A, X, **AS_SPECTRA), a @ x),
        (tkgk.Operator(A, **AS_SPECTRA).H @ X, a.conj().swapaxes(-1, -2) @ x),
        (tkgk.ttranspose(A, **AS_SPECTRA), a.conj().swapaxes(-1, -2)),
        (tkgk.tidentity(5, tubes, **AS_SPECTRA), np.eye(5) + 0 * a),
        (tkgk.tinv(A, **AS_SPECTRA), np.linalg.inv(a)),
        (tkgk.tpinv(X, **AS_SPECTRA), np.linalg.pinv(x)),
        (S, np.linalg.svd(a)[1][..., None] * np.eye(5)),
        (np.einsum("ik...,kk...,jk...->ij...", U, S, V.conj()), a),
        (np.einsum("ik...,kj...->ij...", Q, R), a),
    ):
        assert error(np.moveaxis(found, (0, 1), (-2, -1)), expected) < 1e-10
    assert tkgk.tnorm(A, "nuc", **AS_SPECTRA) == pytest.approx(np.linalg.svd(a)[1].sum())
    assert tkgk.tubal_rank(X, **AS_SPECTRA) == 2


@pytest.mark.parametrize("method", ["gs-tkgk", "auto"])
def test_bounds_hold_for_each_slice(method):
    A, B = random((9, 4, 3)), random((9, 2, 3), 1)
    x = tkgk.lstsq(A, B, bounds=(0, None), **AS_SPECTRA).x
    for k in range(3):
        assert error(x[..., k], tkgk.lstsq(A[..., k], B[..., k], bounds=(0, None)).x) < 1e-6
    exact = tkgk.tprod(A, x, **AS_SPECTRA)
    assert error(tkgk.solve(A, exact, bounds=(0, None), method=method, **AS_SPECTRA).x, x) < 1e-6
