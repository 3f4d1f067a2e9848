"""The plain call finishes: by the paper's method if that can, and by more if it cannot."""

import numpy as np
import pytest
import scipy.sparse
from oracle import circulant, conditioned, error, grid_gradient, noisy, product, random, system

import tkgk
from tkgk._support import resources

SQUARE, X = random((100, 100, 8)), random((100, 2, 8), 1)
B = product(SQUARE, X)
HARD = conditioned(60, 60, 1e7, 0)
SOLVERS = pytest.mark.parametrize("solve", [tkgk.solve, tkgk.lstsq])


@SOLVERS
@pytest.mark.parametrize("split", [False, True])
def test_a_random_square_system_finishes(solve, split):
    result = solve(SQUARE, B, split=split)
    assert error(result.x, X) < 1e-5
    assert result.epochs < 2000
    assert result.epochs > 100 or solve is tkgk.lstsq  # the paper's method has had its turn


@SOLVERS
def test_the_result_says_what_happened(solve):
    result = solve(HARD, HARD.sum(axis=1), x_true=np.ones(60))
    assert (result.method, result.converged, result.rank) == ("direct", True, 60)
    first = "gs-tkgk" if solve is tkgk.solve else "lsqr"
    assert f"{first} was too slow" in result.message
    assert 1e7 / 3 < result.condition <= 1e7
    easy = solve(*system(), rtol=1e-6)
    assert (easy.method, easy.condition, easy.rank) == (first, None, None)


@pytest.mark.parametrize(
    "named",
    [{"method": "gs-tkgk"}, {"strategy": "so"}, {"tau": 5}, {"symmetric": False},
     {"block_size": 15}, {"maxiter": 2000}, {"rse_tol": 1e-30, "x_true": np.ones(60)}],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:block_size")
def test_naming_an_option_gets_just_that(named):
    with pytest.warns(tkgk.ConvergenceWarning):
        result = tkgk.solve(HARD, HARD.sum(axis=1), **named)
    assert (result.status, result.epochs, result.method) == ("maxiter", 2000, "gs-tkgk")


def test_no_tolerance_gets_no_fallback():
    assert tkgk.solve(HARD, HARD.sum(axis=1), rtol=0).epochs == 2000


@SOLVERS
def test_it_starts_with_the_papers_iterates_and_watching_changes_nothing(solve, capsys):
    b, states = HARD.sum(axis=1), []
    result = solve(HARD, b, callback=states.append, x_true=np.ones(60), progress=True, workers=3)
    assert np.array_equal(result.x, solve(HARD, b, workers=1).x)
    with pytest.warns(tkgk.ConvergenceWarning):
        assert np.array_equal(states[98].x, solve(HARD, b, maxiter=99).x)
    assert [state.epoch for state in states] == list(range(1, result.epochs + 1))
    assert np.array_equal(states[-1].x, result.x)
    assert len(result.history.rse) == len(result.history.rho) + 1 == result.epochs + 1
    assert result.history.rse[-1] == pytest.approx(error(result.x, np.ones(60)) ** 2, rel=1e-3)
    assert f"{result.epochs}" in capsys.readouterr().err


def test_a_callback_ends_the_whole_call():
    result = tkgk.solve(HARD, HARD.sum(axis=1), callback=lambda state: state.epoch == 260)
    assert (result.status, result.epochs) == ("stopped", 260)


def test_a_slow_run_that_will_finish_is_left_alone():
    A = conditioned(80, 40, 200, 0)
    plain, named = (tkgk.solve(A, A.sum(axis=1), **options) for options in ({}, {"tau": 5}))
    assert plain.epochs > 300
    assert np.array_equal(plain.x, named.x)


def test_a_given_tolerance_moves_on_only_where_it_would_have_given_up():
    b, states = HARD.sum(axis=1), []
    assert np.array_equal(tkgk.solve(HARD, b, rtol=3e-3).x, tkgk.solve(HARD, b, rtol=3e-3, tau=5).x)
    assert tkgk.solve(HARD, b, rtol=1e-10, callback=states.append).epochs > 2000
    with pytest.warns(tkgk.ConvergenceWarning):
        assert np.array_equal(states[1998].x, tkgk.solve(HARD, b, rtol=1e-10, maxiter=1999).x)


@pytest.mark.parametrize("condition", [3, 1e7])
def test_no_solution_is_still_stalled(condition):
    A = conditioned(90, 60, condition, 0)
    with pytest.warns(tkgk.ConvergenceWarning, match="lstsq"):
        result = tkgk.solve(A, noisy(A.sum(axis=1), 0.01))
    assert result.status == "stalled"
    assert result.residual < 0.01


@SOLVERS
def test_the_fallback_ends_nearest_to_x0(solve):
    """An iteration needs thousands of steps for so many singular values."""
    A, x0 = conditioned(150, 210, 1e7, 0, rank=120), random(210)
    b = A @ random(210, 1)
    result = solve(A, b, x0=x0)
    assert result.method == "direct"
    assert error(result.x, x0 + np.linalg.pinv(A, 1e-12) @ (b - A @ x0)) < 1e-7


@SOLVERS
def test_the_papers_blur_moves_on_by_the_last_look_at_its_rate(solve):
    A, clip = tkgk.problems.gaussian_blur(120, 12), np.cumsum(random((120, 4, 12)), axis=0)
    result = solve(A, tkgk.tprod(A, clip))
    assert result.method == "direct"
    assert result.epochs <= 1000 + 2 * 24 + 1  # the last look, symmetric sweeps, and the factors
    assert error(result.x, clip) < 1e-6
    assert 0.3 < result.condition / np.linalg.cond(circulant(A)) < 1.01


def test_a_mesh_that_would_fill_in_is_not_factorised():
    line = scipy.sparse.diags([-1.3, 2.0, -0.7], [-1, 0, 1], (28, 28))
    A = scipy.sparse.kronsum(scipy.sparse.kronsum(line, line), line)
    x = random(28**3)
    result = tkgk.solve(A, A @ x)
    assert (result.method, result.condition) == ("gs-tkgk", None)
    assert error(result.x, x) < 1e-6


def test_without_memory_for_factors_the_sweeps_go_on(monkeypatch):
    monkeypatch.setattr(resources, "_ALWAYS_FITS", 0)
    monkeypatch.setattr(resources, "free_memory", lambda: 1e5)
    A = conditioned(100, 100, 1e3, 0)
    result = tkgk.solve(A, A.sum(axis=1))
    assert (result.method, result.converged) == ("gs-tkgk", True)


@SOLVERS
@pytest.mark.parametrize("options", [{}, {"method": "auto"}])
def test_a_large_singular_laplacian_gets_its_least_norm_solution(solve, options):
    D = grid_gradient(50)
    x = random(2500)
    assert error(solve(D.T @ D, D.T @ (D @ x), **options).x, x - x.mean()) < 1e-4
