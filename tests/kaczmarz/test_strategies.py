"""Any rule for the rows, against the paper's definition on explicit matrices."""

import warnings

import numpy as np
import pytest
from oracle import (
    banded,
    circulant,
    error,
    generator,
    noisy,
    product,
    random,
    solution,
    sparse_slices,
    stacked,
    system,
    unstacked,
)

import tkgk
from tkgk import _core

A, B = system(12, 8, 3, 2)
X = solution(A, B)
SOLVERS = pytest.mark.parametrize(
    "solve", [tkgk.solve, tkgk.reference.solve], ids=["core", "plain"]
)
ACCELERATED = ["gs-tkgk", "gram-tkgk", "tri-tkgk"]


def swept(A, B, x, rows):
    for i in rows:
        M = circulant(A[i : i + 1])
        x = x + np.linalg.pinv(M) @ (stacked(B[i : i + 1]) - M @ x)
    return x


def by_definition(epochs, tau):
    """The point nearest to the solution in the affine span of the last iterates and the sweep."""
    iterates = [0 * stacked(X)]
    for rows in epochs:
        x, end = iterates[-1], swept(A, B, iterates[-1], rows)
        if np.linalg.norm(end - x) > 1e-12:
            span = np.column_stack([(each - x).ravel() for each in [*iterates[-tau:-1], end]])
            move = span @ np.linalg.lstsq(span, (stacked(X) - x).ravel(), rcond=None)[0]
            iterates.append(x + move.reshape(x.shape) if tau else end)
    return unstacked(iterates[-1], 3)


def greedy(state):
    return np.argsort(-np.linalg.norm(B - product(A, state.x), axis=(1, 2)))[:3]


@SOLVERS
@pytest.mark.parametrize("method", ["tk", *ACCELERATED])
@pytest.mark.parametrize("form", ["array", "function"])
@pytest.mark.parametrize("k", [1, 5, 20])
def test_repeated_and_omitted_rows_give_the_papers_iterates(solve, method, form, k):
    epochs = generator(k).integers(12, size=(7, k))
    epochs[3] = epochs[2] if k == 1 else epochs[3]  # a sweep that does not move
    strategy = epochs if form == "array" else lambda state: epochs[state.epoch]
    result = solve(A, B, method=method, strategy=strategy, tau=3, rtol=0, maxiter=7, x_true=X)
    assert error(result.x, by_definition(epochs, 3 * (method != "tk"))) < 1e-9
    assert (result.status, result.epochs, len(result.history.rho)) == ("maxiter", 7, 7)
    assert np.diff(result.history.rse).max() < 1e-12


@SOLVERS
def test_epochs_may_differ_in_length_or_be_empty(solve):
    epochs = [[0, 1, 2], [], [5], [3, 3, 7, 11]]
    x = solve(A, B, strategy=epochs, rtol=0, maxiter=6).x
    assert error(x, by_definition([*epochs, *epochs[:2]], 5)) < 1e-9


@pytest.mark.parametrize(
    "strategy",
    ["iid", "weighted", greedy, [0, 4, 9, 4, 2, 1, 7, 11]],
)
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "tk"}, {"method": "tri-tkgk"}, {"symmetric": True}, {"relaxation": 1.3},
     {"x0": random(X.shape, 5)}, {"l1": 0.1}, {"bounds": (-9, 9)}],
)  # fmt: skip
def test_the_reference_has_the_same_iterates_and_history(strategy, options):
    options = {**options, "strategy": strategy, "rtol": 0, "maxiter": 5, "x_true": X, "rng": 4}
    ours, plain = tkgk.solve(A, B, **options), tkgk.reference.solve(A, B, **options)
    assert error(ours.x, plain.x) < 1e-9
    for name in ("rse", "rho", "delta"):
        assert np.allclose(getattr(ours.history, name), getattr(plain.history, name), rtol=1e-7)


@pytest.mark.parametrize("strategy", ["iid", "weighted", np.arange(40).reshape(20, 2)])
@pytest.mark.parametrize("dtype", [np.float32, float, complex])
@pytest.mark.parametrize(
    "options",
    [{}, {"method": "tk"}, {"split": True}, {"tau": np.inf}, {"bounds": (-9, 9)}],
)
@pytest.mark.parametrize("form", [np.asarray, sparse_slices])
def test_any_rule_converges(strategy, dtype, options, form):
    A, X = banded(random((40, 10, 4), 0, dtype)), random((10, 20, 4), 1).astype(dtype)
    result = tkgk.solve(form(A), product(A, X), strategy=strategy, maxiter=20000, **options)
    assert result.converged and "LSQR" not in result.message
    assert error(result.x, X) < (1e-2 if dtype is np.float32 else 1e-6)


@pytest.mark.parametrize("seed", range(20))
def test_draws_that_meet_only_rows_that_hold_are_no_stall(seed):
    A = np.array([[1.0, 0.2], [0.1, 0.3]])
    result = tkgk.solve(A, A @ [1.0, 2.0], strategy="weighted", method="tk", rng=seed)
    assert result.converged and "LSQR" not in result.message


def test_rows_are_drawn_by_their_squared_norms():
    A, visits = np.diag([1.0, 2.0, 0.0, 300.0]) * [[1], [1], [1], [0.01]], np.zeros(4)
    for seed in range(400):
        visits += tkgk.solve(
            A, A.sum(1), method="tk", strategy="weighted", rtol=0, maxiter=1, rng=seed
        ).x
    chances = 1 - (1 - np.array([1, 4, 0, 9]) / 14) ** 4
    assert np.allclose(visits / 400, chances, atol=0.11)  # five standard deviations


