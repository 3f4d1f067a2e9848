"""Each of the core's factorisations against LAPACK on the explicit matrix, with every option."""

import numpy as np
import pytest
import scipy.sparse
from oracle import (
    circulant,
    conditioned,
    error,
    generator,
    noisy,
    product,
    random,
    solution,
    sparse_slices,
)

import tkgk
from tkgk._core import Factorisation
from tkgk._engines.direct import dense, factors

SHAPES = [(2, 1, 2, 1), (7, 7, 21, 3), (12, 5, 8, 1), (5, 9, 5, 2), (33, 20, 1, 4), (70, 3, 4, 2)]


@pytest.fixture
def only(monkeypatch):
    """Makes one factorisation the whole ladder, with no SVD to fall back on."""

    def choose(method):
        rung = dense.Rung(Factorisation[method])
        monkeypatch.setattr(factors, "ladder", lambda *_: [rung])
        monkeypatch.delattr(factors, "SVD")

    return choose


def clear_of_rank_loss(shape, dtype):
    m, l, n, _ = shape
    A, short = random((m, l, n), 0, np.result_type(dtype, float)), min(m, l)
    A[np.arange(short) * m // short, np.arange(short), 0] += 6 * (n * short) ** 0.5
    return A


def check(A, B, dtype, form=np.asarray, damp=0.0, weights=None):
    roots = 1 if weights is None else np.sqrt(weights)[:, None, None]
    given = form(A.astype(dtype)), B.astype(dtype)
    result, eps = (
        tkgk.lstsq(*given, damp=damp, weights=weights, method="direct"),
        np.finfo(dtype).eps,
    )
    values = np.hypot(np.linalg.svd(circulant(roots * A), compute_uv=False), damp)
    condition = values.max() / values.min()
    assert result.converged and result.x.dtype == dtype
    assert error(result.x, solution(roots * A, roots * B, damp=damp)) < 30 * eps * condition**2
    left = error(roots * product(A, result.x), roots * B)
    assert result.residual == pytest.approx(left, abs=float(100 * eps * condition))
    assert condition / 10 < result.condition < 1.01 * condition


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("damp", [0, 3])
def test_qr_in_lanes(shape, dtype, damp, kernel, only):
    only("QR_IN_LANES")
    A = clear_of_rank_loss(shape, dtype)
    check(A, random((shape[0], shape[3], shape[2]), 1, A.dtype), dtype, damp=damp)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("method", ["CHOLESKY", "QR", "QR_IN_LANES"])
def test_weights_dampings_and_sparse_slices(method, shape, dtype, only):
    only(method)
    m, l, n, p = shape
    A = clear_of_rank_loss(shape, dtype) * np.geomspace(1, 0.1, l)[:, None]
    B, weights = random((m, p, n), 1, A.dtype), generator(2).uniform(0.3, 3, m)
    for damp in (0, 3):
        check(A, B, dtype, damp=damp)
        check(A, B, dtype, tkgk.Operator, damp, weights)
    has_tube = np.arange(m * l).reshape(m, l, 1) % 3 < 2
    check(A * has_tube, B, dtype, sparse_slices, 3, weights)


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("p", [1, 3, 600])
def test_lu(p, dtype, only):
    only("LU")
    A = clear_of_rank_loss((9, 9, 4, p), dtype) * np.geomspace(1, 0.05, 9)[:, None]
    check(A, random((9, p, 4), 1, A.dtype), dtype, weights=generator(2).uniform(0.3, 3, 9))


@pytest.mark.parametrize("dtype", ["f4", "c16"])
@pytest.mark.parametrize("shape", [(12, 5, 8, 1), (50, 34, 3, 5)])
def test_lu_on_some_rows(shape, dtype, only):
    only("LU")
    A = clear_of_rank_loss(shape, dtype)
    X = random((shape[1], shape[3], shape[2]), 1, A.dtype)
    result = tkgk.solve(A.astype(dtype), product(A, X).astype(dtype), method="direct")
    assert error(result.x, X) < 100 * np.finfo(dtype).eps
    assert 0.1 < result.condition / np.linalg.cond(circulant(A)) < 1.01


@pytest.mark.parametrize("dtype", [float, complex])
@pytest.mark.parametrize(
    ("method", "m", "l", "damp"),
    [("LU", 270, 270, 0), ("CHOLESKY", 300, 256, 1), ("CHOLESKY", 140, 300, 0),
     ("QR", 300, 270, 0), ("QR", 140, 300, 1)],
)  # fmt: skip
def test_panels(method, m, l, damp, dtype, only, monkeypatch):
    only(method)
    monkeypatch.setattr("tkgk._engines.direct.dense._SHARED_SLICE", 0)
    A, B = random((m, l, 2), 0, dtype), random((m, 300, 2), 1, dtype)
    one, three = (tkgk.lstsq(A, B, damp=damp, method="direct", workers=k) for k in (1, 3))
    assert error(one.x, solution(A, B, damp=damp)) < 1e-10
    assert np.array_equal(one.x, three.x) and one.residual == three.residual


@pytest.mark.parametrize("kinds", ["dd", "dD", "DD", "ff"])
@pytest.mark.parametrize("shape", [(9, 9), (12, 5), (5, 9)])
@pytest.mark.parametrize(("n", "p", "damp"), [(6, 2, 0), (6, 2, 0.5), (64, 9, 0), (64, 9, 0.5)])
def test_a_separable_tensor_with_an_empty_frequency(n, p, damp, shape, kinds):
    tube = np.fft.irfft(np.exp(1j * np.arange(n // 2 + 1)) * (np.arange(n // 2 + 1) != 2))
    matrix = conditioned(*shape, 3, 0, dtype=kinds[0])
    B = random((shape[0], p, n), 1, kinds[1])
    result = tkgk.lstsq(tkgk.Operator(matrix, tube=tube.astype(B.real.dtype)), B, damp=damp)
    A, bound = matrix[:, :, None] * tube, 1e3 * float(np.finfo(B.dtype).eps)
    assert result.method == "direct" and result.rank == (None if damp else min(shape) * (n - 2))
    assert error(result.x, solution(A, B, damp=damp)) < bound
    assert result.residual == pytest.approx(error(product(A, result.x), B), abs=bound)


@pytest.mark.parametrize("shape", [(7, 7, 21, 3), (12, 5, 8, 1), (50, 34, 3, 5), (35, 50, 5, 2)])
def test_one_slice_without_full_rank(shape):
    m, l, n, p = shape
    slices = np.fft.fft(random((m, l, n), 0, complex))
    slices[:, :, -1] = conditioned(m, l, 3, 0, min(m, l) - 1, complex)
    A = np.fft.ifft(slices)
    B = product(A, random((l, p, n), 1, complex))
    for result in (tkgk.solve(A, B, method="direct"), tkgk.lstsq(A, B)):
        assert error(result.x, solution(A, B)) < 1e-9
        assert result.rank == min(m, l) * n - 1
        assert f"lacks full rank ({result.rank} of {result.rank + 1})" in result.message


@pytest.mark.parametrize("shape", [(12, 8, 4099), (100, 100, 12)])
def test_the_bits_do_not_depend_on_the_workers(shape):
    A = random(shape)
    B = noisy(tkgk.tprod(A, random((shape[1], 2, shape[2]), 1)), 0.1)
    one, three = (tkgk.lstsq(A, B, method="direct", workers=count) for count in (1, 3))
    assert np.array_equal(one.x, three.x)
    assert (one.message, one.residual, one.condition) == (
        three.message,
        three.residual,
        three.condition,
    )


@pytest.mark.parametrize("kinds", ["dd", "ff", "Dd", "dD", "ld"])
def test_a_small_sparse_matrix(kinds):
    M = 9 * random((70, 70), 0, complex if kinds[0] == "D" else float)
    M = ((M * (generator(1).random(M.shape) < 0.05)) + 60 * np.eye(70)[::-1]).astype(kinds[0])
    B = random((70, 2), 2, kinds[1])
    result = tkgk.solve(scipy.sparse.csr_array(M), B, method="direct")
    assert result.x.dtype == np.result_type(M, B) and result.converged
    assert error(result.x, np.linalg.solve(M, B)) < 1e3 * np.finfo(result.x.dtype).eps
    assert np.linalg.cond(M) / 10 < result.condition < 1.01 * np.linalg.cond(M)


@pytest.mark.parametrize("scale", [1, 1e200])
@pytest.mark.parametrize("fault", [0, 1e-17])
def test_a_small_sparse_matrix_that_lacks_rank_gets_the_least_norm(fault, scale):
    M = np.diag(np.arange(1.0, 9)) + np.eye(8, k=1)
    M[-1] = M[-2] / 3 + fault * np.eye(8)[0]
    result = tkgk.solve(scipy.sparse.csr_array(scale * M), scale * M.sum(axis=1), method="auto")
    assert error(result.x, np.linalg.pinv(M, 1e-12) @ M.sum(axis=1)) < 1e-7
