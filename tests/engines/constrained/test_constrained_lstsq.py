"""lstsq with bounds and l1, against SciPy and the optimality conditions on explicit matrices."""

import numpy as np
import pytest
import scipy.optimize
from oracle import (
    banded,
    circulant,
    conditioned,
    error,
    generator,
    noisy,
    phantom,
    product,
    random,
    sparse_slices,
    stacked,
    system,
)

import tkgk


def by_scipy(M, b, bounds):
    return np.column_stack(
        [scipy.optimize.lsq_linear(M, c, bounds, "bvls", 1e-15, max_iter=9999).x for c in b.T]
    )


@pytest.mark.parametrize("options", [{}, {"split": True}, {"method": "auto"}, {"maxiter": 5000}])
@pytest.mark.parametrize("bounds", [(0, np.inf), (-0.3, 0.5)])
@pytest.mark.parametrize(("m", "damp", "has_reg"), [(30, 0, False), (6, 0.3, False), (8, 2, True)])
def test_against_lsq_linear(m, damp, has_reg, bounds, options):
    A, B = system(m)
    reg = random((9, 12, 4), 5) if has_reg else None
    penalty = damp * (circulant(reg) if has_reg else np.eye(48))
    b = np.vstack([stacked(B := noisy(B, 0.1)), np.zeros((len(penalty), 3))])
    exact = by_scipy(np.vstack([circulant(A), penalty]), b, bounds)
    result = tkgk.lstsq(A, B, bounds=bounds, damp=damp, reg=reg, x0=random((12, 3, 4)), **options)
    assert result.method == "fista-newton" or "maxiter" not in options
    assert error(stacked(result.x), exact) < 1e-7
    assert np.array_equal(stacked(result.x) == bounds[0], exact <= bounds[0] + 1e-12)
    assert result.residual == pytest.approx(error(circulant(A) @ stacked(result.x), stacked(B)))


@pytest.mark.parametrize("dtype", ["f4", "f8", "c8", "c16"])
@pytest.mark.parametrize("form", ["dense", "sparse", "separable"])
@pytest.mark.parametrize("m", [8, 40])
def test_the_lasso_meets_its_optimality_conditions(m, form, dtype, kernel):
    A, B = random((m, 20, 3), 0, dtype), random((m, 2, 3), 1, dtype)
    A = {"dense": A, "sparse": banded(A), "separable": A[:, :, :1] * A[0, 0]}[form]
    M, b = circulant(A).astype(complex), stacked(B)
    l1 = 0.7 * np.abs(M.conj().T @ b).max()
    x = stacked(
        tkgk.lstsq(sparse_slices(A) if form == "sparse" else A, B, l1=l1, damp=0.1, maxiter=20000).x
    )
    pull, used = 2 * (M.conj().T @ (b - M @ x) - 0.01 * x) / l1, x != 0
    slack = 1e-2 if dtype in "f4 c8" else 1e-6
    assert 0 < used.sum() < 0.8 * x.size
    assert np.abs(pull[used] - x[used] / np.abs(x[used])).max() < slack
    assert np.abs(pull[~used]).max() < 1 + slack


def test_l1_with_a_lower_bound_of_zero_is_a_shift_of_b():
    A, b = random((30, 10)), random((30, 1), 1)
    shifted = b - np.linalg.pinv(A.T) @ np.ones((10, 1))
    assert (
        error(tkgk.lstsq(A, b, l1=2, bounds=(0, None)).x, by_scipy(A, shifted, (0, np.inf))) < 1e-7
    )


@pytest.mark.parametrize("noise", [0, 1e-3])
@pytest.mark.parametrize(
    "A", [conditioned(60, 40, 1e5, 0), random((60, 40)) * np.geomspace(1, 1e8, 40)]
)
def test_ill_conditioned_fits(A, noise):
    x = random((40, 1), 1).clip(0) / np.linalg.norm(A, axis=0)[:, None]
    b, sizes = noisy(A @ x, noise), np.linalg.norm(A, axis=0)[:, None]
    exact = by_scipy(A / sizes.T, b, (0, np.inf))
    assert error(tkgk.lstsq(A, b, bounds=(0, np.inf)).x * sizes, exact) < 1e-4