def test_the_guide_table_draws_as_a_binary_search_does():
    totals = np.cumsum(generator(0).random(500) ** 8 * (generator(1).random(500) < 0.7))
    uniform = generator(2).random(5000)
    expected = np.searchsorted(totals, uniform * totals[-1], "right")
    assert np.array_equal(_core.draw_rows(totals, uniform), expected)


@SOLVERS
@pytest.mark.parametrize(
    "strategy", [[0, 1, 2], lambda state: [state.epoch % 3]], ids=["array", "function"]
)
@pytest.mark.parametrize("options", [{}, {"method": "tk"}, {"bounds": (-9, 9)}])
def test_a_rule_that_leaves_rows_out_says_so(solve, strategy, options):
    with pytest.warns(tkgk.ConvergenceWarning, match="never visited 9 of the 12 rows"):
        result = solve(A, B, strategy=strategy, maxiter=300, **options)
    assert result.status in ("stalled", "maxiter")
    assert error(result.x, solution(A[:3], B[:3])) < 1e-6


def test_a_function_sees_each_state_once_after_the_callback():
    calls = []

    def rule(state):
        calls.append(("rule", state.epoch))
        assert np.isclose(state.residual, error(product(A, state.x), B))
        return greedy(state)

    result = tkgk.solve(
        A, B, strategy=rule, callback=lambda state: calls.append(("back", state.epoch))
    )
    assert result.converged
    assert calls == [call for k in range(result.epochs) for call in [("rule", k), ("back", k + 1)]]


@SOLVERS
@pytest.mark.parametrize(
    ("strategy", "words"),
    [([-1], "row -1"), ([[0, 12]], "row 12"), ([0.5], "integers"), ([], "shape"), (3, "shape"),
     (lambda _: [12], "row 12"), (lambda _: [[0], [1]], "one sweep"), (lambda _: None, "integers")],
)  # fmt: skip
def test_bad_rows_are_named(solve, strategy, words):
    with pytest.raises((TypeError, ValueError), match=words):
        solve(A, B, strategy=strategy)


def test_a_function_cannot_be_split_and_a_method_without_sweeps_warns():
    with pytest.raises(ValueError, match="function as strategy"):
        tkgk.solve(A, B, strategy=greedy, split=True)
    with pytest.warns(UserWarning, match="strategy has no effect"):
        tkgk.solve(A, B, strategy="iid", method="direct")


@pytest.mark.parametrize("strategy", ["iid", "weighted"])
@pytest.mark.parametrize("shape", [(30, 12), (12, 30)])
@pytest.mark.parametrize("damp", [0, 1.0])
def test_lstsq_draws_whatever_it_sweeps(strategy, shape, damp):
    A, B = system(*shape, rank=10)
    result = tkgk.lstsq(A, noisy(B, 0.1), damp=damp, strategy=strategy)
    assert (result.method, result.converged) == ("gs-tkgk", True)
    assert error(result.x, solution(A, noisy(B, 0.1), damp=damp)) < 1e-6


@pytest.mark.parametrize(
    "strategy", [np.arange(12).reshape(4, 3), lambda state: [state.epoch % 12]]
)
def test_lstsq_follows_given_rows_only_where_it_sweeps_rows(strategy):
    wide, B = system(12, 30)
    x = tkgk.lstsq(wide, B, damp=1.0, strategy=strategy).x
    assert error(x, solution(wide, B, damp=1.0)) < 1e-6
    with pytest.raises(ValueError, match="strategy chooses among the rows"):
        tkgk.lstsq(wide, B, strategy=strategy)


@pytest.mark.parametrize("method", ["tk", "takshbm", *ACCELERATED])
@pytest.mark.parametrize("strategy", ["is", "rr", "iid"])
def test_without_a_tolerance_a_named_method_shows_its_noise_floor(method, strategy):
    A, exact = system(60, 20, 4, 1)
    X, B, seen = solution(A, exact), noisy(exact, 0.05), []
    epochs = 120 if method in ("tk", "takshbm") else 4  # the accelerated ones then blow up
    options = {"method": method, "strategy": strategy, "rtol": 0, "maxiter": epochs, "x_true": X}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "strategy has no effect")
        result = tkgk.solve(A, B, callback=lambda state: seen.append(state.x), **options)
        plain = tkgk.reference.solve(A, B, **options)
    assert (result.epochs, result.status) == (epochs, "maxiter")
    assert np.array_equal(result.x, seen[-1])
    assert np.allclose(result.history.rse[1:], [error(x, X) ** 2 for x in seen])
    assert method == "takshbm" or error(result.x, plain.x) < 1e-6


def test_a_rescue_is_named_in_the_message():
    with pytest.warns(tkgk.ConvergenceWarning, match="a finish by LSQR"):
        tkgk.solve(A, noisy(B, 0.1), method="tk")


def test_maxiter_may_be_none():
    assert np.array_equal(tkgk.solve(A, B, maxiter=None).x, tkgk.solve(A, B).x)
    assert tkgk.lstsq(A, B, maxiter=None).method == "direct"


def test_the_command_line_takes_the_names(run):
    np.save("A.npy", A)
    np.save("B.npy", B)
    for name in ("iid", "weighted"):
        run(f"solve A.npy B.npy -o {name}.npy --strategy {name}")
        assert np.array_equal(np.load(f"{name}.npy"), tkgk.solve(A, B, strategy=name).x)
