import inspect
import typing

import numpy as np
import pytest
import scipy.sparse
from oracle import METHODS, error, product, random, solution, system

import tkgk

A, B = system()


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "shape", [(30, 12, 4, 3), (9, 25, 3, 18), (30, 20, 1, 1), (24, 20, 2, 2, 6)]
)
def test_ends_at_the_projection_of_x0(shape, method, split):
    A, B = system(*shape)
    for x0 in (None, random((shape[1], shape[3], shape[2]), 7)):
        result = tkgk.solve(A, B, method=method, split=split, x0=x0, rtol=1e-11)
        assert result.converged
        assert error(result.x, solution(A, B, x0)) < 1e-9
        assert result.residual == pytest.approx(error(product(A, result.x), B), abs=1e-14)
        assert result.residual <= 1e-11


def test_x_has_the_axes_of_b():
    assert tkgk.solve(A, B[:, 0]).x.shape == (12, 4)
    assert tkgk.solve(A[:, :, 0], A[:, 0, 0]).x.shape == (12,)
    assert tkgk.solve(A[:, :, 0], A[:, :2, 0]).x.shape == (12, 2)


def test_stopping_rules():
    X, residuals = solution(A, B), []
    result = tkgk.solve(A, B, callback=lambda s: residuals.append(error(product(A, s.x), B)))
    assert len(residuals) == result.epochs
    assert residuals[-1] <= 1e-8 < residuals[-2]
    for split in (False, True):
        loose = tkgk.solve(A, B, atol=1e-2, split=split)
        assert 1e-4 < np.linalg.norm(product(A, loose.x) - B) <= 1e-2
    by_error = tkgk.solve(A, B, x_true=X, rse_tol=1e-6)
    assert by_error.converged
    assert by_error.history.rse[-1] < 1e-6 < by_error.history.rse[-2]
    with pytest.warns(tkgk.ConvergenceWarning, match="symmetric=True") as caught:
        assert tkgk.solve(A, B, maxiter=2).status == "maxiter"
    assert caught[0].filename == __file__


def test_rse_rule_with_threads():
    A, B = system(150, 60, 5, 41)
    X = solution(A, B)
    result = tkgk.solve(A, B, x_true=X, rse_tol=1e-4, rtol=0, workers=2)
    assert result.converged
    assert error(result.x, X) ** 2 == pytest.approx(result.history.rse[-1])
    assert result.history.rse[-1] < 1e-4 < result.history.rse[-2]


def test_watching_changes_nothing(capsys):
    states = []
    watched = tkgk.solve(A, B, callback=states.append, x_true=solution(A, B), progress=True)
    assert np.array_equal(watched.x, tkgk.solve(A, B).x)
    assert f"{watched.epochs}/2000" in capsys.readouterr().err
    stopped = tkgk.solve(A, B, callback=lambda state: state.epoch == 3)
    assert (stopped.status, stopped.epochs, stopped.converged) == ("stopped", 3, False)
    assert np.array_equal(states[2].x, stopped.x)
    assert np.array_equal(tkgk.solve(A, B, rtol=0, maxiter=3).x, stopped.x)


def test_split_streams_columns_of_any_size(capsys):
    A, B = system(p=200)
    B = B * np.geomspace(1e-6, 1, 200)[:, None]
    result = tkgk.solve(A, B, split=True, progress=True)
    errors = np.linalg.norm(product(A, result.x) - B, axis=(0, 2)) / np.linalg.norm(B, axis=(0, 2))
    assert (result.method, result.converged) == ("gs-tkgk", True)
    assert result.residual <= 1e-8
    assert errors.max() < 1e-7
    assert "200/200" in capsys.readouterr().err


@pytest.mark.parametrize("solve", [tkgk.solve, tkgk.lstsq, tkgk.reference.solve])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"B": B[:, :, :3]}, "3 frontal slices but A has 4"), ({"B": B[1:]}, "29 rows"),
        ({"A": A[0, 0]}, "2 or more axes"), ({"A": A[:, :0]}, "empty"), ({"A": "text"}, "numbers"),
        ({"A": A * np.nan}, "A contains NaN"), ({"B": B + np.inf}, "B contains infinity"),
        ({"B": np.ma.masked_less(B, 0)}, "masked"), ({"B": [[1, 2], [3]]}, "rectangular"),
        ({"x0": B}, "x0 has shape"), ({"x0": np.full((12, 3, 4), np.nan)}, "x0 contains NaN"),
        ({"method": "cg"}, "method"), ({"strategy": "x"}, "strategy"), ({"tau": 0}, "tau"),
        ({"strategy": [0, 30]}, "out of range"), ({"tau": 2.5}, "tau"), ({"rtol": -1}, "rtol"),
        ({"atol": np.nan}, "atol"), ({"maxiter": -1}, "maxiter"), ({"workers": 0}, "workers"),
        ({"rse_tol": 0.1}, "x_true"), ({"callback": 3}, "callable"), ({"rng": "a"}, "rng"),
        ({"split": True, "callback": print}, "common epoch"), ({"block_size": 0}, "block_size"),
        ({"split": "no"}, "split"), ({"tol": 1}, "tol"),
    ],
)  # fmt: skip
def test_bad_input_names_its_cause(solve, change, words):
    with pytest.raises((ValueError, TypeError), match=words):
        solve(**{"A": A, "B": B, **change})


def test_what_cannot_fit_is_refused():
    with pytest.raises(MemoryError, match=r"needs .*iB .*split=True"):
        tkgk.solve(scipy.sparse.identity(10**6), np.broadcast_to(1.0, (10**6, 10**6)))
    with pytest.raises(MemoryError, match="transform of A"):
        tkgk.solve(np.broadcast_to(1.0, (10**6, 10**6, 2)), np.ones((10**6, 2)))


@pytest.mark.parametrize("function", [tkgk.solve, tkgk.lstsq, tkgk.tprod])
def test_help_shows_the_short_names_of_types(function):
    assert "TensorLike" in str(inspect.signature(function))
    assert "return" in typing.get_type_hints(function)
