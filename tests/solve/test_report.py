"""A run that does not converge returns a sensible x, a true message, and advice that works."""

import pickle

import numpy as np
import pytest
from oracle import METHODS, conditioned, error, generator, noisy, product, random, solution, system

import tkgk

norm = np.linalg.norm


def failing(solve, *arguments, **options):
    with pytest.warns(tkgk.ConvergenceWarning):
        return solve(*arguments, **options)


def test_noise_below_the_tolerance_on_graded_rows():
    rng = generator(48)
    A = rng.standard_normal((12, 2)) @ rng.standard_normal((2, 4))
    A = (A * np.geomspace(1, 1e-6, 12)[:, None]).astype("f4")
    b = (A.sum(axis=1) + 1e-6 * rng.standard_normal(12)).astype("f4")
    x = tkgk.solve(A, b, method="gs-tkgk").x
    assert error(x, np.linalg.pinv(A.astype(float), 1e-5) @ b) < 1e-3


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("method", METHODS)
def test_a_stalled_run_is_no_worse_than_its_start(method, split):
    for seed in range(8):
        A = conditioned(16, 6, 100, seed, 3) * np.geomspace(1, 1e-7, 16)[:, None]
        b = random(16, seed)
        for x0 in (np.zeros(6), np.linalg.lstsq(A, b, rcond=1e-9)[0]):
            result = failing(tkgk.solve, A, b, x0=x0, method=method, split=split)
            assert result.status == "stalled"
            assert norm(b - A @ result.x) <= norm(b - A @ x0) * (1 + 1e-12)


def test_a_split_run_out_of_epochs_is_not_called_inconsistent():
    slices = [conditioned(20, 14, 1e6, 0), 1e-5 * conditioned(20, 14, 2, 1)]
    A = np.fft.irfft(np.stack(slices, axis=2), 2)
    B = product(A, random((14, 1, 2)))
    result = failing(tkgk.solve, A, B, method="tk", rtol=1e-13, split=True)
    assert (result.status, result.epochs) == ("maxiter", 2000)


@pytest.mark.parametrize("solve", [tkgk.solve, tkgk.lstsq])
def test_double_precision_is_advised_only_in_single(solve):
    A, B = system()
    for dtype in ("f4", "f8"):
        message = failing(solve, A.astype(dtype), B.astype(dtype), rtol=1e-30).message
        assert "rounding level" in message
        assert ("double precision" in message) == (dtype == "f4")


def test_maxiter_with_the_rule_met_says_why():
    A, B = system(rank=5)
    B = noisy(B, 0.1)
    whole = tkgk.lstsq(A, B, rtol=1e-6, method="gs-tkgk")
    message = failing(tkgk.lstsq, A, B, rtol=1e-6, maxiter=whole.epochs - 2, tau=5).message
    assert "meets rtol, but x is not known to be the minimiser of least norm" in message


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("solve", [tkgk.solve, tkgk.lstsq])
@pytest.mark.parametrize("shape", [(30, 12), (6, 20)])
def test_zero_b_takes_x0_to_the_null_space(shape, solve, method, split):
    A, B = system(*shape, p=70)
    x0 = random((shape[1], 70, 4), 3)
    exact = solution(A, 0 * B, x0)
    for start in (x0, exact):
        result = solve(A, 0 * B, x0=start, method=method, split=split)
        assert result.converged
        assert norm(result.x - exact) < 1e-7 * norm(x0)


@pytest.mark.parametrize("solver", [tkgk.solve, tkgk.lstsq, tkgk.reference.solve])
def test_stop_iteration_from_a_callback_stops_the_run(solver):
    remaining = iter(range(2))
    result = solver(*system(), callback=lambda _: next(remaining))
    assert (result.status, result.epochs) == ("stopped", 3)


@pytest.mark.parametrize("scale", [1, 1e200])
@pytest.mark.parametrize(
    ("solver", "options"),
    [(tkgk.solve, {}), (tkgk.solve, {"l1": 1.0}), (tkgk.lstsq, {"damp": 1.0}),
     (tkgk.lstsq, {"weights": np.arange(24.0)}), (tkgk.lstsq, {"bounds": (0, None)})],
)  # fmt: skip
def test_a_state_has_the_residual_of_a_run_that_ends_there(solver, options, scale):
    A, B = system(24)
    states, options = [], {"rtol": 0, "maxiter": 3, **options}
    result = solver(A, scale * B, callback=states.append, **options)
    assert np.isclose(states[-1].residual, result.residual, rtol=1e-9)
    assert pickle.loads(pickle.dumps(states[0])).residual == states[0].residual > result.residual


@pytest.mark.parametrize("seed", range(6))
def test_the_message_opens_with_the_attempt_that_gave_x(seed):
    A, B = system(100, 70, 8, 5, seed=seed)
    with pytest.warns(tkgk.ConvergenceWarning, match="no solution"):
        result = tkgk.solve(A, noisy(B, 1e-3))
    is_direct = result.method == "direct"
    assert result.message.startswith("stalled in a direct" if is_direct else "stalled after")
    assert ("after that, direct" in result.message) != is_direct