def test_noise_norm_history_and_callback():
    A, B = system()
    X, seen = tkgk.solve(A, B).x, []
    result = tkgk.lstsq(
        A,
        noisy(B, 0.2),
        bounds=(-2, 2),
        noise_norm=0.3 * np.linalg.norm(B),
        x_true=X,
        callback=lambda state: seen.append(state.x),
    )
    assert result.residual * np.linalg.norm(noisy(B, 0.2)) == pytest.approx(
        0.3 * np.linalg.norm(B), rel=0.01
    )
    assert len(seen) == result.epochs == len(result.history.rse) - 1
    assert np.abs(seen).max() <= 2
    assert result.history.rse[-1] == pytest.approx(error(result.x, X) ** 2)


def test_a_run_cut_short_is_not_converged_and_sweeps_are_refused():
    with pytest.warns(tkgk.ConvergenceWarning, match="optimality"):
        assert tkgk.lstsq(*system(), l1=1, maxiter=2).status == "maxiter"
    with pytest.raises(ValueError, match="tau does not apply"):
        tkgk.lstsq(*system(), l1=1, tau=3)


def test_a_of_zero():
    A, B = system()
    assert (tkgk.lstsq(0 * A, B, bounds=(1, 2)).x == 1).all()


@pytest.mark.parametrize("options", [{}, {"damp": 0.5}, {"damp": 0.5, "reg": np.eye(1024)[::2]}])
@pytest.mark.parametrize("columns", [4, 19])
def test_bounded_sweeps_skip_dead_readings(options, columns):
    A, X = tkgk.problems.parallel_beam(32, 40), np.repeat(phantom(32).reshape(-1, 1), columns, 1)
    B = noisy(A @ X.clip(0), 0.01)
    is_alive = generator(1).random(B.shape) > 0.01
    options = {**options, "bounds": (0, None), "rtol": 0, "maxiter": 4}
    whole = tkgk.lstsq(A, B, **options)
    gapped = tkgk.lstsq(A, np.where(is_alive, B, np.nan), weights=is_alive, **options)
    assert gapped.method == whole.method == "bounded-kaczmarz"
    assert error(gapped.x, X) < 1.15 * error(whole.x, X)


def test_newton_on_the_hessian_finishes_a_complex_lasso_with_a_tiny_l1():
    A = conditioned(40, 40, 1e5, 0, dtype=complex)
    b = A[:, :4] @ random(4, 1) + 1e-3 * random(40, 2)
    l1 = 2e-6 * np.abs(A.conj().T @ b).max()
    result = tkgk.lstsq(A, b, l1=l1)
    assert (result.method, result.converged) == ("direct", True)
    pull, is_used = 2 * A.conj().T @ (b - A @ result.x) / l1, result.x != 0
    assert np.abs(pull).max() < 1.01
    assert np.allclose(pull[is_used], result.x[is_used] / np.abs(result.x[is_used]), atol=0.01)


def gradient_within_bounds(M, b, x, lower, l1=0.0):
    """The stopping rule's left side over its reference, in double precision."""
    gradient = M.T @ (M @ x - b)
    gradient += np.where(x == 0, np.clip(-gradient, -l1 / 2, l1 / 2), np.sign(x) * l1 / 2)
    gradient[(x <= lower) & (gradient > 0)] = 0
    return np.linalg.norm(gradient) / np.linalg.norm(M.T @ b)


