"""What "converged" promises of x itself, by iteration alone: its error, and its null-space part."""

import numpy as np
import pytest
from oracle import METHODS, circulant, conditioned, error, generator, random, stacked, unstacked

import tkgk

norm = np.linalg.norm
SWEEPS = {"method": "gs-tkgk"}  # naming the method rules out any other
unwarned = pytest.mark.filterwarnings("ignore::tkgk.ConvergenceWarning")


def drawn(seed):
    """A small tensor of any rank and condition, with graded rows or columns, and options."""
    rng = generator(seed)
    m, l, n = rng.integers(2, 16), rng.integers(2, 16), rng.integers(1, 5)
    dtype = np.dtype(rng.choice(["f8", "f8", "c16", "f4"]))
    digits = 3 if dtype == "f4" else 10
    rank = rng.choice([min(m, l), rng.integers(1, min(m, l) + 1)])
    grading = rng.choice([0, 0, 1]) * rng.uniform(0, digits * 0.6)
    condition = 10 ** rng.uniform(0, digits - grading)
    M = conditioned(m, l, condition, seed, rank, np.result_type(dtype, float))
    M = M * 10 ** rng.uniform(-grading, 0, [(m, 1), (1, l)][rng.integers(2)])
    mixing = np.eye(l)[:, :, None] * (np.arange(n) == 0) + 0.1 / l * random((l, l, n), seed)
    A = np.einsum("ij,jkn->ikn", M, mixing * (1 if grading == 0 else np.eye(l)[:, :, None]))
    options = {"method": rng.choice(METHODS), "split": bool(rng.integers(2))}
    options["symmetric"] = options["method"] != "takshbm"
    if rng.random() < 0.3:
        options["x0"] = random((l, 2, n), seed + 1, dtype)
    return A.astype(dtype), rank * n, options


@unwarned
@pytest.mark.parametrize("solve", [tkgk.solve, tkgk.lstsq])
@pytest.mark.parametrize("first", range(0, 400, 100))
def test_a_converged_x_is_the_right_x(first, solve):
    converged = 0
    for seed in range(first, first + 100):
        A, rank, options = drawn(seed)
        (m, l, n), eps = A.shape, np.finfo(A.dtype).eps
        M = circulant(A.astype(complex))
        b = M @ random((l * n, 2), seed + 2)
        if solve is tkgk.lstsq and seed % 2:
            b += 1e-3 * norm(b) / (m * n) ** 0.5 * random(b.shape, seed + 3)
        B = unstacked(b if A.dtype.kind == "c" else b.real, n).astype(A.dtype)
        result = solve(A, B, **options)
        assert result.status != "stalled", seed
        if not result.converged:
            continue
        converged += 1

        U, s, Vh = np.linalg.svd(M)
        b, x0 = stacked(B), stacked(options["x0"]) if "x0" in options else np.zeros((l * n, 2))
        exact = x0 + Vh[:rank].conj().T @ (U[:, :rank].conj().T @ (b - M @ x0) / s[:rank, None])
        rtol, residual = 1e-4 if eps > 1e-10 else 1e-8, norm(b - M @ stacked(result.x))
        condition, size = s[0] / s[rank - 1], norm(exact) + norm(x0)
        rounding = 30 * eps * condition * size
        allowed = (
            rtol * (norm(b) + condition * residual * (solve is tkgk.lstsq)) / s[rank - 1] + rounding
        )
        assert norm(stacked(result.x) - exact) <= allowed, seed
        assert norm(Vh[rank:] @ (stacked(result.x) - x0)) <= 30 * rtol * size + rounding, seed
    assert converged > 70


@pytest.mark.parametrize("condition", [1e2, 1e4, 1e6])
def test_lstsq_has_a_tenth_of_the_residual_of_solve_on_exact_data(condition):
    for seed in range(10):
        A = conditioned(14, 10, condition, seed)
        x = tkgk.lstsq(A, A.sum(axis=1), **SWEEPS).x
        assert error(A @ x, A.sum(axis=1)) <= 1e-9
        assert error(x, np.ones(10)) <= 1e-9 * condition


@pytest.mark.parametrize("noise", [1e-7, 1e-4, 1])
@pytest.mark.parametrize("condition", [1e1, 1e3, 1e5])
@pytest.mark.parametrize("rank", [20, 14])
def test_lstsq_goes_ten_times_beyond_the_rule_of_lsqr_on_noisy_data(rank, condition, noise):
    """The residual is orthogonal to the columns within rtol / 10, but for its own rounding."""
    for seed in range(5):
        A = conditioned(50, 20, condition, seed, rank)
        b = A.sum(axis=1) + noise * random(50, seed) / 7
        x, exact = tkgk.lstsq(A, b, **SWEEPS).x, np.linalg.lstsq(A, b, rcond=1e-12)[0]
        residual, rounding = b - A @ x, 30 * np.finfo(float).eps * (norm(b) + norm(x))
        gradient = 1e-9 * norm(A, axis=0).max() * norm(residual)
        assert norm(A.T @ residual) <= gradient + 1e-10 * norm(residual) + rounding
        assert norm(x - exact) <= (gradient * condition + rounding) * condition + 1e-8 * norm(exact)


