"""Rounding must not carry a run into A's null space, where no residual sees it."""

import math

import numpy as np
import pytest
from oracle import (
    ITERATIVE,
    circulant,
    conditioned,
    error,
    graded,
    noisy,
    product,
    random,
    shifted,
    stacked,
)

import tkgk

ACCELERATED = [method for method in ITERATIVE if method != "tk"]


def wide(m, l, condition, seed, dtype):
    """A, b, the least-norm solution, and a basis of the null space."""
    U, V = (np.linalg.qr(random((k, k), seed + k))[0] for k in (m, l))
    A = ((U * np.geomspace(1, 1 / condition, m)) @ V[:, :m].T).astype(dtype)
    x = V[:, :m] @ random(m, seed)
    return A, (A @ x).astype(dtype), x, V[:, m:]


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("method", ACCELERATED)
@pytest.mark.parametrize(("dtype", "condition", "rtol"), [("f8", 1e6, 1e-12), ("f4", 1e4, None)])
def test_small_systems_end_at_least_norm(dtype, condition, rtol, method, split):
    for seed in range(20):
        A, b, x, null = wide(3, 6, condition, seed, dtype)
        result = tkgk.solve(A, b, method=method, split=split, rtol=rtol)
        drift = np.linalg.norm(null.T @ result.x) / np.linalg.norm(x)
        assert drift < 10 * condition * np.finfo(dtype).eps


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("method", ["gs-tkgk", "gram-tkgk", "tri-tkgk"])
@pytest.mark.parametrize("options", [{"symmetric": True}, {"tau": math.inf}])
def test_ill_conditioned_runs_finish(options, method, split):
    for seed in range(10):
        A, b, x, null = wide(12, 20, 1e6, seed, float)
        result = tkgk.solve(A, b, method=method, split=split, rtol=1e-12, **options)
        assert error(result.x, x) < 2e-6
        assert np.linalg.norm(null.T @ result.x) < 1e-9


@pytest.mark.filterwarnings("ignore::tkgk.ConvergenceWarning")
@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_run_that_noise_throws_off_brings_no_rounding_back(dtype, split):
    finished = 0
    for seed in range(40):
        A = conditioned(30, 25, 300, seed, rank=12, dtype=dtype)
        b = noisy(A @ random(25, seed), 5e-4, seed + 1).astype(dtype)
        result = tkgk.solve(A, b, method="gs-tkgk", rtol=1e-3, split=split)
        if result.converged:
            finished += 1
            # Hundreds of erratic epochs leave about 1%. One far excursion leaves many times that.
            assert error(result.x, np.linalg.pinv(A.astype(float), 1e-6) @ (A @ result.x)) < 0.05
    assert finished > 30


@pytest.mark.filterwarnings("ignore::tkgk.ConvergenceWarning")
def test_a_long_way_to_a_far_solution_is_not_taken_for_a_detour():
    for seed in range(20):
        A = conditioned(25, 25, 1e7, seed)
        result = tkgk.solve(A, random(25, seed), method="gs-tkgk", strategy="rr", rng=shifted(seed))
        assert result.converged or (result.status, result.epochs) == ("maxiter", 2000)


def test_a_careful_run_keeps_the_papers_iterates():
    A = graded(np.geomspace(1, 1e-2, 8), 8)
    options = {"tau": math.inf, "maxiter": 7, "x_true": np.ones(8), "rtol": 1e-15}
    with pytest.warns(tkgk.ConvergenceWarning):
        ours, plain = (f(A, A.sum(1), **options) for f in (tkgk.solve, tkgk.reference.solve))
    steps = -np.diff(ours.history.rse) * 8 / ((ours.history.rho + ours.history.delta) / 2)
    assert steps.max() > 2 * 30  # twice the length that turns this run careful
    assert error(ours.x, plain.x) < 1e-8


def null_share(A, x, cutoff):
    _, values, Vh = np.linalg.svd(A.astype(float))
    rank = np.count_nonzero(values > cutoff * values[0])
    return np.linalg.norm(Vh[rank:] @ x) / np.linalg.norm(x)


@pytest.mark.filterwarnings("ignore::tkgk.ConvergenceWarning")
@pytest.mark.parametrize("method", ["gs-tkgk", "tri-tkgk"])
def test_noise_as_large_as_the_tolerance_leaves_no_null_part(method):
    """About one such run in a hundred wanders so that its basis fills with rounding."""
    finished = 0
    for seed in range(250):
        A = conditioned(30, 25, 15, seed, rank=12, dtype="f4")
        b = noisy(A @ random(25, seed), 7e-5, seed + 1).astype("f4")
        result = tkgk.solve(A, b, method=method, split=seed % 2 == 1, maxiter=500)
        finished += result.converged
        assert not result.converged or null_share(A, result.x, 1e-5) < 0.01
    assert finished > 125


@pytest.mark.parametrize("split", [False, True])
def test_no_step_along_a_singular_value_of_rounding_is_kept(split):
    """Each slice has rank one. In the faint one, rounding is a good part of each row."""
    for seed in range(60):
        slices = random((2, 1, 3), seed, complex) * random((1, 14, 3), seed + 99, complex)
        slices[..., 0] = np.outer(random(2, seed), random(14, seed))
        A = np.fft.irfft(slices * [1, 1.4e-4, 1], 5).astype("f4")
        B = product(A.astype(float), random((14, 1, 5), seed + 1)).astype("f4")
        x = tkgk.solve(A, B, method="gs-tkgk", split=split).x
        assert null_share(circulant(A), stacked(x), 1e-6) < 0.02
