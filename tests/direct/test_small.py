"""The short way for small dense systems, against LAPACK on each slice."""

import numpy as np
import pytest
import scipy.sparse
from oracle import conditioned, error, generator, noisy, product, random, solution

import tkgk
from tkgk import _core
from tkgk._direct.small import solve_small
from tkgk._transforms.fft import fourier

# Tiny slices, LU, LU on some rows, and Cholesky on each side.
SHAPES = [(1, 1, 2, 1), (7, 7, 21, 3), (12, 5, 8, 1), (33, 33, 4, 2), (50, 34, 3, 5),
          (90, 20, 2, 3), (5, 9, 5, 2), (30, 50, 1, 1)]  # fmt: skip


def short_way(A, B, workers=1):
    with _core.Team(workers) as team:
        return solve_small(A, B, fourier(A.shape[2:]), A.dtype, team)


@pytest.mark.parametrize("kernel", _core.supported_kernels())
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("shape", SHAPES)
def test_x_its_residual_and_the_condition(shape, dtype, kernel, monkeypatch):
    monkeypatch.setenv("TKGK_KERNEL", kernel)
    (m, l, n, p), wide = shape, np.result_type(dtype, float)
    # A random slice may be too ill-conditioned for this way, so the rows that LU takes are not.
    A, short = random((m, l, n), 0, wide), min(m, l)
    A[np.arange(short) * m // short, np.arange(short), 0] += 6 * (n * short) ** 0.5
    B = product(A, random((l, p, n), 1, wide))
    values = np.linalg.svd(np.fft.fft(A).transpose(2, 0, 1), compute_uv=False)
    condition = values.max() / values.min()
    found = short_way(A.astype(dtype), B.astype(dtype))
    assert error(found.x, solution(A, B)) < 30 * np.finfo(dtype).eps * condition
    assert condition / 10 < found.condition < 1.01 * condition

    B = noisy(B, 0.1)
    found = short_way(A.astype(dtype), B.astype(dtype))
    assert found.b_norm_sq**0.5 == pytest.approx(np.linalg.norm(B), rel=1e-5)
    left = error(product(A, found.x), B)
    assert (found.residual_sq / found.b_norm_sq) ** 0.5 == pytest.approx(left, abs=1e-4)


@pytest.mark.parametrize("shape", SHAPES[1:-1])
def test_one_slice_without_full_rank_is_left_to_the_engine(shape):
    m, l, n, p = shape
    slices = np.fft.fft(random((m, l, n), 0, complex))
    slices[:, :, -1] = conditioned(m, l, 3, 0, min(m, l) - 1, complex)
    A = np.fft.ifft(slices)
    B = product(A, random((l, p, n), 1, complex))
    result = tkgk.solve(A, B, method="auto")
    assert "for small systems could not be used, since a slice is too ill-" in result.message
    assert error(result.x, solution(A, B)) < 1e-9


@pytest.mark.parametrize("shape", [(12, 8, 4099), (100, 100, 12)])
def test_the_bits_do_not_depend_on_the_workers(shape):
    A, X = random(shape), random((shape[1], 2, shape[2]), 1)
    one, three = (short_way(A, tkgk.tprod(A, X), workers) for workers in (1, 3))
    assert error(one.x, X) < 1e-10
    assert np.array_equal(one.x, three.x)
    assert (one.residual_sq, one.condition) == (three.residual_sq, three.condition)


@pytest.fixture
def only_short_ways(monkeypatch):
    monkeypatch.delattr("tkgk._plan.systems.Costs")
    monkeypatch.delattr("tkgk._plan.fits.Costs")


@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize("shape", [(120, 5, 8, 1), (400, 34, 3, 5), (60, 1, 1, 2)])
def test_a_small_fit(shape, dtype, only_short_ways):
    m, l, n, p = shape
    A, B = random((m, l, n), 0, dtype), random((m, p, n), 1, dtype)
    result = tkgk.lstsq(A, B, method="auto")
    assert result.converged and error(result.x, solution(A, B)) < 1e3 * np.finfo(dtype).eps
    assert result.residual == pytest.approx(error(product(A, result.x), B), rel=1e-5)


@pytest.mark.parametrize(("condition", "rtol"), [(1e6, None), (100, 1e-2)])
def test_a_fit_that_needs_more_care_is_left_to_the_planner(condition, rtol):
    A, b = conditioned(60, 20, condition, 0), random(60)
    result = tkgk.lstsq(A, b, method="auto", rtol=rtol)
    assert result.converged and "for small systems could not be used" in result.message


@pytest.mark.parametrize("kinds", ["dd", "ff", "Dd", "dD", "ld"])
def test_a_small_sparse_matrix(kinds):
    M = 9 * random((70, 70), 0, complex if kinds[0] == "D" else float)
    M = ((M * (generator(1).random(M.shape) < 0.05)) + 60 * np.eye(70)[::-1]).astype(kinds[0])
    B = random((70, 2), 2, kinds[1])
    result = tkgk.solve(scipy.sparse.csr_array(M), B, method="auto")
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
