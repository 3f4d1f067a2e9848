"""The active set, against SciPy and the optimality conditions."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from oracle import circulant, conditioned, error, noisy, random, stacked

import tkgk

POSITIVE = (0, np.inf)


def by_active_set(function, *arguments, **options):
    result = function(*arguments, method="auto", **options)
    assert result.method == "direct"
    return result


def bvls(M, b, bounds):
    return scipy.optimize.lsq_linear(M, b, bounds, "bvls", 1e-15, max_iter=9999).x


def objective(A, b, l1, x):
    return np.sum((A.astype(float) @ x - b) ** 2) + l1 * np.abs(x).sum(dtype=float)


@pytest.mark.parametrize("workers", [1, 3])
def test_decay_curves_share_a_matrix(workers, kernel):
    times = np.linspace(0.01, 0.32, 32)[:, None]
    A = np.exp(-times / np.geomspace(0.01, 2, 60))
    B = np.exp(-times / 0.08) + 1e-3 * random((32, 80))
    x = by_active_set(tkgk.lstsq, A, B, bounds=POSITIVE, workers=workers).x
    least = [scipy.optimize.nnls(A, b, maxiter=999)[1] for b in B.T]
    assert x.min() == 0 and np.allclose(np.linalg.norm(A @ x - B, axis=0), least, rtol=1e-7)


@pytest.mark.parametrize("damp", [0, 0.1])
@pytest.mark.parametrize("shape", [(20, 12, 1), (14, 9, 3), (9000, 30, 1), (1100, 30, 3)])
def test_arrays_of_bounds(shape, damp):
    """The two tall ones go through a Cholesky factor."""
    (m, l, n), A = shape, random(shape) * np.geomspace(1, 1e-3, shape[1])[:, None] + 3
    lower = random((l, 2, n), 1)
    upper, B = lower + np.abs(random((l, 2, n), 2)) * 5, 30 * random((m, 2, n), 3)
    lower[::3], upper[1::4] = -np.inf, np.inf
    x = stacked(by_active_set(tkgk.lstsq, A, B, bounds=(lower, upper), damp=damp).x)
    M, b = np.vstack([circulant(A), damp * np.eye(l * n)]), np.pad(stacked(B), [(0, l * n), (0, 0)])
    for j in range(2):
        assert error(x[:, j], bvls(M, b[:, j], (stacked(lower)[:, j], stacked(upper)[:, j]))) < 1e-5


@pytest.mark.parametrize("bounds", [(-np.inf, np.inf), (-0.1, 0.4)])
@pytest.mark.parametrize("l1", [3, 1e-2, 1e-7])
def test_a_wide_lasso_with_repeated_columns(l1, bounds):
    A, b = random((20, 45)), random(20, 1)
    A[:, 40:], A[:, 39] = A[:, :5], 0
    x = by_active_set(tkgk.lstsq, A, b, l1=l1, bounds=bounds).x
    pull, is_free = 2 * A.T @ (b - A @ x) / l1, (x != 0) & (bounds[0] < x) & (x < bounds[1])
    assert 0 < is_free.sum() <= 20 and np.abs(pull - np.sign(x))[is_free].max() < 1e-4
    assert np.abs(pull[x == 0]).max() < 1 + 1e-4
    assert (pull * np.sign(x))[x != 0].min() > 1 - 1e-4


@pytest.mark.parametrize("options", [{}, {"method": "auto"}, {"maxiter": 20_000}])
def test_converged_means_the_minimum_in_single_precision(options):
    A, planted = random((64, 128), 0, "f4"), np.pad(random(6, 1, "f4"), (0, 122))
    result = tkgk.lstsq(A, b := A @ planted, l1=3e-4, **options)
    assert result.converged and result.x.dtype == "f4"
    assert objective(A, b, 3e-4, result.x) < 1.01 * objective(A, b, 3e-4, planted)


def test_a_deconvolution_of_many_unknowns():
    n, offsets, t = 1520, range(-12, 13), np.arange(1520)
    A = scipy.sparse.diags([np.exp(-k * k / 18) for k in offsets], offsets, (n, n)).tocsr()
    b = A @ (np.sin(t / 20).clip(0) * (t % 200 < 100)) + 1e-3 * random(n)
    x = by_active_set(tkgk.lstsq, A, b, bounds=POSITIVE).x
    gradient = A.T @ (A @ x - b)
    assert gradient.min() > -1e-10 and np.abs(gradient[x > 0]).max() < 1e-10


@pytest.mark.parametrize("options", [{}, {"method": "auto"}, {"maxiter": 2000}])
def test_with_no_solution_within_the_bounds_x_is_the_fit(options):
    U, V = (np.linalg.qr(random((30, 30), k))[0] for k in range(2))
    A = U * np.r_[1, np.full(29, 0.01)] @ V
    with pytest.warns(tkgk.ConvergenceWarning, match="within the bounds"):
        result = tkgk.solve(A, b := A @ random(30, 3), bounds=(-0.7, 0.7), **options)
    assert result.residual < 1.05 * error(A @ bvls(A, b, (-0.7, 0.7)), b)


@pytest.mark.parametrize(("dtype", "condition", "rtol"), [("f4", 1e4, 1e-6), ("f8", 1e10, 1e-12)])
def test_an_ill_conditioned_system_takes_few_steps_and_says_how_many(dtype, condition, rtol):
    for seed in range(10):
        A = conditioned(20, 20, condition, seed, dtype=dtype)
        b = (A.astype(float) @ random(20, seed).clip(0)).astype(dtype)
        result = by_active_set(tkgk.solve, A, b, bounds=POSITIVE, rtol=rtol)
        assert error(A.astype(float) @ result.x, b) <= rtol and result.x.min() >= 0
        assert 0 < int(result.message.split("direct solve of ")[1].split()[0]) < 400


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_no_noise_is_fitted_along_a_singular_value_of_rounding(dtype):
    A = conditioned(30, 20, 10, 0, rank=8, dtype=dtype)
    b = noisy(A @ random(20), 0.1).astype(dtype)
    x = by_active_set(tkgk.lstsq, A, b, bounds=(np.r_[0, np.full(19, -np.inf)], np.inf)).x
    assert np.linalg.norm(x) < 1e3
    assert error(A @ x, A @ np.linalg.lstsq(A.astype(float), b, rcond=1e-5)[0]) < 1e-3