@pytest.mark.filterwarnings("ignore::tkgk.ConvergenceWarning")
@pytest.mark.parametrize("options", [{}, {"method": "auto"}, {"maxiter": 3000}], ids=str)
@pytest.mark.parametrize("seed", range(8))
def test_single_precision_converges_only_if_the_rounded_x_meets_the_rule(seed, options):
    """A huge damping at some frequencies magnifies the rounding of x in the gradient."""
    A, damps = np.abs(random((7, 2, 5), seed, "f4")), np.array([1e-3, 1e-3, 1e4, 1e4, 1e-3])
    B = product(A, 3 + random((2, 1, 5), seed + 1, "f4"))
    penalty = circulant(np.eye(2)[:, :, None] * np.fft.ifft(damps).real)
    M, b = np.vstack([circulant(A), penalty]), np.pad(stacked(B)[:, 0], (0, 10))
    result = tkgk.lstsq(A, B, bounds=(0, None), damp=damps[:3], **options)
    gradient = gradient_within_bounds(M, b, stacked(result.x)[:, 0], 0)
    assert result.converged == (gradient <= 1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_a_huge_damping_on_entries_held_by_bounds_does_not_hide_the_others(seed):
    A, b, damp = random((27, 27), seed, "f4"), random(27, seed + 1, "f4"), 3e4
    lower = np.where(np.arange(27) % 3, -1, 0.5).astype("f4")
    result = tkgk.lstsq(A, b, bounds=(lower, None), l1=2.0, damp=damp, method="auto")
    assert (result.method, result.converged) == ("direct", True)
    M = np.vstack([A, damp * np.eye(27)])
    assert gradient_within_bounds(M, np.pad(b, (0, 27)), result.x, lower, 2.0) <= 1e-4


@pytest.mark.parametrize("method", [{}, {"method": "auto"}, {"maxiter": 500}], ids=str)
@pytest.mark.parametrize("options", [{"bounds": (0, None)}, {"l1": 1e-3}, {}], ids=str)
@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_with_a_zero_b_the_start_gives_a_damped_fit_its_scale(scale, options, method):
    A, x0 = random((9, 6)) / scale, np.abs(random(6, 1)) * scale
    result = tkgk.lstsq(A, np.zeros(9), damp=0.3 / scale, x0=x0, **options, **method)
    assert result.converged and np.abs(result.x / scale).max() < 1e-6


@pytest.mark.parametrize("options", [{"bounds": (0, None)}, {"support": np.arange(6) < 4}], ids=str)
def test_with_a_zero_b_no_damping_overflows_the_start(options):
    result = tkgk.lstsq(random((9, 6)), np.zeros(9), damp=1e150, x0=np.ones(6), **options)
    assert result.converged and "nan" not in result.message and np.abs(result.x).max() < 1e-6


@pytest.mark.parametrize("damp", [1e5, 1e8, 1e11])
def test_the_rounding_of_a_huge_damping_stays_on_the_entries_that_bounds_hold(damp):
    A, B = random((12, 9, 3)), random((12, 1, 3), 1)
    lower = np.where(generator(2).random((9, 1, 3)) < 0.3, 0.5, -1)
    result = tkgk.lstsq(A, B, bounds=(lower, None), damp=damp)
    M, b = np.vstack([circulant(A), damp * np.eye(27)]), np.pad(stacked(B)[:, 0], (0, 27))
    gradient = gradient_within_bounds(M, b, stacked(result.x)[:, 0], stacked(lower)[:, 0])
    assert result.converged and gradient <= 1e-8


def test_bounds_with_weights_on_entries_finish_where_a_descent_is_too_slow():
    A, B = conditioned(30, 20, 1e5, 0), random((30, 2), 1)
    weights, lower = generator(2).uniform(0.1, 1, B.shape), -1e4
    result = tkgk.lstsq(A, B, weights=weights, bounds=(lower, None), rtol=2e-8)
    assert (result.method, result.converged) == ("direct", True)
    for roots, b, x in zip(np.sqrt(weights).T, B.T, result.x.T, strict=True):
        assert gradient_within_bounds(roots[:, None] * A, roots * b, x, lower) < 1e-7
