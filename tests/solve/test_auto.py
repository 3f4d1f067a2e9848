"""Whichever way method="auto" takes, it ends at the least-norm solution, by the rule."""

import numpy as np
import pytest
import scipy.sparse
from oracle import (
    conditioned,
    error,
    generator,
    noisy,
    product,
    random,
    shifted,
    solution,
    sparse_slices,
    system,
)

import tkgk

AUTO = {"method": "auto"}


@pytest.mark.parametrize("form", [np.asarray, sparse_slices, tkgk.Operator])
@pytest.mark.parametrize("dtype", ["f4", "f8", "c16"])
@pytest.mark.parametrize(
    "shape", [(60, 36, 3, 2), (9, 9, 4, 1), (12, 8, 2, 3), (8, 20, 5, 2), (50, 40, 1, 2, 7)]
)
def test_against_lapack(shape, dtype, form):
    A, B = system(*shape, dtype=np.result_type(dtype, float))
    bound = 1e-2 if dtype == "f4" else 1e-7
    given = form(A.astype(dtype))
    for x0 in (None, random((shape[1], shape[3], shape[2]), 5, dtype)):
        result = tkgk.solve(given, B.astype(dtype), x0=x0, **AUTO)
        assert (result.method, result.x.dtype) == ("direct", dtype)
        assert error(result.x, solution(A, B, x0)) < bound
        assert result.residual == pytest.approx(error(product(A, result.x), B), abs=bound / 1e3)
    for damp in (0, 2):
        result = tkgk.lstsq(given, noisy(B, 0.1).astype(dtype), damp=damp, **AUTO)
        assert error(result.x, solution(A, noisy(B, 0.1), damp=damp)) < bound


@pytest.mark.parametrize(("a", "b"), [(1e-200, 1e-200), (1e200, 1), (1, 1e200), (1e-9, 1e9)])
def test_any_scale(a, b):
    A, B = system()
    assert error(tkgk.solve(a * A, b * B, **AUTO).x * (a / b), solution(A, B)) < 1e-12


def test_bad_input_and_no_solution_are_not_passed_over():
    A, B = system()
    with pytest.raises(ValueError, match="A contains NaN"):
        tkgk.solve(A * np.nan, B, **AUTO)
    with pytest.warns(tkgk.ConvergenceWarning, match="no solution"):
        assert tkgk.solve(A, noisy(B, 1e-4), **AUTO).status == "stalled"
    assert not tkgk.solve(A, 0 * B, **AUTO).x.any()


@pytest.mark.parametrize(("condition", "method"), [(1.5, "gs-tkgk"), (1e6, "direct")])
def test_it_changes_its_mind_by_the_rate(condition, method):
    A = conditioned(900, 900, condition, 0)
    result = tkgk.solve(A, A.sum(axis=1), **AUTO)
    assert result.method == method
    assert 0 < result.epochs < 20
    assert error(result.x, np.ones(900)) < 1e-7


def test_rows_that_lack_rank_alone_do_not_decide():
    A = random((400, 100))
    A[::4] = A[0]  # the very rows that LU would choose
    assert error(tkgk.solve(A, A @ np.ones((100, 50)), **AUTO).x, np.ones((100, 50))) < 1e-10


@pytest.mark.parametrize("solve", [tkgk.solve, tkgk.lstsq])
def test_results_repeat_for_any_workers(solve):
    sparse = scipy.sparse.random(6000, 1500, 0.005, random_state=shifted(0))
    for A in (random((700, 420, 2)), random((90, 60, 40)), sparse):
        B = tkgk.tprod(A, random((A.shape[1], 9, *A.shape[2:])))
        runs = [solve(A, B, workers=workers, **AUTO) for workers in (1, 2, 5)]
        assert all(np.array_equal(run.x, runs[0].x) for run in runs)


def test_named_options_and_watchers_are_honoured():
    A = scipy.sparse.random(6000, 1500, 0.005, random_state=shifted(0))
    b, states = A @ np.ones(1500), []
    options = {"tau": 4, "strategy": "rr", "symmetric": True, "split": False}
    ours, named = tkgk.solve(A, b, **options, **AUTO), tkgk.solve(A, b, **options)
    assert np.array_equal(ours.x, named.x)
    watched = tkgk.solve(A, b, callback=states.append, x_true=np.ones(1500), **AUTO)
    assert len(states) == watched.epochs == len(watched.history.rse) - 1
    with pytest.warns(tkgk.ConvergenceWarning):
        assert tkgk.solve(A, b, maxiter=2, rtol=1e-30, **AUTO).epochs <= 3


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("scale", [1, 1e-15])
@pytest.mark.parametrize("shape", [(400, 100), (100, 400)])
def test_a_small_sparse_matrix(shape, scale, dtype):
    A = random(shape, 0, dtype) * (generator(0).random(shape) < 0.15) * scale
    b = A @ random(shape[1], 1, dtype)
    result = tkgk.solve(scipy.sparse.csr_array(A), b, method="auto")
    assert result.residual == pytest.approx(
        error(A.astype(float) @ result.x, b), rel=0.1, abs=1e-6 if dtype == "f4" else 1e-14
    )
    assert error(result.x, np.linalg.pinv(A.astype(float)) @ b) < (1e-3 if dtype == "f4" else 1e-7)
    b[3] = np.nan
    with pytest.raises(ValueError, match="B contains NaN"):
        tkgk.solve(scipy.sparse.csr_array(A), b, method="auto")


@pytest.mark.parametrize("is_sparse", [False, True])
def test_a_progress_bar_changes_no_bit(is_sparse, capsys):
    A = random((400, 100)) * (generator(1).random((400, 100)) < (0.15 if is_sparse else 1))
    given, b = scipy.sparse.csr_array(A) if is_sparse else A, A.sum(axis=1)
    quiet, shown = (tkgk.solve(given, b, progress=flag, **AUTO) for flag in (False, True))
    assert np.array_equal(quiet.x, shown.x)
    assert quiet.method in capsys.readouterr().err


def test_the_message_lists_every_attempt():
    A = conditioned(200, 100, 3, 0, rank=50)
    message = tkgk.solve(A, A @ random((100, 20)), **AUTO).message
    assert "LU on some rows could not be used, since a slice lacks full rank" in message


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_a_grid_in_order_gets_relaxed_sweeps(is_shuffled):
    line = scipy.sparse.diags([-1.3, 2.0, -0.7], [-1, 0, 1], (20, 20))
    A = scipy.sparse.csr_array(scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line))
    order = generator(0).permutation(8000) if is_shuffled else np.arange(8000)
    A, b = A[order][:, order], random(8000)
    free, plain = (tkgk.solve(A, b, method="auto", **named) for named in ({}, {"relaxation": 1}))
    assert free.method == "gs-tkgk" and free.converged
    assert free.epochs == plain.epochs if is_shuffled else free.epochs < 0.7 * plain.epochs
