"""LSQR in the core, against SciPy's on explicit matrices."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from oracle import (
    banded,
    circulant,
    conditioned,
    error,
    generator,
    noisy,
    random,
    solution,
    stacked,
    system,
)

import tkgk

LSQR = {"method": "lsqr"}


def by_scipy(M, b, steps, **options):
    return scipy.sparse.linalg.lsqr(M, b, atol=0, btol=0, conlim=0, iter_lim=steps, **options)[0]


@pytest.mark.parametrize("damp", [0, 3])
@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("structure", ["dense", "banded", "separable", "separable and banded"])
def test_the_iterates_are_scipys_on_all_columns_as_one(structure, dtype, damp, kernel):
    for n, p in [(1, 1), (1, 3), (2, 2), (3, 1), (4, 9), (3, 37)]:
        A, B = random((53, 37, n), n, dtype), random((53, p, n), p, dtype)
        if "separable" in structure:
            A = A[:, :, :1] * np.array([4, 1, 0.5, -1], dtype)[:n]
        A = banded(A) if "banded" in structure else A
        M = scipy.sparse.kron(circulant(A).astype(complex), scipy.sparse.identity(p), "csr")
        result = tkgk.lstsq(A, B, damp=damp, rtol=0, maxiter=6, **LSQR)
        expected = by_scipy(M, stacked(B).astype(complex).ravel(), 6, damp=damp)
        assert (result.x.dtype, result.method, result.epochs) == (dtype, "lsqr", 6)
        assert error(stacked(result.x).ravel(), expected) < 1000 * np.finfo(dtype).eps


@pytest.mark.parametrize("solve", [tkgk.solve, tkgk.lstsq])
def test_rows_of_any_size_and_a_start_are_taken_as_scipy_takes_them(solve):
    A = random((60, 40)) * np.geomspace(1, 1e-9, 60)[:, None]
    b, x0, states = A @ random(40, 1), random(40, 2), []
    result = solve(
        A, b, x0=x0, x_true=random(40, 1), callback=states.append, rtol=0, maxiter=4, **LSQR
    )
    expected = [x0, *(by_scipy(A, b, steps, x0=x0) for steps in range(1, 5))]
    assert error(np.array([state.x for state in states]), np.array(expected[1:])) < 1e-11
    assert np.allclose(result.history.delta, np.sum(np.diff(expected, axis=0) ** 2, axis=1))
    errors = np.sum((expected - random(40, 1)) ** 2, axis=1)
    assert np.allclose(result.history.rse, errors / errors[0])


@pytest.mark.parametrize("columns", [1, 3, 40])
@pytest.mark.parametrize("is_sparse", [False, True])
def test_blocks_of_rows_give_the_same_bits_for_any_workers(is_sparse, columns):
    A = random((9000, 120)) * (generator(1).random((9000, 120)) < (0.2 if is_sparse else 1))
    A[:3000] *= generator(2).random((3000, 1)) < 0.1  # blocks then differ in their rows
    B = random((9000, columns), 3)
    runs = [tkgk.lstsq(A, B, damp=2, workers=workers, **LSQR).x for workers in (1, 2, 5)]
    assert all(np.array_equal(x, runs[0]) for x in runs)
    assert error(runs[0], np.linalg.solve(A.T @ A + 4 * np.eye(120), A.T @ B)) < 1e-8


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_is_neither_transposed_nor_copied(is_sparse):
    A = random((3000, 1000)) * np.geomspace(1, 1e-5, 3000)[:, None]
    A = scipy.sparse.csr_array(A) if is_sparse else A
    tracemalloc.start()
    tkgk.lstsq(A, np.ones(3000), rtol=0, maxiter=3, **LSQR)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 3000 * 1000 / 10


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_run_past_its_end_does_not_follow_singular_values_of_rounding(noise, dtype):
    for seed in range(10):
        exact = conditioned(60, 50, 10, seed, rank=20)
        b = noisy(exact @ random(50, seed), noise)
        x = tkgk.lstsq(exact.astype(dtype), b.astype(dtype), rtol=0, **LSQR).x
        assert error(x, np.linalg.pinv(exact, 1e-10) @ b) < 1000 * np.finfo(dtype).eps


@pytest.mark.parametrize("options", [{}, LSQR, {"damp": 1e-14}], ids=str)
@pytest.mark.parametrize("shape", [(12, 12), (8, 20), (15, 12)])
def test_a_lone_singular_value_below_the_tolerance_is_not_passed_over(shape, options):
    for seed in range(5):
        U, s, Vh = np.linalg.svd(conditioned(*shape, 2, seed), full_matrices=False)
        s[-1] = 1e-10
        A = U * s @ Vh
        b = A @ random(shape[1], seed) + 1e-4 * U[:, -1]
        result = tkgk.lstsq(A, b, **options)
        assert result.converged and error(result.x, np.linalg.lstsq(A, b, rcond=None)[0]) < 1e-3


@pytest.mark.parametrize("shape", [(50, 50), (40, 90), (60, 50)])
def test_the_default_tolerance_stops_short_of_singular_values_of_rounding(shape):
    for seed in range(10):
        A = conditioned(*shape, 100, seed, rank=20)
        b = noisy(A @ random(shape[1], seed), 0.1)
        result = tkgk.lstsq(A, b, **LSQR)
        assert result.converged and error(result.x, np.linalg.pinv(A, 1e-10) @ b) < 1e-8


@pytest.mark.parametrize("damp", [1e-9, 1e-4, 0.1, 3])
def test_a_start_leaves_nothing_in_the_null_space_under_any_damping(damp):
    A, B = system(40, 15, 4, 3, 5)
    x = tkgk.lstsq(A, noisy(B, 0.1), damp=damp, x0=random((15, 3, 4), 7), **LSQR).x
    assert error(x, solution(A, noisy(B, 0.1), damp=damp if damp > 1e-5 else 0)) < 1e-5


def test_a_good_start_saves_steps_under_damping():
    A, B = system(40, 30)
    cold = tkgk.lstsq(A, B, damp=3, **LSQR)
    assert tkgk.lstsq(A, B, damp=3, x0=cold.x, rtol=1e-6, **LSQR).epochs == 0


def test_a_callback_can_stop_it_and_the_rse_can():
    A, B = system()
    stopped = tkgk.lstsq(A, B, callback=lambda state: state.epoch == 3, **LSQR)
    assert (stopped.status, stopped.epochs) == ("stopped", 3)
    assert np.array_equal(stopped.x, tkgk.lstsq(A, B, rtol=0, maxiter=3, **LSQR).x)
    result = tkgk.lstsq(A, B, x_true=solution(A, B), rse_tol=1e-4, **LSQR)
    assert result.converged
    assert result.history.rse[-1] < 1e-4 < result.history.rse[-2]