@pytest.mark.parametrize(("dtype", "condition"), [("f4", 100), ("f8", 1e5)])
def test_easy_fits_do_not_stall(dtype, condition):
    for seed in range(30):
        A, b = conditioned(20, 10, condition, seed, dtype=dtype), random(20, seed, dtype)
        exact = np.linalg.lstsq(A.astype(float), b.astype(float), rcond=None)[0]
        assert error(tkgk.lstsq(A, b, **SWEEPS).x, exact) < (1e-3 if dtype == "f4" else 1e-6)


@pytest.mark.parametrize("split", [False, True])
@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("x", [[2, 1e-8, 3], [2, 1, 3]])
def test_columns_in_units_far_apart(x, noise, split):
    rng = generator(0)
    A = np.column_stack([np.ones(200), 1e8 * rng.uniform(1, 9, 200), rng.uniform(0, 1, 200)])
    b = A @ x + noise * rng.standard_normal(200)
    result = tkgk.lstsq(A, b, split=split, **SWEEPS)
    np.testing.assert_allclose(result.x, np.linalg.lstsq(A, b, rcond=None)[0], rtol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("damp", [0, 1e-11, 1e-5])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_column_of_rounding_is_left_out(dtype, damp, method):
    t = np.finfo(dtype).eps
    for A, b in (([[1, t / 20]], [1]), ([[1, t], [2, 0], [1, 3 * t]], [1, 2, 1])):
        result = tkgk.lstsq(np.array(A, dtype), np.array(b, dtype), damp=damp, method=method)
        np.testing.assert_allclose(result.x, [1, 0], atol=1e-5)


def test_a_given_rtol_bounds_only_the_normal_equations():
    A = conditioned(30, 20, 1e6, 0)
    b = A.sum(axis=1)
    loose, default = tkgk.lstsq(A, b, rtol=1e-8, **SWEEPS), tkgk.lstsq(A, b, **SWEEPS)
    assert norm(A.T @ (b - A @ loose.x)) <= 1e-8 * norm(A.T @ b)
    assert loose.epochs < default.epochs
    assert error(default.x, np.ones(20)) < 1e-4


@pytest.mark.parametrize("n", [1, 4])
def test_a_faint_slice_does_not_turn_its_rounding_into_x(n):
    for seed in range(20):
        slices = [
            gain * conditioned(3, 17, 1, 3 * seed + k, 1) for k, gain in enumerate([1e-8, 1, 1])
        ]
        A = np.fft.irfft(np.stack(slices, axis=2), 4)
        M = circulant(A)
        B = unstacked(M @ random((68, n), seed), 4)
        null = np.linalg.svd(M)[2][4:]
        for solve in (tkgk.solve, tkgk.lstsq):
            x = stacked(solve(A, B, **SWEEPS).x)
            assert norm(null @ x) < 1e-4 * norm(x)


def test_single_precision_is_not_flattered_by_its_own_rounding():
    outcomes = set()
    for seed in range(60):
        A = conditioned(8, 8, 3e3, seed, dtype="f4")
        b = random(8, seed, "f4")
        with tkgk._solve.report.quiet():
            result = tkgk.solve(A, b, method="direct", rtol=3e-5)
        outcomes.add(result.status)
        assert not result.converged or error(A.astype(float) @ result.x, b) <= 3e-5 * (1 + 1e-6)
    assert outcomes == {"converged", "stalled"}


def test_the_rounding_of_the_inverse_transform_counts():
    for seed in range(10):
        A, B = random((1, 9, 3), seed), random((1, 1, 3), seed + 1)
        x0 = 1e7 * random((9, 1, 3), seed + 2)
        with tkgk._solve.report.quiet():
            result = tkgk.solve(A, B, x0=x0, rtol=1e-12, **SWEEPS)
        assert result.status == "stalled"
        assert error(circulant(A) @ stacked(result.x), stacked(B)) > 1e-12


@pytest.mark.parametrize("solve", [tkgk.solve, tkgk.lstsq])
@pytest.mark.parametrize("tubes", [(4, 3), (2, 1, 3)])
@pytest.mark.filterwarnings("ignore::tkgk.ConvergenceWarning")
def test_x_is_measured_again_with_any_number_of_axes(tubes, solve):
    A, B = random((4, 8, *tubes), 0, "f4"), random((4, *tubes), 1, "f4")
    x0 = 100 * random((8, *tubes), 2, "f4")  # so large an x puts the tolerance in doubt
    result = solve(A, B, x0=x0, method="direct")
    left = tkgk.tprod(A.astype(float), result.x) - B
    assert result.residual == pytest.approx(norm(left) / norm(B), rel=1e-6)


@pytest.mark.parametrize("damp", [1e8, 1e30])
def test_huge_damping_does_not_pass_for_rounding(damp):
    for seed in range(10):
        A, b = random((48, 36), seed), random(48, seed + 1)
        result = tkgk.lstsq(A, b, damp=damp, method="takshbm", rtol=1e-12)
        assert error(result.x * damp**2, A.T @ b) < 1e-11
