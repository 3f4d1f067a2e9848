"""Which singular values a factorisation keeps."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from oracle import conditioned, error, grid_gradient, random

import tkgk
from tkgk._solve.report import quiet


def test_single_precision_keeps_the_rank_that_lapack_keeps():
    year = np.arange(1990, 2021)
    A, b = np.column_stack([np.ones(31), year]).astype("f4"), (year / 2 - 992).astype("f4")
    for x in (tkgk.lstsq(A, b, method="direct").x, tkgk.tpinv(A) @ b):
        assert x.dtype == np.float32
        np.testing.assert_allclose(x, [-992, 0.5], rtol=1e-2)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8"])
def test_rounding_is_not_taken_for_rank(dtype):
    exact = conditioned(300, 200, 10, 0, rank=40, dtype=np.result_type(dtype, float))
    A, inverse = exact.astype(dtype), np.linalg.pinv(exact, 1e-10)
    bound = 100 * np.finfo(dtype).eps
    assert error(tkgk.tpinv(A), inverse) < bound
    assert error(tkgk.lstsq(A, np.eye(300, dtype=dtype), method="direct").x, inverse) < bound


@pytest.mark.parametrize("k", [46, 60])
def test_a_large_singular_laplacian_is_not_taken_for_regular(k):
    D = grid_gradient(k)
    for A in (D.T @ D, D, D.T):
        with pytest.raises(ValueError, match="full rank"):
            tkgk.lstsq(A, np.cos(np.arange(A.shape[0])), method="direct")


def test_superlu_without_memory_is_not_a_lack_of_rank(monkeypatch):
    def splu(*_, **__):
        raise RuntimeError("SUPERLU_MALLOC fails for buf in intMalloc()")

    monkeypatch.setattr(scipy.sparse.linalg, "splu", splu)
    D = grid_gradient(120)
    with pytest.raises(MemoryError, match="factors"):
        tkgk.solve(D.T @ D + scipy.sparse.identity(14400), np.ones(14400), method="direct")


@pytest.mark.parametrize("solve", [tkgk.solve, tkgk.lstsq])
@pytest.mark.parametrize(("of_cutoff", "is_kept"), [(0.5, False), (2, True)])
@pytest.mark.parametrize("shape", [(400, 200, 1), (60, 60, 3), (20, 50, 8)])
def test_direct_and_tpinv_drop_the_same_singular_values(shape, of_cutoff, is_kept, solve):
    m, l, n = shape
    short, cutoff = min(m, l), max(m, l) * n * np.finfo(float).eps
    U, V = (np.linalg.qr(random((side, short), side))[0] for side in (m, l))
    slices = [(U * np.r_[0.5 if f else 1, [0.2] * (short - 1)]) @ V.T for f in range(n)]
    slices[-1] -= (0.2 - of_cutoff * cutoff) * np.outer(U[:, -1], V[:, -1])
    A = np.fft.ifft(np.stack(slices, axis=2))
    B = np.fft.ifft(np.outer(U[:, 0] + U[:, -1], np.arange(n) == n - 1))
    with quiet():
        x = solve(A, B, method="direct").x
    assert (np.linalg.norm(x) > 1e6) == is_kept
    assert error(x, tkgk.tprod(tkgk.tpinv(A), B)) < (0.1 if is_kept else 1e-10)


def test_a_long_band_is_solved_though_it_is_below_the_cutoff():
    size = 500000  # its condition number is 1e11, and no SVD could take it
    A, x = scipy.sparse.diags([-1.0, 2, -1], [-1, 0, 1], (size, size)), random(size)
    assert error(tkgk.solve(A, A @ x, method="direct").x, x) < 1e-4


@pytest.mark.parametrize(("dtype", "damp"), [("f8", 1e-8), ("f8", 1e-6), ("f4", 1e-3)])
@pytest.mark.parametrize("form", [scipy.sparse.csr_array, scipy.sparse.csr_array.toarray])
def test_slight_damping_leaves_nothing_in_the_null_space(form, dtype, damp):
    """Heights from noisy slopes have a mean of zero."""
    A = grid_gradient(15).toarray()
    b = random(len(A))
    given = form(scipy.sparse.csr_array(A.astype(dtype)))
    x = tkgk.lstsq(given, b.astype(dtype), damp=damp, method="direct").x
    U, s, Vh = np.linalg.svd(A, full_matrices=False)
    s[-1] = 0
    rtol = 1e-8 if dtype == "f8" else 1e-4
    assert abs(x.mean()) * x.size**0.5 < 10 * rtol * np.linalg.norm(x)
    assert error(x, Vh.T @ (s / (s**2 + damp**2) * (U.T @ b))) < 100 * rtol
